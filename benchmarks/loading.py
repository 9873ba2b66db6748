"""Time and peak memory of the file readers: how they grow with the rows, and against pandas.

It also sets awkward files against plain ones with the same data. `python benchmarks/loading.py
awkward` does that alone.

Run `python benchmarks/loading.py` on Linux or macOS. It writes up to 400 MB to a temporary folder,
and exits with an error if a target is missed.
"""

import importlib
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from rabs_gym import RabsError, make_scenario
from rabs_gym.data import read_sites, read_trace

SITES, LIST_SITES = 1_000, 20_000
ROWS = (500_000, 5_000_000)
MOST_TIME, MOST_MEMORY, MOST_OF_PANDAS = 12, 2, 2
MOST_OF_PLAIN = 3  # times the time or the memory, for an awkward file
REPEATS = 3
_START = np.datetime64("2024-01-01T00:00")
_CITY = ((9.15, 45.44), (9.23, 45.49))

Reader = Callable[[Path], object]


def write_long(path: Path, rows: int) -> None:
    """One row for each hour and site, so that more rows are more hours."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,site,traffic\n")
        for hour in _START + 60 * np.arange(rows // SITES):
            stamp, traffic = str(hour), rng.lognormal(3, 1.3, SITES).tolist()
            file.writelines(f"{stamp},S{site},{value:.4f}\n" for site, value in enumerate(traffic))


def write_raw(path: Path, rows: int) -> None:
    """Like the raw Milan files: one day in steps of ten minutes, with a row for each country."""
    rng = np.random.default_rng(0)
    stamps = np.repeat(1383260400000 + 600_000 * np.arange(144), 100)
    stamps = stamps[np.linspace(0, len(stamps) - 1, rows // SITES).astype(int)].tolist()
    with path.open("w") as file:
        for site in range(SITES):
            values = rng.lognormal(0, 1.3, len(stamps)).tolist()
            file.writelines(
                f"{site + 1}\t{stamp}\t39\t{value / 7}\t\t{value / 3}\t\t{value}\n"
                for stamp, value in zip(stamps, values, strict=True)
            )


def write_wide(path: Path, rows: int) -> None:
    """As many values as the long trace has rows."""
    traffic = np.random.default_rng(0).lognormal(3, 1.3, (rows // SITES, SITES)).round(4)
    table = pd.DataFrame(traffic, _START + 60 * np.arange(len(traffic)))
    table.add_prefix("S").to_csv(path, index_label="time")


def write_events(path: Path, rows: int) -> None:
    """Four weeks of events to the second, each at a position of its own."""
    rng = np.random.default_rng(0)
    times = _START + np.sort(rng.integers(28 * 86_400, size=rows)).astype("timedelta64[s]")
    lon, lat = rng.uniform(*_CITY, (rows, 2)).round(6).T
    pd.DataFrame({"time": times, "lon": lon, "lat": lat}).to_csv(path, index=False)


def write_sites(path: Path, count: int) -> None:
    positions = np.random.default_rng(1).uniform(*_CITY, (count, 2))
    rows = (f"S{site},{lon:.6f},{lat:.6f}\n" for site, (lon, lat) in enumerate(positions))
    path.write_text("id,lon,lat\n" + "".join(rows))


def read_events(path: Path) -> object:
    return make_scenario(sites=path.with_name("sites.csv"), traffic=path)


_RAW: dict[str, Any] = {"site_column": 1, "time_column": 2, "value_column": 8, "duplicates": "sum"}
KINDS: dict[str, tuple[Callable[[Path, int], None], Reader, Reader]] = {
    "long": (write_long, read_trace, pd.read_csv),
    "raw": (write_raw, partial(read_trace, **_RAW), partial(pd.read_csv, sep="\t", header=None)),
    "wide": (write_wide, read_trace, pd.read_csv),
    "events": (write_events, read_events, pd.read_csv),
}


def write_matrix(path: Path, by_column: bool) -> None:
    traffic = np.random.default_rng(0).lognormal(3, 1.3, (20_000, SITES)).round(1)
    chunks = (len(traffic), 1) if by_column else (20, SITES)
    with h5py.File(path, "w") as file:
        file.create_dataset("traffic", data=traffic, chunks=chunks, compression="gzip")


def write_noted_sites(path: Path, noted: bool) -> None:
    """A Parquet site list, with or without 50 kB of unused text in each row."""
    write_sites(path, LIST_SITES)
    sites = pd.read_csv(path)
    if noted:
        sites["notes"] = [f"{site} {'x' * 50_000}" for site in range(LIST_SITES)]
    sites.to_parquet(path, compression="zstd")


def write_kml(path: Path, in_folders: bool) -> None:
    positions = np.random.default_rng(1).uniform(*_CITY, (4_000, 2))
    marks = [
        f"<Placemark><name>S{site}</name><Point><coordinates>{lon},{lat}</coordinates></Point>"
        f"</Placemark>{'</Folder><Folder>' if in_folders and site % 20 == 19 else ''}"
        for site, (lon, lat) in enumerate(positions)
    ]
    path.write_text(f"<kml><Document><Folder>{''.join(marks)}</Folder></Document></kml>")


def write_many_ids(path: Path, declared: bool) -> None:
    with h5py.File(path, "w") as file:
        file["traffic"] = np.full((4, 3), 0.5)
        if declared:
            file.create_dataset("ids", (90_000_000,), "S40")


def write_large_chunk(path: Path, large: bool) -> None:
    """Twelve values, in a chunk of 800 MB or of their own size."""
    layout = {"chunks": (10_000, 10_000) if large else (4, 3), "maxshape": (None, None)}
    with h5py.File(path, "w") as file:
        file.create_dataset("traffic", data=np.full((4, 3), 0.5), compression="gzip", **layout)


def read_matrix(path: Path) -> object:
    return read_trace(path, step_minutes=60)


def read_or_refuse(path: Path) -> object:
    try:
        return read_matrix(path)
    except RabsError as error:
        return error


def read_by_h5py(path: Path) -> object:
    with h5py.File(path) as file:
        return file["traffic"][:]


AWKWARD: dict[str, tuple[Callable[[Path, bool], None], Reader]] = {
    "HDF5 chunked by column": (write_matrix, read_matrix),
    "Parquet with unused text": (write_noted_sites, read_sites),
    "KML in 200 folders": (write_kml, read_sites),
    "HDF5 with 90,000,000 ids": (write_many_ids, read_or_refuse),
    "HDF5 with an 800 MB chunk": (write_large_chunk, read_or_refuse),
}


def load(reader: Reader, path: Path) -> tuple[float, float]:
    """Processor seconds to read a file, without imports, and the process's peak in MB."""
    for module in ("pyproj", "scipy.spatial"):
        importlib.import_module(module)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        reader(path)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak never falls, and its children inherit it, so each job gets a new one."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(label: str, path: Path, reader: Reader, rival: Reader) -> tuple[float, float, float]:
    (seconds, peak_mb), (rival_s, _) = least((reader, path), (rival, path))
    size_mb = path.stat().st_size / 1e6
    print(f"{label:<24}{size_mb:>9.1f}{seconds:>9.2f}{peak_mb:>9.0f}{rival_s:>12.2f}", flush=True)
    return seconds, peak_mb, rival_s


