"""What a scenario's traffic is like, and how many fixed cells one RABS is worth on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_cell_curve
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.statistics import ratio_of_means
from rabs_gym.baselines.scoring.suites import suite
from rabs_gym.data import Trace
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats

_MOST_EPISODES = 1000
_MOST_VALUES = 30_000_000
_SAMPLED_FOR_STATISTICS = 100


def survey(scenario: Scenario) -> dict[str, Any]:
    """Facts as JSON values. A trace is cut into windows from its first hour to its last."""
    count = min(_MOST_VALUES // (scenario.horizon * len(scenario.sites)) + 1, _MOST_EPISODES)
    count = min(count, max(int(_MOST_EPISODES * (96 / scenario.horizon) ** 2), 10))
    width_m, height_m = np.ptp(scenario.sites, axis=0).tolist()
    facts: dict[str, Any] = {
        "scenario": scenario.name,
        "sites": len(scenario.sites),
        "repeated_positions": len(scenario.sites) - len(np.unique(scenario.sites, axis=0)),
        "extent_m": [width_m, height_m],
        "horizon": scenario.horizon,
        "trace": None,
    }
    trace = scenario.traffic
    if isinstance(trace, Trace):
        names = ("start", "missing_hours", "missing_values")
        facts["trace"] = {"hours": len(trace.traffic)} | {n: getattr(trace, n) for n in names}
        starts = range(0, len(trace.traffic) - scenario.horizon + 1, scenario.horizon)
        instances: Sequence[Instance] = [scenario.window(start) for start in starts]
        tables = [trace.traffic]
    else:
        instances = suite(scenario, "validation", count)
        tables = [instance.traffic for instance in instances[:_SAMPLED_FOR_STATISTICS]]
    return facts | _spread_and_persistence(tables) | _worth(instances)


def _spread_and_persistence(tables: list[Floats]) -> dict[str, float | None]:
    """The spread and lag-1 correlation of log traffic about each hour's mean, without zeros."""
    squares = freedom = products = earlier = later = 0.0
    for traffic in tables:
        known = traffic > 0
        logs = np.log(traffic, out=np.zeros(traffic.shape), where=known)
        counts = known.sum(axis=1, keepdims=True)
        logs = (logs - logs.sum(axis=1, keepdims=True) / np.maximum(counts, 1)) * known
        squares, freedom = squares + (logs**2).sum(), freedom + np.maximum(counts - 1, 0).sum()
        products += (logs[:-1] * logs[1:]).sum()
        earlier += (logs[:-1] ** 2 * known[1:]).sum()
        later += (logs[1:] ** 2 * known[:-1]).sum()
    varies = min(earlier, later) > 1e-12
    return {
        "sigma": float(np.sqrt(squares / freedom)) if freedom else None,
        "persistence": float(products / np.sqrt(earlier * later)) if varies else None,
    }


def _worth(instances: Sequence[Instance]) -> dict[str, Any]:
    """Compare the optimum with fixed cells at each episode's busiest sites."""
    rabs, best_cell, cells = [], [], np.zeros(len(instances[0].sites) + 1)
    for instance in instances:
        served_by = fixed_cell_curve(instance)
        rabs.append(solve(instance).served)
        best_cell.append(served_by[1])
        cells += served_by
    worth: dict[str, Any] = {"episodes": len(rabs), "gain": None, "gain_ci": None}
    if not any(best_cell):
        return worth | {"fixed_cells": None}
    gain = ratio_of_means(np.array(rabs), np.array(best_cell))
    rising, first = np.unique(cells, return_index=True)  # Cells that add nothing do not count.
    fixed_cells = float(np.interp(sum(rabs), rising, first))
    return worth | {"gain": gain.value, "gain_ci": list(gain[1:]), "fixed_cells": fixed_cells}
