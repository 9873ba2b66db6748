"""The row of the hindsight example, and the code that makes it."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

from rabs_gym.baselines import evaluate
from reference import __main__ as command
from reference import hindsight
from reference.learners import NAMES
from reference.rows import SHIPPED, load_rows

ROOT = Path(__file__).parents[2]
KEY = hindsight.SCENARIO, hindsight.NAME


@pytest.fixture
def example():
    return runpy.run_path(str(ROOT / "examples" / "hindsight.py"))


def test_the_published_row_has_the_examples_budget_and_is_no_standard_learner(example):
    rows, settings = load_rows(ROOT / command.RESULTS), example["Settings"]()
    row = rows[KEY]
    assert row.training.steps == settings.rounds * settings.num_envs * example["SCENARIO"].horizon
    assert len(set(row.seed_scores)) == 3
    assert row.score.value == pytest.approx(np.mean(row.seed_scores), abs=1e-5)
    assert row.checksum == rows[hindsight.SCENARIO, SHIPPED].checksum
    assert row.training.reward == "oracle-labels" and row.policy not in NAMES.values()


@pytest.mark.slow
def test_a_row_scores_the_best_round_and_trains_again_only_for_new_settings(
    example, monkeypatch, tmp_path
):
    trained, train = [], example["train"]

    def recorded(settings):
        trained.append(train(settings))
        return trained[-1]

    small = functools.partial(example["Settings"], rounds=3, num_envs=2, validation_episodes=10)
    example |= {"train": recorded, "Settings": functools.partial(small, updates=10)}
    monkeypatch.setattr(hindsight.runpy, "run_path", lambda _: example)
    rule = evaluate("stay", "forecast")

    row = hindsight.trained_row(tmp_path, 1, rule)
    ((net, curve),) = trained
    kept = evaluate(net.act, "forecast", split="validation", episodes=10, batched=True)
    assert kept.score == max(score for _, score in curve)
    assert row.seed_scores == [evaluate(net.act, "forecast", batched=True).score]
    assert row.training.steps == 3 * 2 * 48

    assert hindsight.trained_row(tmp_path, 1, rule).seed_scores == row.seed_scores
    assert len(trained) == 1
    example["Settings"] = functools.partial(small, updates=5)
    hindsight.trained_row(tmp_path, 1, rule)
    assert len(trained) == 2
