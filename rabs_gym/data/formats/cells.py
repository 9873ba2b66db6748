"""Delimited text and xlsx sheets as one stream of numbered rows of text."""

import csv
import re
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError

Row = tuple[int, list[str]]
SAMPLE_ROWS = 60
MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
# On a tie the comma loses, since it may be a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
_DIGITS = re.compile(r"\s*[-+]?\.?\d[-+\d.,:/eETZ\s]*")


class Stored(str):
    """A number that a workbook stores as one, so its point is a decimal point for certain."""


def looks_numeric(cell: str) -> bool:
    """Whether a cell could be a number or a time, however it is punctuated."""
    return _DIGITS.fullmatch(cell) is not None


class Rows:
    """The rows of a file that are not blank, each with the line on which it starts."""

    def __init__(self, source: Source, sheet: str | None) -> None:
        self.source = source
        self.delimiter: str | None = None  # known once the first row is read; None in a workbook
        source.limit_size(limits.MAX_TABLE_BYTES)
        if source.is_json():
            raise source.error("this is JSON, and a table is needed. Save it as CSV or xlsx.")
        if sheet is not None and not source.is_zip():
            raise source.error(f"only an xlsx file has sheets. Drop {source.option('sheet')}.")
        self.stream = self._workbook(sheet) if source.is_zip() else self._text()

    def _text(self) -> Generator[Row, None, None]:
        self.source.limit(self.source.count_lines(), limits.MAX_LINES, "lines")
        with self.source.text() as file:
            head = list(islice(file, SAMPLE_ROWS))
            if head and (declared := re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE)):
                self.delimiter, head[0] = declared[1], "\n"
            else:
                self.delimiter = _delimiter(head)
            line = 1
            try:
                # Strict, or one unclosed quote would swallow the rest of the file unseen.
                reader = _split(chain(head, file), self.delimiter, strict=True)
                for cells in reader:
                    if cells and (cells[0].strip() or "".join(cells).strip()):
                        yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise self.source.error(
                    f"the row cannot be split into columns ({error}). Look for a stray quote.", line
                ) from error

    def _workbook(self, name: str | None) -> Generator[Row, None, None]:
        import openpyxl

        source = self.source
        try:
            with source.path.open("rb") as file:
                unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
                source.limit(unpacked, limits.MAX_UNPACKED_XLSX_BYTES, "bytes once unpacked")
                # Its warnings are about styles and extensions, which play no part here.
                with warnings.catch_warnings(action="ignore"):
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                with closing(book):
                    yield from _sheet_rows(self._choose(book.worksheets, name))
        except RabsError:
            raise
        except Exception as error:  # openpyxl has no error type of its own for damaged files
            raise source.error(
                f"this is not a readable xlsx workbook ({error}). Unpack it if it is a zip "
                "archive, or save it again as xlsx or CSV."
            ) from error

    def _choose(self, sheets: list[Any], name: str | None) -> Any:
        if name is not None:
            by_name = {sheet.title: sheet for sheet in sheets}
            return by_name[one_of(self.source.option("sheet"), name, by_name)]
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        used = [sheet for sheet in shown if _has_table(sheet)]
        if len(used) > 1:
            raise self.source.error(
                f"it has the sheets {', '.join(repr(sheet.title) for sheet in used)}. Choose one "
                f"with {self.source.option('sheet')}."
            )
        return (used or shown or sheets)[0]


def _split(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that sets numbers free in most rows, and then splits all rows alike."""
    # A few thousand characters of a line say as much as all of it.
    lines = [line[:2000] for line in lines if line.strip(" \t\n;|,")]

    def merit(delimiter: str) -> tuple[bool, bool]:
        rows = [next(_split([line], delimiter)) for line in lines]
        body = rows[len(rows) // 2 :]
        freed = sum(len(row) > 1 and any(map(looks_numeric, row)) for row in body)
        widths = set(map(len, rows))
        return 2 * freed >= len(body), len(widths) == 1 and widths != {1}

    best = max(_DELIMITERS, key=merit)
    if any(merit(best)):
        return best
    # Nothing stands out: one column, rows without numbers, or what numpy.savetxt writes.
    last = lines[-1]
    best = max(_DELIMITERS, key=last.count)
    spaced = best not in last and len(last.split()) > 1 and all(map(looks_numeric, last.split()))
    return " " if spaced else best


def _has_table(sheet: Any) -> bool:
    """Whether a sheet has rows of data, as opposed to notes about another sheet."""
    rows = islice(_sheet_rows(sheet), SAMPLE_ROWS)
    return any(any(map(looks_numeric, cells)) for _, cells in rows)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Some writers record a wrong extent, and the rows past it would be lost.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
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
        return Stored(value)
    # The id 007 is often the number 7 shown with the format 000.
    padded = set(cell.number_format or "") == {"0"}
    return str(int(value)).zfill(len(cell.number_format) if padded else 0)
