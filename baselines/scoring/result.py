"""A policy's scores on a suite, statistics across results, and their JSON and CSV files."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.comparators import share
from rabs_gym.baselines.scoring.statistics import (
    Estimate,
    estimate,
    interquartile_mean,
    mean,
    with_interval,
)
from rabs_gym.problem.energy import ENERGY_USES
from rabs_gym.problem.scenarios.scenario import VIEW_SETTINGS
from rabs_gym.problem.settings import version_for
from rabs_gym.support import files
from rabs_gym.support.checks import Floats, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted

_STATISTICS = {"mean": mean, "iqm": interquartile_mean}
_FORMAT_VERSION = 4
# The fields that each version added. Results are saved in the first version that holds them.
_ADDED = {2: ("central", "lost"), 3: ("memory", "per_rabs")}
_ARRAYS = ("served", "optimum", "refused")
_SUMMARY = ("policy", "score", "ci", "iqm", "iqm_ci", "refused_rate")  # A JSON record starts so.
_COLUMNS = (
    *("policy", "instance", "share", *_ARRAYS, *(f"{part}_j" for part in ENERGY_USES)),
    *("hindsight", "scenario", "split", "seed", "training_seed", "checksum", "settings"),
    *("versions", "format_version"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `evaluate` measured. Arrays have one entry for each instance.

    Attributes:
        policy: The policy's name.
        hindsight: Whether it saw the whole episode in advance.
        central: Whether it saw and steered a whole fleet.
        memory: Whether it could use what it saw in earlier epochs, as far as that shows: it had
            a `reset()` or a recurrent state, or played with `per_rabs` or through a wrapper.
        per_rabs: Whether each RABS had a policy of its own.
        scenario: The scenario's settings.
        split: "test", "validation", or "given" for the caller's own instances.
        seed: The seed of the `random` baseline.
        training_seed: The seed an agent was trained with, if known.
        checksum: The checksum of the instances. Results compare only if theirs are equal.
        versions: The versions of the packages that produced it.
        served: The traffic that the policy served.
        optimum: The most that any sequence of actions serves; for a fleet, a bound on that.
        refused: How many of its actions were not allowed.
        energy_j: Arrays for "flight", "communication" and "grasping"; empty for a fixed cell.
        actions: What it did; empty for a fixed cell.
        lost: For a fleet, the traffic that did not count because another RABS served it too.
    """

    policy: str
    hindsight: bool
    scenario: dict[str, Any]
    split: str
    seed: int
    training_seed: int | None = None
    checksum: str
    versions: dict[str, str]
    served: Floats
    optimum: Floats
    refused: Floats
    energy_j: dict[str, Floats] = field(default_factory=dict)
    actions: list[list[Any]] = field(default_factory=list)
    central: bool = False
    lost: Floats | None = None
    memory: bool = False
    per_rabs: bool = False

    @property
    def shares(self) -> Floats:
        """The traffic served over the optimum, or 1 where the optimum is 0."""
        return share(self.served, self.optimum)

    @property
    def score(self) -> float:
        """The mean share."""
        return float(mean(self.shares))

    @cached_property
    def ci(self) -> tuple[float, float]:
        """The 95% bootstrap interval of `score`."""
        return aggregate(self)[1:]

    @property
    def iqm(self) -> float:
        """The mean of the middle half of the shares."""
        return float(interquartile_mean(self.shares))

    @cached_property
    def iqm_ci(self) -> tuple[float, float]:
        """The 95% bootstrap interval of `iqm`."""
        return aggregate(self, "iqm")[1:]

    @property
    def refused_rate(self) -> float:
        """The share of all actions that were not allowed."""
        return float(self.refused.sum()) / max(sum(map(np.size, self.actions)), 1)

    def __repr__(self) -> str:
        where = "given" if self.split == "given" else f"{self.scenario['name']} {self.split}"
        return (
            f"<Result {self.policy!r}{' (central)' * self.central}: "
            f"score {with_interval((self.score, *self.ci), len(self.served))} "
            f"{'of the bound ' * (self.lost is not None)}"
            f"on {counted(len(self.served), f'{where} instance')}>"
        )


