"""The files that a path stands for: a pattern's matches, a folder's parts, or a shapefile's."""

import contextlib
import os
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path, PurePosixPath

from rabs_gym.data import limits
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import PathLike, expanded, is_pattern

Paths = PathLike | Sequence[PathLike]
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_MAPS = (".shp", ".gpkg", ".kml")
_PARTS_OF_MAPS = (*_MAPS, *SIDECARS, ".geojson", ".kmz", ".qix", ".qmd", ".qpj", ".sbn", ".sbx")
_NOTES = ("readme", "license", "licence", "copying", "metadata", "terms")
_NOT_DATA = (".pdf", ".md", ".html", ".htm", ".xml", ".doc", ".docx", ".png", ".jpg", ".rtf")
# What file managers leave in a folder, and what Spark, Hadoop and Dask write beside a table.
_CLUTTER = re.compile(
    r"\..*|~\$.*|(eh)?thumbs\.db|desktop\.ini|_(success|(common_)?metadata|(started|committed)_.*)",
    re.IGNORECASE,
)
# Delta Lake, Hudi and Iceberg keep parts that were replaced, and Spark those still to be finished.
_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json", "_temporary")
_PART = re.compile(r"part[-.]\w*\d.*|.*\.(parquet|parq|pq)", re.IGNORECASE)


def in_order(name: object) -> list[object]:
    """A sort key under which day-9 precedes day-10."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def data_files(names: Iterable[str], *, maps: bool) -> list[str]:
    """The files of an archive or a folder that hold data, in order, without notes or clutter.

    With `maps`, a map is preferred to any other file. Without, any other is preferred to a map.
    """
    paths = {name: PurePosixPath(name.lower()) for name in names if "__MACOSX" not in name}
    shown = {name: path for name, path in paths.items() if not _CLUTTER.fullmatch(path.name)}
    layers = [name for name, path in shown.items() if path.suffix in _MAPS]
    others = [
        name
        for name, path in shown.items()
        if path.suffix not in _NOT_DATA and not path.name.startswith(_NOTES)
    ]
    tables = [name for name in others if paths[name].suffix not in _PARTS_OF_MAPS]
    return sorted((layers or others) if maps else (tables or layers or others), key=in_order)


def parts_in(folder: Path) -> list[Path]:
    """The parts of the table that was saved as this folder, or none if it is another kind."""
    if any(next(folder.glob(log), None) for log in _LOGS):
        raise RabsError(
            f"{folder} is a table with a history, or is still being written, so some of its parts "
            "may be out of date. Save it again as plain Parquet."
        )
    finished = (folder / "_SUCCESS").exists()
    # A look at the top spares a long search of any other folder.
    if not finished and not any("=" in p.name or _PART.fullmatch(p.name) for p in folder.glob("*")):
        return []
    names = (path.relative_to(folder).as_posix() for path in _found(folder, "**/*"))
    # Hidden folders hold copies, such as Jupyter's checkpoints.
    shown = (name for name in names if "/." not in f"/{name}")
    parts = [folder / name for name in data_files(shown, maps=False)]
    return parts if finished or all(_PART.fullmatch(part.name) for part in parts) else []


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
        return _found(folder, str(path.relative_to(folder))) or [path]
    except RabsError:
        raise
    except ValueError as error:
        raise RabsError(f"{path} is not a usable pattern: {error}.") from error


def _found(folder: Path, pattern: str) -> list[Path]:
    files = (p for p in folder.glob(pattern) if p.is_file() and not _CLUTTER.fullmatch(p.name))
    found = list(islice(files, limits.MAX_FILES + 1))
    if len(found) > limits.MAX_FILES:
        raise RabsError(
            f"{folder / pattern} matches over {limits.MAX_FILES:,} files. Narrow the pattern."
        )
    return sorted(found, key=in_order)


def sidecars(shapes: Path) -> list[Path]:
    """The other parts of a shapefile that exist."""
    endings = [*map(str.upper, SIDECARS), *SIDECARS]
    return [part for part in map(shapes.with_suffix, endings) if part.is_file()]


def files_read(paths: Paths) -> list[Path]:
    """Every file that a reader would open."""
    files = matching(paths)
    with contextlib.suppress(OSError):  # The reader will say what is wrong with the path.
        files += [part for path in files if path.is_dir() for part in parts_in(path)]
    return files + [p for path in files if path.suffix.lower() == ".shp" for p in sidecars(path)]
