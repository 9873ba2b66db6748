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

_FORMAT_VERSION = (
    2  # Version 1 lacks these fields. Results that need neither are still saved in it.
)
_FLEET_FIELDS = ("central", "lost")
_ARRAYS = ("served", "optimum", "refused")
_COLUMNS = (
    *("policy", "instance", "share", *_ARRAYS, *(f"{part}_j" for part in ENERGY_USES)),
    *("hindsight", "scenario", "split", "seed", "training_seed", "checksum", "settings"),
    *("versions", "format_version"),
)


def save_results(results: Runs, path: files.PathLike) -> None:
    """Write one result or several to a .json file, or to a .csv with a row for each instance."""
    listed = as_runs(results)
    fleets = any(result.central or result.lost is not None for result in listed)
    version = _FORMAT_VERSION if fleets else 1
    if results_suffix(path) == ".csv":
        columns = _COLUMNS + _FLEET_FIELDS * fleets
        rows = (row[: len(columns)] for result in listed for row in _rows(result, version))
        files.write_csv(path, columns, rows)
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


def _summary(result: Result) -> dict[str, Any]:
    names = ("policy", "score", "ci", "iqm", "iqm_ci", "refused_rate")
    return {name: getattr(result, name) for name in names}


def _names(version: int) -> list[str]:
    return [each.name for each in fields(Result) if version > 1 or each.name not in _FLEET_FIELDS]


def _to_record(result: Result, version: int) -> dict[str, Any]:
    record = {name: getattr(result, name) for name in _names(version)}
    record["energy_j"] = {part: values.tolist() for part, values in result.energy_j.items()}
    arrays = (*_ARRAYS, *["lost"] * (result.lost is not None), "shares")
    return record | {name: getattr(result, name).tolist() for name in arrays}


def _from_record(record: dict[str, Any]) -> Result:
    values = {name: record[name] for name in _names(_FORMAT_VERSION if "lost" in record else 1)}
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
    about += [json.dumps(result.versions), version, result.central]
    for i, share in enumerate(result.shares):
        energy = [result.energy_j[part][i] if result.energy_j else None for part in ENERGY_USES]
        numbers = [getattr(result, name)[i] for name in _ARRAYS]
        lost = None if result.lost is None else result.lost[i]
        yield [result.policy, i, share, *numbers, *energy, *about, lost]
