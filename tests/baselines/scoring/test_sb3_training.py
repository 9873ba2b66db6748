import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from rabs_gym import RabsError, RabsNotice
from rabs_gym.agents import RabsVecEnv, export_agent
from rabs_gym.baselines import RecordShare, evaluate, play, suite
from rabs_gym.wrappers import MaskInObservation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")]


def plain():
    return gym.make("rabs_gym:RabsEnv-v0")


def rooted(env):
    return wrappers.TransformObservation(env, lambda obs: np.sign(obs) * np.abs(obs) ** 0.5, None)


def reversed_actions(env):
    return wrappers.TransformAction(env, lambda action: 9 - action, None)


class Unknown(gym.Wrapper):
    def step(self, action):
        return self.env.step(9 - action)


def trained(env, learner=A2C):
    policy = "MlpPolicy" if env.observation_space.shape else "MultiInputPolicy"
    options = {DQN: {"buffer_size": 100}, MaskablePPO: {"n_steps": 8, "batch_size": 8}}
    return learner(policy, env, seed=0, **options.get(learner, {})).learn(20)


def reloaded(model, folder, env=None):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", env)


def by_hand(model, env):
    obs, _ = env.reset(options={"instance": suite()[0]})
    for _ in range(48):
        obs = env.step(model.predict(obs, deterministic=True)[0])[0]
    return env.unwrapped.actions


@pytest.mark.parametrize("wrapper", [rooted, reversed_actions])
def test_a_model_trained_through_wrappers_is_refused_until_they_are_given(wrapper, tmp_path):
    model = trained(wrapper(plain()))
    for use in (evaluate, lambda m: play(m, suite()[0]), lambda m: export_agent(m, tmp_path / "a")):
        with pytest.raises(RabsError, match=r"trained through Transform.*wrapper="):
            use(model)
    assert evaluate(model, episodes=1, wrapper=wrapper).actions == [
        by_hand(model, wrapper(plain()))
    ]
    with pytest.warns(RabsNotice, match="leaves out"):
        evaluate(model, episodes=1, wrapper=gym.Wrapper)


def test_wrappers_in_other_processes_are_seen():
    envs = SubprocVecEnv([lambda: reversed_actions(gym.make("rabs_gym:RabsEnv-v0"))], "fork")
    with pytest.raises(RabsError, match="trained through TransformAction"):
        evaluate(trained(envs))
    envs.close()


def test_a_model_is_scored_after_its_processes_have_closed(tmp_path):
    envs = VecNormalize(SubprocVecEnv([plain], "fork"))
    model = trained(envs)
    expected = evaluate(model, episodes=1).actions
    envs.close()
    for policy in (model, export_agent(model, tmp_path / "a.npz")):
        assert evaluate(policy, episodes=1).actions == expected


@pytest.mark.parametrize("learner", [A2C, DQN])
def test_changed_observations_still_show_in_a_loaded_model(learner, tmp_path):
    model = reloaded(trained(rooted(plain()), learner), tmp_path)
    with pytest.raises(RabsError, match=r"cannot have come from.*wrapper="):
        evaluate(model)
    assert evaluate(model, episodes=1, wrapper=rooted).actions == [by_hand(model, rooted(plain()))]


def test_an_unknown_wrapper_gets_a_notice_and_harmless_ones_do_not(tmp_path):
    with pytest.warns(RabsNotice, match="trained through Unknown"):
        evaluate(trained(Unknown(plain())), episodes=1)
    env = RecordShare(wrappers.ClipReward(plain(), 0, 1))
    model = trained(ActionMasker(env, lambda env: env.unwrapped.action_masks()), MaskablePPO)
    loaded = [reloaded(model, tmp_path, env) for env in (None, plain())]
    assert len({evaluate(each, episodes=1).score for each in (model, *loaded)}) == 1
    evaluate(reloaded(trained(plain(), DQN), tmp_path), episodes=1)


@pytest.mark.parametrize("learner", [A2C, DQN])
@pytest.mark.parametrize("wrapper", [gym.Wrapper, MaskInObservation])
def test_lost_statistics_get_a_notice_however_the_model_arrives(learner, wrapper, tmp_path):
    def envs():
        return DummyVecEnv([lambda: wrapper(plain())])

    model = trained(VecNormalize(envs()), learner)
    statistics, expected = model.get_vec_normalize_env(), evaluate(model, episodes=1).actions
    loaded = [reloaded(model, tmp_path, env) for env in (None, envs(), VecNormalize(envs()))]
    for each in (*loaded, model.policy):
        with pytest.warns(RabsNotice, match="vec_normalize="):
            evaluate(each, episodes=1)
        assert evaluate(each, episodes=1, vec_normalize=statistics).actions == expected


def test_stacked_frames_are_scored_through_sb3s_own_wrapper():
    model = trained(VecFrameStack(RabsVecEnv(2), 3))
    with pytest.raises(RabsError, match="wrapper="):
        evaluate(model)
    with pytest.raises(RabsError, match=r"shape \(132,\).*shape \(44,\)"):
        evaluate(model, wrapper=gym.Wrapper)
    result = evaluate(
        model, episodes=2, wrapper=lambda e: VecFrameStack(DummyVecEnv([lambda: e]), 3)
    )
    stacked = wrappers.FrameStackObservation(plain(), 3, padding_type="zero")
    assert result.actions[0] == by_hand(model, wrappers.FlattenObservation(stacked))


def test_a_model_is_not_copied_to_workers():
    model = A2C("MlpPolicy", VecNormalize(DummyVecEnv([plain])))
    with pytest.raises(RabsError, match="Drop workers"):
        evaluate(model, episodes=2, workers=2)
