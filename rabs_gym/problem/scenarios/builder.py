"""From a name or a file, and keywords, to a checked scenario."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.data import Sites, Trace, join, read_sites, read_trace
from rabs_gym.problem.energy import ENERGY_KEYWORDS, EnergyModel
from rabs_gym.problem.instance import checked_sites
from rabs_gym.problem.scenarios.presets import NAMED, Packaged
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model
from rabs_gym.problem.scenarios.toml_file import read_scenario_file
from rabs_gym.problem.traffic.own import model_name
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.support.checks import all_of, known_keywords, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import PathLike, expanded
from rabs_gym.support.imports import is_import, source_file

ScenarioLike = str | PathLike | Scenario

KEYWORDS = (*Scenario.__dataclass_fields__, *ENERGY_KEYWORDS)


def make_scenario(scenario: ScenarioLike = "paper", **keywords: Any) -> Scenario:
    """Build a scenario from a name, a TOML file or another scenario; keywords override it.

    The keywords are the fields of `Scenario` and of `EnergyModel`. `sites` and `traffic` also
    take a file's path, or a dict of `path` and the options of `read_sites` or `read_trace`.
    `traffic` may be your own `model(rng, sites_m, horizon)`, as it is or as "module:name".
    """
    known_keywords(keywords, KEYWORDS)
    if isinstance(scenario, Scenario) and not keywords:
        return scenario
    settings = _settings(scenario)
    if "energy" in keywords:
        settings = {key: value for key, value in settings.items() if key not in ENERGY_KEYWORDS}
    if "sites" in keywords:
        settings.pop("site_ids", None)
    settings = settings | {"name": _label(settings, keywords)} | keywords
    _gather_energy(settings)
    _read_data(settings)
    stated = keywords if isinstance(scenario, Scenario) or "traffic" in keywords else settings
    traffic = settings.get("traffic")
    if "sigma" in stated and (isinstance(traffic, Trace) or is_own_model(traffic)):
        raise RabsError(
            "sigma shapes the built-in synthetic traffic and has no effect on a trace or on your "
            "own model. Drop it."
        )
    settings["name"] = str(settings["name"])
    if isinstance(scenario, Scenario):  # It may be of a subclass.
        settings.setdefault("site_ids", None)
        return replace(scenario, **settings)
    return Scenario(**settings)


def input_files(scenario: ScenarioLike = "paper", **keywords: Any) -> list[Path]:
    """The scenario file, and every file that it or the keywords name. No data is read."""
    found = [expanded(str(scenario))] if _is_file(scenario) else []
    for settings in (_settings(scenario), keywords):
        for path in (_path_of(settings.get(key)) for key in ("sites", "traffic")):
            if is_import(path):
                found += filter(None, [source_file(path)])
            elif isinstance(path, str | os.PathLike) and path not in MODELS:
                found.append(expanded(path))
    return found


def _is_file(scenario: ScenarioLike) -> bool:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith(".toml")


def _path_of(value: Any) -> Any:
    return value.get("path") if isinstance(value, Mapping) else value


def _settings(scenario: ScenarioLike) -> dict[str, Any]:
    if isinstance(scenario, Scenario):
        return {name: getattr(scenario, name) for name in Scenario.__dataclass_fields__}
    if _is_file(scenario):
        base, settings = read_scenario_file(expanded(scenario))
        settings["name"] = _own(settings["name"])
        return _settings(one_of("base scenario", base, NAMED)) | settings
    name = one_of("scenario", scenario, NAMED)
    return {"name": name, **NAMED[name]}


def _label(settings: dict[str, Any], keywords: dict[str, Any]) -> str:
    """Results of a changed scenario must not pass for those of the original."""
    for key in ("traffic", "sites"):
        path = _path_of(keywords.get(key))
        if is_own_model(path):
            return _own(model_name(path).strip("<>"))
        if isinstance(path, str | os.PathLike) and Path(path).suffix:
            return _own(Path(path).stem)
    before = vars(Scenario()) | vars(settings.get("energy", EnergyModel())) | settings
    same = all(np.array_equal(value, before[key]) for key, value in keywords.items())
    return settings["name"] if same else f"{settings['name'].removesuffix('-custom')}-custom"


def _own(name: str) -> str:
    return f"{name}-custom" if name in NAMED else name


def _gather_energy(settings: dict[str, Any]) -> None:
    energy = settings.get("energy", EnergyModel())
    changes = {key: settings.pop(key) for key in ENERGY_KEYWORDS if key in settings}
    if isinstance(energy, EnergyModel):
        settings["energy"] = replace(energy, **changes)


def _read_data(settings: dict[str, Any]) -> None:
    sites = _read(read_sites, "sites", settings.get("sites"))
    traffic = settings.get("traffic", "paper")
    if is_own_model(traffic):
        if isinstance(traffic, type):
            raise RabsError(f"{traffic.__name__} is a class. Pass an object: {traffic.__name__}().")
    elif isinstance(traffic, str) and not Path(traffic).suffix and not expanded(traffic).exists():
        one_of("traffic model or file", traffic, MODELS)
    elif not isinstance(traffic, str) or traffic not in MODELS:
        if sites is None:
            raise RabsError("A trace needs the sites it was measured at. Give sites (--sites) too.")
        if isinstance(traffic, Mapping) and "traffic" in traffic:  # As an env's spec holds it.
            known_keywords(traffic, Trace.__dataclass_fields__)
            traffic = Trace(**traffic)
        traffic = _read(read_trace, "traffic", traffic)
        if not isinstance(traffic, Trace):
            traffic = Trace(traffic=traffic)
        if isinstance(sites, Sites):
            sites, traffic = join(sites, traffic)
        settings["traffic"] = traffic
    if sites is None:
        settings.pop("sites", None)
    elif isinstance(sites, Sites):
        settings.update(sites=sites.xy_m, site_ids=sites.ids)
    elif 0 < np.ptp(xy := checked_sites(sites), axis=0).max() < 1 < np.abs(xy).max() <= 180:
        notice("The sites span under 1 m. Arrays are in metres; read degrees with read_sites.")


def _read(reader: Callable[..., Any], what: str, value: Any) -> Any:
    if isinstance(value, Packaged):
        return value.load()
    if isinstance(value, str | os.PathLike):
        return reader(value)
    if not isinstance(value, Mapping):
        return value
    all_of(f"{what} option", value, inspect.signature(reader).parameters)
    if "path" not in value:
        raise RabsError(f"The {what} options name no file. Add its path.")
    return reader(**value)
