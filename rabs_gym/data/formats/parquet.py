"""A Parquet file, in batches of rows. Only the columns that are asked for are unpacked."""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import SAMPLE_ROWS, Bulk, Row, Wanted, key
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.parquet_cells import coded, numbers, period_starts, texts
from rabs_gym.support.errors import RabsError, require

_BATCH_CELLS = 1_000_000
# A column is bulky if it is this large, and its average cell is too long for a number or a time.
_BULKY_BYTES, _BULKY_BYTES_A_ROW = 1_000_000, 200
_UNREAD = "(not read)"
_UNNAMED_INDEX = "__index_level_"  # How pandas begins the name of an index that has none.


class Parquet:
    """Its column names stand in row 0, so that its rows count from 1."""

    delimiter: str | None = None

    def __init__(self, source: Source, usual: Collection[str]) -> None:
        """`usual` has the keys of the column names that are being looked for."""
        self._source = source
        with ExitStack() as stack:
            self._file, reopen = stack.enter_context(_opened(source))
            self._count = self._file.metadata.num_rows
            source.limit(self._count, limits.MAX_LINES, "rows")
            with _reading(source):
                self._schema = self._file.schema_arrow
                self._sizes, repeating = self._survey()
                # A text that repeats is then held once, and not once for each row.
                self._file = stack.enter_context(reopen(read_dictionary=repeating))
                self._constants = _partition(source, self._schema, usual)
                self._names = _in_order(source, self._schema) + list(self._constants)
                self._periods, self.crs = _periods(self._schema), _stated_systems(self._file)
                self._in_utc = _int96_columns(self._file)
                most = max(_BULKY_BYTES, _BULKY_BYTES_A_ROW * self._count)
                self._bulky = {name for name, size in self._sizes.items() if size > most}
                names = ["" if name.startswith(_UNNAMED_INDEX) else name for name in self._names]
                self.head = [(0, names), *next(self._rows(SAMPLE_ROWS, self._bulky), [])]
            self.close = stack.pop_all().close

    def _survey(self) -> tuple[Counter[str], list[str]]:
        """Each column's unpacked bytes, and the text columns that can be read as a dictionary."""
        facts, paths = self._file.metadata, self._file.reader.column_paths
        sizes: Counter[str] = Counter()
        others = set()
        for group in map(facts.row_group, range(facts.num_row_groups)):
            for at, (name, *within) in enumerate(paths):
                chunk = group.column(at)
                if chunk.file_path:
                    raise self._source.error(
                        "it only describes other Parquet files. Give their folder instead."
                    )
                # A list of a million zeros takes a few bytes in the file.
                sizes[name] += max(
                    chunk.total_uncompressed_size, 8 * chunk.num_values * bool(within)
                )
                listed = chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
                if within or not listed or "DELTA" in "".join(chunk.encodings):
                    others.add(name)
        return sizes, [name for name in sizes if name not in others]

    def pieces(self, line: int, wanted: Wanted | None) -> Iterator[list[Row] | Bulk]:
        with _reading(self._source):
            yield from self._bulk(wanted) if wanted else self._rows(10_000, set())

    def _batches(self, count: int, names: list[str]) -> Iterator[tuple[range, dict[str, Any]]]:
        """The numbers of some rows, and these columns of them."""
        import pyarrow as pa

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

    def _rows(self, count: int, unread: set[str]) -> Iterator[list[Row]]:
        for rows, columns in self._batches(count, [n for n in self._names if n not in unread]):
            cells = [
                [_UNREAD] * len(rows) if n in unread else texts(columns[n]) for n in self._names
            ]
            yield list(zip(rows, map(list, zip(*cells, strict=True)), strict=True))

    def _bulk(self, wanted: Wanted) -> Iterator[Bulk]:
        import pandas as pd

        names = self._names
        read = {at for at in wanted.numbers if names[at] not in self._bulky}
        used = [names[at] for at in (*wanted.texts, *read)]
        if twice := [name for name in used if len(self._schema.get_all_field_indices(name)) > 1]:
            raise self._source.error(f"two columns have the name {twice[0]!r}. Rename one.")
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
    with _opened(source) as (file, _):
        return file.metadata.num_rows


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, Any]]:
    """The file, and a function that opens it again with other options."""
    parquet = require("pyarrow.parquet", "data", f"Reading {source}")
    with source.on_disk(limits.MAX_TABLE_BYTES) as path:
        with _reading(source):
            file = parquet.ParquetFile(path)
        with file:
            yield (
                file,
                lambda **options: parquet.ParquetFile(path, metadata=file.metadata, **options),
            )


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except RabsError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError) as error:
        raise source.error(
            f"this is not a readable Parquet file ({error}). Save it again."
        ) from error


def _in_order(source: Source, schema: Any) -> list[str]:
    """The columns' names. A trace's unnamed index comes first, where pandas puts it in a CSV."""
    if source.lists_sites:
        return schema.names
    index = [name for name in schema.names if name.startswith(_UNNAMED_INDEX)]
    others = [name for name in schema.names if name not in index]
    given = {str(value) for keyword, value in source.given.items() if keyword.endswith("_column")}
    places = {int(each) for each in given - {*others} if each.isdecimal()}
    counters = [name for name in index if "int" in str(schema.field(name).type)]
    if not places and len(counters) < 2:
        return index + others
    # Columns that are given by number keep their places, so what only counts the rows must go.
    return [name for at, name in enumerate(schema.names, 1) if at in places or name not in counters]


def _pandas_types(schema: Any, field: str) -> dict[str, str]:
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {each["field_name"]: str(each[field]) for each in columns if "field_name" in each}


def _periods(schema: Any) -> dict[str, str]:
    """The frequency of each column that holds pandas's periods."""
    kinds = _pandas_types(schema, "numpy_type")
    return {name: kind[7:-1] for name, kind in kinds.items() if kind.startswith("period[")}


def _int96_columns(file: Any) -> set[str]:
    """Spark's times, which are in UTC and do not say so. pandas notes when its own have no zone."""
    kinds = _pandas_types(file.schema_arrow, "pandas_type")
    int96 = (each.path for each in file.schema if each.physical_type == "INT96")
    return {name for name in int96 if kinds.get(name) != "datetime"}


def _stated_systems(file: Any) -> dict[str, str]:
    """The coordinate system of each of GeoParquet's geometry columns. The default is degrees."""
    geo, systems = json.loads((file.metadata.metadata or {}).get(b"geo", "{}")), {}
    for name, column in dict(dict(geo).get("columns", {})).items():
        match dict(column).get("crs", "degrees"):
            case {"id": {"authority": authority, "code": code}}:
                systems[name] = f"{authority}:{code}"
            case crs if crs:
                systems[name] = str(crs)
    return systems


def _partition(source: Source, schema: Any, usual: Collection[str]) -> dict[str, str]:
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
