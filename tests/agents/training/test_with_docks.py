import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO

from rabs_gym import RabsError, decode_observation, make_scenario
from rabs_gym.agents import (
    Hyperparameters,
    RabsVecEnv,
    export_agent,
    load_agent,
    scorer_policy,
    train,
)
from rabs_gym.agents.training import algorithms
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines import evaluate
from rabs_gym.envs.observation import by_action

DAY = make_scenario("recharge", horizon=12, battery_j=120_000, top_k=3)


def test_the_observation_tells_what_each_action_would_leave():
    envs, rng = gym.make_vec("RabsEnv-v0", 20, scenario=DAY), np.random.default_rng(0)
    obs, info = envs.reset(seed=0)
    for _ in range(12):
        traffic, cost, x, _ = by_action(decode_observation(obs, 3, docks=True))
        actions = (info["action_mask"] * rng.random(cost.shape)).argmax(axis=1)
        before, taken = info["spare_j"], (np.arange(20), actions)
        obs, rewards, _, _, info = envs.step(actions)
        unit_j = 18_720 + 1000 * 356 / 30
        assert cost[taken] * unit_j == pytest.approx(before - info["spare_j"], abs=0.5)
        assert traffic[taken] == pytest.approx(rewards, rel=1e-6)
        assert (x[taken] == decode_observation(obs, 3, docks=True).position[:, 0]).all()


def test_shaping_adds_the_same_to_every_policys_return(tmp_path):
    run = Run(folder=tmp_path, scenario=DAY, algorithm="maskable-ppo", steps=1, seed=0)
    added = []
    for seed in range(3):
        envs, rng = algorithms.build(run).get_env(), np.random.default_rng(seed)
        envs.seed(0), envs.reset()
        steps = [envs.step(rng.integers(6, size=envs.num_envs)) for _ in range(12)]
        raw = [info["episode"]["r"] for info in steps[-1][3]]
        added.append(sum(step[1] for step in steps) - raw)
    assert np.abs(added[0]).mean() > 1 and np.ptp(added, axis=0).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "keywords"),
    [
        ("dqn", {"forecast": 2}),
        ("maskable-ppo", {"delay": 1}),
        ("recurrent-ppo", {}),
        ("maskable-ppo", {"fleet": 2}),
    ],
)
def test_every_kind_of_learner_trains_with_docks(algorithm, keywords, tmp_path, short_validation):
    small = Hyperparameters(**{} if algorithm == "dqn" else {"rollout_steps": 96})
    train(DAY, algorithm=algorithm, steps=192, hyperparameters=small, out=tmp_path, **keywords)
    agent = load_agent(tmp_path)
    assert agent.docks and evaluate(agent, DAY, episodes=5, **keywords).score >= 0
    for name in ("agent", "checkpoint"):
        assert '"format_version": 4' in str(np.load(tmp_path / f"seed-0/{name}.npz")["header"])


def test_a_users_scorer_is_scored_and_exported(tmp_path):
    model = MaskablePPO(scorer_policy(MaskablePPO), RabsVecEnv(2, DAY), seed=0)
    agent = export_agent(model, tmp_path / "a.npz")
    ours, theirs = (evaluate(each, DAY, episodes=5) for each in (agent, model))
    assert ours.served == pytest.approx(theirs.served) and ours.score > 0.5


def test_agents_refuse_an_env_with_the_other_actions():
    with pytest.raises(RabsError, match="forecast=0, but the env has top_k=8, forecast=0, docks"):
        evaluate(load_agent("paper"), "recharge")
    obs, info = gym.make("RabsEnv-v0").reset(seed=0)
    with pytest.raises(RabsError, match=r"docks, but the env has top_k=8, forecast=0\. "):
        load_agent("recharge")(obs, info["action_mask"])
    with pytest.raises(RabsError, match="fleet's scorer cannot use docks"):
        train(DAY, fleet=2, hyperparameters=Hyperparameters(network="scorer"))
