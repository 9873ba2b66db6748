"""Parquet's types as the texts and numbers that a table holds."""

import struct
import uuid
from datetime import time, timezone
from decimal import Decimal
from typing import Any

import numpy as np

from rabs_gym.data.formats.cells import Coded, Stored

_WKB_POINT = struct.Struct("<5xdd")  # As GeoParquet stores a point, behind these five bytes:
_POINT_MARK = b"\x01\x01\x00\x00\x00"


def coded(column: Any) -> Coded:
    """A column as text. Only its distinct values are converted, since a long one may repeat."""
    import pandas as pd
    import pyarrow as pa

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


def texts(column: Any) -> list[str]:
    """Each value of a column as a table of text would have it."""
    import pyarrow as pa

    column = _stored(column)
    if pa.types.is_dictionary(column.type):
        each = coded(column)
        return [each.texts[code] for code in each.codes]
    if pa.types.is_timestamp(column.type):
        if column.type.tz:
            return _with_offsets(column)
        column = column.cast(pa.string())
    return [*map(_text, column.to_pylist())]


def _with_offsets(column: Any) -> list[str]:
    """Zoned times as text. On Windows, pyarrow before 24 has no zones to cast them by."""
    import pandas as pd
    import pyarrow as pa

    zoned = pd.DatetimeIndex(column.to_pandas())
    wall = zoned.tz_localize(None)
    codes, offsets = pd.factorize(wall - zoned.tz_convert(None))
    ends = [time(tzinfo=timezone(offset)).strftime("%z") for offset in offsets]
    return [t and t + ends[code] for t, code in zip(texts(pa.array(wall)), codes, strict=True)]


def numbers(column: Any) -> Any:
    """A column as floats, or as text if its type is no kind of number."""
    import pyarrow as pa

    column = _stored(column)
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if any(is_kind(column.type) for is_kind in kinds):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    each = coded(column)
    return np.array(each.texts, dtype=object)[each.codes]


def period_starts(column: Any, frequency: str) -> Any:
    """The times at which pandas's periods begin. It stores them as counts since 1970."""
    import pandas as pd
    import pyarrow as pa

    counts = _stored(column).fill_null(pd.NaT.value).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())


def _stored(column: Any) -> Any:
    import pyarrow as pa

    if isinstance(column, pa.ExtensionArray):
        return column.storage
    return column.cast(pa.float64()) if pa.types.is_float16(column.type) else column


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Stored(value)
    if isinstance(value, Decimal):
        return str(int(value)) if value == int(value) else Stored(f"{value:f}")
    return from_bytes(value) if isinstance(value, bytes) else str(value)


def from_bytes(value: bytes) -> str:
    """Bytes as text, a point, a UUID or hexadecimal digits, so that different ids stay apart."""
    text = value.decode(errors="surrogateescape")
    if "".join(text.split()).isprintable():
        return text
    if len(value) == _WKB_POINT.size and value.startswith(_POINT_MARK):
        return "POINT ({:.10f} {:.10f})".format(*_WKB_POINT.unpack(value))
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"
