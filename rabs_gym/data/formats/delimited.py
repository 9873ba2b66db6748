"""Delimited text. pandas reads each regular chunk, and the csv module those that are not."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import (
    SAMPLE_ROWS,
    Bulk,
    Row,
    Wanted,
    in_blocks,
    is_total,
    looks_numeric,
)
from rabs_gym.data.formats.decoding import utf8_chunks
from rabs_gym.data.formats.input_file import Source

# On a tie the comma loses, since it may be a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
_QUOTED = re.compile(rb'"[^"\n]*"')
# Each call of pandas has a cost for every column, which many rows must share.
_CHUNK_BYTES, _CHUNK_BYTES_A_COLUMN = 2_000_000, 4_000
# Among the first rows. A spreadsheet can export a million.
_MOST_EMPTY_LINES = 2_000_000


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
        for chunk in chunks:
            if wanted and (bulk := self._bulk(chunk, wanted)):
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
                cells = next(reader)
                line, self._line = self._line, first + reader.line_num
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield line, cells
        except csv.Error as error:
            raise self._source.error(
                f"the row cannot be split into columns ({error}). Look for a stray quote.",
                self._line,
            ) from error

    def _bulk(self, chunk: bytes, wanted: Wanted) -> Bulk | None:
        """None if some row needs a closer look than pandas gives it."""
        count = self._regular_lines(chunk, wanted.width)
        last = chunk[chunk.rfind(b"\n", 0, -1) + 1 :][:200].decode(errors="ignore")
        if not count or is_total(last.strip(f'{self.delimiter} "').split(self.delimiter)[0]):
            return None
        mark = self._decimal()
        try:
            frame = self._frame(chunk, wanted, mark or ".", {})
            numbers = frame[wanted.numbers]
            kinds = {dtype.kind for dtype in set(numbers.dtypes)}
            # Until the mark is known, 1.234 may turn out to be a thousand. And True is no number.
            if "b" in kinds or (not mark and (self.delimiter == ";" or kinds - set("iuf"))):
                frame = self._frame(chunk, wanted, ".", dict.fromkeys(wanted.numbers, object))
                numbers = frame[wanted.numbers]
        except (ValueError, OverflowError):
            return None
        texts = frame[wanted.texts]
        if len(frame) != count or _may_have_blank_row(texts, numbers):
            return None
        return Bulk(self._line + np.arange(count), texts, numbers, mark or ".")

    def _regular_lines(self, chunk: bytes, width: int) -> int:
        """How many lines there are, or 0 unless each is one row of the table's width."""
        separator = str(self.delimiter).encode()
        others = bytes(set(range(256)) - set(separator + b'\n"\0'))
        bones = chunk.translate(None, others)
        if b'"' in bones:
            bones = _QUOTED.sub(b"", bones.replace(b'""', b""))
        count = len(bones) // width
        regular = len(separator) == 1 and bones == (separator * (width - 1) + b"\n") * count
        return count if regular else 0

    def _frame(self, chunk: bytes, wanted: Wanted, decimal: str, types: dict[int, Any]) -> Any:
        import pandas as pd

        # Older versions may miss the nearest float unless asked, which would change checksums.
        old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        used = wanted.texts + wanted.numbers
        return pd.read_csv(
            io.BytesIO(chunk),
            sep=self.delimiter,
            header=None,
            usecols=used if len(used) < wanted.width else None,
            dtype=dict.fromkeys(wanted.texts, object) | types,
            decimal=decimal,
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            low_memory=False,
            **({"float_precision": "round_trip"} if old else {}),
        )


def _may_have_blank_row(texts: Any, numbers: Any) -> bool:
    first = (texts if texts.shape[1] else numbers).iloc[:, 0]
    if texts.shape[1] or not first.hasnans:
        return bool(first.hasnans)
    return bool(numbers.isna().all(axis=1).any())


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
