"""A table's cells: the rows and columns in which every format hands them over, and their text."""

import re
import struct
import unicodedata
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.support.checks import Ints

if TYPE_CHECKING:
    import pandas as pd

Texts = np.ndarray  # of str objects
Row = tuple[int, list[str]]  # with the line on which it starts
SAMPLE_ROWS = 60
# Text takes eight times the memory of numbers, so only this many cells are text at a time.
BLOCK_CELLS = 200_000
MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "nil", "/0"}
_TOTALS = {"total", "totals", "grandtotal", "sum", "totale", "summe", "gesamt", "合計"}
# The keys of last lines like "Total 288 Records", "(288 rows affected)" and "End of report".
_SIGN_OFF = re.compile(
    r"(total|numberof)?\d*(records|rows|entries|(record|row)count)([a-z]+ed|found)?\d*"
    r"|endof(report|file|data)|共\d+条(记录)?"
)
_WKB_POINT = struct.Struct("<5xdd")  # As GeoParquet stores a point, behind these five bytes:
_POINT_MARK = b"\x01\x01\x00\x00\x00"
_DIGITS = re.compile(r"\s*[-+]?\.?\d[-+\d.,:/eETZ\s]*")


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

    def cells(self) -> Texts:
        return np.array(self.texts, dtype=object)[self.codes]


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


class StoredNumber(str):
    """A number that a workbook stores as one, so its point is a decimal point for certain."""


def looks_numeric(cell: str) -> bool:
    """Whether a cell could be a number or a time, however it is punctuated."""
    return _DIGITS.fullmatch(cell) is not None


def key(name: str) -> str:
    """A column name without case, accents, punctuation or a bracketed unit."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", plain)


def trim(text: str) -> str:
    """An id without surrounding space, and with one spelling of each accented letter."""
    return unicodedata.normalize("NFC", text).strip()


def from_bytes(value: bytes) -> str:
    """Bytes as text, a point, a UUID or hexadecimal digits, so that different ids stay apart."""
    text = value.decode(errors="surrogateescape")
    if "".join(text.split()).isprintable():
        return text
    if len(value) == _WKB_POINT.size and value.startswith(_POINT_MARK):
        return "POINT ({:.10f} {:.10f})".format(*_WKB_POINT.unpack(value))
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_footer(cells: list[str]) -> bool:
    """Whether a last row holds the totals, or counts the rows above it."""
    label, *rest = [key(cell) for cell in cells if cell.strip()] or [""]
    return label in _TOTALS or (len(rest) < 2 and _SIGN_OFF.fullmatch(label) is not None)
