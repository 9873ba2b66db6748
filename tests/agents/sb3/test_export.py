import gymnasium as gym
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rabs_gym import RabsError, RabsNotice
from rabs_gym.agents import RabsVecEnv, export_agent, load_agent
from rabs_gym.baselines import evaluate, suite
from rabs_gym.wrappers import MaskInObservation


def briefly_trained(learner, normalized):
    envs = RabsVecEnv(8)
    settings = {"buffer_size": 1000} if learner is DQN else {"n_steps": 16}
    return learner(
        "MlpPolicy", VecNormalize(envs) if normalized else envs, seed=0, **settings
    ).learn(256)


@pytest.mark.parametrize("learner", [PPO, MaskablePPO, A2C, DQN])
@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.slow
def test_an_exported_agent_acts_like_its_model(learner, normalized, tmp_path):
    model = briefly_trained(learner, normalized)
    export_agent(model, tmp_path / "mine.npz")
    theirs, ours = (
        evaluate(each, episodes=5) for each in (model, load_agent(tmp_path / "mine.npz"))
    )
    assert theirs.actions == ours.actions
    assert (ours.refused_rate == 0) == (learner is MaskablePPO)
    assert (ours.policy, ours.training_seed) == ("mine", 0)


@pytest.mark.slow
def test_a_model_without_its_env_takes_the_statistics_as_an_argument(tmp_path):
    model = briefly_trained(MaskablePPO, normalized=True)
    expected, statistics = evaluate(model, episodes=5).actions, model.get_vec_normalize_env()
    model._vec_normalize_env = None
    with pytest.warns(RabsNotice, match="trained under VecNormalize"):
        assert evaluate(model, episodes=5).actions != expected
    assert evaluate(model, episodes=5, vec_normalize=statistics).actions == expected
    agent = export_agent(model, tmp_path / "a.npz", vec_normalize=statistics)
    assert evaluate(agent, episodes=5).actions == expected


@pytest.mark.slow
def test_a_recurrent_model_keeps_its_memory_within_an_episode_only():
    model = RecurrentPPO(
        "MlpLstmPolicy", RabsVecEnv(2), seed=0, policy_kwargs={"lstm_hidden_size": 8}
    )
    env, actions, memory = gym.make("RabsEnv-v0"), [], None
    obs, _ = env.reset(options={"instance": suite()[1]})
    for _ in range(48):
        action, memory = model.predict(obs, memory, deterministic=True)
        actions.append(int(action))
        obs = env.step(action)[0]
    assert evaluate(model, episodes=2).actions[1] == actions


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.slow
def test_an_exported_recurrent_agent_acts_like_its_model(normalized, tmp_path):
    envs, shape = RabsVecEnv(8), {"lstm_hidden_size": 8}
    envs = VecNormalize(envs) if normalized else envs
    model = RecurrentPPO("MlpLstmPolicy", envs, n_steps=4, n_epochs=1, seed=0, policy_kwargs=shape)
    export_agent(model.learn(32), tmp_path / "mine.npz")
    theirs, ours = (evaluate(p, episodes=5) for p in (model, load_agent(tmp_path / "mine.npz")))
    assert theirs.actions == ours.actions and len(set(ours.actions[0])) > 2
    assert ours.memory


def test_a_stack_of_lstms_is_refused(tmp_path):
    shape = {"lstm_hidden_size": 4, "n_lstm_layers": 2}
    model = RecurrentPPO("MlpLstmPolicy", RabsVecEnv(2), policy_kwargs=shape)
    with pytest.raises(RabsError, match="one LSTM layer"):
        export_agent(model, tmp_path / "a.npz")


def test_a_model_may_read_the_mask_from_a_dict_observation():
    model = PPO("MultiInputPolicy", MaskInObservation(gym.make("RabsEnv-v0")), seed=0)
    assert 0 < evaluate(model, episodes=2).score < 1


def test_a_model_for_another_env_is_refused_with_both_settings():
    model = PPO("MlpPolicy", RabsVecEnv(2, top_k=4))
    with pytest.raises(RabsError, match=r"top_k=4, forecast=0.*top_k=8, forecast=6"):
        evaluate(model, "forecast")


def test_networks_that_numpy_cannot_run_are_refused(tmp_path):
    model = PPO("MlpPolicy", RabsVecEnv(2), policy_kwargs={"activation_fn": torch.nn.GELU})
    with pytest.raises(RabsError, match="Tanh or ReLU"):
        export_agent(model, tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_stacked_frames_are_not_taken_for_a_forecast():
    model = PPO("MlpPolicy", VecFrameStack(RabsVecEnv(2), 4))
    with pytest.raises(RabsError, match="a wrapper may have changed them"):
        evaluate(model, forecast=4)
