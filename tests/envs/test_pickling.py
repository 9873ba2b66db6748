"""Envs that users pickled, with this release and with earlier ones."""

import copy
import pickle
import pickletools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from rabs_gym import RabsEnv, RabsError, parallel_env
from tests.problems import worked_example
from tests.test_compatibility import FIXTURES, loosely

SMALL = {"sites": worked_example().sites, "horizon": 4, "top_k": 2}
TRACE = np.arange(60.0).reshape(20, 3) % 7
# How each env of the fixtures was made, and the action that it took after `reset(seed=1)`.
ENVS = {
    "pooled": (lambda: gym.make("RabsEnv-v0", **SMALL, pool=2), 2),
    "forecast": (lambda: gym.make("RabsEnv-v0", **SMALL, forecast=1, traffic="hotspots"), 3),
    "given": (lambda: gym.make("RabsEnv-v0", **SMALL), 2),
    "trace": (lambda: gym.make("RabsEnv-v0", **SMALL, traffic=TRACE), 2),
    "vector": (lambda: gym.make_vec("RabsEnv-v0", 2, **SMALL), np.array([2, 3])),
    "unstarted": (lambda: gym.make_vec("RabsEnv-v0", 2, **SMALL), np.array([2, 3])),
    "late": (lambda: gym.make("RabsEnv-v0", **SMALL, delay=1, pool=2), 2),
    "fleets": (
        lambda: gym.make_vec("RabsFleet-v0", 2, **SMALL, fleet=2, max_episode_steps=3),
        np.array([[2, 2], [3, 0]]),
    ),
    "parallel": (
        lambda: parallel_env(**SMALL, fleet=2, reward="own", mask_in="info"),
        {"rabs_0": 2, "rabs_1": 2},
    ),
}


def begun(name):
    env = ENVS[name][0]()
    if name != "unstarted":
        env.reset(seed=1, options={"instance": worked_example()} if name == "given" else None)
        env.step(ENVS[name][1])
    return env


def assert_goes_on_as_new(name, restored):
    twin, action = begun(name), ENVS[name][1]
    if name == "unstarted":
        with pytest.raises(gym.error.ResetNeeded):
            restored.step(action)
        restored.reset(seed=3), twin.reset(seed=3)
    for _ in range(3):
        for _ in range(3):
            assert data_equivalence(*(loosely(env.step(action)) for env in (restored, twin)))
        assert data_equivalence(restored.reset(), twin.reset())


@pytest.mark.parametrize("name", ENVS)
def test_a_pickled_env_goes_on_and_names_no_class_of_its_state(name):
    pickled = pickle.dumps(begun(name))
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    assert "Scenario" in texts
    assert not texts & {"Episodes", "EpisodeSampler", "State", "Slots", "Rules", "Units", "ranks"}
    assert_goes_on_as_new(name, pickle.loads(pickled))


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 wrote the arrays.")
@pytest.mark.parametrize(("version", "count"), [(1, 6), (3, 9)])
def test_the_envs_of_earlier_releases_go_on(version, count):
    stored = pickle.loads((FIXTURES / f"envs-v{version}.pickle").read_bytes())
    names = stored.keys() & ENVS.keys()
    assert len(names) == count
    for name in names:
        assert_goes_on_as_new(name, copy.deepcopy(stored[name]))
        assert_goes_on_as_new(name, stored[name])


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 wrote the arrays.")
def test_pickled_sites_and_traces_keep_their_coordinates_and_gaps():
    stored = pickle.loads((FIXTURES / "envs-v3.pickle").read_bytes())
    assert stored["sites"].frame.crs == "degrees"
    assert stored["city"]._coordinates.xy.tolist() == [[9.19, 45.46], [9.2, 45.47]]
    assert stored["gappy"]._gaps.filled.tolist() == [[False, False], [True, False]]


def test_an_episode_in_play_outlasts_a_new_scenario_and_a_copy():
    env = RabsEnv(**SMALL)
    env.reset(seed=1), env.step(2)
    env.scenario, env.mine = RabsEnv(**SMALL | {"horizon": 6}).scenario, "a user's own"
    twin = copy.deepcopy(env)
    assert data_equivalence(twin.step(3), env.step(3)) and twin.mine == env.mine
    assert data_equivalence(twin.reset(), env.reset()) and twin.instance.horizon == 6


def test_the_pickle_of_a_later_release_asks_for_an_upgrade():
    state = RabsEnv(**SMALL).__getstate__()
    state["rabs_gym"]["format_version"] = 3
    with pytest.raises(RabsError, match="Upgrade rabs-gym"):
        RabsEnv.__new__(RabsEnv).__setstate__(state)
