import copy
import itertools
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from rabs_gym import RabsError, replay
from rabs_gym.baselines import action_values, regrets, solve
from rabs_gym.baselines.oracles.exact import regret
from rabs_gym.support import threads
from tests.problems import drawn, worked_example


@pytest.mark.parametrize("past", [(), (1,), (1, 2), (0, 3, 1)])
def test_action_values_equal_the_best_continuation_in_the_env(past):
    instance, env = worked_example(), gym.make("RabsEnv-v0", top_k=2)
    env.reset(options={"instance": instance})
    so_far = sum(env.step(action)[4]["served"] for action in past)
    rests = list(itertools.product(range(4), repeat=3 - len(past)))
    expected = [max(replay(instance, (*past, a, *rest)).served for rest in rests) for a in range(4)]
    assert (so_far + action_values(env)).tolist() == expected


def test_following_the_values_is_optimal_and_asking_changes_nothing():
    env = gym.make("RabsEnv-v0", scenario="physical")
    env.reset(seed=0)
    twin, served = copy.deepcopy(env), 0
    for _ in range(24):
        action = action_values(env).argmax()
        step = env.step(action)
        assert data_equivalence(step, twin.step(action), exact=True) and not step[4]["refused"]
        served += step[4]["served"]
    assert served == pytest.approx(solve(env.unwrapped.instance).served)
    assert not action_values(env).any()


@pytest.mark.parametrize("seed", range(3))
def test_regrets_match_the_action_values_and_sum_to_the_gap(seed):
    env = gym.make("RabsEnv-v0")
    env.reset(seed=seed)
    actions, expected = np.random.default_rng(seed).choice([0, 0, 1, 2, 2, 5], 48), []
    for action in actions:
        values = action_values(env)
        expected.append(values.max() - values[action])
        env.step(action)
    instance = drawn(seed=seed)
    lost = regrets(instance, actions)
    np.testing.assert_allclose(lost, expected, atol=1e-6)
    assert lost.sum() == pytest.approx(solve(instance).served - replay(instance, actions).served)


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)


@pytest.mark.slow
@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {"battery_j": 50_000, "pool": 3},
        {"battery_j": 50_000, "delay": 1, "max_episode_steps": 4},
        {"scenario": "recharge", "start_battery_j": 0},
    ],
)
def test_a_batch_has_the_values_of_its_single_envs(mode, settings):
    settings = settings | {"horizon": 6}
    native = gym.make_vec("RabsEnv-v0", 5, autoreset_mode=mode, **settings)
    singles = gym.make_vec("RabsEnv-v0", 5, "sync", {"autoreset_mode": mode}, **settings)
    wrapped, zeros = gym.wrappers.vector.TransformReward(native, abs), 0
    native.reset(seed=0), singles.reset(seed=0), native.action_space.seed(0)
    for step in range(14):
        actions = native.action_space.sample()
        _, _, terminated, truncated, _ = native.step(actions)
        singles.step(actions)
        values = action_values(wrapped)
        assert np.array_equal(values, [action_values(env) for env in singles.envs])
        assert native.action_masks()[np.arange(5), values.argmax(axis=1)].all()
        if mode is not AutoresetMode.SAME_STEP:
            assert not values[terminated].any()
        zeros += not values.any()
        mask = (terminated | truncated) & (mode is AutoresetMode.DISABLED) | (np.arange(5) == step)
        for envs in (native, singles) if mask.any() else ():
            envs.reset(options={"reset_mask": mask})
    assert zeros < 3


@pytest.mark.slow
@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("settings", [{}, {"range_m": 300, "delay": 1}])
def test_following_the_values_is_optimal_in_stable_baselines3(settings):
    from stable_baselines3.common.vec_env import VecNormalize

    from rabs_gym.agents import RabsVecEnv

    envs = VecNormalize(RabsVecEnv(4, seed=0, horizon=10, battery_j=70_000, **settings))
    envs.reset()
    optima = [solve(each).served for each in envs.get_attr("instance")]
    infos = [envs.step(action_values(envs).argmax(axis=1))[3] for _ in range(10)]
    assert np.sum([[each["served"] for each in row] for row in infos], 0) == pytest.approx(optima)


def test_actions_that_need_a_search_of_their_own_get_the_same_values(monkeypatch):
    envs = gym.make_vec("RabsEnv-v0", 4, horizon=12, battery_j=80_000)
    envs.reset(seed=0)
    shared = action_values(envs)
    monkeypatch.setattr(regret, "best_from_each", lambda graph, sites, spares_mj: -1.0)
    np.testing.assert_allclose(action_values(envs), shared, rtol=1e-12)


@pytest.mark.usefixtures("two_threads")
def test_ctrl_c_stops_every_thread(monkeypatch):
    envs, calls = gym.make_vec("RabsEnv-v0", 200, horizon=2), []
    envs.reset(seed=0)

    def interrupted(*_):
        calls.append(1)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.01)
        return 0.0

    monkeypatch.setattr(regret, "best_from_each", interrupted)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        action_values(envs)
    assert len(calls) < 200 and threading.active_count() == before


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("RabsFleet-v0"),
        lambda: gym.make_vec("RabsFleet-v0", 2),
        lambda: gym.make_vec("RabsEnv-v0", 2, "sync"),
    ],
)
def test_action_values_refuse_other_envs(make):
    with pytest.raises(RabsError, match="single RabsEnv-v0"):
        action_values(make())
