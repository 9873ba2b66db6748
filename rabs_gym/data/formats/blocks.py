"""What every format of table hands over: rows of text, or whole columns that a library read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.support.checks import Ints

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[int, list[str]]  # with the line on which it starts
SAMPLE_ROWS = 60
# Text takes eight times the memory of numbers, so only this many cells are text at a time.
BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class Coded:
    """A column of text, in which each distinct text is stored and parsed only once."""

    texts: list[str]
    codes: Ints  # each row's index into texts

    @classmethod
    def of(cls, column: ArrayLike) -> "Coded":
        from pandas import factorize

        codes, distinct = factorize(column)
        texts, codes = distinct.tolist(), codes.astype(np.int64)
        if codes.min() < 0:  # pandas's code for an empty cell
            codes[codes < 0] = len(texts)
            texts.append("")
        return cls(texts, codes)


@dataclass(frozen=True)
class Wanted:
    """The columns to read in bulk."""

    width: int  # of the whole table
    texts: list[int]
    numbers: list[int]


@dataclass(frozen=True)
class Bulk:
    """Consecutive rows that a library has read, in the order of `Wanted`."""

    lines: Ints
    texts: list[Coded]
    numbers: "pd.DataFrame"  # A column that has anything but plain numbers is left as text.
    decimal: str | None = None  # the mark they were read by, if they were text


def in_blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    block, size = [], 0
    for row in rows:
        block.append(row)
        size += len(row[1])
        if size >= BLOCK_CELLS:
            yield block
            block, size = [], 0
    if block:
        yield block
