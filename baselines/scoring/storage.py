"""Results as JSON, which loads back, and as CSV for other tools."""

import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.baselines.scoring.result import Result, Runs, as_runs
from rabs_gym.problem.energy import ENERGY_USES
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError

_FORMAT_VERSION = 3
# The fields that each version added. Results are saved in the first version that holds them.
_ADDED = {2: ("central", "lost"), 3: ("memory", "per_rabs")}
_ARRAYS = ("served", "optimum", "refused")
_COLUMNS = (
    *("policy", "instance", "share", *_ARRAYS, *(f"{part}_j" for part in ENERGY_USES)),
    *("hindsight", "scenario", "split", "seed", "training_seed", "checksum", "settings"),
    *("versions", "format_version"),
)


def save_results(results: Runs, path: files.PathLike) -> None:
    """Write one result or several to a .json file, or to a .csv with a row for each instance."""
    listed = as_runs(results)
    version = max(map(_version_of, listed))
    if results_suffix(path) == ".csv":
        columns = (*_COLUMNS, *_added_by(version))
        files.write_csv(path, columns, (row for each in listed for row in _rows(each, version)))
    else:
        records = [_summary(result) | _to_record(result, version) for result in listed]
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
    if result.memory or result.per_rabs or "delay" in result.scenario:
        return 3
    return 2 if result.central or result.lost is not None else 1


def _added_by(version: int) -> list[str]:
    return [name for since, names in _ADDED.items() if since <= version for name in names]


def _names(version: int) -> list[str]:
    later = set(_added_by(_FORMAT_VERSION)) - set(_added_by(version))
    return [each.name for each in fields(Result) if each.name not in later]


def _summary(result: Result) -> dict[str, Any]:
    names = ("policy", "score", "ci", "iqm", "iqm_ci", "refused_rate")
    return {name: getattr(result, name) for name in names}


def _to_record(result: Result, version: int) -> dict[str, Any]:
    record = {name: getattr(result, name) for name in _names(version)}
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
    for i, share in enumerate(result.shares):
        energy = [result.energy_j[part][i] if result.energy_j else None for part in ENERGY_USES]
        numbers = [getattr(result, name)[i] for name in _ARRAYS]
        lost = None if result.lost is None else result.lost[i]
        added = [lost if name == "lost" else getattr(result, name) for name in _added_by(version)]
        yield [result.policy, i, share, *numbers, *energy, *about, *added]