Runs = Result | Sequence[Result]


def aggregate(runs: Runs, statistic: str = "mean") -> Estimate:
    """Return the "mean" or "iqm" share over several training seeds, with its interval."""
    return estimate(_STATISTICS[one_of("statistic", statistic, _STATISTICS)], *_tables(runs))


def aggregate_scenarios(results: Runs) -> Estimate:
    """Return the mean of one policy's scores on several scenarios, with its 95% interval.

    Each scenario counts equally, and may have a result for each of several training seeds. Where
    the scenarios' instances and seeds pair up, they are resampled together. Where they do not,
    their errors are taken to be fully correlated, so the interval errs on the wide side.
    """
    listed = sorted(as_runs(results), key=lambda result: result.training_seed or 0)
    _check_alike(listed, ("central", "hindsight"))
    by_scenario: dict[object, list[Result]] = {}
    for result in listed:
        by_scenario.setdefault((result.checksum, *_view(result).values()), []).append(result)
    paired: dict[object, list[Floats]] = {}
    for runs in by_scenario.values():
        paired.setdefault(_pairing(runs), []).extend(_tables(runs))
    parts = [estimate(mean, np.mean(tables, axis=0)) for tables in paired.values()]
    return Estimate(*np.average(parts, axis=0, weights=list(map(len, paired.values()))).tolist())


def _pairing(runs: list[Result]) -> object:
    """Return a key that is equal for scenarios whose luck is shared row by row, if at all.

    Instance i of every synthetic suite of a split comes from the same random stream.
    """
    first = runs[0]
    traffic, source = first.scenario.get("traffic"), None
    if first.split == "given":
        source = first.checksum
    elif isinstance(traffic, dict) and "hours" in traffic:
        source = f"{traffic['sha256']} {first.scenario['horizon']}"
    return first.split, source, len(first.served), *(run.training_seed for run in runs)


def compare(first: Runs, second: Runs) -> Estimate:
    """Return how far the first score is above the second, with its 95% interval.

    The difference is paired by instance. Each side is one `Result`, or those of several seeds.
    """
    return estimate(mean, *_tables(first, second))


def as_runs(runs: Runs) -> list[Result]:
    listed = list(runs) if isinstance(runs, Sequence) else [runs]
    if not listed or not all(isinstance(each, Result) for each in listed):
        raise RabsError("Expected a result of evaluate, or a list of them.")
    return listed


def _tables(*policies: Runs) -> list[Floats]:
    groups = [as_runs(runs) for runs in policies]
    if len({result.checksum for group in groups for result in group}) > 1:
        raise RabsError(
            "These results come from different instances. Score all on one suite or, for one score "
            "over several scenarios, use aggregate_scenarios."
        )
    for group in groups:
        _check_alike(group, _view(group[0]))
    _notice_other_bounds([result for group in groups for result in group])
    return [np.array([result.shares for result in group]) for group in groups]


def _view(result: Result) -> dict[str, Any]:
    """Return the settings that say what the policy saw of its instances."""
    return (
        {name: result.scenario.get(name) for name in VIEW_SETTINGS}
        | {"delay": result.scenario.get("delay", 0)}
        | {"central": result.central, "hindsight": result.hindsight}
    )


def _check_alike(runs: list[Result], names: Iterable[str]) -> None:
    """Refuse to pool runs that differ in these settings of their view."""
    seen = list(map(_view, runs))
    for name in names:
        if len(values := dict.fromkeys(each[name] for each in seen)) > 1:
            raise RabsError(
                f"These results differ in {name} ({' and '.join(map(str, values))}), so they are "
                "not runs of one policy on one task. Pool each kind by itself; compare(a, b) gives "
                "the difference between two."
            )


