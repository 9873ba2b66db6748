import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from rabs_gym import RabsError, replay
from rabs_gym.baselines import action_values, regrets, solve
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


def test_action_values_need_a_single_env():
    with pytest.raises(RabsError, match="single RabsEnv-v0"):
        action_values(gym.make_vec("RabsEnv-v0", 2))
