import gymnasium as gym
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rabs_gym import RabsError
from rabs_gym.agents import RabsVecEnv, export_agent, load_agent, scorer_policy
from rabs_gym.baselines import evaluate

VIEW = {"top_k": 4, "forecast": 2}


@pytest.mark.parametrize("learner", [MaskablePPO, PPO, A2C, DQN])
@pytest.mark.slow
def test_the_model_its_zip_and_its_agent_act_alike(learner, tmp_path):
    env = gym.make("RabsEnv-v0", **VIEW) if learner is PPO else RabsVecEnv(8, **VIEW)
    settings = {"buffer_size": 1000} if learner is DQN else {"n_steps": 64}
    model = learner(scorer_policy(learner), env, seed=0, **settings).learn(256)
    model.save(tmp_path / "model.zip")
    export_agent(model, tmp_path / "agent.npz")
    agent = load_agent(tmp_path / "agent.npz")
    played = [
        evaluate(each, split="validation", episodes=5, **VIEW).actions
        for each in (model, learner.load(tmp_path / "model.zip"), agent)
    ]
    assert played[0] == played[1] == played[2]
    assert agent._weights["gains.weight"].any()  # They start at zero.


@pytest.mark.slow
def test_it_learns_on_plain_observations():
    problem = {"horizon": 12, "battery_j": 84_000}
    settings = {"n_steps": 12, "batch_size": 384, "n_epochs": 2, "learning_rate": 2e-3, "gamma": 1}
    model = MaskablePPO(scorer_policy(MaskablePPO), RabsVecEnv(128, **problem), seed=0, **settings)
    before = evaluate(model, split="validation", episodes=200, **problem).score
    after = evaluate(model.learn(30_000), split="validation", episodes=200, **problem).score
    assert after > max(before + 0.01, 0.8)


def test_changed_observations_are_refused():
    with pytest.raises(RabsError, match="spaces of RabsEnv-v0"):
        PPO(scorer_policy(PPO), VecFrameStack(RabsVecEnv(2), 4))
    with pytest.raises(RabsError, match="rescaled"):
        PPO(scorer_policy(PPO), VecNormalize(RabsVecEnv(2)), seed=0).learn(1)


def test_what_it_cannot_honour_is_refused():
    with pytest.raises(RabsError, match="Drop net_arch"):
        PPO(scorer_policy(PPO), RabsVecEnv(2), policy_kwargs={"net_arch": [8]})
    for other in (SAC, RecurrentPPO, "ppo"):
        with pytest.raises(RabsError, match="takes the class"):
            scorer_policy(other)
