"""From a name or a TOML file, and keywords, to a checked scenario."""

import codecs
import os
import re
import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.problem.energy import ENERGY_KEYWORDS, EnergyModel, notice_speed_alone
from rabs_gym.problem.layout import DOCK_SETTINGS, RADIO_SETTINGS
from rabs_gym.problem.scenarios.dock_sites import is_index
from rabs_gym.problem.scenarios.inputs import (
    FILE_KEYWORDS,
    PLACE_KEYWORDS,
    is_model,
    opened,
    paths_in,
    read_data,
)
from rabs_gym.problem.scenarios.presets import NAMED
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model, up_to_date
from rabs_gym.problem.settings import version_for
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.own import OwnTraffic, model_name
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.support.checks import check_nonnegative, known_keywords, one_of, reject_unknown
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import PathLike, expanded, is_pattern
from rabs_gym.support.imports import is_import, search_beside, source_file
from rabs_gym.support.wording import spelled

ScenarioLike = str | PathLike | Scenario

_ENERGY_KEYS = (*ENERGY_KEYWORDS, "battery_wh")
KEYWORDS = (*Scenario.__dataclass_fields__, *_ENERGY_KEYS, *PLACE_KEYWORDS)
# Each version only adds settings, so one reader takes all. The number tells a release that lacks
# those settings to ask for an upgrade, and not to blame a spelling.
_FORMAT_VERSION = version_for([*Scenario.__dataclass_fields__, *ENERGY_KEYWORDS])
_KEYS = ("format_version", "base", *Scenario.__dataclass_fields__, *PLACE_KEYWORDS)


def make_scenario(scenario: ScenarioLike = "paper", **keywords: Any) -> Scenario:
    """Build a scenario from a name, a TOML file or another scenario; keywords override it.

    The keywords are the fields of `Scenario` and of `EnergyModel`. `sites` and `traffic` also
    take a file's path, or a dict of `path` and the options of `read_sites` or `read_trace`.
    `traffic` may be your own `model(rng, sites_m, horizon)`, as it is or as "module:name".

    Demand that was not measured at the sites is a log of events, or a trace whose places
    `traffic_sites` gives. It goes to the nearest site within `reach_m`. `spacing_m` thins the
    sites, and `grid_m` makes them from a grid. With `range_m`, demand stays where it was measured,
    and those places become the scenario's `points`.

    Each of `docks` is a site's index, a site's id as text, or a position `(x, y)` in the site
    list's own coordinates, which becomes one more site. `battery_wh` gives `battery_j` in
    watt-hours.

    If the traffic model of a given `Scenario` has changed, the result follows the change.
    """
    known_keywords(keywords, KEYWORDS)
    if isinstance(scenario, Scenario) and not keywords:
        made = up_to_date(scenario)
    else:
        made = _built(scenario, keywords)
    if isinstance(made._model, OwnTraffic):
        made._model.notice_repeats()
    return made


def _built(scenario: ScenarioLike, keywords: dict[str, Any]) -> Scenario:
    settings = _merged(scenario, keywords)
    _gather_energy(settings)
    inherited = None
    if isinstance(scenario, Scenario) and settings.get("sites") is scenario.sites:
        inherited = scenario._coordinates
    read_data(settings, inherited)
    stated = keywords if isinstance(scenario, Scenario) or "traffic" in keywords else settings
    traffic = settings.get("traffic")
    if "sigma" in stated and (isinstance(traffic, Trace) or is_own_model(traffic)):
        raise RabsError(
            "sigma shapes the built-in synthetic traffic and has no effect on a trace or on your "
            "own model. Drop it."
        )
    settings["name"] = str(settings["name"])
    if isinstance(scenario, Scenario):  # It may be of a subclass.
        for name in ("site_ids", *DOCK_SETTINGS, *RADIO_SETTINGS):
            settings.setdefault(name, getattr(Scenario, name))
        made = replace(scenario, **settings)
        if keywords.get("range_m") and "traffic" not in keywords:
            _notice_lost_demand(scenario.traffic, keywords["range_m"])
        return made
    return Scenario(**settings)


