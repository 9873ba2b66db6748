"""Matrices in npy, npz and HDF5 files. Nothing in them is ever unpickled."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from tokenize import TokenError
from typing import IO, TYPE_CHECKING, Literal

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats import packing
from rabs_gym.data.formats.cells import from_bytes, trim
from rabs_gym.data.formats.input_file import NETCDF, Source
from rabs_gym.support.errors import require
from rabs_gym.support.wording import quoted, sample

if TYPE_CHECKING:
    import h5py

_Index = slice | tuple[slice | int, ...]
ARRAY_FORMATS = ("npy", "npz", "HDF5")
_BYTES_A_TEXT = 60  # What Python adds to each.
_DAMAGE = (*packing.DAMAGE, ValueError, TypeError, KeyError, RuntimeError, SyntaxError, TokenError)
_NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates"}
# What pandas writes for columns of several types, and for an index of several levels.
_PANDAS_PARTS = re.compile(r"block1_values|(axis\d|index)_level0")
_MOST_CHUNKS = 1_000_000


@dataclass(frozen=True)
class Array:
    """An array whose contents are read only when they are asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[_Index], np.ndarray]
    chunk: tuple[int, ...] | None = None  # the shape of the pieces that are unpacked whole

    def texts(self, source: Source, rows: slice = slice(None)) -> list[str]:
        """Its ids or times, as a table would have them."""
        size = len(range(self.shape[0])[rows]) * (self.dtype.itemsize + _BYTES_A_TEXT)
        source.limit(size, limits.MAX_LABEL_BYTES, "bytes of ids or times")
        values = np.asarray(self.read(rows))
        if values.dtype.kind == "M":
            return np.datetime_as_string(values.astype("datetime64[s]")).tolist()
        return [
            trim(from_bytes(each) if isinstance(each, bytes) else str(each).removesuffix(".0"))
            for each in values.tolist()
        ]


@contextmanager
def open_arrays(source: Source) -> Iterator[dict[str, Array]]:
    """The arrays of a file by name."""
    with source.parsing(*_DAMAGE), source.on_disk(limits.MAX_TABLE_BYTES) as path:
        if source.format == "npy":
            name, mapped = source.path.stem, partial(np.load, path, "r", allow_pickle=False)
            yield {name: _described(source, name, path.open("rb"), mapped)}
        elif source.format == "npz":
            with zipfile.ZipFile(path) as archive:
                yield {name[:-4]: _member(source, archive, name) for name in archive.namelist()}
        else:
            with require("h5py", "data", f"Reading {source}").File(path, "r") as file:
                yield _datasets(source, file)


def _described(source: Source, name: str, file: IO[bytes], load: Callable[[], np.ndarray]) -> Array:
    """The array whose npy header begins this file, which is then closed."""
    npy = np.lib.format
    with file:
        old = npy.read_magic(file)[0] == 1
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    source.limit(math.prod(shape) * dtype.itemsize, limits.MAX_TABLE_BYTES, "bytes once unpacked")

    def read(index: _Index) -> np.ndarray:
        if dtype.hasobject:
            raise source.error(
                f"{quoted(name)} holds a pickle, which could run code, and is not read. Save it "
                "with .astype(float), or ids and times with .astype(str)."
            )
        # A copy, or a mapped file would stay open, and Windows could not delete it.
        return np.array(load()[index])

    return Array(shape, dtype, read)


def _member(source: Source, archive: zipfile.ZipFile, name: str) -> Array:
    @cache
    def load() -> np.ndarray:
        with archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return _described(source, name[:-4], archive.open(name), load)


def _datasets(source: Source, file: "h5py.File") -> dict[str, Array]:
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
            read = partial(_read_dataset, source, item)
            found[name] = Array(item.shape or (), item.dtype, read, item.chunks)
            seen.add(item.id)
            marks.update(item.attrs)
    if marks & _NETCDF_MARKS:
        raise source.error("this is {}, and is not read. {}.".format(*NETCDF))
    if outside:
        why = f"{sample(outside)} would be read from other files, which are never opened"
        if source.given["sheet"] in outside or all(len(each.shape) < 2 for each in found.values()):
            raise source.error(f"{why}. Save the values in this file.")
        source.notice(f"{why}, and so left out.")
    return found


def _needs_pandas(name: str, dataset: "h5py.Dataset", asked: str | None) -> bool:
    """Whether this is part of a frame that only pandas can put together, and that is wanted."""
    group, _, last = name.rpartition("/")
    wanted = asked is None or asked.rpartition("/")[0] == group
    return wanted and bool(
        _PANDAS_PARTS.fullmatch(last) or (last == "table" and group and dataset.dtype.names)
    )


def _read_dataset(source: Source, dataset: "h5py.Dataset", index: _Index) -> np.ndarray:
    """Some values of a dataset, with NaN for those that it marks as missing."""
    _check_dataset(source, dataset)
    try:
        values, facts = dataset[index], dataset.attrs
    except OSError:
        _refuse_unknown_filter(source, dataset)
        raise
    # pandas stores times as counts, and their unit and zone beside them.
    kind = facts.get("kind", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind.startswith("datetime64"):
        zone: Literal["UTC", "naive"] = "UTC" if "tz" in facts else "naive"
        unit = "datetime64[ns]" if kind == "datetime64" else kind
        return np.datetime_as_string(values.astype(unit), "s", zone)
    if dataset.dtype.kind not in "iuf":
        return values
    stated = [facts[name] for name in ("_FillValue", "missing_value") if name in facts]
    stated += [dataset.fillvalue] if dataset.fillvalue else []
    blank = stated and np.isin(values, np.hstack(stated).astype(dataset.dtype))
    return np.where(blank, np.nan, values) if np.any(blank) else values


def _refuse_unknown_filter(source: Source, dataset: "h5py.Dataset") -> None:
    from h5py.h5z import filter_avail

    filters = dataset.id.get_create_plist()
    for code, _, _, name in map(filters.get_filter, range(filters.get_nfilters())):
        if not filter_avail(code):
            raise source.error(
                f"it is compressed with {quoted(name.decode(errors='replace') or code)}, which is "
                "not read. Save it again with compression='gzip', or in pandas complib='zlib'."
            )


def _check_dataset(source: Source, dataset: "h5py.Dataset") -> None:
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
