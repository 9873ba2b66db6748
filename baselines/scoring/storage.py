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

_FORMAT_VERSION = 1
_ARRAYS = ("served", "optimum", "refused")
_COLUMNS = (
    *("policy", "instance", "share", *_ARRAYS, *(f"{part}_j" for part in ENERGY_USES)),
    *("hindsight", "scenario", "split", "seed", "training_seed", "checksum", "settings"),
    *("versions", "format_version"),
)


def save_results(results: Runs, path: files.PathLike) -> None:
    """Write one result or several to a .json file, or to a .csv with a row for each instance."""
    listed = as_runs(results)
    if results_suffix(path) == ".csv":
        files.write_csv(path, _COLUMNS, (row for result in listed for row in _rows(result)))
    else:
        records = [_summary(result) | _to_record(result) for result in listed]
        files.save_json(path, "results", _FORMAT_VERSION, {"results": records})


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


def _to_record(result: Result) -> dict[str, Any]:
    record = {field.name: getattr(result, field.name) for field in fields(Result)}
    record["energy_j"] = {part: values.tolist() for part, values in result.energy_j.items()}
    return record | {name: getattr(result, name).tolist() for name in (*_ARRAYS, "shares")}


def _from_record(record: dict[str, Any]) -> Result:
    values = {field.name: record[field.name] for field in fields(Result)}
    values["energy_j"] = {part: np.array(each, float) for part, each in values["energy_j"].items()}
    # Fails now, and not when the result is printed, if the scenario has no name.
    values["scenario"] = {"name": values["scenario"]["name"], **values["scenario"]}
    arrays = np.array([record[name] for name in _ARRAYS], float)  # Fails on unequal lengths.
    values.update(zip(_ARRAYS, arrays, strict=True))
    return Result(**values)


def _rows(result: Result) -> Iterator[list[Any]]:
    about = [result.hindsight, result.scenario["name"], result.split, result.seed]
    about += [result.training_seed, result.checksum, json.dumps(result.scenario)]
    about += [json.dumps(result.versions), _FORMAT_VERSION]
    for i, share in enumerate(result.shares):
        energy = [result.energy_j[part][i] if result.energy_j else None for part in ENERGY_USES]
        numbers = [getattr(result, name)[i] for name in _ARRAYS]
        yield [result.policy, i, share, *numbers, *energy, *about]
