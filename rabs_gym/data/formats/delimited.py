"""Delimited text. A library reads each regular chunk, and the csv module those that are not."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.bulk_text import BulkText
from rabs_gym.data.formats.cells import (
    SAMPLE_ROWS,
    Bulk,
    Row,
    Wanted,
    in_blocks,
    is_footer,
    looks_numeric,
)
from rabs_gym.data.formats.decoding import utf8_chunks
from rabs_gym.data.formats.input_file import Source

# On a tie the comma loses, since it may be a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
# Each call of a library has a cost for every column, which many rows must share.
_CHUNK_BYTES, _CHUNK_BYTES_A_COLUMN = 2_000_000, 4_000
# Among the first rows. A spreadsheet can export a million.
_MOST_EMPTY_LINES = 2_000_000
_CELL = re.compile(r'"(?:[^"]++|"")*+"|\([-+\d.,() ]*+')


class Delimited:
    def __init__(self, source: Source, decimal: Callable[[], str | None]) -> None:
        """`decimal` gives the decimal mark, as far as the rows read by then have shown it."""
        self._source, self._decimal = source, decimal
        self._file = utf8_chunks(source, limits.MAX_TABLE_BYTES, limits.MAX_LINE_BYTES)
        self._sampled: list[bytes] = []
        self._line = 1
        first = list(islice(chain.from_iterable(map(_lines, self._from_start())), SAMPLE_ROWS))
        declared = re.fullmatch(r'"?sep=(.)"?\n', "".join(first[:1]), re.IGNORECASE)
        self.delimiter: str | None = declared[1] if declared else _delimiter(first)
        again = self._from_start()
        rows = (row for chunk in again for row in self._rows(chunk, again))
        self.head = list(islice(rows, bool(declared), SAMPLE_ROWS))

    def _from_start(self) -> Iterator[bytes]:
        """Chunks that are kept to be read again. `tee` would hold dozens more than it must."""
        yield from list(self._sampled)
        for chunk in self._file:
            self._source.limit(self._line - 1, _MOST_EMPTY_LINES, "empty lines", "Delete them")
            self._sampled.append(chunk)
            yield chunk

    def close(self) -> None:
        self._file.close()

    def pieces(self, line: int, wanted: Wanted | None) -> Iterator[list[Row] | Bulk]:
        self._line = line
        size = max(_CHUNK_BYTES, _CHUNK_BYTES_A_COLUMN * len(wanted.numbers)) if wanted else 1
        chunks = _joined(_past_lines(chain(self._sampled, self._file), line - 1), size)
        reader = BulkText(str(self.delimiter), wanted) if wanted else None
        for chunk in chunks:
            if reader and (bulk := self._bulk(chunk, reader)):
                self._line += len(bulk.lines)
                yield bulk
            else:
                yield from in_blocks(self._rows(chunk, chunks))
            self._source.limit(self._line - 1, limits.MAX_LINES, "lines")

    def _rows(self, chunk: bytes, later: Iterator[bytes]) -> Iterator[Row]:
        """The rows of a chunk, and of as many later ones as a quoted line end draws in."""
        waiting = deque(_lines(chunk))

        def lines() -> Iterator[str]:
            for more in chain([b""], later):
                waiting.extend(_lines(more))
                while waiting:
                    yield waiting.popleft()

        # Strict, or one unclosed quote would swallow the rest of the file unseen.
        reader, first = _split(lines(), str(self.delimiter), strict=True), self._line
        try:
            while waiting:
                cells = _next_row(reader)
                line, self._line = self._line, first + reader.line_num
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield line, cells
        except csv.Error as error:
            raise self._source.error(
                f"the row cannot be split into columns ({error}). Look for a stray quote.",
                self._line,
            ) from error

    def _bulk(self, chunk: bytes, reader: BulkText) -> Bulk | None:
        """None if some row needs a closer look than a library gives it."""
        last = chunk[chunk.rfind(b"\n", 0, -1) + 1 :][:200].decode(errors="ignore")
        if is_footer(last.replace('"', "").split(self.delimiter)):
            return None
        mark = self._decimal()
        if (columns := reader.read(chunk, mark)) is None:
            return None
        return Bulk(self._line + np.arange(len(columns[1])), *columns, mark or ".")


def _lines(chunk: bytes) -> Iterator[str]:
    return io.StringIO(chunk.decode(), newline="\n")


def _past_lines(chunks: Iterator[bytes], count: int) -> Iterator[bytes]:
    for chunk in chunks:
        if count:
            *passed, chunk = chunk.split(b"\n", count)
            count -= len(passed)
        yield chunk


def _joined(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    parts: list[bytes] = []
    for chunk in chunks:
        parts.append(chunk)
        if sum(map(len, parts)) >= size:
            joined, parts = b"".join(parts), []
            yield joined
    if any(parts):
        yield b"".join(parts)


def _split(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _next_row(reader: Any) -> list[str]:
    """The limit on a cell's length holds for the whole process, so it is raised only meanwhile."""
    usual = csv.field_size_limit(limits.MAX_LINE_BYTES)
    try:
        return next(reader)
    finally:
        csv.field_size_limit(usual)


def _shortened(line: str) -> str:
    """A line with a word in place of each long quoted cell, and of each outline in WKT."""
    return _CELL.sub(lambda cell: cell[0] if len(cell[0]) < 200 else "text", line)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that sets numbers free in most rows, and then splits all rows alike."""
    # A few thousand characters of a line say as much as all of it, unless one cell fills them.
    lines = [_shortened(line)[:2000] for line in lines if line.strip(" \t\n;|,")]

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
