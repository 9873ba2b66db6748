"""What a table's columns and rows show about its layout, looking ahead in it where needed."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import Coded, is_blank, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Table, open_table
from rabs_gym.data.sites import columns as site_columns
from rabs_gym.data.times.instants import QUARTER_S
from rabs_gym.data.times.spellings import looks_like_time
from rabs_gym.data.times.stamps import TimeParser
from rabs_gym.data.traces import names
from rabs_gym.data.traces.columns import as_times, is_dated, is_text, time_columns
from rabs_gym.data.traces.names import LEADING_COLUMNS, MANY_COLUMNS, SITE, TIME, VALUE
from rabs_gym.data.traces.orientation import is_across
from rabs_gym.data.traces.timeline import DAY_S
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError, RabsNotice

_SAMPLE_ROWS, _SAMPLE_CELLS = 100_000, 5_000_000


def open_trace_table(source: Source) -> AbstractContextManager[Table]:
    return open_table(source, (*TIME, *VALUE, *site_columns.USUAL_NAMES))


def without_notices() -> AbstractContextManager[object]:
    """Hide notices. A look ahead must not say what the reading itself will."""
    return warnings.catch_warnings(action="ignore", category=RabsNotice)


@contextmanager
def look_ahead(source: Source) -> Iterator[Table]:
    """Open a table once more, since one that is open can be read through only once."""
    with without_notices(), open_trace_table(source) as table:
        yield table


def label_columns(table: Table, among: Sequence[int]) -> list[int]:
    """The columns that are named like ids, or have text in every row."""
    return [
        at
        for at in _at_ends(among)
        if names.is_id(table.header.names[at])
        or (is_text(table, at) and not any(map(is_blank, table.below(at))))
        if not is_dated(table, at)
    ]


def id_columns(table: Table, among: Sequence[int]) -> list[int]:
    """The columns that could hold ids: labels, and whole numbers that no name calls measured."""
    labels, written = label_columns(table, among), table.header.names
    whole = [at for at in _at_ends(among) if all(map(str.isdecimal, table.below(at)))]
    return sorted({*labels, *(at for at in whole if not names.quantities(written[at]))})


def _at_ends(columns: Sequence[int]) -> list[int]:
    return [*columns[:LEADING_COLUMNS], *columns[LEADING_COLUMNS:][-1:]]


def are_measurements(table: Table, columns: Sequence[int]) -> bool:
    """Whether columns hold different quantities, like `down` and `users`, and not sites.

    Sites may share a word, as `a_traffic` and `b_traffic` do, so the words must differ. Under
    unknown names, measurements show themselves by values of very different sizes.
    """
    written = [table.header.names[at] for at in columns]
    named = [*filter(None, map(names.quantities, written))]
    if len(set(named)) > 1 and 3 * len(named) >= len(written):
        return True
    if len(written) > LEADING_COLUMNS or len({re.sub(r"\d+", "", name) for name in written}) < 2:
        return False
    values = [table.numbers.trial(table.below(at)).min(axis=1) for at in columns]
    values = [kept for each in values if len(kept := each[np.isfinite(each) & (each != 0)])]
    sizes = [abs(np.median(each)) for each in values] or [1]
    counts_beside_fractions = len({bool((each % 1).any()) for each in values}) > 1
    worded = len(written) > 2 and all(len(name) > 2 for name in written)
    return max(sizes) > min(sizes) * (100 if counts_beside_fractions or worded else 10_000)


def numbers_rows(table: Table, time: list[int], column: int) -> bool:
    """Whether a column like `id` never repeats, though the times move on."""
    if table.header.keys[column] not in ("id", "objectid", "fid"):
        return False
    if not 4 <= len(table.below(column)) == len(set(table.below(column))):
        return False
    rows = Sample(table, time, [column], further=True)
    return len(rows.ids(column)) == rows.rows and rows.distinct() > 1


def are_days(table: Table, time: list[int]) -> bool:
    samples = (Sample(table, time, [], further=further) for further in (False, True))
    return bool(table.below(0)) and all(rows.are_days() for rows in samples)


class Sample:
    """The times of a table's first rows, and some other columns as text.

    The rows are those that the table has at hand. With `further`, the file is opened again for
    many more, since an export that is sorted by site repeats no time in its first rows.
    """

    def __init__(
        self, table: Table, time: list[int], columns: Sequence[int], *, further: bool = False
    ) -> None:
        self._source, wanted = table.source, [*time, *columns]
        parts = [[np.array(table.below(at), dtype=object) for at in wanted]]
        if further:
            parts, most = [], min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(table.header.names))
            with look_ahead(table.source) as again:
                for block in again.blocks(wanted, []):
                    parts.append([column.cells() for column in block.texts])
                    if sum(len(part[0]) for part in parts) >= most:
                        break
        coded = [Coded.of(np.concatenate(cells)) for cells in zip(*parts, strict=True)]
        self.times = as_times(coded[: len(time)])
        self._columns = dict(zip(columns, coded[len(time) :], strict=True))
        self.rows = len(self.times.codes)

    def ids(self, column: int) -> set[str]:
        return {*map(trim, self._columns[column].texts)}

    def distinct(self, *columns: int) -> int:
        """How many rows differ from each other in their time or in these columns."""
        codes = self.times.codes
        for at in columns:
            codes = np.unique(codes * self.rows + self._columns[at].codes, return_inverse=True)[1]
        return int(codes.max()) + 1

    def times_repeat(self) -> bool:
        """Whether times repeat throughout, and not only where the clocks went back."""
        return 3 * self.distinct() <= 2 * self.rows

    def tells_apart(self, column: int) -> bool:
        """Whether nearly all rows with one time differ in this column."""
        return 10 * self.distinct(column) > 9 * self.rows

    def are_days(self) -> bool:
        """Whether the times are dates alone, or the midnights of several days."""
        at_s, first = self._seconds(), self.times.texts[0]
        several = np.ptp(at_s) > 0 or (looks_like_time(first) and ":" not in first)
        return bool(several and at_s.all() and not (at_s % DAY_S).any())

    def step_s(self) -> int:
        """The longest step that all times keep, or 0 if there is none to see."""
        at_s = self._seconds()
        return int(np.gcd.reduce(at_s - at_s[0]))

    def keeps_step(self, site: int | None = None, *, has_traffic: bool = False) -> bool:
        """Whether the rows come at regular steps, as a trace's do and a log's events do not.

        If a column may well hold traffic, most of the steps may be missing.
        """
        at_s = self._seconds()
        gaps_s = np.diff(np.unique(at_s))
        if not len(gaps_s) or 2 * np.count_nonzero(at_s % QUARTER_S) < len(at_s):
            return True
        sites = np.zeros_like(at_s) if site is None else self._columns[site].codes
        pairs, step_s = np.unique(sites + 1j * at_s), np.gcd.reduce(gaps_s)
        # A log may round its times to the minute, and then has several rows for a time and site.
        plausible = step_s >= 300 or (step_s >= 60 and len(pairs) == self.rows)
        dense = (gaps_s == step_s).mean() >= 0.5 or (has_traffic and step_s in gaps_s)
        if step_s >= QUARTER_S or (plausible and dense):
            return True
        # Shorter steps, and clocks that drift, show in the time from a site's row to its next.
        gaps_s = np.sort(np.diff(pairs.imag)[np.diff(pairs.real) == 0])
        return len(gaps_s) > 1 and np.isclose(gaps_s, gaps_s[len(gaps_s) // 2], 0.05).mean() > 0.6

    def _seconds(self) -> Ints:
        """Each row's time, or zeros if they are no dates. The reading itself will say why."""
        source, texts = self._source, self.times.texts
        # The order of day and month is the reader's to settle. Either shows the steps.
        for time_format in (source.given["time_format"], "day-first"):
            with suppress(RabsError), without_notices():
                parser = TimeParser(source, texts, time_format, list)
                if parser.counts_steps:
                    break
                wall_s = parser.read(source, texts, np.zeros(len(texts), np.int64)).wall_s
                return np.rint(wall_s).astype(np.int64)[self.times.codes]
        return np.zeros(self.rows, dtype=np.int64)


