"""A table within a file: its header, and its rows in blocks."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from rabs_gym.data.formats.cells import (
    Bulk,
    Cells,
    Coded,
    Row,
    Texts,
    Wanted,
    is_footer,
    key,
    looks_numeric,
    trim,
)
from rabs_gym.data.formats.decimals import Numbers
from rabs_gym.data.formats.delimited import Delimited
from rabs_gym.data.formats.header import Header, extent, header_row, is_data
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.parquet import Parquet
from rabs_gym.data.formats.workbook import Workbook
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import quoted

TABLE_FORMATS = ("text", "xlsx", "Parquet")


@dataclass(frozen=True)
class Block:
    """Some columns of consecutive rows."""

    lines: Ints
    texts: list[Coded]
    numbers: Floats  # NaN where a cell is blank, infinity where it is no number
    written: Callable[[int, int], str]  # the cell behind one of those numbers


class Table:
    """The part of a file from its header down. It can be read through once."""

    def __init__(
        self, source: Source, cells: Cells, numbers: Numbers, usual: Collection[str]
    ) -> None:
        self.source, self.numbers, self._cells = source, numbers, cells
        if not cells.head:
            raise source.error("the file is empty.")
        numbers.delimiter = cells.delimiter
        rows = [row for _, row in cells.head]
        named = source.format == "Parquet"
        self.rows_above = 0 if named else header_row(rows, usual)
        candidates = () if named else range(self.rows_above + 1)
        data = next((at for at in candidates if is_data(source, rows, at, usual)), None)
        self.rows_above = self.rows_above if data is None else data
        self.head = cells.head[self.rows_above :]
        crs = cells.crs if isinstance(cells, Parquet) else {}
        self.header = Header(source, [trim(cell) for cell in self.head[0][1]], crs=crs)
        if data is not None:
            self.drop_header(max(len(row) for _, row in self.head))

    def drop_header(self, width: int) -> None:
        """Take the first row for data, and know the columns by their numbers."""
        self.header = Header(self.source, [str(at + 1) for at in range(width)], written=False)

    def below(self, column: int) -> list[str]:
        """The first few cells of a column."""
        rows = self.head[self.header.written :]
        return [cells[column].strip() if column < len(cells) else "" for _, cells in rows]

    def all_text(self) -> Iterator[tuple[Ints, Texts]]:
        """Yield line numbers, and every cell as it is written."""
        return (self._as_arrays(rows) for rows in self._pieces(None))

    def blocks(self, texts: list[int], numbers: list[int]) -> Iterator[Block]:
        """Yield these columns alone, at the speed of the format's library."""
        for piece in self._pieces(Wanted(len(self.header.names), texts, numbers)):
            if isinstance(piece, Bulk):
                block = self._from_bulk(piece)
            else:
                lines, cells = self._as_arrays(piece)
                coded, written = [Coded.of(cells[:, at]) for at in texts], cells[:, numbers]
                block = Block(lines, coded, self.numbers.read(written), written.item)
            if texts and self.source.format != "Parquet" and not self.source.lists_sites:
                self._refuse_second_header(block, self.header.names[texts[0]])
            yield block

    def _refuse_second_header(self, block: Block, name: str) -> None:
        """Look for a row that repeats the first column's name, or has words and no number."""
        labels, unfilled = block.texts[0], ~np.isfinite(block.numbers).any(axis=1)
        worded = np.isinf(block.numbers).any(axis=1)
        if name and self.header.written and name in labels.texts:
            worded |= labels.codes == labels.texts.index(name)
        for row in np.flatnonzero(unfilled & worded)[:1]:
            above, label = (labels.texts[labels.codes[at]] for at in (row - 1, row))
            if not any(map(str.isdigit, label)) and block.lines[row] > self.head[:2][-1][0]:
                titled = row > 0 and unfilled[row - 1] and not looks_numeric(above)
                raise self._second_table(block.lines[row - int(titled)])

    def _second_table(self, line: int) -> RabsError:
        fix = "Save each table as a file of its own, or delete a header that only repeats."
        return self.source.error(f"a second table starts here. {fix}", line)

    def _from_bulk(self, bulk: Bulk) -> Block:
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

        return Block(bulk.lines, bulk.texts, values, written)

    def _pieces(self, wanted: Wanted | None) -> Iterator[Any]:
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
        while rows and is_footer(rows[-1][1]):
            label = next(cell for cell in rows[-1][1] if cell.strip())
            if any(label in cells for _, cells in rows[-2:-1]):
                return
            self.source.notice(f"left out line {rows.pop()[0]}, a {quoted(label)} row.")

    def _as_arrays(self, rows: list[Row]) -> tuple[Ints, Texts]:
        width = len(self.header.names)
        flat: list[str] = []
        for line, cells in rows:
            if len(cells) > width and extent(cells) > width:
                if not any(map(str.isdigit, "".join(cells))):
                    raise self._second_table(line)
                raise self.source.error(
                    f"it has {extent(cells)} columns, and line {self.head[0][0]} has {width}. Put "
                    "quotes around values that contain the separator, and give every column a "
                    "name.",
                    line,
                )
            flat += cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
        return np.array([line for line, _ in rows]), np.array(flat, object).reshape(-1, width)


@contextmanager
def open_table(source: Source, names: Iterable[str]) -> Iterator[Table]:
    """Open a table whose header is likely to hold some of these names, or those of the options."""
    if source.format not in TABLE_FORMATS:
        raise source.error(
            f"its format is {source.format}, and a table is needed. Save it as CSV or xlsx."
        )
    if source.format != "xlsx":
        source.refuse(["sheet"], "this file has no sheets")
    given = [
        str(value) for name, value in source.given.items() if name.endswith("_column") and value
    ]
    usual = {key(name) for name in (*names, *given)}
    numbers = Numbers(source)
    cells: Delimited | Workbook | Parquet
    if source.format == "text":
        cells = Delimited(source, lambda: numbers.mark)
    else:
        cells = Workbook(source) if source.format == "xlsx" else Parquet(source, usual)
    with closing(cells):
        yield Table(source, cells, numbers, usual)
