"""One sheet of an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import (
    SAMPLE_ROWS,
    Row,
    StoredNumber,
    Wanted,
    in_blocks,
    looks_numeric,
)
from rabs_gym.data.formats.input_file import Source

_MOST_ROWS = 1 << 20


class Workbook:
    def __init__(self, source: Source) -> None:
        self._rows = _rows(source)
        self.close = self._rows.close
        self.head = list(islice(self._rows, SAMPLE_ROWS))

    def pieces(self, line: int, wanted: Wanted) -> Iterator[list[Row]]:
        return in_blocks(row for row in chain(self.head, self._rows) if row[0] >= line)


def _rows(source: Source) -> Generator[Row, None, None]:
    import openpyxl

    most = limits.MAX_UNPACKED_XLSX_BYTES
    # openpyxl has no error type of its own for damaged files.
    with source.parsing(Exception), source.on_disk(most) as path, path.open("rb") as file:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        source.limit(unpacked, most, "bytes once unpacked")
        # Its warnings are about styles and extensions, which play no part here.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            names = [sheet.title for sheet in book.worksheets]
            shown = [name for name in names if book[name].sheet_state == "visible"]
            likely = [name for name in shown if _has_table(book[name])] or shown[:1] or names[:1]
            yield from _sheet_rows(book[source.choose("sheets", names, likely)])


def _has_table(sheet: Any) -> bool:
    """Whether a sheet has rows of data, as opposed to notes about another sheet."""
    rows = islice(_sheet_rows(sheet), SAMPLE_ROWS)
    return any(any(map(looks_numeric, cells)) for _, cells in rows)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Some writers record a wrong extent, and the rows past it would be lost.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
        # openpyxl makes up every row that a file passes over, and one may claim any number.
        if line > _MOST_ROWS:
            raise ValueError(f"a sheet has at most {_MOST_ROWS:,} rows")
        cells = [_cell_text(cell) for cell in row]
        if "".join(cells).strip():
            yield line, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so 03:00 can come back as 02:59:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value % 1:
        return StoredNumber(value)
    # The id 007 is often the number 7 shown with the format 000.
    padded = set(cell.number_format or "") == {"0"}
    return str(int(value)).zfill(len(cell.number_format) if padded else 0)
