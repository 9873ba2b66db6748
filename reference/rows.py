"""The files in `results/`: a learner's row on one scenario, or those of its baselines."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rabs_gym import make_scenario
from rabs_gym.baselines import Result
from rabs_gym.baselines.scoring.leaderboard import GROUPS, entry_of
from rabs_gym.baselines.scoring.statistics import Estimate
from rabs_gym.problem.scenarios.presets import NAMED
from rabs_gym.problem.scenarios.scenario import describe
from rabs_gym.support import files
from rabs_gym.support.checks import check_int, check_nonnegative, one_of
from rabs_gym.support.errors import RabsError

SHIPPED = "Shipped agent"
REWARDS = ("env", "shaped", "oracle-labels", "other")
_KIND, _FORMAT_VERSION = "rows", 1
_DIGITS = 6


@dataclass(frozen=True, kw_only=True)
class Training:
    """How a learner was trained.

    Attributes:
        steps: The env steps of each seed, counting each RABS's.
        reward: "env" for the env's own, "shaped" for that of `rabs train`, "oracle-labels" for
            the oracle's advice in place of a reward, or "other".
        command: What trains it again.
        tuning: What was tried on the validation suite.
        curve: For each round, the steps so far and then each seed's validation score.
        rule_on_validation: The best rule's score on the instances of `curve`.
    """

    steps: int
    reward: str
    command: str
    tuning: str
    curve: Sequence[Sequence[float]] = ()
    rule_on_validation: float | None = None

    def __post_init__(self) -> None:
        check_int("steps", self.steps, least=1)
        one_of("reward", self.reward, REWARDS)
        if not all(isinstance(each, str) and each for each in (self.command, self.tuning)):
            raise RabsError("Give the command that trains it, and say how it was tuned.")


@dataclass(frozen=True, kw_only=True)
class Row:
    """One policy's result on the test suite of a named scenario.

    Attributes:
        group: The most that the policy may use, such as "memory".
        checksum: That of the test suite.
        seed_scores: The score of each training seed.
        lost: For a fleet, the traffic that was served twice, as a share of the bound.
        best_rule: The best baseline that has neither hindsight nor central control.
        lead: The score less that of `best_rule`, paired by instance.
        training: None for a baseline or a shipped agent.
    """

    policy: str
    scenario: str
    group: str
    checksum: str
    score: Estimate
    seed_scores: Sequence[float]
    lost: float
    best_rule: str
    lead: Estimate
    versions: dict[str, str]
    training: Training | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9 +.-]{0,39}", self.policy):
            raise RabsError(
                f"The name {self.policy!r} goes into a table and a file's name. Use up to 40 "
                "letters, digits, spaces and the signs + . and -."
            )
        one_of("scenario", self.scenario, NAMED)
        one_of("group", self.group, GROUPS)
        for value in (*self.score, *self.seed_scores, self.lost, *map(abs, self.lead)):
            check_nonnegative("a score", value)


def row_of(name: str, runs: Sequence[Result], rule: Result, training: Training | None) -> Row:
    """Sum up a policy's results, one for each seed, beside those of the best rule."""
    scenario = scenario_of(runs)
    entry = entry_of(list(runs), [rule])
    return Row(
        policy=name,
        scenario=scenario,
        group=entry.group,
        checksum=rule.checksum,
        score=entry.score,
        seed_scores=[run.score for run in runs],
        lost=entry.lost,
        best_rule=rule.policy,
        lead=entry.difference,
        versions=runs[0].versions,
        training=training,
    )


def scenario_of(runs: Sequence[Result]) -> str:
    """Return the named scenario of some results, which must be of its test suite as it stands."""
    name = runs[0].scenario["name"] if runs else None
    if name in NAMED:
        settings = describe(make_scenario(name))
        if all(run.split == "test" and run.scenario == settings for run in runs):
            return str(name)
    raise RabsError(
        "A row is of the whole test suite of one named scenario. Score the policy again with "
        "--scenario NAME, and with no flag that changes the scenario, the split or the episodes."
    )


def save_rows(rows: Sequence[Row], folder: Path, name: str) -> Path:
    """Write a file with a line for each row, named after their scenario and `name`."""
    path = folder / f"{rows[0].scenario}-{slug(name)}.json"
    lines = ",\n".join(json.dumps(_rounded(asdict(row))) for row in rows)
    stamp = json.dumps(files.stamp(_KIND, _FORMAT_VERSION))[:-1]
    files.write_text(path, f'{stamp}, "rows": [\n{lines}\n]}}\n')
    return path


def slug(name: str) -> str:
    """Return a name as it stands in a file's name."""
    return re.sub("[^a-z0-9+]+", "-", name.lower())


def load_rows(folder: Path) -> dict[tuple[str, str], Row]:
    """Return the rows of every file in a folder, by scenario and policy."""
    rows: dict[tuple[str, str], Row] = {}
    for path in sorted(folder.glob("*.json")):
        contents = files.load_json(path, _KIND, _FORMAT_VERSION)
        with files.reading(path, _KIND, "Write it again."):
            for record in contents["rows"]:
                row = _from_record(record, path)
                if rows.setdefault((row.scenario, row.policy), row) is not row:
                    raise RabsError(f"{path} repeats {row.policy} on {row.scenario}. Rename one.")
    return rows


def _from_record(record: dict[str, Any], path: Path) -> Row:
    parts: dict[str, Any] = {name: Estimate(*record[name]) for name in ("score", "lead")}
    try:
        parts["training"] = None if record["training"] is None else Training(**record["training"])
        return Row(**record | parts)
    except RabsError as error:
        raise RabsError(f"{path} is damaged. {error}") from error


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return round(value, _DIGITS) if isinstance(value, float) else value
