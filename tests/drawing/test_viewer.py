import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.colors import to_rgb

from rabs_gym import EnergyModel, Instance, RabsError
from rabs_gym.drawing.style import LEVEL_COLOURS, ROUTE, SPARE
from rabs_gym.drawing.viewer import Viewer
from tests.problems import drawn, worked_example

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (682, 450, 3)
BEST = [1, 3, 1, 1]


def frame(instance, actions, mode="rgb_array"):
    return Viewer(mode, 4).render(instance, actions)


def area(pixels, colour):
    return (pixels == np.rint(np.array(to_rgb(colour)) * 255)).all(axis=2).sum()


def random_problem(sites, epochs, **keywords):
    rng = np.random.default_rng(0)
    return Instance(rng.random((sites, 2)) * 5000, rng.lognormal(size=(epochs, sites)), **keywords)


@pytest.fixture
def pygame(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    return pytest.importorskip("pygame")


ODD = {
    "one site and epoch": lambda: Instance([(7, 7)], [[3]]),
    "no traffic": lambda: Instance([(0, 0), (90, 40)], np.zeros((3, 2))),
    "a line, extreme traffic": lambda: Instance([(0, 0), (0, 1e9)], [[5e-324, 0], [0, 1e100]]),
    "no battery": lambda: replace(
        worked_example(), energy=EnergyModel(battery_j=0, sleep_w=0, grasp_w=0)
    ),
    "every site ranked": lambda: drawn(top_k=121),
    "a month": lambda: random_problem(30, 720, energy=EnergyModel(battery_j=9e6)),
    "a city": lambda: random_problem(20_000, 3),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_instances_are_drawn_at_one_size_from_start_to_end(name):
    instance, viewer = ODD[name](), Viewer("rgb_array", 4)
    actions = [2] * instance.horizon
    first, last = viewer.render(instance, []), viewer.render(instance, actions)
    assert first.shape == last.shape == SHAPE
    assert first.dtype == np.uint8
    assert not np.array_equal(first, last)
    text = frame(instance, actions, "ansi")
    assert text.isascii()
    assert text.count("@") == 2  # On the map and in the key.


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_a_frame_shows_this_epochs_traffic_and_none_that_is_later(mode):
    instance, actions = drawn(horizon=8), [2, 1, 0]

    def changed_from(epoch):
        traffic = instance.traffic.copy()
        traffic[epoch:] = 1000 * traffic[epoch:, ::-1]
        return frame(replace(instance, traffic=traffic), actions, mode)

    shown = frame(instance, actions, mode)
    assert np.array_equal(shown, changed_from(4))
    assert not np.array_equal(shown, changed_from(3))


def test_a_frame_does_not_depend_on_earlier_frames():
    instance, viewer = worked_example(), Viewer("rgb_array", 4)
    first = viewer.render(instance, BEST[:1])
    kept = first.copy()
    for other in (replace(instance, traffic=instance.traffic * 50), drawn(horizon=4)):
        viewer.render(other, BEST)
        assert np.array_equal(viewer.render(instance, BEST[:1]), kept)
    assert np.array_equal(first, kept)


def test_a_flight_draws_a_route_and_drains_the_battery():
    slept, flew = (frame(worked_example(), actions) for actions in ([0, 0], [0, 2]))
    assert area(flew, ROUTE) > area(slept, ROUTE)
    assert area(flew, SPARE) < area(slept, SPARE)


def test_busier_sites_are_darker():
    sites = [(0, 0), (100, 0), (200, 0)]
    one, three = (frame(Instance(sites, [row]), []) for row in ([90, 1, 1], [90, 80, 70]))
    assert area(three, LEVEL_COLOURS[-1]) > area(one, LEVEL_COLOURS[-1]) + 400


def test_matplotlib_settings_neither_reach_a_frame_nor_change():
    plain = frame(worked_example(), BEST)
    theme = {"font.size": 30, "font.family": "serif", "axes.grid": True, "lines.marker": "x"}
    with matplotlib.rc_context(theme):
        assert np.array_equal(frame(worked_example(), BEST), plain)
        assert {key: matplotlib.rcParams[key] for key in theme} == theme | {
            "font.family": ["serif"]
        }


def test_text_reports_the_state():
    lines = frame(worked_example(), [1, 3, 2], "ansi").splitlines()
    assert lines[0] == "Epoch 4 of 4, 04:00"
    assert "Ranks     1:85  2:80" in lines
    assert "Served    160" in lines
    assert lines[-1].strip() == "SFx."


@pytest.mark.slow
def test_text_needs_no_plotting_library():
    script = (
        "import sys, rabs_gym; env = rabs_gym.RabsEnv(render_mode='ansi'); env.reset(seed=0);"
        "env.render(); print({'matplotlib', 'pygame'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_gymnasiums_checker_has_no_complaint(pygame, recwarn):
    check_env(gym.make("RabsEnv-v0", horizon=4, render_mode="rgb_array").unwrapped)
    assert not recwarn.list


@pytest.mark.slow
@pytest.mark.parametrize("vector", [False, True])
def test_record_video_writes_a_playable_file(tmp_path, vector):
    pytest.importorskip("moviepy")
    imageio_ffmpeg = pytest.importorskip("imageio_ffmpeg")
    settings, folder = {"horizon": 3, "render_mode": "rgb_array"}, tmp_path / "videos"
    if vector and not hasattr(gym.wrappers.vector, "RecordVideo"):
        pytest.skip("This Gymnasium has no vector RecordVideo.")
    if vector:
        env = gym.wrappers.vector.RecordVideo(gym.make_vec("RabsEnv-v0", 2, **settings), folder)
    else:
        env = gym.wrappers.RecordVideo(gym.make("RabsEnv-v0", **settings), folder)
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.array([2, 1]) if vector else 2)
    env.close()
    (video,) = folder.glob("*.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(video)[0] == 4


def test_the_vector_env_draws_what_single_envs_draw():
    envs = gym.make_vec("RabsEnv-v0", 2, horizon=3, render_mode="rgb_array")
    envs.reset(seed=5)
    envs.step(np.array([1, 4]))
    assert np.array_equal(envs.render()[1], frame(drawn(seed=6, horizon=3), [4]))


def test_the_window_shows_the_frame_and_closes(pygame):
    viewer = Viewer("human", 0)
    assert viewer.render(worked_example(), BEST) is None
    shown = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    assert np.array_equal(shown, frame(worked_example(), BEST))
    viewer.close()
    viewer.close()
    assert not pygame.display.get_init()


def test_a_window_that_the_user_closed_stays_closed(pygame):
    viewer = Viewer("human", 0)
    viewer.render(worked_example(), [])
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    viewer.render(worked_example(), BEST[:1])
    viewer.render(worked_example(), BEST[:2])
    assert not pygame.display.get_init()


def test_no_display_suggests_the_other_modes(pygame, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "absent")
    with pytest.raises(RabsError, match=r"Cannot open a window.*rgb_array"):
        frame(worked_example(), [], "human")


def test_a_window_without_pygame_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    with pytest.raises(RabsError, match=r"\[render\]"):
        Viewer("human", 4)
