"""From what the user named to the files to read: patterns, folders of parts, and zip archives."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.packing import Archive
from rabs_gym.data.formats.table import parquet_module
from rabs_gym.data.options import Option
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import PathLike, expanded, is_pattern, reading
from rabs_gym.support.wording import sample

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


def find_sources(options: tuple[Option, ...], given: Mapping[str, Any]) -> list[Source]:
    """Check a reader's arguments, and list the files behind its path in the order to read them."""
    for option in options:
        option.check(given[option.keyword])
    # By what they point to, or folders and patterns that overlap would count a file twice.
    named = (Source(path, options, dict(given)) for path in matching(given["path"]))
    files = {file.path.resolve(): file for source in named for file in _files(source)}
    sources = []
    for file in files.values():
        sources += _members(file) if file.format == "zip" else [file]
    if len(sources) == 1:
        return sources
    # Spark writes a part even for a task that had no rows.
    filled = [s for s in sources if s.format != "Parquet" or parquet_module(s).row_count(s)]
    return [replace(each, is_part=True) for each in filled or sources]


def _files(source: Source) -> list[Source]:
    path = source.path
    with reading(path, "data"):
        if is_pattern(str(path)) and not path.exists():
            raise source.error("no file matches. Check the folder and the pattern.")
        path.stat()
        if path.is_file():
            return [source]
        if not path.is_dir():
            raise source.error("this is a pipe or a device. Give the name of a file.")
        if parts := parts_in(path):
            return [replace(source, path=part, folder=path) for part in parts]
    raise source.error(
        "this is a folder, and not one table saved in parts. Give the name of a file, or a quoted "
        f"pattern such as {str(path / '*.csv')!r}."
    )


def _members(source: Source) -> list[Source]:
    archive, sheet = Archive(source.path), source.given["sheet"]
    names = data_files(archive.files, maps=source.lists_sites)
    # The option names a file, or a sheet within one, as in city.xlsx/lamps.
    for cut in (at for at, mark in enumerate(f"{sheet}/" if sheet else "") if mark == "/"):
        if name := archive.find(sheet[:cut]):
            names, sheet = [name], sheet[cut + 1 :] or None
            break
    if twice := sorted(archive.repeated.intersection(names)):
        raise source.error(f"it holds several files named {sample(twice)}. Give each its own name.")
    source.limit(len(names), limits.MAX_FILES, "files")
    unpacked = sum(archive.files[name].file_size for name in names)
    source.limit(unpacked, limits.MAX_TABLE_BYTES, "bytes once unpacked")
    given = {**source.given, "sheet": sheet}
    members = [replace(source, given=given, member=name, archive=archive) for name in names]
    if sheet and all(each.format in ("text", "Parquet", "JSON") for each in members[:1]):
        one_of(source.option("sheet"), source.given["sheet"], list(archive.files))
    if not members:
        raise source.error(
            f"the archive holds no data file, but only {sample(list(archive.files))}. If one of "
            f"them is the data, choose it with {source.option('sheet')}."
        )
    return members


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
    return found


def _matches(path: Path) -> list[Path]:
    if not is_pattern(str(path)) or os.path.lexists(path):
        return [path]
    # Brackets in the name of a folder that exists are no pattern.
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    return _found(folder, str(path.relative_to(folder))) or [path]


def _found(folder: Path, pattern: str) -> list[Path]:
    try:
        files = (p for p in folder.glob(pattern) if p.is_file() and not _CLUTTER.fullmatch(p.name))
        found = list(islice(files, limits.MAX_FILES + 1))
    except ValueError as error:
        raise RabsError(f"{folder / pattern} is not a usable pattern: {error}.") from error
    if len(found) > limits.MAX_FILES:
        raise RabsError(
            f"{folder / pattern} matches over {limits.MAX_FILES:,} files. Narrow the pattern."
        )
    return sorted(found, key=in_order)


def sidecars(shapes: Path) -> list[Path]:
    """The other parts of a shapefile that exist."""
    endings = [*map(str.upper, SIDECARS), *SIDECARS]
    return [part for part in map(shapes.with_suffix, endings) if part.is_file()]


def sidecar_sources(source: Source) -> dict[str, Source]:
    """The other parts of a shapefile, by their endings."""
    if source.archive is None:
        return {p.suffix.lower(): replace(source, path=p) for p in sidecars(source.path)}
    wanted = [str(source.member)[:-4].lower() + ending for ending in SIDECARS]
    names = [name for name in source.archive.files if name.lower() in wanted]
    return {name[-4:].lower(): replace(source, member=name) for name in names}


def files_read(paths: Paths) -> list[Path]:
    """Every file that a reader would open."""
    files = matching(paths)
    with contextlib.suppress(OSError):  # The reader will say what is wrong with the path.
        files += [part for path in files if path.is_dir() for part in parts_in(path)]
    return files + [p for path in files if path.suffix.lower() == ".shp" for p in sidecars(path)]
