"""A Parquet file, in batches of rows. Only the columns that are asked for are unpacked."""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from datetime import time, timezone
from decimal import Decimal
from pathlib import PurePath
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import (
    SAMPLE_ROWS,
    Bulk,
    Coded,
    Row,
    StoredNumber,
    Texts,
    Wanted,
    from_bytes,
    key,
)
from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.checks import Floats

_BATCH_CELLS = 1_000_000
# A column is bulky if it is this large, and its average cell is too long for a number or a time.
_BULKY_BYTES, _BULKY_BYTES_A_ROW = 1_000_000, 200
_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError)
_UNREAD = "(not read)"
_UNNAMED_INDEX = "__index_level_"  # How pandas begins the name of an index that has none.


class Parquet:
    """Its column names stand in row 0, so that its rows count from 1."""

    def __init__(self, source: Source, usual: Collection[str]) -> None:
        """`usual` has the keys of the column names that are being looked for."""
        self._source = source
        with ExitStack() as stack, source.parsing(*_DAMAGE):
            path = stack.enter_context(source.on_disk(limits.MAX_TABLE_BYTES))
            with pq.ParquetFile(path) as file:
                facts, self._schema = file.metadata, file.schema_arrow
                source.limit(facts.num_rows, limits.MAX_LINES, "rows")
                self._sizes, repeating = _survey(source, file)
            # A text that repeats is then held once, and not once for each row.
            file = pq.ParquetFile(path, metadata=facts, read_dictionary=repeating)
            self._file = stack.enter_context(file)
            self._constants = _partition(source, self._schema, usual)
            self._names = _in_order(source, self._schema) + list(self._constants)
            kinds = _pandas_types(self._schema, "numpy_type")
            self._periods = {n: k[7:-1] for n, k in kinds.items() if k.startswith("period[")}
            self._in_utc, self.crs = _int96_columns(file), _stated_systems(file)
            most = max(_BULKY_BYTES, _BULKY_BYTES_A_ROW * facts.num_rows)
            self._bulky = {name for name, size in self._sizes.items() if size > most}
            names = ["" if name.startswith(_UNNAMED_INDEX) else name for name in self._names]
            self.head = [(0, names), *self._first_rows()]
            self.close = stack.pop_all().close

    def _batches(self, count: int, names: list[str]) -> Iterator[tuple[range, dict[str, pa.Array]]]:
        """The numbers of some rows, and these columns of them."""
        stored = [name for name in dict.fromkeys(names) if name not in self._constants]
        unpacked = sum(self._sizes[name] for name in stored)
        self._source.limit(unpacked, limits.MAX_TABLE_BYTES, "bytes once unpacked")
        first = 1
        for batch in self._file.iter_batches(count, columns=stored):
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            for name in self._periods.keys() & stored:
                columns[name] = period_starts(columns[name], self._periods[name])
            for name in self._in_utc.intersection(stored):
                columns[name] = columns[name].cast(pa.timestamp(columns[name].type.unit, "UTC"))
            for name, value in self._constants.items():
                columns[name] = pa.repeat(value, len(batch))
            yield range(first, first + len(batch)), columns
            first += len(batch)

    def _first_rows(self) -> list[Row]:
        read = [name for name in self._names if name not in self._bulky]
        for rows, columns in self._batches(SAMPLE_ROWS, read):
            unread = [_UNREAD] * len(rows)
            cells = [unread if n in self._bulky else texts(columns[n]) for n in self._names]
            return list(zip(rows, map(list, zip(*cells, strict=True)), strict=True))
        return []

    def pieces(self, line: int, wanted: Wanted) -> Iterator[Bulk]:
        names = self._names
        read = {at for at in wanted.numbers if names[at] not in self._bulky}
        used = [names[at] for at in (*wanted.texts, *read)]
        if twice := [name for name in used if len(self._schema.get_all_field_indices(name)) > 1]:
            raise self._source.error(f"two columns have the name {twice[0]!r}. Rename one.")
        with self._source.parsing(*_DAMAGE):
            for rows, columns in self._batches(max(_BATCH_CELLS // max(len(used), 1), 500), used):
                values = {
                    at: numbers(columns[names[at]])
                    if at in read
                    else np.full(len(rows), _UNREAD, object)
                    for at in wanted.numbers
                }
                words = [coded(columns[names[at]]) for at in wanted.texts]
                frame = pd.DataFrame(values, index=range(len(rows)))
                yield Bulk(np.arange(rows.start, rows.stop), words, frame)


def row_count(source: Source) -> int:
    with source.on_disk(limits.MAX_TABLE_BYTES) as path, source.parsing(*_DAMAGE):
        return pq.read_metadata(path).num_rows


def _survey(source: Source, file: pq.ParquetFile) -> tuple[Counter[str], list[str]]:
    """Each column's unpacked bytes, and the text columns that can be read as a dictionary."""
    facts, paths = file.metadata, file.reader.column_paths
    sizes: Counter[str] = Counter()
    others = set()
    for group in map(facts.row_group, range(facts.num_row_groups)):
        for at, (name, *within) in enumerate(paths):
            chunk = group.column(at)
            if chunk.file_path:
                raise source.error(
                    "it only describes other Parquet files. Give their folder instead."
                )
            # A list of a million zeros takes a few bytes in the file.
            sizes[name] += max(chunk.total_uncompressed_size, 8 * chunk.num_values * bool(within))
            listed = chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
            if within or not listed or "DELTA" in "".join(chunk.encodings):
                others.add(name)
    return sizes, [name for name in sizes if name not in others]


def _in_order(source: Source, schema: pa.Schema) -> list[str]:
    """The columns' names. A trace's unnamed index comes first, where pandas puts it in a CSV."""
    if source.lists_sites:
        return schema.names
    index = [name for name in schema.names if name.startswith(_UNNAMED_INDEX)]
    others = [name for name in schema.names if name not in index]
    places = {int(each) for each in source.given_columns if each.isdecimal() and each not in others}
    counters = [name for name in index if "int" in str(schema.field(name).type)]
    if not places and len(counters) < 2:
        return index + others
    # Columns that are given by number keep their places, so what only counts the rows must go.
    return [name for at, name in enumerate(schema.names, 1) if at in places or name not in counters]


def _pandas_types(schema: pa.Schema, field: str) -> dict[str, str]:
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {each["field_name"]: str(each[field]) for each in columns if "field_name" in each}


def _int96_columns(file: pq.ParquetFile) -> set[str]:
    """Spark's times, which are in UTC and do not say so. pandas notes when its own have no zone."""
    kinds = _pandas_types(file.schema_arrow, "pandas_type")
    int96 = (each.path for each in file.schema if each.physical_type == "INT96")
    return {name for name in int96 if kinds.get(name) != "datetime"}


def _stated_systems(file: pq.ParquetFile) -> dict[str, str]:
    """The coordinate system of each of GeoParquet's geometry columns. The default is degrees."""
    geo, systems = json.loads((file.metadata.metadata or {}).get(b"geo", "{}")), {}
    for name, column in dict(dict(geo).get("columns", {})).items():
        match dict(column).get("crs", "degrees"):
            case {"id": {"authority": authority, "code": code}}:
                systems[name] = f"{authority}:{code}"
            case crs if crs:
                systems[name] = str(crs)
    return systems


def _partition(source: Source, schema: pa.Schema, usual: Collection[str]) -> dict[str, str]:
    """The columns that a part lacks because its folders state them, as site=7/ does."""
    path = source.path.relative_to(source.folder) if source.folder else source.path
    folders = PurePath(source.member or path).parts[:-1] if source.folder or source.is_part else ()
    stated = {unquote(a): unquote(b) for a, b in (f.split("=", 1) for f in folders if "=" in f)}
    # These only repeat the rows' times, and would pass for sites in a wide table.
    spare = {"year", "quarter", "month", "week"}
    if not source.folder or any(str(kind).startswith("timestamp") for kind in schema.types):
        spare |= {"date", "dt", "day", "hour"}
    # Of files that were picked one by one, only a folder with a column's usual name counts.
    return {
        name: "" if value == "__HIVE_DEFAULT_PARTITION__" else value
        for name, value in stated.items()
        if name not in schema.names
        and key(name) not in spare
        and (source.folder or key(name) in usual)
    }


def coded(column: pa.Array) -> Coded:
    """A column as text. Only its distinct values are converted, since a long one may repeat."""
    column = _stored(column)
    if not pa.types.is_dictionary(column.type):
        try:
            column = column.dictionary_encode()
        except pa.ArrowNotImplementedError:  # Such as for lists.
            return Coded.of(np.array(texts(column), dtype=object))
    # Only the values that these rows use: an unused one would be read as a time or an id.
    codes, used = pd.factorize(column.indices.cast("int64").fill_null(-1).to_numpy())
    values = column.dictionary.take(pa.array(used, mask=used < 0))
    same, distinct = pd.factorize(np.array(texts(values), dtype=object))
    return Coded(distinct.tolist(), same[codes])


def texts(column: pa.Array) -> list[str]:
    """Each value of a column as a table of text would have it."""
    column = _stored(column)
    if pa.types.is_dictionary(column.type):
        return coded(column).cells().tolist()
    if pa.types.is_timestamp(column.type):
        if column.type.tz:
            return _with_offsets(column)
        column = column.cast(pa.string())
    return [*map(_text, column.to_pylist())]


def _with_offsets(column: pa.Array) -> list[str]:
    """Zoned times as text. On Windows, pyarrow before 24 has no zones to cast them by."""
    zoned = pd.DatetimeIndex(column.to_pandas())
    wall = zoned.tz_localize(None)
    codes, offsets = pd.factorize(wall - zoned.tz_convert(None))
    # To `timezone`, pandas 2.2's own offsets look like 0 unless they are in nanoseconds.
    ends = [time(tzinfo=timezone(offset)).strftime("%z") for offset in offsets.to_pytimedelta()]
    return [t and t + ends[code] for t, code in zip(texts(pa.array(wall)), codes, strict=True)]


def numbers(column: pa.Array) -> Floats | Texts:
    """A column as floats, or as text if its type is no kind of number."""
    column = _stored(column)
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if any(is_kind(column.type) for is_kind in kinds):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return coded(column).cells()


def period_starts(column: pa.Array, frequency: str) -> pa.Array:
    """The times at which pandas's periods begin. It stores them as counts since 1970."""
    counts = _stored(column).fill_null(pd.NaT.value).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())


def _stored(column: pa.Array) -> pa.Array:
    if isinstance(column, pa.ExtensionArray):
        return column.storage
    return column.cast(pa.float64()) if pa.types.is_float16(column.type) else column


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else StoredNumber(value)
    if isinstance(value, Decimal):
        return str(int(value)) if value == int(value) else StoredNumber(f"{value:f}")
    return from_bytes(value) if isinstance(value, bytes) else str(value)
