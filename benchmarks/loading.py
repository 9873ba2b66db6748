"""Time and peak memory of the file readers, and how they grow with the size of a trace.

Run `python benchmarks/loading.py` on Linux or macOS. It writes about 200 MB to a temporary folder.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from rabs_gym.data import read_sites, read_trace

TRACE_SITES = 1_000
TRACE_ROWS = (500_000, 5_000_000)
LIST_SITES = 20_000


def write_trace(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,site,traffic\n")
        for hour in np.datetime64("2024-01-01T00:00") + 60 * np.arange(rows // TRACE_SITES):
            stamp, traffic = str(hour), rng.lognormal(3, 1.3, TRACE_SITES).tolist()
            file.writelines(f"{stamp},S{site},{value:.4f}\n" for site, value in enumerate(traffic))


def write_sites(path: Path) -> None:
    positions = np.random.default_rng(0).uniform((9.05, 45.38), (9.3, 45.55), (LIST_SITES, 2))
    rows = (f"S{site},{lon:.6f},{lat:.6f}\n" for site, (lon, lat) in enumerate(positions))
    path.write_text("id,lon,lat\n" + "".join(rows))


def load(reader: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Seconds to read a file, with the imports that takes, and the process's peak in MB."""
    began = time.perf_counter()
    reader(path)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(label: str, reader: Callable[[Path], object], path: Path) -> tuple[float, float]:
    # A process's peak never falls, so each file gets a new one.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, peak_mb = pool.submit(load, reader, path).result()
    print(f"{label:<28}{path.stat().st_size / 1e6:>9.1f}{seconds:>9.2f}{peak_mb:>9.0f}")
    return seconds, peak_mb


def main() -> None:
    print(f"{'Input':<28}{'File MB':>9}{'Seconds':>9}{'Peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.csv"
        write_sites(path)
        measure(f"site list, {LIST_SITES:,} sites", read_sites, path)
        results = []
        for rows in TRACE_ROWS:
            write_trace(path, rows)
            results.append(measure(f"long trace, {rows:,} rows", read_trace, path))
    time_ratio, memory_ratio = np.divide(results[1], results[0])
    print(
        f"{TRACE_ROWS[1] / TRACE_ROWS[0]:g} times the rows take {time_ratio:.1f} times the time "
        f"and {memory_ratio:.1f} times the peak memory."
    )


if __name__ == "__main__":
    main()
