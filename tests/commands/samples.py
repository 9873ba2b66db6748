"""Stand-ins for the reader's own files, under the names that the docs give them."""

import json

import numpy as np
import pandas as pd

IDS = [f"c{i:02}" for i in range(12)]
LON, LAT = 9.19 + np.arange(12) % 4 / 250, 45.46 + np.arange(12) // 4 / 300
HOURS = pd.date_range("2024-01-08", periods=6 * 168, freq="h")


def cells(path):
    features = [
        {
            "type": "Feature",
            "properties": {"id": name},
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
        }
        for name, lon, lat in zip(IDS, LON, LAT, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def load(path):
    traffic = np.random.default_rng(0).lognormal(3, 1, (len(HOURS), len(IDS))).round(1)
    pd.DataFrame(traffic, HOURS, IDS).to_csv(path, index_label="time")


def lamps(path):
    lon, lat = np.random.default_rng(1).uniform((9.19, 45.46), (9.202, 45.467), (60, 2)).T
    pd.DataFrame({"lon": lon, "lat": lat}).to_csv(path, index_label="id")


def trips(path):
    rng = np.random.default_rng(2)
    times = rng.choice(HOURS, 3000) + rng.integers(3600, size=3000).astype("timedelta64[s]")
    lon, lat = rng.normal((9.196, 45.463), 0.002, (3000, 2)).T
    pd.DataFrame({"time": times, "lon": lon, "lat": lat}).to_csv(path, index=False)


def day(path):
    start_ms = 1383260400000 + 86_400_000 * int(path.stem[-1])
    rows = [
        f"{cell}\t{start_ms + 600_000 * step}\t{country}\t0.1\t\t\t\t{cell + step / 50}\n"
        for cell in (1, 2)
        for step in range(144)
        for country in (33, 39)
    ]
    path.write_text("".join(rows))


def my_module(path):
    path.write_text("def thrifty(obs, mask):\n    return 1 if mask[1] else 0\n")


SAMPLES = {"cells.geojson": cells, "load.csv": load, "my_module.py": my_module}
SAMPLES |= {"lamps.csv": lamps, "trips.csv.gz": trips, "day-1.txt": day, "day-2.txt": day}
