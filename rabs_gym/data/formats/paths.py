"""The files that a path stands for: those a pattern matches, and a shapefile's other parts."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from rabs_gym.data import limits
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import PathLike, expanded

Paths = PathLike | Sequence[PathLike]
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def in_order(name: object) -> list[object]:
    """A sort key under which day-9 precedes day-10."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def matching(paths: Paths) -> list[Path]:
    """Expand `~` and patterns. A name that exists, or that matches nothing, stands for itself."""
    found: list[Path] = []
    for given in paths if isinstance(paths, list | tuple) and paths else [paths]:
        if not isinstance(given, str | os.PathLike):
            raise RabsError(f"Expected the path of a file, not {str(given)[:60]!r}.")
        found += _matches(expanded(given))
    # By what they point to, or overlapping patterns would count a file twice.
    return list({os.path.realpath(path): path for path in found}.values())


def _matches(path: Path) -> list[Path]:
    if not is_pattern(str(path)) or os.path.lexists(path):
        return [path]
    # Brackets in the name of a folder that exists are no pattern.
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    try:
        files = (each for each in folder.glob(str(path.relative_to(folder))) if each.is_file())
        found = list(islice(files, limits.MAX_FILES + 1))
    except ValueError as error:
        raise RabsError(f"{path} is not a usable pattern: {error}.") from error
    if len(found) > limits.MAX_FILES:
        raise RabsError(f"{path} matches over {limits.MAX_FILES:,} files. Narrow the pattern.")
    return sorted((each for each in found if not each.name.startswith(".")), key=in_order) or [path]


def files_read(paths: Paths) -> list[Path]:
    """Every file that a reader would open."""
    files = matching(paths)
    shapes = [path for path in files if path.suffix.lower() == ".shp"]
    endings = [*SIDECARS, *map(str.upper, SIDECARS)]
    parts = [path.with_suffix(ending) for path in shapes for ending in endings]
    return files + [part for part in parts if part.exists()]
