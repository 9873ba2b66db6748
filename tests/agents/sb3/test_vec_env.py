import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import RabsVecEnv
from tests.problems import SCENARIOS, drawn

SHORT = {"horizon": 4, "battery_j": 30_000}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_sb3_checker_has_nothing_to_say(scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("RabsEnv-v0", scenario=scenario), warn=True)


@pytest.mark.parametrize(
    ("theirs", "limit"),
    [(DummyVecEnv, 3), (DummyVecEnv, 4), pytest.param(SubprocVecEnv, None, marks=pytest.mark.slow)],
)
def test_steps_like_sb3s_own_vec_envs_masks_included(theirs, limit):
    keywords = SHORT | {"max_episode_steps": limit}
    ours = RabsVecEnv(2, seed=5, **keywords)
    plain = make_vec_env("rabs_gym:RabsEnv-v0", 2, seed=5, env_kwargs=keywords, vec_env_cls=theirs)
    np.testing.assert_equal(ours.reset(), plain.reset())
    for actions in np.random.default_rng(0).integers(10, size=(10, 2)):
        np.testing.assert_equal(get_action_masks(ours), get_action_masks(plain))
        (*mine, infos), (*expected, their_infos) = ours.step(actions), plain.step(actions)
        np.testing.assert_equal(mine[::2], expected[::2])
        np.testing.assert_allclose(mine[1], expected[1], rtol=1e-6)
        for info, their_info in zip(infos, their_infos, strict=True):
            del their_info["action_mask"]
            episodes = [each.pop("episode", {}) | {"t": 0} for each in (info, their_info)]
            assert episodes[0] == pytest.approx(episodes[1])
            np.testing.assert_equal(info, their_info)
    plain.close()


def test_attributes_are_served_for_the_chosen_envs():
    envs = RabsVecEnv(3, seed=0)
    envs.reset()
    assert envs.get_attr("instance", 2) == [drawn(seed=2)]
    assert len(envs.env_method("action_masks", indices=[0, 2])) == 2
    assert envs.has_attr("action_masks") and not envs.has_attr("nothing")


def test_sb3_gets_the_raw_returns_even_under_the_normalizer():
    model = PPO("MlpPolicy", RabsVecEnv(2, **SHORT), seed=0)
    watched = make_vec_env("rabs_gym:RabsEnv-v0", 2, seed=1, env_kwargs=SHORT)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found, expected = (
            evaluate_policy(model, VecNormalize(envs, norm_obs=False), 4)
            for envs in (RabsVecEnv(2, seed=1, **SHORT), watched)
        )
    assert found == pytest.approx(expected) and found[0] > 0


def test_a_new_scenario_begins_with_the_next_episodes():
    envs = VecNormalize(RabsVecEnv(2, **SHORT))
    envs.reset()
    envs.set_attr("scenario", longer := make_scenario("hotspots", horizon=6))
    infos = [envs.step(np.ones(2, int))[3][0] for _ in range(10)]
    assert [info["episode"]["l"] for info in infos if "episode" in info] == [4, 6]
    assert envs.get_attr("scenario") == [longer] * 2 and envs.scenario is longer
    for arguments in (("scenario", longer, 0), ("horizon", 6), ("scenario", "forecast")):
        with pytest.raises(RabsError, match="scenario"):
            envs.set_attr(*arguments)


@pytest.mark.parametrize("learner", [PPO, MaskablePPO, DQN])
@pytest.mark.slow
def test_learners_run_under_the_normalizer_and_log_their_episodes(learner):
    envs = VecNormalize(RabsVecEnv(8, **SHORT))
    settings = {"buffer_size": 1000} if learner is DQN else {"n_steps": 8, "n_epochs": 1}
    refusals = []

    def watch(variables, _):
        refusals.extend(info["refused"] for info in variables["infos"])
        return True

    model = learner("MlpPolicy", envs, seed=0, **settings).learn(256, watch)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 64
    assert any(refusals) == (learner is not MaskablePPO)
    assert envs.obs_rms.count > 256


@pytest.mark.parametrize("limit", [None, 4])
def test_a_mix_of_horizons_steps_like_single_envs_in_monitors(limit):
    mix = [make_scenario(horizon=horizon, battery_j=40_000) for horizon in (3, 5)]
    ours = RabsVecEnv(2, mix, seed=5, max_episode_steps=limit)
    singles = [gym.make("RabsEnv-v0", limit, scenario=each) for each in mix]
    plain = DummyVecEnv([partial(Monitor, each) for each in singles])
    plain.seed(5)
    np.testing.assert_equal(ours.reset(), plain.reset())
    assert ours.get_attr("scenario") == mix and ours.get_attr("scenario", 1) == mix[1:]
    for actions in np.random.default_rng(0).integers(10, size=(16, 2)):
        (obs, _, ended, infos), expected = ours.step(actions), plain.step(actions)
        np.testing.assert_equal((obs, ended), expected[::2])
        for info, their_info in zip(infos, expected[3], strict=True):
            del their_info["action_mask"]
            episodes = [each.pop("episode", {}) | {"t": 0} for each in (info, their_info)]
            assert episodes[0] == pytest.approx(episodes[1])
            np.testing.assert_equal(info, their_info)
