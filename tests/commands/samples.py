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


def my_module(path):
    path.write_text("def thrifty(obs, mask):\n    return 1 if mask[1] else 0\n")


SAMPLES = {"cells.geojson": cells, "load.csv": load, "my_module.py": my_module}
