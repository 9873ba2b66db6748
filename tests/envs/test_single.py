import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from rabs_gym import EnergyModel, Instance, RabsError, replay
from tests.problems import SCENARIOS, drawn, worked_example


def started(instance, **keywords):
    env = gym.make("RabsEnv-v0", top_k=instance.top_k, **keywords)
    env.reset(options={"instance": instance})
    return env


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("pool", [None, 3])
def test_gymnasium_checker_has_nothing_to_say(scenario, pool):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make("RabsEnv-v0", scenario=scenario, pool=pool)
        check_env(env.unwrapped, skip_render_check=True)


def test_worked_example_step_by_step():
    env = started(worked_example())
    steps = [env.step(action) for action in (1, 3, 1, 1)]
    assert [info["served"] for *_, info in steps] == [90, 70, 60, 80]
    assert [info["site"] for *_, info in steps] == [0, 1, 1, 1]
    assert [step[2:4] for step in steps] == [(False, False)] * 3 + [(True, False)]
    assert steps[0][1] == 90 / env.unwrapped.scenario.scale
    flight_j = 356 * 500 / 30
    assert steps[-1][4]["energy_j"] == pytest.approx(4 * (2940 + 2002.8) + flight_j, abs=1e-3)
    assert steps[-1][4]["spare_j"] == pytest.approx(52000 - steps[-1][4]["energy_j"])


def test_action_beyond_the_spare_sleeps_and_is_flagged():
    env = started(worked_example())
    env.step(2), env.step(3)
    assert env.unwrapped.action_masks().tolist() == [True, True, False, True]
    _, reward, _, _, info = env.step(2)
    assert (reward, info["refused"], info["site"]) == (0, True, 1)


@pytest.mark.parametrize(("spare_j", "allowed"), [(2002.8, True), (2002.799, False)])
def test_the_last_millijoule_decides(spare_j, allowed):
    instance = Instance([(0, 0)], [[5]], EnergyModel(battery_j=2940 + spare_j), top_k=2)
    assert started(instance).unwrapped.action_masks().tolist() == [True, allowed, allowed, False]


def test_ties_go_to_the_lower_site_and_start_site_is_obeyed():
    instance = Instance([(0, 0), (1, 0), (2, 0)], [[1, 7, 7]] * 2, top_k=3, start_site=0)
    assert instance.ranks[0].tolist() == [1, 2, 0]
    assert replay(instance, [1, 3]).sites.tolist() == [0, 0, 2]
    assert gym.make("RabsEnv-v0", start_site=17).reset(seed=0)[1]["site"] == 17


def test_ranks_equal_a_stable_sort():
    traffic = np.random.default_rng(0).integers(0, 9, (50, 30))
    for top_k in (1, 8, 30, 40):
        ranks = Instance(np.zeros((30, 2)), traffic, top_k=top_k).ranks
        assert (ranks == np.argsort(-traffic, axis=1, kind="stable")[:, :top_k]).all()


def test_same_different_and_absent_seeds():
    assert drawn(seed=1) == drawn(seed=1) != drawn(seed=2)
    assert drawn(seed=None) != drawn(seed=None)
    first, second = gym.make("RabsEnv-v0"), gym.make("RabsEnv-v0")
    for env in (first, second):
        env.reset(seed=1), env.reset()
    assert first.unwrapped.instance == second.unwrapped.instance != drawn(seed=1)


@pytest.mark.parametrize(
    ("scenario", "total"),
    [("paper", 1189842.9575), ("hotspots", 1240232.7601), ("physical", 576737.7927)],
)
def test_what_a_seed_draws_is_part_of_v0(scenario, total):
    assert drawn(scenario, seed=0).traffic.sum() == pytest.approx(total, rel=1e-9)


def test_a_given_instance_lasts_one_episode():
    env = started(worked_example())
    assert env.unwrapped.instance == worked_example()
    env.reset(seed=4)
    assert env.unwrapped.instance == drawn(seed=4, top_k=2)


def test_an_instance_outlives_its_episode():
    env = gym.make("RabsEnv-v0")
    env.reset(seed=0)
    kept = env.unwrapped.instance
    env.reset()
    assert kept == drawn(seed=0)


def test_a_pool_repeats_its_instances_whatever_the_seed():
    def seen(seed, **keywords):
        env = gym.make("RabsEnv-v0", pool=3, horizon=4, **keywords)
        env.reset(seed=seed)
        return {env.reset() and env.unwrapped.instance for _ in range(100)}

    assert len(seen(0)) == 3
    assert seen(0) == seen(1)
    assert not seen(0) & seen(0, pool_seed=1)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("keywords", [{}, {"pool": 4}, {"forecast": 3, "forecast_noise": 0.3}])
def test_a_copy_made_mid_episode_goes_on_alike_and_apart(clone, keywords):
    env = gym.make("RabsEnv-v0", horizon=6, **keywords)
    env.reset(seed=3), env.step(2), env.step(4)
    twin = clone(env)
    futures = [[*map(each.step, (3, 1, 0, 5)), each.reset()] for each in (env, twin)]
    assert data_equivalence(*futures, exact=True)


@pytest.mark.parametrize("action", [-1, 10, 1.0, "1", None, True, np.array([1, 2]), 2**70])
def test_a_value_outside_the_action_space_raises_and_changes_nothing(action):
    env = gym.make("RabsEnv-v0").unwrapped
    env.reset(seed=0)
    with pytest.raises(RabsError, match="from 0 to 9"):
        env.step(action)
    assert env.actions == []


def test_numpy_integers_are_actions():
    env = started(worked_example())
    for action in (np.int8(1), np.array(3), np.uint64(1)):
        env.step(action)
    assert env.unwrapped.actions == [1, 3, 1]


def test_steps_outside_an_episode_ask_for_a_reset():
    env = gym.make("RabsEnv-v0", horizon=1).unwrapped
    with pytest.raises(ResetNeeded, match="no episode yet"):
        env.step(0)
    env.reset(), env.step(0)
    with pytest.raises(ResetNeeded, match="ended after 1 steps"):
        env.step(0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instanse": None}, "Did you mean 'instance'"),
        ({"instance": worked_example()}, "top_k=2, but the env has top_k=8"),
        ({"instance": "file.npz"}, "Expected a rabs_gym.Instance"),
    ],
)
def test_reset_options_are_checked(options, message):
    with pytest.raises(RabsError, match=message):
        gym.make("RabsEnv-v0").reset(options=options)


def test_importing_only_registers_and_playing_needs_nothing_heavy():
    code = """
import sys, gymnasium, rabs_gym
assert "RabsEnv-v0" in gymnasium.registry and "numba" not in sys.modules
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate
assert evaluate(load_agent("paper"), episodes=2).score > 0.5
print(sorted({"torch", "matplotlib", "pandas", "pygame"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