def least(*jobs: tuple[Reader, Path]) -> Any:
    """The least seconds and peak of each job, run in turns."""
    return np.min([[apart(load, *job) for job in jobs] for _ in range(REPEATS)], axis=0)


def compare_awkward(folder: Path) -> list[str]:
    """Print what each awkward file costs over a plain one, and return those that cost too much."""
    missed, awkward, plain = [], folder / "awkward", folder / "plain"
    for label, (write, reader) in AWKWARD.items():
        apart(write, awkward, True)
        apart(write, plain, False)
        rivals = [(read_by_h5py, awkward)] if write is write_matrix else []
        cost, plain_cost, *others = least((reader, awkward), (reader, plain), *rivals)
        more_time, more_memory = cost / plain_cost
        print(
            f"{label}: {more_time:.2f} times the time and {more_memory:.2f} times the memory of a "
            "plain file"
            + "".join(f"; {cost[0] / s:.2f} times the time of h5py" for s, _ in others),
            flush=True,
        )
        missed += [label] * bool(max(more_time, more_memory) > MOST_OF_PLAIN)
    return missed


def main(kinds: list[str]) -> None:
    print(f"{'Input':<24}{'File MB':>9}{'Seconds':>9}{'Peak MB':>9}{'read_csv s':>12}")
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.csv"
        write_sites(path, LIST_SITES)
        measure(f"site list, {LIST_SITES:,}", path, read_sites, pd.read_csv)
        write_sites(path.with_name("sites.csv"), SITES)
        for kind in kinds:
            if kind == "awkward":
                missed += compare_awkward(Path(folder))
                continue
            write, *readers = KINDS[kind]
            results = []
            for rows in ROWS:
                apart(write, path, rows)
                results.append(measure(f"{kind}, {rows:,}", path, *readers))
            more_time, more_memory, _ = np.divide(results[1], results[0])
            of_pandas = results[1][0] / results[1][2]
            print(
                f"  {ROWS[1] / ROWS[0]:g} times the rows: {more_time:.1f} times the time and "
                f"{more_memory:.2f} times the memory; {of_pandas:.2f} times the time of read_csv"
            )
            # Events are also projected and matched to sites, which read_csv has no part in.
            slow = of_pandas > MOST_OF_PANDAS and kind != "events"
            missed += [kind] * bool(slow or more_time > MOST_TIME or more_memory >= MOST_MEMORY)
    if missed:
        sys.exit(f"Missed a target: {', '.join(missed)}")


if __name__ == "__main__":
    main(sys.argv[1:] or [*KINDS, "awkward"])