def has_event_positions(table: Table, site_ids: Collection[str] | None) -> bool:
    """Whether the rows are events that are to be counted by place.

    `site_ids` are those that a trace would be joined by, or None if there is no list.
    """
    header, given = table.header, table.source.given
    if any(given[f"{name}_column"] for name in ("x", "y", "point")):
        return given["layout"] in ("events", None)
    if given["site_column"] or given["layout"] not in ("events", None):
        return False
    if not given["layout"] and (len(header.names) > MANY_COLUMNS or is_across(table)):
        return False
    if not (columns := site_columns.position_columns(header)):
        return False
    if len(columns) == 1 and not any(map(site_columns.looks_like_point, table.below(columns[0]))):
        return False
    if given["layout"]:
        return True
    # Sites may be called x and y, too.
    plain = header.keys[columns[0]] in ("x", "east") and not given["crs"]
    if plain and (site_ids is None or header.names[columns[0]] in site_ids):
        return False
    sites = header.known(SITE)
    if not sites or not (given["value_column"] or any(k.startswith(VALUE) for k in header.keys)):
        return True
    with look_ahead(table.source) as again:
        return not _names_sites(again, sites[0], site_ids)


def _names_sites(table: Table, column: int, site_ids: Collection[str] | None) -> bool:
    """A long trace repeats its times or its ids, and some of those ids are in the site list.

    The first rows do not settle that: they may be shuffled, or of sites that the list leaves out.
    """
    times = [table.below(at) for at in time_columns(table, range(len(table.header.names)))]
    rows = len(table.below(column))
    repeats = rows < 3 or 3 * len({*zip(*times, strict=True)}) <= 2 * rows
    seen: set[str] = set()
    count, listed = 0, site_ids is None
    for block in table.blocks([column], []) if listed or site_ids else ():
        ids = {*map(trim, block.texts[0].texts)}
        seen, count = seen | ids, count + len(block.lines)
        repeats, listed = repeats or len(seen) < count, listed or not ids.isdisjoint(site_ids or ())
        if repeats and listed:
            return True
        if len(seen) > limits.MAX_SITES:
            break
    return False
