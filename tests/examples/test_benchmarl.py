"""Needs an environment with BenchMARL, and fails without one: see docs/integrations.md."""

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from rabs_gym.baselines import evaluate
from tests.examples.running import import_example

pytestmark = pytest.mark.slow


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    torch.set_num_threads(1)
    return import_example("fleet_benchmarl", monkeypatch)


def test_it_learns_keeps_to_the_mask_and_logs_the_share(example, tmp_path):
    flags = "--steps 7680 --split validation --episodes 20"
    printed = CliRunner().invoke(example.main, flags, catch_exceptions=False).stdout
    assert "refused actions: 0\n" in printed
    assert float(printed.split("validation score: ")[1][:5]) > 0.2
    (log,) = tmp_path.rglob("*info_share.csv")
    shares = np.loadtxt(log, delimiter=",")[:, 1]
    assert 0.1 < shares[0] < 0.15 and shares[-3:].mean() > 0.2  # It starts as `random`.


def test_its_copies_differ_and_its_own_loop_gets_the_share_of_evaluate(example, tmp_path):
    experiment = example.make_experiment(384, 0, tmp_path)
    assert experiment.config.loggers == ["csv"]
    starts = experiment.env_func().reset()["rabs", "observation"]
    assert len(starts.unique(dim=0)) == example.COPIES

    with torch.no_grad(), example.set_exploration_type(example.ExplorationType.DETERMINISTIC):
        played = experiment.test_env.rollout(48, experiment.policy)
    instance = experiment.test_env.base_env._env.unwrapped.instance
    result = evaluate(example.as_policy(experiment), "fleet", instances=[instance], batched=True)
    assert result.score > 0
    assert played["next", "rabs", "info", "share"][-1].tolist() == pytest.approx([result.score] * 4)
    experiment.close()
