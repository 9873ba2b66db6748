"""A table within a file: finding its header and its columns, and reading its rows in blocks."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import import_module
from itertools import chain, pairwise
from statistics import median_high
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rabs_gym.data.formats.cells import (
    Bulk,
    Coded,
    Row,
    Texts,
    Wanted,
    is_blank,
    is_footer,
    key,
    looks_numeric,
    trim,
)
from rabs_gym.data.formats.delimited import Delimited
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.numbers import NumberParser
from rabs_gym.data.formats.workbook import Workbook
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import require
from rabs_gym.support.wording import quoted, sample

if TYPE_CHECKING:
    from rabs_gym.data.formats.parquet import Parquet

# A fraction, a date or a Unix time. Columns may be named by shorter whole numbers.
_NO_NAME = re.compile(r"\d[-.,/:]\d|\d{8}")
# Each has a `head` of its first rows, and yields `pieces` from a line on, without blank rows.
_Cells: TypeAlias = "Delimited | Workbook | Parquet"
_PHRASE = re.compile(r"[^\W\d] \S|\S [^\W\d]")
_SECOND_TABLE = "a second table starts here. Give each its own file, or delete a repeated header."
TABLE_FORMATS = ("text", "xlsx", "Parquet")
# From a row and a column, the cell as a message names it, and advice if it is no number.
Fault = Callable[[int, int], tuple[str, str]]
_Written = Callable[[int, int], str]  # the cell behind a number


@dataclass(frozen=True)
class Header:
    """Column names, and the rules for finding one."""

    source: Source
    names: list[str]
    written: bool = True  # False if the names are only the columns' numbers
    crs: Mapping[str, str] = field(default_factory=dict)  # by column, where the file states one

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def known(self, usual: Iterable[str]) -> list[int]:
        """The columns with one of the usual names, in the order of those names."""
        keys, present = self.keys, set(self.keys)
        return [at for one in usual if one in present for at, k in enumerate(keys) if k == one]

    def find(self, keyword: str, usual: Iterable[str]) -> int | None:
        """The column that an option names or, without it, the first with a usual name."""
        given = self.source.given[keyword]
        if given is None:
            found = self.known(usual)
            found = [at for at in found if self.keys[at] == self.keys[found[0]]]
        else:
            found = self._named(given) if isinstance(given, str) else []
            found = found or _numbered([given], len(self.names))
            if not found:
                raise self.source.error(
                    f"{self.source.option(keyword)} is {given!r}, but no column has that name or "
                    f"number. {self.listing()}"
                )
        if len(found) > 1:
            raise self.source.error(
                f"the columns {self.sample(found)} have the same name, or "
                f"nearly. Rename one, or give its number with {self.source.option(keyword)}."
            )
        return found[0] if found else None

    def _named(self, given: str) -> list[int]:
        exact = [at for at, name in enumerate(self.names) if name == trim(given)]
        return exact or self.known([key(given)])

    def label(self, at: int) -> str:
        return f"column {quoted(self.names[at]) if self.written and self.names[at] else at + 1}"

    def sample(self, columns: Iterable[int]) -> str:
        return sample([self.names[at] for at in columns])

    def listing(self) -> str:
        if not self.written:
            return f"It has no header, and the columns 1 to {len(self.names)}."
        return f"The columns are {sample(self.names, 30)}."


def _numbered(given: Iterable[object], width: int) -> list[int]:
    texts = [str(each).strip() for each in given]
    return [int(text) - 1 for text in texts if text.isdecimal() and 0 < int(text) <= width]


def is_data(source: Source, rows: list[list[str]], at: int, usual: Collection[str]) -> bool:
    """Whether a row has no names where the columns that were given by number should have them."""
    cells = rows[at]

    def under(*keywords: str) -> list[str]:
        return [cells[each] for each in _numbered(map(source.given.get, keywords), len(cells))]

    values = under("x_column", "y_column", "value_column")
    times = under("time_column", "point_column")
    if not (
        values + times
        and all(looks_numeric(cell) or is_blank(cell) for cell in values)
        and all(sum(map(str.isdigit, cell)) * 3 >= max(len(cell), 1) for cell in times)
    ):
        return False
    # A word like `traffic` makes it a header only if columns could have those numbers for names,
    # and the word does not come again below.
    named = [n for n, cell in enumerate(cells) if not looks_numeric(cell) and key(cell) in usual]
    names = [n for n in named if all(row[n : n + 1] != [cells[n]] for row in rows[at + 1 :])]
    unlike_names = any(_NO_NAME.search(cell) for cell in values + times)
    return not names or (unlike_names and len(cells) >= extent(rows[-1]))


def extent(cells: Sequence[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def header_row(rows: list[list[str]], usual: Collection[str]) -> int:
    """Pass over titles and notes: they are narrower than the table or lack its names."""
    width = median_high(map(extent, rows[len(rows) // 2 :]))
    merits: dict[int, tuple[int, bool]] = {}
    for at, cells in enumerate(rows):
        filled = [cell for cell in cells if not is_blank(cell)]
        names = sum(key(cell) in usual for cell in filled)
        numbers = sum(map(looks_numeric, filled))
        # Numbers are data or ids. Either way the table has begun, and no row may be skipped.
        if 2 * numbers > len(filled) and (len(filled) > 1 or len(cells) >= width):
            if names or not merits:
                merits[at] = (names, True)
            break
        enough = 1 if len(cells) >= width else 2
        short_header = not numbers and len(filled) > 1 and names >= enough
        if short_header or extent(cells) >= width:
            merits[at] = (names, not numbers and len(filled) >= width)
    return max(merits, key=merits.__getitem__, default=0)


@dataclass(frozen=True)
class Block:
    """Some columns of consecutive rows."""

    lines: Ints
    texts: list[Coded]
    numbers: Floats  # NaN where a cell is blank, infinity where it is no number
    fault: Fault


class Table:
    """The part of a file from its header down. It can be read through once."""

    def __init__(
        self, source: Source, cells: _Cells, numbers: NumberParser, usual: Collection[str]
    ) -> None:
        self.source, self.numbers, self._cells = source, numbers, cells
        if not cells.head:
            raise source.error("the file is empty.")
        rows = [row for _, row in cells.head]
        named = source.format == "Parquet"
        self.rows_above = 0 if named else header_row(rows, usual)
        candidates = () if named else range(self.rows_above + 1)
        data = next((at for at in candidates if is_data(source, rows, at, usual)), None)
        self.rows_above = self.rows_above if data is None else data
        self.head = cells.head[self.rows_above :]
        self.header = Header(source, [*map(trim, self.head[0][1])], crs=getattr(cells, "crs", {}))
        if data is not None:
            self.drop_header(max(len(row) for _, row in self.head))

    def drop_header(self, width: int) -> None:
        """Take the first row for data, and know the columns by their numbers."""
        self.header = Header(self.source, [str(at + 1) for at in range(width)], written=False)

    def below(self, column: int) -> list[str]:
        """The first few cells of a column."""
        rows = self.head[self.header.written :]
        return [cells[column].strip() if column < len(cells) else "" for _, cells in rows]

    def blocks(self, texts: list[int], numbers: list[int]) -> Iterator[Block]:
        """Yield these columns alone, at the speed of the format's library."""
        for piece in self._pieces(Wanted(len(self.header.names), texts, numbers)):
            if isinstance(piece, Bulk):
                lines, coded, (values, written) = piece.lines, piece.texts, self._values(piece)
            else:
                lines, cells = self._as_arrays(piece)
                coded, written = [Coded.of(cells[:, at]) for at in texts], cells[:, numbers].item
                values = self.numbers.read(cells[:, numbers])
            block = Block(lines, coded, values, partial(self._fault, numbers, written))
            if texts and self.source.format != "Parquet" and not self.source.lists_sites:
                self._refuse_second_header(block, self.header.names[texts[0]])
            yield block

    def _fault(self, columns: list[int], written: _Written, row: int, at: int) -> tuple[str, str]:
        cell = written(row, at)
        return f"{quoted(cell)} in {self.header.label(columns[at])}", self.numbers.advice(cell)

    def _refuse_second_header(self, block: Block, name: str) -> None:
        """Look for a row that repeats the first column's name, or has words and no number."""
        labels, unfilled = block.texts[0], np.isfinite(block.numbers).sum(axis=1) == 0
        worded = np.isinf(block.numbers).any(axis=1)
        if name and self.header.written and name in labels.texts:
            worded |= labels.codes == labels.texts.index(name)
        for row in np.flatnonzero(unfilled & worded)[:1]:
            above, label = (labels.texts[labels.codes[at]] for at in (row - 1, row))
            if not any(map(str.isdigit, label)) and block.lines[row] > self.head[:2][-1][0]:
                titled = row > 0 and unfilled[row - 1] and not looks_numeric(above)
                raise self.source.error(_SECOND_TABLE, block.lines[row - int(titled)])

    def _values(self, bulk: Bulk) -> tuple[Floats, _Written]:
        frame = bulk.numbers
        plain = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], dtype=bool)
        plainly = frame if plain.all() else frame.iloc[:, plain]
        values = np.array(plainly.to_numpy(np.float64), order="C")
        if self.numbers.mark is None and bulk.decimal and (np.floor(values) < values).any():
            self.numbers.mark = bulk.decimal
        if not plain.all():
            cells = frame.iloc[:, ~plain].to_numpy(object, na_value="")
            read, values = values, np.empty(frame.shape)
            values[:, plain], values[:, ~plain] = read, self.numbers.read(cells)

        def written(row: int, at: int) -> str:
            return f"{values[row, at]:.15g}" if plain[at] else str(frame.iat[row, at])

        return values, written

    def _pieces(self, wanted: Wanted) -> Iterator[list[Row] | Bulk]:
        rows = self.head[self.header.written :]
        pieces = self._cells.pieces(rows[0][0], wanted) if rows else iter(())
        empty = True
        for piece, following in pairwise(chain(pieces, [None])):
            if following is None and isinstance(piece, list):
                self._drop_footers(piece)
            if piece:
                empty = False
                yield piece
        if empty:
            raise self.source.error("there are no rows below the header.")

    def _drop_footers(self, rows: list[Row]) -> None:
        while rows and (is_footer(rows[-1][1]) or self._is_note(rows[-1][1])):
            label = next(cell for cell in rows[-1][1] if cell.strip())
            if any(label in cells for _, cells in rows[-2:-1]):
                return
            self.source.notice(f"left out line {rows.pop()[0]}, a {quoted(label)} row.")

    def _is_note(self, cells: list[str]) -> bool:
        """Whether a row is a phrase, without the separators that the table's rows have."""
        return len(cells) == 1 < len(self.header.names) and bool(_PHRASE.search(cells[0]))

    def _as_arrays(self, rows: list[Row]) -> tuple[Ints, Texts]:
        width = len(self.header.names)
        flat: list[str] = []
        for line, cells in rows:
            if len(cells) > width and extent(cells) > width:
                if not any(map(str.isdigit, "".join(cells))):
                    raise self.source.error(_SECOND_TABLE, line)
                raise self.source.error(
                    f"it has {extent(cells)} columns, and line {self.head[0][0]} has {width}. Put "
                    "quotes around values that contain the separator, and give every column a "
                    "name.",
                    line,
                )
            flat += cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
        return np.array([line for line, _ in rows]), np.array(flat, object).reshape(-1, width)


def parquet_module(source: Source) -> ModuleType:
    """Import the Parquet reader, which needs an optional library."""
    require("pyarrow.parquet", "data", f"Reading {source}")
    return import_module("rabs_gym.data.formats.parquet")


@contextmanager
def open_table(source: Source, names: Iterable[str]) -> Iterator[Table]:
    """Open a table whose header is likely to hold some of these names, or those of the options."""
    if source.format not in TABLE_FORMATS:
        raise source.error(
            f"its format is {source.format}, and a table is needed. Save it as CSV or xlsx."
        )
    if source.format != "xlsx":
        source.refuse(["sheet"], "this file has no sheets")
    usual = {key(name) for name in (*names, *source.given_columns)}
    numbers = NumberParser(source)
    if source.format == "text":
        cells: _Cells = Delimited(source, numbers)
    elif source.format == "xlsx":
        cells = Workbook(source)
    else:
        cells = parquet_module(source).Parquet(source, usual)
    with closing(cells):
        yield Table(source, cells, numbers, usual)
