"""The values of a table, whatever its layout, in blocks that say when and where each belongs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import Coded, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Block, Table
from rabs_gym.data.traces.columns import as_times
from rabs_gym.data.traces.layouts import Layout
from rabs_gym.data.traces.names import is_end
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import quoted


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
    fault: Callable[[int, int], tuple[str, str]]  # names a cell, with advice if it is no number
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

        def fault(row: int, column: int, block: Block = block) -> tuple[str, str]:
            return _fault(table, layout, block, row, column)

        times: list[str] | None
        if layout.across is not None:
            times, time = layout.across or None, each_column
        elif layout.time:
            coded = as_times(block.texts[: len(layout.time)])
            times, time = coded.texts, coded.codes[:, None]
        else:
            times, time = None, rows + np.arange(len(block.lines))[:, None]
        rows += len(block.lines)
        when = (table.source, block.lines, block.numbers, times, time)
        if layout.station:
            yield Readings(*when, [layout.station], each_column, fault, hourly, end)
        elif columns is None:
            ids = _row_ids(table.source, block.texts[-1], block.lines)
            yield Readings(*when, ids, block.texts[-1].codes[:, None], fault, hourly, end)
        else:
            words = columns.blank_words(block)
            yield Readings(*when, columns.ids, each_column, fault, hourly, end, words)


def _fault(table: Table, layout: Layout, block: Block, row: int, column: int) -> tuple[str, str]:
    cell = block.written(row, column)
    label = table.header.label(layout.values[column])
    return f"{quoted(cell)} in {label}", table.numbers.advice(cell)


def no_number(cell: str, advice: str) -> str:
    return f"{cell} is not a finite number. Correct it or leave it empty.{advice}"


def _row_ids(source: Source, sites: Coded, lines: Ints) -> list[str]:
    ids = [*map(trim, sites.texts)]
    if "" in ids:
        line = lines[np.argmax(sites.codes == ids.index(""))]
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
            cell, advice = _fault(self._table, self._layout, block, row, column)
            if not advice and self._has_number.any():
                self._first_word.setdefault(column, (no_number(cell, ""), block.lines[row]))
                values[:, column] = np.nan
        return [self._names[c] if self.ids else str(c) for c in self._first_word]

    def _refuse(self, column: int, fault: str) -> None:
        raise self._table.source.error(
            f"column {self._layout.values[column] + 1} {fault}. Give each column its own site id.",
            self._table.head[0][0],
        )
