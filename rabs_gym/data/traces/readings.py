"""The values of a table or an array, in blocks that say when and where each belongs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.arrays import Array, open_arrays
from rabs_gym.data.formats.cells import SAMPLE_ROWS, key, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Block, Fault, Table
from rabs_gym.data.traces.columns import as_times
from rabs_gym.data.traces.layouts import Layout
from rabs_gym.data.traces.names import SITE, TIME, is_end
from rabs_gym.data.traces.orientation import doubt_ids
from rabs_gym.support.checks import Floats, Ints, one_of
from rabs_gym.support.wording import counted, quoted

# The last of each is what pandas calls them in HDF5.
_TIMES = (*TIME, "times", "timestamps", "dates", "axis1")
_IDS = (*SITE, "ids", "sites", "siteids", "cells", "cellids", "columns", "axis0")
_BLOCK_VALUES, _CHUNKS_AT_ONCE = 500_000, 20_000


@dataclass(frozen=True)
class Readings:
    """A block of values. `time` and `site` have a code for each of its rows, or each column."""

    source: Source
    lines: Ints
    values: Floats  # NaN where missing, infinite where it is no number
    times: list[str] | None
    time: Ints  # indices into times, or else step numbers within the file
    ids: list[str] | None
    site: Ints  # indices into ids, or else column numbers
    fault: Fault
    counts_hours: bool = False
    end_column: str | None = None  # the name of the time column, if it says that times are ends
    text_ids: list[str] = field(default_factory=list)  # columns that have held only words


def table_readings(table: Table, layout: Layout) -> Iterator[Readings]:
    header = table.header
    columns = _SiteColumns(table, layout) if layout.kind in ("wide", "matrix") else None
    each_column, rows = np.arange(len(layout.values))[None], 0
    hourly = any(header.keys[at] in ("hour", "epoch") for at in layout.time) or (
        layout.across is not None and header.keys[layout.values[0]].startswith(("h", "epoch"))
    )
    end = next(filter(is_end, (header.names[at] for at in layout.time)), None)
    texts = layout.time + ([] if layout.site is None else [layout.site])
    for block in table.blocks(texts, layout.values):
        times: list[str] | None
        if layout.across is not None:
            times, time = layout.across or None, each_column
        elif layout.time:
            coded = as_times(block.texts[: len(layout.time)])
            times, time = coded.texts, coded.codes[:, None]
        else:
            times, time = None, rows + np.arange(len(block.lines))[:, None]
        rows += len(block.lines)
        site, words = each_column, []
        if columns is not None:
            ids, words = columns.ids, columns.blank_words(block)
        elif layout.station:
            ids = [layout.station]
        else:
            ids, site = _row_ids(table.source, block), block.texts[-1].codes[:, None]
        values = (table.source, block.lines, block.numbers)
        yield Readings(*values, times, time, ids, site, block.fault, hourly, end, words)


def in_id_order(ids: Iterable[str]) -> list[str]:
    """Sorted, so that the order of the rows has no effect; by length, so that 9 precedes 10."""
    return sorted(ids, key=lambda text: (len(text), text))


def _not_a_number(cell: str, advice: str) -> str:
    return f"{cell} is not a finite number. Correct it or leave it empty.{advice}"


def _row_ids(source: Source, block: Block) -> list[str]:
    ids = [*map(trim, block.texts[-1].texts)]
    if "" in ids:
        line = block.lines[np.argmax(block.texts[-1].codes == ids.index(""))]
        raise source.error("the site id is empty. Fill it in or delete the row.", line)
    return ids


class _SiteColumns:
    """Columns that each stand for a site, unless they turn out to be empty or all words."""

    def __init__(self, table: Table, layout: Layout) -> None:
        table.source.limit(len(layout.values), limits.MAX_SITES, "sites")
        self._table, self._layout = table, layout
        self._names = [table.header.names[at] for at in layout.values]
        # Without a header, a wide trace's sites are matched by position as a matrix's are.
        self.ids = self._names if table.header.written else None
        self._has_number = np.zeros(len(self._names), dtype=bool)
        self._first_word: dict[int, tuple[str, int]] = {}
        self._unnamed = np.array([not name for name in self._names], dtype=bool)
        seen: dict[str, int] = {}
        for column, name in enumerate(self._names):
            if name and seen.setdefault(name, column) != column:
                self._refuse(column, f"repeats the id {quoted(name)}")
        if self._unnamed.all():
            raise table.source.error(f"it holds no traffic values. {table.header.listing()}")

    def blank_words(self, block: Block) -> list[str]:
        """Empty the cells of columns that hold words and no number, and name those columns."""
        values, source = block.numbers, self._table.source
        self._has_number |= np.isfinite(values).any(axis=0)
        if (self._has_number & self._unnamed).any():
            self._refuse(int(np.argmax(self._has_number & self._unnamed)), "has values but no id")
        for column, (message, line) in self._first_word.items():
            if self._has_number[column]:
                raise source.error(message, line)
        for column in np.flatnonzero(np.isinf(values).any(axis=0) & ~self._has_number).tolist():
            row = int(np.isinf(values[:, column]).argmax())
            cell, advice = block.fault(row, column)
            if not advice and self._has_number.any():
                self._first_word.setdefault(column, (_not_a_number(cell, ""), block.lines[row]))
                values[:, column] = np.nan
        return [self._names[c] if self.ids else str(c) for c in self._first_word]

    def _refuse(self, column: int, fault: str) -> None:
        raise self._table.source.error(
            f"column {self._layout.values[column] + 1} {fault}. Give each column its own site id.",
            self._table.head[0][0],
        )


class ValueChecker:
    """Refuses what is no number, and refuses negative values or turns them into gaps."""

    def __init__(self) -> None:
        self._count = 0
        self._first: tuple[Source, int] | None = None

    def check(
        self, source: Source, lines: Ints, values: Floats, fault: Fault, kept: np.ndarray | None
    ) -> None:
        odd = (values < 0) | (values == np.inf)
        odd = odd if kept is None else odd & kept
        if not odd.any():
            return
        bad = odd & np.isinf(values) if source.given["negatives"] == "gap" else odd
        if bad.any():
            row, column = np.argwhere(bad)[0]
            cell, advice = fault(row, column)
            gap = source.option("negatives", "gap")
            negative = f"{cell} is negative. If that means no data, set {gap}."
            message = _not_a_number(cell, advice) if np.isinf(values[row, column]) else negative
            raise source.error(message, lines[row])
        self._count += odd.sum()
        self._first = self._first or (source, lines[odd.any(axis=1).argmax()])
        values[odd] = np.nan

    def report(self) -> None:
        if self._first:
            source, line = self._first
            source.notice(
                f"took {counted(self._count, 'negative value')} as missing, from "
                f"{source.place(line)} on."
            )


def array_readings(source: Source) -> Iterator[Readings]:
    layout = source.given["layout"]
    if layout in ("long", "events"):
        raise source.error(f"an array is a matrix. Drop {source.option('layout')}.")
    with open_arrays(source) as arrays:
        likely = [name for name, array in arrays.items() if len(array.shape) > 1]
        likely = likely or [n for n in arrays if key(n.rpartition("/")[2]) not in (*_TIMES, *_IDS)]
        name = source.choose("arrays", list(arrays), likely or list(arrays))
        matrix, channel = arrays[name], _channel(source, name, arrays[name])
        times = _beside(source, arrays, name, "time_column", _TIMES)
        first_is_ids = str(source.given["site_column"]) == "1"
        ids = None if first_is_ids else _beside(source, arrays, name, "site_column", _IDS)
        height, width = (*matrix.shape, 1)[:2]
        source.limit(height * width, limits.MAX_CELLS, "values")
        steps, sites = (labels.shape[0] if labels else None for labels in (times, ids))
        shapes = ((height, width), (width - first_is_ids, height))
        fits = [steps in (None, a) and sites in (None, b) for a, b in shapes]
        across = layout == "transposed" or first_is_ids or (layout is None and not fits[0])
        if not fits[across]:
            raise source.error(
                f"{quoted(name)} is {height:,} by {width:,}, which does not fit the times or ids "
                "beside it. Save one time for each step, and one id for each site."
            )

        source.limit(height if across else width, limits.MAX_SITES, "sites")
        # The labels of the columns are needed with every block, and those of the rows only once.
        of_rows, of_columns = (ids, times) if across else (times, ids)
        along = of_columns.texts(source) if of_columns else None
        for start, values in _array_blocks(matrix, channel):
            if not (start or layout or times or ids or across) and width > 1:
                doubt_ids(source, values[:SAMPLE_ROWS])
            down = of_rows.texts(source, slice(start, start + len(values))) if of_rows else None
            if first_is_ids:
                down, values = [f"{value:.15g}" for value in values[:, 0]], values[:, 1:]
            rows, columns = np.arange(len(values))[:, None], np.arange(values.shape[1])[None]
            lines, fault = start + 1 + rows[:, 0], partial(_array_fault, values)
            # Rows without labels are numbered through the file, and not within the block.
            by_row, by_column = (down, rows + (0 if down else start)), (along, columns)
            when, where = (by_column, by_row) if across else (by_row, by_column)
            yield Readings(source, lines, values, *when, *where, fault)


def _array_blocks(matrix: Array, channel: tuple[int, ...]) -> Iterator[tuple[int, Floats]]:
    """Runs of rows as floats, each with its first row. No chunk is unpacked twice."""
    height, width = (*matrix.shape, 1)[:2]
    chunk_rows, chunk_columns = (*(matrix.chunk or (1, width)), 1)[:2]
    stride = max(_BLOCK_VALUES // width, min(SAMPLE_ROWS, 10 * _BLOCK_VALUES // width), 1)
    # HDF5 takes some kilobytes for each chunk of a read, however small.
    most = _CHUNKS_AT_ONCE * chunk_columns // width if matrix.chunk else stride
    step = chunk_rows * max(min(stride // chunk_rows, most), 1)
    for top in range(0, height, step):
        rows = slice(top, top + step)
        slab = matrix.read((rows, slice(None), *channel) if channel else rows).reshape(-1, width)
        for start in range(0, len(slab), stride):
            yield top + start, np.array(slab[start : start + stride], np.float64)


def _array_fault(values: Floats, row: int, column: int) -> tuple[str, str]:
    return f"{values[row, column]:g} in column {column + 1}", ""


def _channel(source: Source, name: str, matrix: Array) -> tuple[int, ...]:
    """The index into a third axis, which holds kinds of traffic."""
    shape, given = matrix.shape, source.given["value_column"]
    if not 1 <= len(shape) <= 3 or 0 in shape or matrix.dtype.kind not in "iufO":
        raise source.error(
            f"{quoted(name)} has the shape {shape} and the type {matrix.dtype}. A trace is "
            "numbers, with a row for each step and a column for each site."
        )
    if len(shape) < 3:
        source.refuse(["value_column"], "the array has no third axis")
        return ()
    number = str(given or (1 if shape[2] == 1 else ""))
    if not number.isdecimal() or not 1 <= int(number) <= shape[2]:
        fix = (
            f"If that is steps, sites and kinds of traffic, choose a kind from 1 to {shape[2]} "
            f"with {source.option('value_column')}. If it is a map for each step, save it with "
            ".reshape(len(array), -1)."
        )
        if shape[2] >= 24 or shape[2] > max(shape[:2]):
            fix = (
                "If its last axis is time, save .sum(axis=1).T for origins and destinations, or "
                f".reshape(-1, {shape[2]}).T for a map. If its first is, save .sum(axis=2) or "
                ".reshape(len(array), -1)."
            )
        raise source.error(f"{quoted(name)} has the shape {shape}. {fix}")
    return (int(number) - 1,)


def _beside(
    source: Source, arrays: dict[str, Array], matrix: str, keyword: str, usual: tuple[str, ...]
) -> Array | None:
    lists = [name for name, array in arrays.items() if len(array.shape) == 1 and name != matrix]
    if source.given[keyword] is not None:
        found = [one_of(source.option(keyword), source.given[keyword], lists)]
    else:
        group = matrix[: matrix.rfind("/") + 1]
        found = [n for n in lists if n.startswith(group) and key(n[len(group) :]) in usual]
    return arrays[found[0]] if found else None
