"""Needs an environment with AgileRL, and fails without one: see docs/integrations.md."""

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from rabs_gym.baselines import RecordShare, evaluate, suite
from tests.examples.running import import_example

pytestmark = pytest.mark.slow


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    torch.set_num_threads(1)
    return import_example("fleet_agilerl", monkeypatch)


def test_it_trains_and_is_scored_as_it_plays_in_the_env(example, monkeypatch):
    """MADDPG needs minutes to learn reliably, so this holds the score to the agent's own play."""
    agents, train = [], example.train
    monkeypatch.setattr(example, "train", lambda *given: agents.append(train(*given)) or agents[0])
    flags = "--steps 1920 --split validation --episodes 20"
    printed = CliRunner().invoke(example.main, flags, catch_exceptions=False).stdout
    assert "refused actions: 0\n" in printed

    env, (agent,) = RecordShare(example.make_env()), agents
    views, infos = env.reset(options={"instance": suite("fleet")[0]})
    torch.manual_seed(0)  # The actor samples.
    while env.agents:
        actions, _ = agent.get_action(views, infos)
        views, *_, infos = env.step({name: each.item() for name, each in actions.items()})
    torch.manual_seed(0)
    result = evaluate(example.as_policy(agent), "fleet", episodes=1, batched=True)
    assert result.score == infos["rabs_0"]["share"] > 0


def test_its_vector_env_passes_on_each_copys_share(example):
    envs = example.AsyncPettingZooVecEnv([lambda: RecordShare(example.make_env())] * 2)
    envs.reset(seed=0)
    instances = list(envs.get_attr("instance"))
    for _ in range(48):
        *_, infos = envs.step(dict.fromkeys(envs.agents, np.ones(2, int)))
    envs.close()
    expected = [evaluate("stay", "fleet", instances=[each]).score for each in instances]
    assert infos["rabs_0"]["share"].tolist() == expected and expected[0] != expected[1]
