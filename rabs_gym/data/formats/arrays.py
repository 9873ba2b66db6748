"""Matrices in npy, npz and HDF5 files. A file's text is never unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats import packing
from rabs_gym.data.formats.input_file import Source, quoted
from rabs_gym.support.errors import RabsError, require

ARRAY_FORMATS = ("npy", "npz", "HDF5")
_DAMAGE = (*packing.DAMAGE, ValueError, TypeError, KeyError, RuntimeError, SyntaxError, TokenError)


@dataclass(frozen=True)
class Array:
    """An array whose contents are read only when they are asked for."""

    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[Any], Any]  # takes an index

    def texts(self) -> list[str]:
        """Its ids or times, as a table would have them."""
        values = np.asarray(self.read(slice(None)))
        if values.dtype.kind == "M":
            return np.datetime_as_string(values.astype("datetime64[s]")).tolist()
        return [
            each.decode(errors="replace")
            if isinstance(each, bytes)
            else str(each).removesuffix(".0")
            for each in values.tolist()
        ]


@contextmanager
def open_arrays(source: Source) -> Iterator[dict[str, Array]]:
    """The arrays of a file by name."""
    opens = {"npy": _npy, "npz": _npz, "HDF5": _hdf5}[source.format]
    try:
        with source.on_disk(limits.MAX_TABLE_BYTES) as path, opens(source, path) as arrays:
            yield arrays
    except RabsError:
        raise
    except _DAMAGE as error:
        raise source.error(
            f"this is not a readable {source.format} file ({error}). Save it again."
        ) from error


def _described(source: Source, name: str, file: Any, load: Callable[[], Any]) -> Array:
    npy = np.lib.format
    reads = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = reads(file)
    source.limit(math.prod(shape) * dtype.itemsize, limits.MAX_TABLE_BYTES, "bytes once unpacked")
    loaded = cache(load)

    def read(index: Any) -> Any:
        if dtype.hasobject:
            raise source.error(
                f"{quoted(name)} holds a pickle, which could run code, and is not read. Save it "
                "with .astype(float), or ids and times with .astype(str)."
            )
        return loaded()[index]

    return Array(shape, dtype, read)


@contextmanager
def _npy(source: Source, path: Path) -> Iterator[dict[str, Array]]:
    name = source.path.stem
    with path.open("rb") as file:
        yield {name: _described(source, name, file, lambda: np.load(path, "r", allow_pickle=False))}


@contextmanager
def _npz(source: Source, path: Path) -> Iterator[dict[str, Array]]:
    with zipfile.ZipFile(path) as archive:

        def array(member: str) -> Array:
            def load() -> Any:
                with archive.open(member) as file:
                    return np.lib.format.read_array(file, allow_pickle=False)

            with archive.open(member) as file:
                return _described(source, member[:-4], file, load)

        yield {member[:-4]: array(member) for member in archive.namelist()}


@contextmanager
def _hdf5(source: Source, path: Path) -> Iterator[dict[str, Array]]:
    h5py = require("h5py", "data", f"Reading {source}")
    arrays: dict[str, Array] = {}

    def add(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset):
            return
        if name.endswith("block1_values") or (name.endswith("/table") and item.dtype.names):
            raise source.error(
                "pandas saved this in a form that needs pickles to read. Save it with to_parquet."
            )
        # Storage outside the file would let it read any other on the machine.
        if not (item.external or item.is_virtual):
            arrays[name] = Array(item.shape or (), item.dtype, _dataset_reader(item))

    with h5py.File(path, "r") as file:
        file.visititems(add)
        yield arrays


def _dataset_reader(dataset: Any) -> Callable[[Any], Any]:
    """pandas stores times as counts, and their unit and zone beside them."""
    kind = dataset.attrs["kind"] if dataset.name.endswith("axis1") else b""
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if not kind.startswith("datetime64"):
        return dataset.__getitem__
    unit = "datetime64[ns]" if kind == "datetime64" else kind
    zone: Any = "UTC" if "tz" in dataset.attrs else "naive"
    return lambda index: np.datetime_as_string(dataset[index].astype(unit), "s", zone)
