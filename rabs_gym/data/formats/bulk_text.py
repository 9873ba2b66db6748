"""A chunk of delimited text in one call of a library: pyarrow if it is there, or else pandas."""

import io
import re
from importlib.util import find_spec
from typing import Any

import numpy as np

from rabs_gym.data.formats.cells import MISSING, Coded, Wanted

Columns = tuple[list[Coded], Any]  # the texts, and a DataFrame of the numbers
_QUOTED = re.compile(rb'"[^"\n]*"')
_MANY_COLUMNS = 100


class BulkText:
    def __init__(self, delimiter: str, wanted: Wanted) -> None:
        self._delimiter, self._wanted = delimiter, wanted
        self._arrow = find_spec("pyarrow") is not None

    def read(self, chunk: bytes, mark: str | None) -> Columns | None:
        """None unless each line is one row of the table's width, and none is blank."""
        if not self._delimiter.isascii() or b"\0" in chunk:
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
        return None if blank else columns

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

    def _frame(self, chunk: bytes, decimal: str, types: dict[int, Any]) -> Any:
        import pandas as pd

        wanted = self._wanted
        options: dict[str, Any] = {"dtype": dict.fromkeys(wanted.texts, object) | types}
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
