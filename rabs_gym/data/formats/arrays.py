"""Matrices in npy, npz and HDF5 files. Nothing in them is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats import hdf5, packing
from rabs_gym.data.formats.cells import trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.parquet_cells import from_bytes
from rabs_gym.support.errors import RabsError, require
from rabs_gym.support.wording import quoted

ARRAY_FORMATS = ("npy", "npz", "HDF5")
_BYTES_A_TEXT = 60  # What Python adds to each.
_DAMAGE = (*packing.DAMAGE, ValueError, TypeError, KeyError, RuntimeError, SyntaxError, TokenError)


@dataclass(frozen=True)
class Array:
    """An array whose contents are read only when they are asked for."""

    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[Any], Any]  # takes an index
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

    def read(index: Any) -> Any:
        if dtype.hasobject:
            raise source.error(
                f"{quoted(name)} holds a pickle, which could run code, and is not read. Save it "
                "with .astype(float), or ids and times with .astype(str)."
            )
        # A copy, or a mapped file would stay open, and Windows could not delete it.
        return np.array(load()[index])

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
            @cache
            def load() -> Any:
                with archive.open(member) as file:
                    return np.lib.format.read_array(file, allow_pickle=False)

            with archive.open(member) as file:
                return _described(source, member[:-4], file, load)

        yield {member[:-4]: array(member) for member in archive.namelist()}


@contextmanager
def _hdf5(source: Source, path: Path) -> Iterator[dict[str, Array]]:
    with require("h5py", "data", f"Reading {source}").File(path, "r") as file:
        yield {
            name: Array(each.shape or (), each.dtype, partial(hdf5.read, source, each), each.chunks)
            for name, each in hdf5.datasets(source, file).items()
        }