def _notice_lost_demand(traffic: object, range_m: float) -> None:
    if isinstance(traffic, Trace) and range_m > (within_m := traffic._whole_within_m):
        lost = f"events over {within_m:g} m from every site were left out"
        notice(
            f"When the scenario was read, {lost if within_m else 'demand was moved to its sites'}. "
            f"To get the true demand within {range_m:g} m, give range_m together with the files."
        )


def trace_without_sites(
    scenario: ScenarioLike = "paper", **keywords: Any
) -> tuple[str, Trace] | None:
    """A name and a trace, if these settings have measured demand and say nothing of places."""
    settings = _merged(scenario, keywords)
    placed = any(settings.get(key) is not None for key in ("sites", *PLACE_KEYWORDS))
    if placed or is_model(settings.get("traffic", "paper")):
        return None
    with opened(settings["traffic"], None) as demand:
        return settings["name"], demand if isinstance(demand, Trace) else demand.all_together()


def input_files(scenario: ScenarioLike = "paper", **keywords: Any) -> list[Path]:
    """The scenario file, and every file that it or the keywords name. No data is read."""
    from rabs_gym.data.formats.paths import files_read

    found = [expanded(str(scenario))] if _is_file(scenario) else []
    for path in input_paths(scenario, **keywords):
        found += filter(None, [source_file(str(path))]) if is_import(path) else files_read(path)
    return found


def input_paths(scenario: ScenarioLike = "paper", **keywords: Any) -> list[PathLike]:
    """Each file, folder, pattern or "module:name" in the scenario and the keywords, as given."""
    values = [each.get(key) for each in (_settings(scenario), keywords) for key in FILE_KEYWORDS]
    return [path for value in values for path in paths_in(value) if path not in MODELS]


def _is_file(scenario: ScenarioLike) -> bool:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith(".toml")


def _merged(scenario: ScenarioLike, keywords: dict[str, Any]) -> dict[str, Any]:
    base, keywords = _settings(scenario), _in_joules(keywords)
    _check_docks_fit(base, keywords)
    overridden = _overridden(keywords)
    settings = {key: value for key, value in base.items() if key not in overridden}
    return settings | {"name": _label(settings, keywords)} | keywords


def _in_joules(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords with `battery_j` in place of `battery_wh`."""
    if "battery_wh" not in keywords:
        return keywords
    if "battery_j" in keywords:
        raise RabsError(f"Give {spelled('battery_wh')} or {spelled('battery_j')}, not both.")
    others = dict(keywords)
    others["battery_j"] = 3600 * check_nonnegative("battery_wh", others.pop("battery_wh"))
    return others


def _check_docks_fit(base: dict[str, Any], changes: dict[str, Any]) -> None:
    """Refuse to keep a dock's index while the sites change under it."""
    moved = any(changes.get(key) is not None for key in ("sites", "grid_m", "spacing_m"))
    if moved and "docks" not in changes and any(map(is_index, base.get("docks", ()))):
        raise RabsError(
            "The scenario's docks belong to its own sites. Say where yours are with docks "
            "(--dock): a site's id, or X,Y in the coordinates of your site list."
        )


def _overridden(keywords: dict[str, Any]) -> list[str]:
    """The settings of a base that these keywords leave without a meaning."""
    keys = [*ENERGY_KEYWORDS] if "energy" in keywords else []
    if "sites" in keywords or keywords.get("grid_m") is not None:
        keys += ["sites", "site_ids", "grid_m"]
    if "docks" in keywords and not np.size(np.array(keywords["docks"], object)):
        keys += DOCK_SETTINGS
    traffic = keywords.get("traffic")
    if is_own_model(traffic) or (isinstance(traffic, str) and traffic in MODELS):
        keys += ["traffic_sites", "reach_m"]
    if keywords.keys() & {"sites", "grid_m", "traffic", "traffic_sites"}:
        keys += ["points"]
    if keywords.get("range_m", 0) is None:
        keys += ["capacity"]
    elif "range_m" in keywords:
        keys += ["reach_m"]
    return keys


def _settings(scenario: ScenarioLike) -> dict[str, Any]:
    if isinstance(scenario, Scenario):
        return {name: getattr(scenario, name) for name in Scenario.__dataclass_fields__}
    if _is_file(scenario):
        base, settings = read_scenario_file(expanded(scenario))
        settings["name"] = _own(settings["name"])
        named = _settings(one_of("base scenario", base, NAMED))
        _check_docks_fit(named, settings)
        return named | _in_joules(settings)
    name = one_of("scenario", scenario, NAMED)
    return {"name": name, **NAMED[name]}


def _label(settings: dict[str, Any], keywords: dict[str, Any]) -> str:
    """Results of a changed scenario must not pass for those of the original."""
    for key in ("traffic", "sites"):
        if is_own_model(keywords.get(key)):
            return _own(model_name(keywords[key]).strip("<>"))
        for path in map(Path, paths_in(keywords.get(key))):
            if path.suffix or is_pattern(path.name):
                # The name goes into folders' names, where a pattern's signs have no place.
                stem = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name)).stem
                return _own(re.sub(r"[-_ ]*[*?[].*", "", stem) or "custom")
    before = vars(Scenario()) | vars(settings.get("energy", EnergyModel())) | settings
    same = all(np.array_equal(value, before.get(key)) for key, value in keywords.items())
    return settings["name"] if same else f"{settings['name'].removesuffix('-custom')}-custom"


