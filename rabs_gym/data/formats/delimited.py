"""Delimited text. A library reads each regular chunk, and the csv module those that are not."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import (
    MISSING,
    SAMPLE_ROWS,
    Bulk,
    Coded,
    Row,
    Wanted,
    in_blocks,
    is_footer,
    looks_numeric,
)
from rabs_gym.data.formats.decoding import utf8_chunks
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.numbers import NumberParser

if TYPE_CHECKING:
    import pandas as pd

Columns = tuple[list[Coded], "pd.DataFrame"]  # the texts, and the numbers
_QUOTED = re.compile(rb'"[^"\n]*"')
_MANY_COLUMNS = 100
# On a tie the comma loses, since it may be a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
# Each call of a library has a cost for every column, which many rows must share.
_CHUNK_BYTES, _CHUNK_BYTES_A_COLUMN = 2_000_000, 4_000
# Among the first rows. A spreadsheet can export a million.
_MOST_EMPTY_LINES = 2_000_000
_split = partial(csv.reader, skipinitialspace=True)
_CELL = re.compile(r'"(?:[^"]++|"")*+"|\([-+\d.,() ]*+')


class _BulkText:
    def __init__(self, delimiter: str, wanted: Wanted) -> None:
        self._delimiter, self._wanted = delimiter, wanted
        self._arrow = find_spec("pyarrow") is not None

    def read(self, chunk: bytes, first_line: int, mark: str | None) -> Bulk | None:
        """None unless each line is one row of the table's width, and none is blank or a footer."""
        last_line = chunk[chunk.rfind(b"\n", 0, -1) + 1 :][:200].decode(errors="ignore")
        last = last_line.replace('"', "").split(self._delimiter)
        if b"\0" in chunk or not self._delimiter.isascii() or is_footer(last):
            return None
        # Until the mark is known, 1.234 may turn out to be a thousand.
        doubtful = not mark and self._delimiter == ";"
        columns = None if doubtful else self._by_arrow(chunk, mark or ".")
        columns = columns or self._by_pandas(chunk, mark, doubtful)
        if columns is None:
            return None
        texts, numbers = columns
        if len(numbers) != np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")):
            return None
        blank = "" in texts[0].texts if texts else numbers.isna().all(axis=1).any()
        return None if blank else Bulk(first_line + np.arange(len(numbers)), *columns, mark or ".")

    def _by_arrow(self, chunk: bytes, mark: str) -> Columns | None:
        """Twice as fast, for plain numbers. It would not see a quote behind a space."""
        if not self._arrow or self._delimiter == " ":
            return None
        if b'"' in chunk and (b' "' in chunk or not self._regular(chunk)):
            return None
        import pandas as pd
        import pyarrow as pa
        from pyarrow import csv

        wanted = self._wanted
        types = dict.fromkeys(map(str, wanted.texts), pa.dictionary(pa.int32(), pa.string()))
        types |= dict.fromkeys(map(str, wanted.numbers), pa.float64())
        names = [*map(str, range(wanted.width))]
        try:
            table = csv.read_csv(
                pa.BufferReader(chunk),
                csv.ReadOptions(use_threads=False, block_size=len(chunk) + 1, column_names=names),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=types,
                    include_columns=list(types),
                    null_values=[*MISSING, *map(str.upper, MISSING)],
                    decimal_point=mark,
                ),
            )
        except pa.ArrowException:
            self._arrow = False  # The rest of the file is likely to be the same.
            return None
        if not len(table):
            return None
        (batch,), count = table.combine_chunks().to_batches(), len(wanted.texts)
        texts = [
            Coded(column.dictionary.to_pylist(), column.indices.to_numpy().astype(np.int64))
            for column in map(batch.column, range(count))
        ]
        rest = batch.select(range(count, batch.num_columns))
        numbers = rest.to_tensor(null_to_nan=True) if wanted.numbers else np.zeros((len(table), 0))
        return texts, pd.DataFrame(np.asarray(numbers), copy=False)

    def _by_pandas(self, chunk: bytes, mark: str | None, doubtful: bool) -> Columns | None:
        if not self._regular(chunk):
            return None
        wanted = self._wanted
        try:
            frame = self._frame(chunk, mark or ".", {})
            numbers = frame[wanted.numbers]
            kinds = {dtype.kind for dtype in set(numbers.dtypes)}
            # True is no number.
            if "b" in kinds or doubtful or (not mark and kinds - set("iuf")):
                frame = self._frame(chunk, ".", dict.fromkeys(wanted.numbers, object))
                numbers = frame[wanted.numbers]
        except (ValueError, OverflowError):
            return None
        return [Coded.of(frame[at]) for at in wanted.texts], numbers

    def _regular(self, chunk: bytes) -> bool:
        """Whether each line has the table's width, and closes its quotes."""
        separator, width = self._delimiter.encode(), self._wanted.width
        bones = chunk.translate(None, bytes(set(range(256)) - set(separator + b'\n"')))
        if b'"' in bones:
            bones = _QUOTED.sub(b"", bones.replace(b'""', b""))
        return bones == (separator * (width - 1) + b"\n") * (len(bones) // width)

    def _frame(self, chunk: bytes, decimal: str, types: dict[int, type]) -> "pd.DataFrame":
        import pandas as pd

        wanted = self._wanted
        options: dict[str, object] = {"dtype": dict.fromkeys(wanted.texts, object) | types}
        if len(wanted.numbers) > _MANY_COLUMNS and not types:
            # Naming the type of one column would slow down every other.
            options = {"converters": dict.fromkeys(wanted.texts, str)}
        # Older versions may miss the nearest float unless asked, which would change checksums.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        used = wanted.texts + wanted.numbers
        return pd.read_csv(
            io.BytesIO(chunk),
            sep=self._delimiter,
            header=None,
            usecols=used if len(used) < wanted.width else None,
            decimal=decimal,
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            low_memory=False,
            **options,
        )


class Delimited:
    def __init__(self, source: Source, numbers: NumberParser) -> None:
        """`numbers` has the decimal mark, as far as the rows read by then have shown it."""
        self._source, self._numbers = source, numbers
        self._file = utf8_chunks(source, limits.MAX_TABLE_BYTES, limits.MAX_LINE_BYTES)
        self.close = self._file.close
        self._sampled: list[bytes] = []
        self._line = 1
        first = list(islice(chain.from_iterable(map(_lines, self._from_start())), SAMPLE_ROWS))
        declared = re.fullmatch(r'"?sep=(.)"?\n', "".join(first[:1]), re.IGNORECASE)
        self._delimiter = numbers.delimiter = declared[1] if declared else _delimiter(first)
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

    def pieces(self, line: int, wanted: Wanted) -> Iterator[list[Row] | Bulk]:
        self._line = line
        size = max(_CHUNK_BYTES, _CHUNK_BYTES_A_COLUMN * len(wanted.numbers))
        chunks = _joined(_past_lines(chain(self._sampled, self._file), line - 1), size)
        reader = _BulkText(self._delimiter, wanted)
        for chunk in chunks:
            if bulk := reader.read(chunk, self._line, self._numbers.mark):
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
        reader, first = _split(lines(), delimiter=self._delimiter, strict=True), self._line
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


def _next_row(reader: Iterator[list[str]]) -> list[str]:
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
        rows = [next(_split([line], delimiter=delimiter)) for line in lines]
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
