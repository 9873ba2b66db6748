"""A table within a file: its header, its columns by name, and its rows in blocks."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import MISSING, SAMPLE_ROWS, Row, Rows, looks_numeric
from rabs_gym.data.formats.input_file import Source, quoted, sample
from rabs_gym.support.checks import Ints

Texts = NDArray[Any]  # of str objects
# Text takes eight times the memory of numbers, so only this many cells are text at a time.
_BLOCK_CELLS = 200_000
_TOTALS = {"total", "totals", "grandtotal", "sum", "totale", "summe", "gesamt", "合計"}


def key(name: str) -> str:
    """A column name without case, accents, punctuation or a bracketed unit."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", plain)


def trim(text: str) -> str:
    """An id without surrounding space, and with one spelling of each accented letter."""
    return unicodedata.normalize("NFC", text).strip()


@dataclass(frozen=True)
class Header:
    """Column names, and the rules for finding one."""

    source: Source
    names: list[str]

    def known(self, usual: Iterable[str]) -> list[int]:
        """The columns with one of the usual names, in the order of those names."""
        keys = [key(name) for name in self.names]
        return [at for name in usual if name in keys for at, one in enumerate(keys) if one == name]

    def find(self, keyword: str, given: str | None, usual: Iterable[str]) -> int | None:
        """The column that an option names or, without it, the first with a usual name."""
        if given is None:
            found = self.known(usual)
            found = [at for at in found if key(self.names[at]) == key(self.names[found[0]])]
        else:
            exact = [at for at, name in enumerate(self.names) if name == trim(given)]
            found = exact or self.known([key(given)])
            if not found:
                raise self.source.error(
                    f"{self.source.option(keyword)} is {given!r}, but no column has that name. "
                    f"{self.listing()}"
                )
        if len(found) > 1:
            raise self.source.error(
                f"the columns {sample([self.names[at] for at in found])} have the same name. "
                f"Rename one, or choose with {self.source.option(keyword)}."
            )
        return found[0] if found else None

    def listing(self) -> str:
        return f"The columns are {sample(self.names, 30)}."


class Table:
    """The part of a file from its header down. It can be read through once."""

    def __init__(self, rows: Rows, usual: Collection[str]) -> None:
        self.source = rows.source
        head = list(islice(rows.stream, SAMPLE_ROWS))
        if not head:
            raise self.source.error("the file is empty.")
        self.delimiter = rows.delimiter
        self.rows_above = _header_row([cells for _, cells in head], usual)
        self.head = head[self.rows_above :]
        self.header = Header(self.source, [trim(cell) for cell in self.head[0][1]])
        self._rest = rows.stream

    def blocks(self, *, headed: bool = True) -> Iterator[tuple[Ints, Texts]]:
        """Yield line numbers and cells. Without `headed`, the first row is data as well."""
        width = len(self.header.names)
        lines: list[int] = []
        flat: list[str] = []
        empty = True
        for line, cells in chain(self.head[headed:], self._rest):
            if len(flat) >= _BLOCK_CELLS:
                self.source.limit(line, limits.MAX_LINES, "lines")
                yield np.array(lines), np.array(flat, dtype=object).reshape(-1, width)
                lines, flat, empty = [], [], False
            lines.append(line)
            flat += cells if len(cells) == width else self._fitted((line, cells), width)
        if lines and (label := _total_label(flat[-width:], flat[-2 * width : -width])):
            self.source.notice(f"left out line {lines.pop()}, a {quoted(label)} row.")
            del flat[-width:]
        if lines:
            yield np.array(lines), np.array(flat, dtype=object).reshape(-1, width)
        elif empty:
            raise self.source.error("there are no rows below the header.")

    def _fitted(self, row: Row, width: int) -> list[str]:
        line, cells = row
        if _extent(cells) > width:
            raise self.source.error(
                f"it has {_extent(cells)} columns, and line {self.head[0][0]} has {width}. Put "
                "quotes around values that contain the separator, and give every column a name.",
                line,
            )
        return cells[:width] + [""] * (width - len(cells))


@contextmanager
def open_table(source: Source, sheet: str | None, names: Iterable[str | None]) -> Iterator[Table]:
    """Open a table whose header is likely to hold some of these names."""
    rows = Rows(source, sheet)
    with closing(rows.stream):
        yield Table(rows, {key(name) for name in names if name})


def _extent(cells: Sequence[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def _total_label(last: Sequence[str], above: Sequence[str]) -> str | None:
    label = next(cell for cell in last if cell.strip())
    return label if key(label) in _TOTALS and label not in above else None


def _header_row(rows: list[list[str]], usual: Collection[str]) -> int:
    """Pass over titles and notes: they are narrower than the table or lack its names."""
    width = median_high(map(_extent, rows[len(rows) // 2 :]))
    merits: dict[int, tuple[int, bool]] = {}
    for at, cells in enumerate(rows):
        filled = [cell for cell in cells if cell.strip().lower() not in MISSING]
        names = sum(key(cell) in usual for cell in filled)
        numbers = sum(map(looks_numeric, filled))
        # Numbers are data or ids. Either way the table has begun, and no row may be skipped.
        if 2 * numbers > len(filled) and (len(filled) > 1 or len(cells) >= width):
            if names or not merits:
                merits[at] = (names, True)
            break
        short_header = (
            not numbers and len(filled) > 1 and names >= (1 if len(cells) >= width else 2)
        )
        if short_header or _extent(cells) >= width:
            merits[at] = (names, not numbers and len(filled) >= width)
    return max(merits, key=merits.__getitem__, default=0)
