"""The datasets of an HDF5 file: which of them may be read, and what their values stand for."""

import math
import re
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.signatures import NETCDF
from rabs_gym.support.wording import quoted, sample

_NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates"}
# What pandas writes for columns of several types, and for an index of several levels.
_PANDAS_PARTS = re.compile(r"block1_values|(axis\d|index)_level0")
_MOST_CHUNKS = 1_000_000


def datasets(source: Source, file: Any) -> dict[str, Any]:
    """The datasets by name, without those that would make HDF5 open another file."""
    import h5py

    found, outside = {}, []
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    marks, seen = set(file.attrs), set()
    for raw, kind in links:
        name = raw.decode(errors="replace")
        if kind == h5py.h5l.TYPE_EXTERNAL:
            outside.append(name)
        # A soft link is another name for something, which may be an external link.
        if kind != h5py.h5l.TYPE_HARD or not isinstance(item := file[raw], h5py.Dataset):
            continue
        # Even asking for the shape of a virtual dataset can open the files behind it.
        if item.external or item.is_virtual:
            outside.append(name)
        elif _needs_pandas(name, item, source.given["sheet"]):
            raise source.error(
                "pandas saved this in a form that needs pickles to read. Save it with to_parquet."
            )
        elif item.id not in seen:
            found[name] = item
            seen.add(item.id)
            marks.update(item.attrs)
    if marks & _NETCDF_MARKS:
        raise source.error("this is {}, and is not read. {}.".format(*NETCDF))
    if outside:
        why = f"{sample(outside)} would be read from other files, which are never opened"
        if source.given["sheet"] in outside or all(each.ndim < 2 for each in found.values()):
            raise source.error(f"{why}. Save the values in this file.")
        source.notice(f"{why}, and so left out.")
    return found


def _needs_pandas(name: str, dataset: Any, asked: str | None) -> bool:
    """Whether this is part of a frame that only pandas can put together, and that is wanted."""
    group, _, last = name.rpartition("/")
    wanted = asked is None or asked.rpartition("/")[0] == group
    return wanted and bool(
        _PANDAS_PARTS.fullmatch(last) or (last == "table" and group and dataset.dtype.names)
    )


def read(source: Source, dataset: Any, index: Any) -> Any:
    """Some values of a dataset, with NaN for those that it marks as missing."""
    _check(source, dataset)
    try:
        values, facts = dataset[index], dataset.attrs
    except OSError:
        _refuse_unknown_filter(source, dataset)
        raise
    # pandas stores times as counts, and their unit and zone beside them.
    kind = facts.get("kind", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind.startswith("datetime64"):
        zone: Any = "UTC" if "tz" in facts else "naive"
        unit = "datetime64[ns]" if kind == "datetime64" else kind
        return np.datetime_as_string(values.astype(unit), "s", zone)
    if dataset.dtype.kind not in "iuf":
        return values
    stated = [facts[name] for name in ("_FillValue", "missing_value") if name in facts]
    stated += [dataset.fillvalue] if dataset.fillvalue else []
    blank = stated and np.isin(values, np.hstack(stated).astype(dataset.dtype))
    return np.where(blank, np.nan, values) if np.any(blank) else values


def _refuse_unknown_filter(source: Source, dataset: Any) -> None:
    from h5py.h5z import filter_avail

    filters = dataset.id.get_create_plist()
    for code, _, _, name in map(filters.get_filter, range(filters.get_nfilters())):
        if not filter_avail(code):
            raise source.error(
                f"it is compressed with {quoted(name.decode(errors='replace') or code)}, which is "
                "not read. Save it again with compression='gzip', or in pandas complib='zlib'."
            )


def _check(source: Source, dataset: Any) -> None:
    """Refuse what would be misread, or cost far more than its values are worth."""
    name, facts = quoted(dataset.name[1:]), dataset.attrs
    if np.any(facts.get("scale_factor", 1) != 1) or np.any(facts.get("add_offset", 0) != 0):
        raise source.error(
            f"{name} is packed with a scale_factor or an add_offset, which programs apply in "
            "different ways. Save the unpacked values."
        )
    if dataset.chunks is None:
        return
    fix = f"Save {name} again, with chunks=True"
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize
    count = math.prod(-(-a // b) for a, b in zip(dataset.shape[:2], dataset.chunks, strict=False))
    source.limit(count, _MOST_CHUNKS, "chunks", fix)
    if dataset.id.get_create_plist().get_nfilters():
        most = max(limits.MAX_CHUNK_BYTES, 2 * dataset.size * dataset.dtype.itemsize)
        source.limit(size, most, "bytes in one chunk", fix)
        source.limit(size * count, limits.MAX_TABLE_BYTES, "bytes once unpacked", fix)
