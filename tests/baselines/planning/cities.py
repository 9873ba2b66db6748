"""Small cities whose best schedules are known."""

import numpy as np
import pandas as pd

from rabs_gym import make_scenario
from rabs_gym.data import read_trace

ROW_M = [[0, 0], [300, 0], [600, 0]]


def commuting(days, first="2024-01-01", zone=None):
    """Site a has 10 until noon, b has 8 after it, and c always has 1."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz=zone)
    morning = times.hour < 12
    return pd.DataFrame({"a": 10.0 * morning, "b": 8.0 * ~morning, "c": 1.0}, times)


def read(table, folder, **options):
    table.to_csv(folder / "load.csv", index_label="time")
    return read_trace(folder / "load.csv", **options)


def city(table, folder, horizon=24, **options):
    return make_scenario(sites=ROW_M, traffic=read(table, folder, **options), horizon=horizon)


def noisy(hours=400, sites=6, seed=0, **keywords):
    rng = np.random.default_rng(seed)
    xy_m, traffic = rng.uniform(0, 1500, (sites, 2)), rng.gamma(2, 5, (hours, sites))
    return make_scenario(sites=xy_m, traffic=traffic, **keywords)