def _notice_other_bounds(results: list[Result]) -> None:
    """Point out fleet results whose shares are of different bounds on the same problem."""
    first_at: dict[int, Result] = {}
    for result in results:
        delay = result.scenario.get("delay", 0)
        if result.lost is None or delay is None:  # Other reports have another optimum.
            continue
        if not np.allclose(first_at.setdefault(delay, result).optimum, result.optimum, rtol=1e-3):
            notice(
                "These results are shares of different bounds, as when one was saved by a release "
                "whose bound was loose there. Score both with this release, or compare served."
            )
            return


def save_results(results: Runs, path: files.PathLike) -> None:
    """Write one result or several to a .json file, or to a .csv with a row for each instance."""
    listed = as_runs(results)
    version = max(map(_version_of, listed))
    if results_suffix(path) == ".csv":
        columns = (*_COLUMNS, *_added_by(version))
        files.write_csv(path, columns, (row for each in listed for row in _rows(each, version)))
    else:
        records = [_to_record(result, version) for result in listed]
        files.save_json(path, "results", version, {"results": records})


def load_results(path: files.PathLike) -> list[Result]:
    """Read a .json file written by `save_results` or `rabs benchmark`."""
    contents = files.load_json(path, "results", _FORMAT_VERSION)
    with files.reading(path, "results"):
        return [_from_record(record) for record in contents["results"]]


def results_suffix(path: files.PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise RabsError(f"Results are saved as JSON or CSV. End {path} in .json or .csv.")
    return suffix


def _version_of(result: Result) -> int:
    own = 3 if result.memory or result.per_rabs else 1 + (result.central or result.lost is not None)
    return max(own, version_for(result.scenario))


def _added_by(version: int) -> list[str]:
    return [name for since, names in _ADDED.items() if since <= version for name in names]


def _names(version: int) -> list[str]:
    later = set(_added_by(_FORMAT_VERSION)) - set(_added_by(version))
    return [each.name for each in fields(Result) if each.name not in later]


def _to_record(result: Result, version: int) -> dict[str, Any]:
    record = {name: getattr(result, name) for name in (*_SUMMARY, *_names(version))}
    record["energy_j"] = {part: values.tolist() for part, values in result.energy_j.items()}
    arrays = (*_ARRAYS, *["lost"] * (result.lost is not None), "shares")
    return record | {name: getattr(result, name).tolist() for name in arrays}


def _from_record(record: dict[str, Any]) -> Result:
    version = max((since for since, names in _ADDED.items() if names[-1] in record), default=1)
    values = {name: record[name] for name in _names(version)}
    values["energy_j"] = {part: np.array(each, float) for part, each in values["energy_j"].items()}
    # Fails now, and not when the result is printed, if the scenario has no name.
    values["scenario"] = {"name": values["scenario"]["name"], **values["scenario"]}
    names = (*_ARRAYS, *["lost"] * (values.get("lost") is not None))
    arrays = np.array([record[name] for name in names], float)  # Fails on unequal lengths.
    values.update(zip(names, arrays, strict=True))
    return Result(**values)


def _rows(result: Result, version: int) -> Iterator[list[Any]]:
    about = [result.hindsight, result.scenario["name"], result.split, result.seed]
    about += [result.training_seed, result.checksum, json.dumps(result.scenario)]
    about += [json.dumps(result.versions), version]
    for i, its_share in enumerate(result.shares):
        energy = [result.energy_j[part][i] if result.energy_j else None for part in ENERGY_USES]
        numbers = [getattr(result, name)[i] for name in _ARRAYS]
        lost = None if result.lost is None else result.lost[i]
        added = [lost if name == "lost" else getattr(result, name) for name in _added_by(version)]
        yield [result.policy, i, its_share, *numbers, *energy, *about, *added]
