"""A trace in an npy, npz or HDF5 file: a matrix, with its times and ids if they stand beside it."""

from collections.abc import Iterator

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.arrays import Array, open_arrays
from rabs_gym.data.formats.cells import SAMPLE_ROWS, key
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.traces.columns import SITE, TIME
from rabs_gym.data.traces.orientation import doubt_ids
from rabs_gym.data.traces.readings import Readings
from rabs_gym.support.checks import Floats, one_of
from rabs_gym.support.wording import quoted

# The last of each is what pandas calls them in HDF5.
_TIMES = (*TIME, "times", "timestamps", "dates", "axis1")
_IDS = (*SITE, "ids", "sites", "siteids", "cells", "cellids", "columns", "axis0")
_BLOCK_VALUES, _CHUNKS_AT_ONCE = 500_000, 20_000


def array_readings(source: Source) -> Iterator[Readings]:
    layout = source.given["layout"]
    if layout in ("long", "events"):
        raise source.error(f"an array is a matrix. Drop {source.option('layout')}.")
    with open_arrays(source) as arrays:
        likely = [name for name, array in arrays.items() if len(array.shape) > 1]
        likely = likely or [n for n in arrays if key(n.rpartition("/")[2]) not in (*_TIMES, *_IDS)]
        name = source.choose("arrays", list(arrays), likely or list(arrays))
        matrix, channel = arrays[name], _channel(source, name, arrays[name])
        times = _beside(source, arrays, name, "time_column", _TIMES)
        first_is_ids = str(source.given["site_column"]) == "1"
        ids = None if first_is_ids else _beside(source, arrays, name, "site_column", _IDS)
        height, width = (*matrix.shape, 1)[:2]
        source.limit(height * width, limits.MAX_CELLS, "values")
        shapes = ((height, width), (width - first_is_ids, height))
        fits = [_fits(times, a) and _fits(ids, b) for a, b in shapes]
        across = layout == "transposed" or first_is_ids or (layout is None and not fits[0])
        if not fits[across]:
            raise source.error(
                f"{quoted(name)} is {height:,} by {width:,}, which does not fit the times or ids "
                "beside it. Save one time for each step, and one id for each site."
            )

        source.limit(height if across else width, limits.MAX_SITES, "sites")
        # The labels of the columns are needed with every block, and those of the rows only once.
        of_rows, of_columns = (ids, times) if across else (times, ids)
        along = of_columns.texts(source) if of_columns else None
        for start, values in _blocks(matrix, channel):
            if not (start or layout or times or ids or across) and width > 1:
                doubt_ids(source, values[:SAMPLE_ROWS])
            down = of_rows.texts(source, slice(start, start + len(values))) if of_rows else None
            if first_is_ids:
                down, values = [f"{value:.15g}" for value in values[:, 0]], values[:, 1:]
            when, names = (along, down) if across else (down, along)
            yield _block(source, start, values, when, names, across=across)


def _blocks(matrix: Array, channel: tuple[int, ...]) -> Iterator[tuple[int, Floats]]:
    """Runs of rows as floats, each with its first row. No chunk is unpacked twice."""
    height, width = (*matrix.shape, 1)[:2]
    chunk_rows, chunk_columns = (*(matrix.chunk or (1, width)), 1)[:2]
    stride = max(_BLOCK_VALUES // width, min(SAMPLE_ROWS, 10 * _BLOCK_VALUES // width), 1)
    # HDF5 takes some kilobytes for each chunk of a read, however small.
    most = _CHUNKS_AT_ONCE * chunk_columns // width if matrix.chunk else stride
    step = chunk_rows * max(min(stride // chunk_rows, most), 1)
    for top in range(0, height, step):
        rows = slice(top, top + step)
        slab = matrix.read((rows, slice(None), *channel) if channel else rows).reshape(-1, width)
        for start in range(0, len(slab), stride):
            yield top + start, np.array(slab[start : start + stride], np.float64)


def _block(
    source: Source,
    start: int,
    values: Floats,
    times: list[str] | None,
    ids: list[str] | None,
    *,
    across: bool,
) -> Readings:
    down, along = np.arange(len(values))[:, None], np.arange(values.shape[1])[None]
    if across:
        time, site = along, down + (0 if ids else start)
    else:
        time, site = down + (0 if times else start), along

    def fault(row: int, column: int) -> tuple[str, str]:
        return f"{values[row, column]:g} in column {column + 1}", ""

    return Readings(source, start + 1 + down[:, 0], values, times, time, ids, site, fault)


def _channel(source: Source, name: str, matrix: Array) -> tuple[int, ...]:
    """The index into a third axis, which holds kinds of traffic."""
    shape, given = matrix.shape, source.given["value_column"]
    if not 1 <= len(shape) <= 3 or 0 in shape or matrix.dtype.kind not in "iufO":
        raise source.error(
            f"{quoted(name)} has the shape {shape} and the type {matrix.dtype}. A trace is "
            "numbers, with a row for each step and a column for each site."
        )
    if len(shape) < 3:
        source.refuse(["value_column"], "the array has no third axis")
        return ()
    number = str(given or (1 if shape[2] == 1 else ""))
    if not number.isdecimal() or not 1 <= int(number) <= shape[2]:
        fix = (
            f"If that is steps, sites and kinds of traffic, choose a kind from 1 to {shape[2]} "
            f"with {source.option('value_column')}. If it is a map for each step, save it with "
            ".reshape(len(array), -1)."
        )
        if shape[2] >= 24 or shape[2] > max(shape[:2]):
            fix = (
                "If its last axis is time, save .sum(axis=1).T for origins and destinations, or "
                f".reshape(-1, {shape[2]}).T for a map. If its first is, save .sum(axis=2) or "
                ".reshape(len(array), -1)."
            )
        raise source.error(f"{quoted(name)} has the shape {shape}. {fix}")
    return (int(number) - 1,)


def _beside(
    source: Source, arrays: dict[str, Array], matrix: str, keyword: str, usual: tuple[str, ...]
) -> Array | None:
    lists = [name for name, array in arrays.items() if len(array.shape) == 1 and name != matrix]
    if source.given[keyword] is not None:
        found = [one_of(source.option(keyword), source.given[keyword], lists)]
    else:
        group = matrix[: matrix.rfind("/") + 1]
        found = [n for n in lists if n.startswith(group) and key(n[len(group) :]) in usual]
    return arrays[found[0]] if found else None


def _fits(labels: Array | None, count: int) -> bool:
    return labels is None or labels.shape[0] == count