def _own(name: str) -> str:
    return f"{name}-custom" if name in NAMED else name


def _gather_energy(settings: dict[str, Any]) -> None:
    energy = settings.get("energy", EnergyModel())
    changes = {key: settings.pop(key) for key in ENERGY_KEYWORDS if key in settings}
    if isinstance(energy, EnergyModel):
        settings["energy"] = replace(energy, **changes)
        if "fly_w" not in changes:
            notice_speed_alone(energy.speed_m_s, settings["energy"])


def read_scenario_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The name of the scenario that the file builds on, and the keywords it sets."""
    settings = _parse(path)
    version = settings.pop("format_version", None)
    if version is None:
        raise RabsError(f"{path} has no version. Begin it with: format_version = {_FORMAT_VERSION}")
    if version not in range(1, _FORMAT_VERSION + 1):
        raise RabsError(
            f"{path} has format_version {version!r}, and this release reads up to version "
            f"{_FORMAT_VERSION}. Correct it, or upgrade rabs-gym."
        )
    misplaced = [key for key in settings if key in _ENERGY_KEYS]
    if misplaced:
        raise RabsError(f"{path}: move {misplaced[0]} into the [energy] table.")
    reject_unknown(f"key in {path}:", settings, _KEYS)
    energy = settings.pop("energy", {})
    if not isinstance(energy, dict):
        raise RabsError(f"{path}: energy must be a table, such as [energy] battery_j = 52000.")
    reject_unknown(f"[energy] key in {path}:", energy, _ENERGY_KEYS)
    for key in FILE_KEYWORDS:
        if key in settings:
            settings[key] = _anchored(settings[key], path.parent)
    settings["name"] = str(settings.get("name", path.stem))
    return settings.pop("base", "paper"), settings | energy


def _parse(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise RabsError(f"Cannot read the scenario file {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise RabsError(f"{path} is not UTF-8, which TOML requires. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise RabsError(f"{path} is not valid TOML: {error}.") from error


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, dict) and "path" in value:
        # TOML reads a bare time as an object, and the readers take text.
        times = {key: each.isoformat() for key, each in value.items() if isinstance(each, date)}
        paths = [folder / expanded(path) for path in paths_in(value) or [str(value["path"])]]
        return value | times | {"path": paths if len(paths) > 1 else paths[0]}
    if isinstance(value, list) and paths_in(value):
        return [folder / expanded(path) for path in value]
    if is_import(value) and not (folder / value).exists():
        search_beside(value, folder)
        return value
    return folder / expanded(value) if isinstance(value, str) and value not in MODELS else value
