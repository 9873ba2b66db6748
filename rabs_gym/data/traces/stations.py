"""Files that each hold one site's traffic, and the ids that their names give."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from os.path import commonprefix
from pathlib import Path

import numpy as np

from rabs_gym.data.formats.cells import trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import TABLE_FORMATS
from rabs_gym.data.traces.columns import as_times, time_columns
from rabs_gym.data.traces.evidence import look_ahead

_ENDING = re.compile(r"(\.[a-z]\w{1,6})?(\.(gz|bz2|xz))?$", re.IGNORECASE)
# The part of a name that says which period a file covers.
_PERIOD = re.compile(
    r"(?<!\d)(19|20)\d\d(-?(0\d|1[0-2])-?[0-3]\d([T_-]?\d\d){0,3}|[-_](0\d|1[0-2])(_\d\d)?)(?!\d)"
    r"|(?<![a-z])(day|week|month|part)[-_ ]?\d+",
    re.IGNORECASE,
)


def file_site(source: Source) -> str:
    """A file's name without its endings and without the period that it covers."""
    return _undated(_stem(source)) or _stem(source)


def file_sites(
    sources: Sequence[Source], site_ids: Collection[str], columns: list[str]
) -> list[str] | None:
    """The site of each file, or None if nothing shows that the files' names are sites.

    They are if the site list has them, or if the files have different values in `columns` at
    the same times. The id is then the part of the path that tells such files apart.
    """
    stems, folders = [*map(_stem, sources)], [*map(_folder, sources)]
    undated = [*map(_undated, stems)]
    for names in (stems, undated, folders):
        if all(names) and any(name in site_ids for name in names):
            return names
    folders = [*map(_undated, folders)]
    both = [f"{folder}/{name}" for folder, name in zip(folders, undated, strict=True)]
    if not columns or len(set(both)) == 1 or not _conflict(sources, columns):
        return None
    cores = map(_differing, (undated, folders))
    listed = [names for names in cores if any(name in site_ids for name in names)]
    for names in (*listed, undated, folders):
        files = defaultdict(list)
        for name, source in zip(names, sources, strict=True):
            files[name].append(source)
        if all(names) and not any(_conflict(each, columns) for each in files.values()):
            return names
    return undated if all(undated) and len(set(folders)) == 1 else both


def _path(source: Source) -> Path:
    return source.path.absolute() / (source.member or "")


def _stem(source: Source) -> str:
    return trim(_ENDING.sub("", _path(source).name))


def _folder(source: Source) -> str:
    """The nearest folder that is not a period's. Partitioned tables call one `site=north`."""
    names = (each.name.removesuffix(".zip").rpartition("=")[2] for each in _path(source).parents)
    return trim(next(filter(_undated, names), ""))


def _undated(name: str) -> str:
    return _PERIOD.sub("", name).strip("-_. ")


def _differing(names: list[str]) -> list[str]:
    """The names without the words that all begin or end with: 7 and 12 for cell_7 and cell_12."""
    parts = [re.findall(r"\d+|[^\W\d_]+|.", name) for name in names]
    both_ways = (parts, [each[::-1] for each in parts])
    start, end = (len(commonprefix(words)) for words in both_ways)  # noqa: RUF071
    return ["".join(each[start : len(each) - end]) for each in parts]


def _conflict(sources: Sequence[Source], columns: list[str]) -> bool:
    """Whether some file has other values than those before it, at the same times.

    Two exports of one site may overlap too. They then agree, but for the step that each cut short.
    """
    seen: dict[str, float] = {}
    for source in sources if len(sources) > 1 else ():
        if (values := _values(source, columns)) is None:
            return False
        shared = [time for time in values.keys() & seen.keys() if values[time] or seen[time]]
        differing = sum(values[time] != seen[time] for time in shared)
        if 2 * differing >= len(shared) and differing >= min(len(values), len(seen), 2) > 0:
            return True
        seen |= values
    return False


def _values(source: Source, columns: list[str]) -> dict[str, float] | None:
    """The sum of these columns at each time, or None if the file lacks one of them."""
    if source.format not in TABLE_FORMATS:
        return None
    with look_ahead(source) as table:
        time, values = time_columns(table), dict[str, float]()
        names, columns = ([*map(str.casefold, each)] for each in (table.header.names, columns))
        if not time or not set(columns) <= set(names):
            return None
        for block in table.blocks(time, [*map(names.index, columns)]):
            times = as_times(block.texts)
            sums = np.where(np.isfinite(block.numbers), block.numbers, 0).sum(axis=1)
            values.update(zip((times.texts[at] for at in times.codes), sums.tolist(), strict=True))
        return values
