"""A Parquet file, in batches of rows."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import SAMPLE_ROWS, Bulk, Coded, Row, Stored, Wanted
from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.errors import RabsError, require

_BATCH_CELLS = 1_000_000


class Parquet:
    """Its column names stand in row 0, so that its rows count from 1."""

    delimiter: str | None = None

    def __init__(self, source: Source) -> None:
        parquet = require("pyarrow.parquet", "data", f"Reading {source}")
        self._source = source
        with ExitStack() as stack, self._reading():
            path = stack.enter_context(source.on_disk(limits.MAX_TABLE_BYTES))
            self._file = stack.enter_context(parquet.ParquetFile(path))
            facts = self._file.metadata
            source.limit(facts.num_rows, limits.MAX_LINES, "rows")
            unpacked = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
            source.limit(unpacked, limits.MAX_TABLE_BYTES, "bytes once unpacked")
            # What pandas calls an index that has no name.
            self._names = self._file.schema_arrow.names
            names = ["" if name == "__index_level_0__" else name for name in self._names]
            self.head = [(0, names), *next(self._rows(SAMPLE_ROWS), [])]
            self.close = stack.pop_all().close

    def pieces(self, line: int, wanted: Wanted | None) -> Iterator[list[Row] | Bulk]:
        with self._reading():
            yield from self._bulk(wanted) if wanted else self._rows(10_000)

    def _rows(self, count: int) -> Iterator[list[Row]]:
        first = 1
        for batch in self._file.iter_batches(count):
            columns = [map(_text, _plain(column).to_pylist()) for column in batch.columns]
            yield list(enumerate(map(list, zip(*columns, strict=True)), first))
            first += len(batch)

    def _bulk(self, wanted: Wanted) -> Iterator[Bulk]:
        import pandas as pd

        used, first = [self._names[at] for at in wanted.texts + wanted.numbers], 1
        for batch in self._file.iter_batches(max(_BATCH_CELLS // len(used), 500), columns=used):
            texts = [_coded(batch[self._names[at]]) for at in wanted.texts]
            numbers = {at: _numbers(batch[self._names[at]]) for at in wanted.numbers}
            yield Bulk(first + np.arange(len(batch)), texts, pd.DataFrame(numbers))
            first += len(batch)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import pyarrow as pa

        try:
            yield
        except RabsError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
            raise self._source.error(
                f"this is not a readable Parquet file ({error}). Save it again."
            ) from error


def _plain(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    # With the offset of the column's own zone, if it has one.
    return column.cast(pa.string()) if pa.types.is_timestamp(column.type) else column


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Stored(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _coded(column: Any) -> Coded:
    import pandas as pd

    coded = column.dictionary_encode()
    texts = np.array([*map(_text, _plain(coded.dictionary).to_pylist()), ""], dtype=object)
    codes, distinct = pd.factorize(texts)
    # Only the texts that these rows use: an unused one would be read as a time or an id.
    codes, used = pd.factorize(codes[coded.indices.cast("int64").fill_null(-1).to_numpy()])
    return Coded(distinct[used].tolist(), codes)


def _numbers(column: Any) -> Any:
    import pyarrow as pa

    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if any(is_kind(column.type) for is_kind in kinds):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    coded = _coded(column)
    return np.array(coded.texts, dtype=object)[coded.codes]
