from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from rabs_gym import make_scenario, replay
from rabs_gym.drawing.comparison import save_gif
from rabs_gym.drawing.moment import Deed, latest_moment
from rabs_gym.drawing.overview import overview
from rabs_gym.drawing.style import DOCK, deed_colours
from rabs_gym.drawing.viewer import Viewer
from rabs_gym.envs.trajectory import timetable
from rabs_gym.problem.trace import Trace
from tests.docks import small_docked

# It starts too low to sleep, so the first action is refused and it has to charge.
LOW = make_scenario("recharge", horizon=4, start_battery_j=1000, docks=(0, 60)).draw(0)
ACTIONS = [2, 10, 2, 0]
MAP, TIMELINE = np.s_[64:376, 58:370], np.s_[420:516]


def shows(pixels, colour):
    return (np.asarray(pixels) == np.rint(np.array(to_rgb(colour)) * 255)).all(axis=-1).sum()


@pytest.mark.parametrize("seed", range(12))
def test_the_gauge_holds_the_whole_battery_and_the_deeds_say_who_charged(seed):
    instance = small_docked(seed, fleet=1 + seed % 2)
    shape = (instance.horizon, instance.fleet)
    actions = np.random.default_rng(seed).integers(instance.top_k + 3, size=shape)
    table = timetable(instance, actions)
    for played in range(1, instance.horizon + 1):
        moment = latest_moment(instance, replay(instance, actions[:played]))
        assert moment.reserve_j == instance.reserve_j
        assert moment.spare_j + moment.reserve_j == pytest.approx(table.battery_j[played])
        assert moment.charging.tolist() == table.charging[played - 1].tolist()
        assert moment.serving.tolist() == table.serving[played - 1].tolist()


def test_the_text_shows_docks_charging_and_a_battery_that_rises():
    start, charged, end = (Viewer("ansi", 1).render(LOW, ACTIONS[:count]) for count in (0, 2, 4))
    assert start.split("Map")[0].count("D") == 1  # The RABS is on the other.
    assert "reserve 0 J, spare 1 kJ" in start and "reserve 0 J, spare 145 kJ" in charged
    assert end.split()[-1] == "!CF_"


def test_a_frame_shows_docks_and_tells_forced_from_chosen_charging():
    viewer, forced = Viewer("rgb_array", 1), deed_colours(LOW)[Deed.FORCED]
    start, refused, chosen = (viewer.render(LOW, actions) for actions in ([], [2], [10]))
    assert start.shape == (700, 450, 3)
    one_dock = viewer.render(replace(LOW, docks=(0,)), [])
    assert shows(one_dock[MAP], DOCK) < shows(start[MAP], DOCK) < shows(chosen[MAP], DOCK)
    assert shows(refused[TIMELINE], forced) and not shows(refused[TIMELINE], DOCK)
    assert shows(chosen[TIMELINE], DOCK) and not shows(chosen[TIMELINE], forced)


@pytest.mark.slow
def test_a_gif_keeps_the_colours_of_charging(tmp_path):
    save_gif(tmp_path / "a.gif", LOW, {"a": ACTIONS})
    with Image.open(tmp_path / "a.gif") as gif:
        gif.seek(gif.n_frames - 1)
        assert all(shows(gif.convert("RGB"), each) > 100 for each in deed_colours(LOW).values())


def test_the_overview_marks_the_docks():
    trace = Trace(traffic=LOW.traffic, hours=np.arange(4))
    (marks,) = overview("", trace, LOW.sites, LOW.docks).axes[0].lines
    assert marks.get_xydata().tolist() == [[0, 0], [1, 1]]
