import itertools

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image, ImageSequence

from rabs_gym import RabsError
from rabs_gym.drawing import comparison
from rabs_gym.drawing.comparison import episode_figure, save_gif
from tests.problems import drawn, worked_example

pytestmark = pytest.mark.filterwarnings("error")

EPISODES = {"stay": [1, 1, 1, 1], "optimum": [1, 3, 1, 1]}


def texts(figure):
    figure.canvas.draw()
    ticks = [
        label
        for axes in figure.axes
        if axes.axison
        for axis in (axes.xaxis, axes.yaxis)
        for label, at in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
        if at <= axis.get_view_interval()[1]
    ]
    found = [*figure.texts, *figure.legends[0].findobj(Text), *ticks]
    return [text for text in found if text.get_text().strip()]


def durations_ms(path):
    with Image.open(path) as gif:
        return [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]


def test_the_still_gives_each_episodes_total():
    words = {text.get_text() for text in texts(episode_figure(worked_example(), EPISODES))}
    assert {"stay", "served 165", "optimum", "served 300"} <= words


@pytest.mark.parametrize("count", [1, 4])
def test_no_text_is_clipped_or_covers_another(count):
    episodes = {f"runs/{'W' * 80}/{n}.npz": [2] * 48 for n in range(count)}
    figure = episode_figure(drawn(), episodes)
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts(figure)]
    assert [w for w, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(v, w) for (v, a), (w, b) in itertools.combinations(boxes, 2) if a.overlaps(b)] == []


def test_a_label_is_never_read_as_mathematics():
    label = r"$\frac{a$_b"
    figure = episode_figure(worked_example(), {label: EPISODES["stay"]})
    assert label in [text.get_text() for text in texts(figure)]


@pytest.mark.parametrize(
    ("episodes", "message"), [({}, "nothing to draw"), ({"short": [1]}, "1 actions for 4 epochs")]
)
def test_missing_actions_are_refused(episodes, message):
    with pytest.raises(RabsError, match=message):
        episode_figure(worked_example(), episodes)


def test_the_gif_loops_glides_through_a_flight_and_rests_at_the_end(tmp_path):
    save_gif(tmp_path / "a.gif", worked_example(), EPISODES)
    assert durations_ms(tmp_path / "a.gif") == [400, 60, 60, 60, 220, 400, 3000]
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.info["loop"] == 0
        assert np.asarray(gif.convert("RGB"))[0, 0].tolist() == [255, 255, 255]


def test_a_long_episode_is_thinned_out(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_EPOCHS_SHOWN", 3)
    save_gif(tmp_path / "a.gif", drawn(horizon=100), {"greedy": [2] * 100})
    assert durations_ms(tmp_path / "a.gif") == [400, 400, 3000]


def test_an_interrupted_gif_leaves_the_old_file(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    (tmp_path / "a.gif").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        save_gif(tmp_path / "a.gif", worked_example(), EPISODES, report=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
