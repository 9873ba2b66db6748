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
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.scenarios.toml_file import read_scenario_file
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.support.checks import all_of, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import PathLike

ScenarioLike = str | PathLike | Scenario

# A passive gripper and the femto cell of Auer et al. (2011) last through full hours.
_FEMTO = EnergyModel(
    epoch_s=3600, grasp_w=0, active_w=4.8, sleep_w=2.9, transmit_w=0.05, amplifier_factor=8.0
)
NAMED: dict[str, dict[str, Any]] = {
    "paper": {},
    "forecast": {"forecast": 6},
    "hotspots": {"traffic": "hotspots"},
    "physical": {"horizon": 24, "energy": _FEMTO},
}
KEYWORDS = (*Scenario.__dataclass_fields__, *ENERGY_KEYWORDS)


def make_scenario(scenario: ScenarioLike = "paper", **keywords: Any) -> Scenario:
    """Build a scenario from a name, a TOML file or another scenario; keywords override it.

    The keywords are the fields of `Scenario` and of `EnergyModel`. `sites` and `traffic` also
    take a file's path, or a dict of `path` and the options of `read_sites` or `read_trace`.
    """
    all_of("keyword", keywords, KEYWORDS)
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
    if "sigma" in stated and isinstance(settings.get("traffic"), Trace):
        raise RabsError("sigma shapes synthetic traffic and has no effect on a trace. Drop it.")
    settings["name"] = str(settings["name"])
    return Scenario(**settings)


def _settings(scenario: ScenarioLike) -> dict[str, Any]:
    if isinstance(scenario, Scenario):
        return {name: getattr(scenario, name) for name in Scenario.__dataclass_fields__}
    if isinstance(scenario, os.PathLike) or str(scenario).lower().endswith(".toml"):
        base, settings = read_scenario_file(Path(scenario))
        settings["name"] = _own(settings["name"])
        return _settings(one_of("base scenario", base, NAMED)) | settings
    return {"name": one_of("scenario", scenario, NAMED), **NAMED[scenario]}


def _label(settings: dict[str, Any], keywords: dict[str, Any]) -> str:
    """Results of a changed scenario must not pass for those of the original."""
    for key in ("traffic", "sites"):
        value = keywords.get(key)
        path = value.get("path") if isinstance(value, Mapping) else value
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
    if isinstance(traffic, str) and not Path(traffic).suffix and not Path(traffic).exists():
        one_of("traffic model or file", traffic, MODELS)
    elif not isinstance(traffic, str) or traffic not in MODELS:
        if sites is None:
            raise RabsError("A trace needs the sites it was measured at. Give sites (--sites) too.")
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
    if isinstance(value, str | os.PathLike):
        return reader(value)
    if not isinstance(value, Mapping):
        return value
    all_of(f"{what} option", value, inspect.signature(reader).parameters)
    if "path" not in value:
        raise RabsError(f"The {what} options name no file. Add its path.")
    return reader(**value)
