"""Scenario files: versioned TOML whose paths are relative to the file."""

import codecs
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

from rabs_gym.problem.energy import ENERGY_KEYWORDS
from rabs_gym.problem.scenarios.inputs import FILE_KEYWORDS, PLACE_KEYWORDS, paths_in
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.settings import version_for
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.support.checks import reject_unknown
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import expanded
from rabs_gym.support.imports import is_import, search_beside

# Each version only adds settings, so one reader takes all. The number tells a release that lacks
# those settings to ask for an upgrade, and not to blame a spelling.
_FORMAT_VERSION = version_for([*Scenario.__dataclass_fields__, *ENERGY_KEYWORDS])
_KEYS = ("format_version", "base", *Scenario.__dataclass_fields__, *PLACE_KEYWORDS)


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
    misplaced = [key for key in settings if key in ENERGY_KEYWORDS]
    if misplaced:
        raise RabsError(f"{path}: move {misplaced[0]} into the [energy] table.")
    reject_unknown(f"key in {path}:", settings, _KEYS)
    energy = settings.pop("energy", {})
    if not isinstance(energy, dict):
        raise RabsError(f"{path}: energy must be a table, such as [energy] battery_j = 52000.")
    reject_unknown(f"[energy] key in {path}:", energy, ENERGY_KEYWORDS)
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
