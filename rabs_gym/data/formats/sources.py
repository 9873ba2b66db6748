"""From what the user named to the files to read: patterns, folders of parts, and zip archives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rabs_gym.data import limits
from rabs_gym.data.formats.archives import Archive
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.packing import unpacker
from rabs_gym.data.formats.parquet import row_count
from rabs_gym.data.formats.paths import Paths, data_files, matching, parts_in
from rabs_gym.data.options import Option
from rabs_gym.support.checks import one_of
from rabs_gym.support.files import is_pattern, reading
from rabs_gym.support.wording import sample


def find_sources(
    paths: Paths, options: tuple[Option, ...], given: Mapping[str, Any]
) -> list[Source]:
    """Check the options, and list the files behind these paths in the order to read them."""
    for option in options:
        option.check(given[option.keyword])
    # By what they point to, or a folder and a pattern that overlap would count a file twice.
    files = {
        file.path.resolve(): file
        for path in matching(paths)
        for file in _files(Source(path, options, given))
    }
    sources = []
    for file in files.values():
        sources += _members(file) if file.format == "zip" else [file]
    if len(sources) == 1:
        return sources
    # Spark writes a part even for a task that had no rows.
    filled = [each for each in sources if each.format != "Parquet" or row_count(each)]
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
    if unpacker(source.path):
        raise source.error("this is packed twice, and is not read. Unpack it first.")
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
