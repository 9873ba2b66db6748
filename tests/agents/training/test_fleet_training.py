from dataclasses import replace

import numpy as np
import pytest

import rabs_gym
from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.sb3.vec_env import SharedPolicyVecEnv
from rabs_gym.baselines import evaluate, play, suite
from tests.problems import SMALL_FLEET

SCENARIO = make_scenario(**SMALL_FLEET)


def test_each_rabs_is_rewarded_with_what_the_fleet_would_miss_without_it():
    envs, instance = SharedPolicyVecEnv(1, SCENARIO), SCENARIO.draw(5)
    envs.seed(5)
    envs.reset()
    rows = np.random.default_rng(0).integers(4, size=(8, 3))
    for epoch, row in enumerate(rows):
        _, rewards, ended, _ = envs.step(row)
        whole, *without = (
            rabs_gym.replay(instance, [*rows[:epoch], row * (np.arange(3) != absent)]).served
            for absent in (-1, 0, 1, 2)
        )
        assert rewards * SCENARIO.scale == pytest.approx(whole - np.array(without), abs=1e-2)
    assert ended.all()


@pytest.mark.parametrize("name", ["fleet", "swarm"])
def test_a_shipped_agent_acts_on_its_own_view_as_it_is_scored(name):
    env = rabs_gym.parallel_env(name, horizon=6)
    agent = load_agent(name, scenario=env.unwrapped.scenario)
    views, _ = env.reset(seed=0)
    while env.agents:
        views, *_ = env.step(
            {k: agent(v["observation"], v["action_mask"]) for k, v in views.items()}
        )
    assert play(load_agent(name), env.instance, env.scenario).actions.tolist() == env.actions
    with pytest.raises(RabsError, match="observation of parallel_env"):
        agent(views["rabs_0"]["observation"][:-25], views["rabs_0"]["action_mask"])


@pytest.mark.parametrize(("name", "count", "least"), [("fleet", 40, 0.88), ("swarm", 4, 0.89)])
def test_the_shipped_agents_reach_their_level(name, count, least):
    assert evaluate(load_agent(name), name, split="validation", episodes=count).score > least


@pytest.mark.parametrize("fleet", [1, 2, 9])
def test_one_agent_runs_a_fleet_of_any_size(fleet):
    instance = replace(suite("fleet", "validation")[0], fleet=fleet)
    ours, blind = (play(each, instance, "fleet") for each in (load_agent("fleet"), "random"))
    assert ours.served > 2 * blind.served and not ours.refused.any()


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_a_fleet_learns_and_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    small = {"steps": 6000, "hyperparameters": Hyperparameters(rollout_steps=600, batch_size=200)}
    whole = train(SCENARIO, out=tmp_path / "whole", **small)
    with pytest.warns(rabs_gym.RabsNotice):
        begun = train(SCENARIO, out=tmp_path / "broken", time_limit_s=0, **small)
    resumed = train(SCENARIO, out=tmp_path / "broken", **small)
    np.testing.assert_equal(resumed._weights, whole._weights)
    assert whole.local and whole.training["validation_score"] > begun.training["validation_score"]
    with pytest.raises(RabsError, match="link_m=500"):
        train(SCENARIO, out=tmp_path / "whole", link_m=100, **small)


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
@pytest.mark.parametrize(
    ("algorithm", "network", "forecast"), [("dqn", "scorer", 2), ("ppo", "mlp", 0)]
)
def test_the_other_learners_train_fleets_too(algorithm, network, forecast, tmp_path):
    chosen = Hyperparameters(network=network, batch_size=64)
    keywords = {"algorithm": algorithm, "hyperparameters": chosen, "forecast": forecast}
    agent = train(SCENARIO, out=tmp_path, steps=500, **keywords)
    again = evaluate(agent, SCENARIO, forecast=forecast, split="validation", episodes=20)
    assert again.score == pytest.approx(agent.training["validation_score"])
