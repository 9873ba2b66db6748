import pickle

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, replay
from rabs_gym.wrappers import TrafficAndEnergy


def make(name="RabsEnv-v0", **settings):
    return TrafficAndEnergy(gym.make(name, **settings))


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        *(("RabsEnv-v0", each) for each in ("paper", "recharge", "commute")),
        ("RabsFleet-v0", "fleet"),
    ],
)
def test_the_rewards_add_up_to_the_traffic_and_the_energy(name, scenario):
    env = make(name, scenario=scenario, horizon=20)
    env.action_space.seed(0)
    for seed in range(2):
        env.reset(seed=seed)
        rewards = [env.step(env.action_space.sample())[1] for _ in range(20)]
        played = replay(env.unwrapped.instance, env.unwrapped.actions)
        assert np.sum(rewards, axis=0) == pytest.approx([played.served, -played.energy_j])
        assert all(reward in env.unwrapped.reward_space for reward in rewards)


def test_a_copy_goes_on_alike_and_the_spec_makes_it_again():
    env = make()
    env.reset(seed=0)
    env.step(3)
    twin = pickle.loads(pickle.dumps(env))
    assert twin.step(2)[1].tolist() == env.step(2)[1].tolist()
    assert twin.unwrapped.reward_space == gym.make(env.spec).unwrapped.reward_space


def test_a_reset_inside_gives_no_energy_back():
    env = TrafficAndEnergy(gym.wrappers.Autoreset(gym.make("RabsEnv-v0", horizon=1)))
    env.reset(seed=0)
    assert [env.step(0)[1][1] for _ in range(3)] == [-2940, 0, -2940]


def test_a_vector_env_is_refused():
    with pytest.raises(RabsError, match="MOSyncVectorEnv"):
        TrafficAndEnergy(gym.make_vec("RabsEnv-v0", 2))


@pytest.mark.slow
def test_the_wrappers_of_mo_gymnasium_work():
    mo = pytest.importorskip("mo_gymnasium.wrappers")
    vector = pytest.importorskip("mo_gymnasium.wrappers.vector")
    plain = make(horizon=3)
    plain.reset(seed=0)
    rewards = np.array([plain.step(1)[1] for _ in range(3)])

    linear = mo.LinearReward(mo.MOClipReward(make(horizon=3), 1, -10, 0), np.array([2.0, 1.0]))
    skipping = mo.MOMaxAndSkipObservation(make(horizon=3), 3)
    normalised = mo.MONormalizeReward(make(horizon=3), 1)
    for env in (linear, skipping, normalised):
        env.reset(seed=0)
    assert linear.step(1)[1] == 2 * rewards[0, 0] - 10
    assert skipping.step(1)[1] == pytest.approx(rewards.sum(axis=0))
    assert normalised.step(1)[1][0] == rewards[0, 0]

    envs = vector.MORecordEpisodeStatistics(vector.MOSyncVectorEnv([lambda: make(horizon=3)] * 2))
    envs.reset(seed=0)
    info = [envs.step([1, 0]) for _ in range(3)][-1][4]
    assert info["episode"]["r"] == pytest.approx(np.array([rewards.sum(axis=0), [0, -3 * 2940]]))
