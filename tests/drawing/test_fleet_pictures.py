from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import rabs_gym
from rabs_gym import replay
from rabs_gym.drawing.moment import Deed, latest_moment
from rabs_gym.drawing.viewer import Viewer
from tests.problems import worked_example

PAIR = replace(worked_example(), fleet=2)


def test_a_moment_holds_every_rabs_and_where_two_served():
    moment = latest_moment(PAIR, replay(PAIR, [(2, 2)]))
    assert moment.deeds.tolist() == [[Deed.STAYED, Deed.FLEW]]
    assert moment.served.tolist() == [[45, 45]] and moment.best.tolist() == [110, 145]
    assert moment.crowded_m.tolist() == [PAIR.sites[0].tolist()]
    assert not len(latest_moment(PAIR, replay(PAIR, [(0, 2)])).crowded_m)


def test_the_text_has_a_mark_a_battery_and_a_timeline_for_each():
    apart, together = (Viewer("ansi", 1).render(PAIR, [row]) for row in ((1, 0), (2, 2)))
    assert apart.split("Map")[0].count("@") == apart.count("Battery") == 2
    assert apart.split()[-2:] == ["S...", "_..."]
    assert together.split("Map")[0].count("X") == 1


def test_the_action_of_any_one_rabs_shows_in_the_frame():
    viewer = Viewer("rgb_array", 1)
    frames = {viewer.render(PAIR, [row]).tobytes() for row in ((1, 1), (1, 0), (0, 1), (1, 2))}
    assert len(frames) == 4


@pytest.mark.parametrize("keywords", [{"fleet": 1}, {"fleet": 40, "top_k": 3}])
def test_all_three_envs_draw_the_same_frame(keywords):
    keywords |= {"render_mode": "rgb_array"}
    envs = rabs_gym.parallel_env(**keywords), gym.make("RabsFleet-v0", **keywords)
    many = gym.make_vec("RabsFleet-v0", 1, **keywords)
    for env in (*envs, many):
        env.reset(seed=0)
    assert all(np.array_equal(env.render(), many.render()[0]) for env in envs)
