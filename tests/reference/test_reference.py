"""The published rows, the docs' tables of them, and the commands that make both."""

import functools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from rabs_gym import RabsError
from rabs_gym.agents import load_agent
from rabs_gym.baselines import aggregate, evaluate, save_results
from rabs_gym.problem.scenarios.presets import NAMED
from reference import __main__ as command
from reference import scoring
from reference.learners import LEARNERS, NAMES, Budget, Learner
from reference.rows import SHIPPED, load_rows
from reference.tables import refreshed_pages
from tests.test_docs import assert_parses

ROOT = Path(__file__).parents[2]
ADD = "--steps 1000 --reward env --command go --tuning none"
evaluate_once = functools.cache(evaluate)


@pytest.fixture(scope="module")
def rows():
    return load_rows(ROOT / command.RESULTS)


@pytest.fixture(scope="module")
def three_seeds():
    return [evaluate("random", "physical", seed=seed, name="mine") for seed in range(3)]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A copy of the pages and the rows, for the commands to write into."""
    monkeypatch.setattr(command, "evaluate", evaluate_once)
    shutil.copytree(ROOT / command.RESULTS, tmp_path / command.RESULTS)
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("images"))
    shutil.copy(ROOT / "README.md", tmp_path)
    monkeypatch.setattr(command, "ROOT", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def reference(line):
    return CliRunner().invoke(command.main, line, catch_exceptions=False)


def test_the_docs_tables_show_the_rows(rows):
    assert not list(refreshed_pages(ROOT, rows)), "Run: python -m reference publish"


@pytest.mark.parametrize(
    ("key", "pages"),
    [
        (("paper", SHIPPED), {"README.md", "benchmark.md"}),
        (("swarm", "territory"), {"fleet.md"}),
        (("commute", "rhythm"), {"README.md", "late-reports.md", "results.md"}),
        (("paper", "MaskablePPO"), {"results.md"}),
    ],
)
def test_a_changed_row_shows_on_its_pages(rows, key, pages):
    changed = rows | {key: replace(rows[key], score=rows[key].score._replace(value=0.0123))}
    refreshed = refreshed_pages(ROOT, changed)
    assert {path.name for path in refreshed} == pages
    assert all("0.012 " in text for text in refreshed.values())


@pytest.mark.parametrize("learner", LEARNERS, ids=str)
def test_each_standard_learner_is_published_with_its_whole_budget(rows, learner):
    row = rows[learner.scenario, NAMES[learner.key]]
    assert len(set(row.seed_scores)) >= 3 and row.training.curve[-1][0] >= 1_000_000
    assert row.score.value == pytest.approx(np.mean(row.seed_scores), abs=1e-5)
    assert row.checksum == rows[learner.scenario, SHIPPED].checksum
    assert_parses(row.training.command)


@pytest.mark.slow
def test_a_row_is_added_from_a_file_of_results(clone, three_seeds):
    save_results(three_seeds, "mine.json")
    assert reference(f"add mine.json --name 'My DQN+' {ADD}").exit_code == 0
    assert (clone / command.RESULTS / "physical-my-dqn+.json").stat().st_size < 1000
    value, low, high = aggregate(three_seeds)
    score = f"{value:.3f} [{low:.3f}, {high:.3f}]"
    line = f"| `physical` | My DQN+ | no memory | env | 3 x 0.001M | {score} |"
    assert line in (clone / "docs" / "results.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "name", "message"),
    [
        (lambda runs: runs[:2], "a", "3 or more"),
        (lambda runs: runs[:1] * 3, "a", "same actions"),
        (lambda runs: [*runs, replace(runs[0], policy="price")], "a", "one policy"),
        (
            lambda runs: [replace(each, split="validation") for each in runs],
            "a",
            "whole test suite",
        ),
        (
            lambda runs: [replace(each, checksum="other") for each in runs],
            "a",
            "different instances",
        ),
        (
            lambda runs: [replace(each, scenario=each.scenario | {"forecast": 6}) for each in runs],
            "a",
            "whole test suite",
        ),
        (list, "dqn", "is taken"),
        (list, "Online DP", "is taken"),
        (list, "Hindsight DAgger", "is taken"),
        (list, "../a|b", "Use up to 40"),
    ],
)
def test_a_row_that_would_mislead_is_refused(clone, three_seeds, change, name, message):
    save_results(change(three_seeds), "mine.json")
    done = reference(f"add mine.json --name '{name}' {ADD}")
    assert done.exit_code == 1 and message in done.stderr
    # The last file is that of the hindsight example.
    assert len(list((clone / command.RESULTS).iterdir())) == len(LEARNERS) + len(NAMED) + 1


@pytest.mark.parametrize("damage", [{"score": "high"}, {"scenario": "mars"}, {"training": {}}])
def test_a_damaged_row_is_named(clone, damage):
    path = clone / command.RESULTS / "paper-dqn.json"
    contents = json.loads(path.read_text())
    path.write_text(json.dumps(contents | {"rows": [contents["rows"][0] | damage]}))
    with pytest.raises(RabsError, match=r"paper-dqn\.json is damaged"):
        load_rows(path.parent)


@pytest.mark.slow
def test_a_run_tunes_trains_publishes_and_resumes(clone, monkeypatch, short_validation):
    learner, budget = Learner("physical", "dqn"), Budget(steps=1500, seeds=2)
    monkeypatch.setattr(command, "LEARNERS", [learner])
    monkeypatch.setattr(command, "BUDGET", budget)
    monkeypatch.setattr(scoring, "default_baselines", lambda _: ["stay", "online-dp"])
    page = clone / "docs" / "benchmark.md"
    assert reference("run --scenario physical --workers 1").exit_code == 0

    row = load_rows(clone / command.RESULTS)["physical", "DQN"]
    folder = Path("runs/reference/physical-dqn")
    tuned = [load_agent(folder / f"tuning-{index}").training for index in range(4)]
    best = max(tuned, key=lambda each: each["validation_score"])
    agent = load_agent(folder / "final" / "seed-1")
    assert agent.training["run"]["hyperparameters"] == best["run"]["hyperparameters"]
    assert row.seed_scores[1] == pytest.approx(evaluate(agent, "physical").score, abs=1e-6)
    assert "| `physical` | DQN |" in page.with_name("results.md").read_text()
    assert (clone / command.FIGURE).stat().st_size > 10_000

    written = {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*.*")}
    assert reference("run --scenario physical --workers 1").exit_code == 0
    assert written == {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*.*")}


@pytest.mark.slow
def test_one_learners_rows_are_made_alone(clone, monkeypatch, short_validation):
    learners = [Learner("physical", "maskable-ppo", "rows"), Learner("physical", "dqn")]
    monkeypatch.setattr(command, "LEARNERS", learners)
    monkeypatch.setattr(command, "BUDGET", Budget(steps=1500, seeds=2))
    before = {path: path.stat().st_mtime_ns for path in (clone / command.RESULTS).iterdir()}
    assert reference("run --learner rows --workers 1").exit_code == 0
    assert before == {path: path.stat().st_mtime_ns for path in before}
    rows = load_rows(clone / command.RESULTS)
    row, rule = rows["physical", NAMES["rows"]], rows["physical", "online-dp"]
    assert row.lead.value == pytest.approx(row.score.value - rule.score.value, abs=1e-3)
    assert "--network rows" in row.training.command
    assert "is not published" in reference("run --learner mappo").stderr
