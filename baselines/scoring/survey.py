"""What a scenario's traffic is like, and how many fixed cells a RABS is worth on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_cell_curve, fixed_cell_traffic
from rabs_gym.baselines.oracles.methods import solve, solve_quickly
from rabs_gym.baselines.oracles.plan import ROUNDING
from rabs_gym.baselines.scoring.statistics import ratio_of_means
from rabs_gym.baselines.scoring.suites import suite
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import demand_points
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats

_MOST_EPISODES = 1000
_MOST_WITH_A_RANGE = 30  # Each count of fixed cells then takes a search in each episode.
_MOST_VALUES = 30_000_000
_SAMPLED_FOR_STATISTICS = 100
_FLEET_SIZES = 16
_FLEET_EFFORT = 1600  # Episodes times the fleet squared.


def survey(scenario: Scenario, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """Return facts as JSON values. A trace is cut into windows from its first hour to its last."""
    width_m, height_m = np.ptp(scenario.sites, axis=0).tolist()
    facts: dict[str, Any] = {
        "scenario": scenario.name,
        "sites": len(scenario.sites),
        "repeated_positions": len(scenario.sites) - len(np.unique(scenario.sites, axis=0)),
        "extent_m": [width_m, height_m],
        "horizon": scenario.horizon,
        "trace": None,
    }
    instances = _sample_instances(scenario)
    sampled = (instance.site_traffic for instance in instances[:_SAMPLED_FOR_STATISTICS])
    if isinstance(trace := scenario.traffic, Trace):
        facts["trace"] = _trace_facts(trace)
    whole = [trace.traffic] if isinstance(trace, Trace) and scenario.range_m is None else None
    facts |= _spread_and_persistence(whole or list(sampled))
    if scenario.range_m is not None:
        facts |= {"points": len(demand_points(scenario)), "range_m": scenario.range_m}
    if scenario.fleet > 1:
        facts |= _fleet_worth(instances, progress)
    return facts | _single_rabs_worth(instances)


def survey_trace(name: str, trace: Trace) -> dict[str, Any]:
    """Return those of the facts that need no positions."""
    named = {"scenario": name, "sites": trace.traffic.shape[1], "trace": _trace_facts(trace)}
    return named | _spread_and_persistence([trace.traffic])


def _trace_facts(trace: Trace) -> dict[str, object]:
    facts = {key: getattr(trace, key) for key in ("start", "missing_hours", "missing_values")}
    return facts | {"hours": len(trace.traffic), "total": float(trace.traffic.sum())}


def sample_traffic(scenario: Scenario) -> Trace:
    """Return the trace, or some synthetic episodes end to end."""
    if isinstance(scenario.traffic, Trace):
        return scenario.traffic
    sampled = list(_sample_instances(scenario)[:_SAMPLED_FOR_STATISTICS])
    hours = np.concatenate([instance.hours for instance in sampled]).astype(np.int64) % 24
    return Trace(np.vstack([instance.traffic for instance in sampled]), None, hours)


def _sample_instances(scenario: Scenario) -> Sequence[Instance]:
    horizon, most = scenario.horizon, None if scenario.range_m is None else _MOST_WITH_A_RANGE
    if isinstance(scenario.traffic, Trace):
        starts = range(0, len(scenario.traffic.traffic) - horizon + 1, horizon)
        # Evenly spaced windows could all fall on one day of the week.
        chosen = np.random.default_rng(0).permutation(starts)[:most].tolist()
        return [scenario.window(start) for start in sorted(chosen)]
    columns = max(len(scenario.sites), len(demand_points(scenario)))
    count = min(_MOST_VALUES // (horizon * columns) + 1, most or _MOST_EPISODES)
    count = min(count, max(int(_MOST_EPISODES * (96 / horizon) ** 2), 10))
    return suite(scenario, "validation", count)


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


def _single_rabs_worth(instances: Sequence[Instance]) -> dict[str, Any]:
    """Compare the optimum with fixed cells at each episode's busiest sites."""
    rabs = [solve(_with_fleet_of(instance, 1)).served for instance in instances]
    best_cell = [fixed_cell_traffic(instance) for instance in instances]
    if instances[0].range_m is None:
        cells = sum(map(fixed_cell_curve, instances), np.zeros(1))
    else:  # Each count takes a search, so go only as far as it takes to match the RABS.
        cells = np.array([0.0, sum(best_cell)])
        while cells[-1] < sum(rabs) * (1 - ROUNDING) and len(cells) <= len(instances[0].sites):
            more = sum(fixed_cell_traffic(instance, len(cells)) for instance in instances)
            cells = np.append(cells, max(more, cells[-1]))
    worth: dict[str, Any] = {"episodes": len(rabs), "gain": None, "gain_ci": None}
    if not any(best_cell):
        return worth | {"fixed_cells": None}
    gain = ratio_of_means(np.array(rabs), np.array(best_cell))
    rising, first = np.unique(cells, return_index=True)  # Cells that add nothing do not count.
    fixed_cells = float(np.interp(sum(rabs), rising, first))
    return worth | {"gain": gain.value, "gain_ci": list(gain[1:]), "fixed_cells": fixed_cells}


def _fleet_worth(
    instances: Sequence[Instance], progress: Callable[[int, int], None]
) -> dict[str, Any]:
    """Compare the plans of 1 to `fleet` RABS with as many fixed cells, on a sample of episodes."""
    most = instances[0].fleet
    count = min(max(_FLEET_EFFORT // most**2, 4), len(instances))
    sample = [instances[i] for i in np.linspace(0, len(instances) - 1, count, dtype=int).tolist()]
    rows = []
    sizes = np.linspace(1, most, min(most, _FLEET_SIZES)).round().astype(int).tolist()
    for size in sizes:
        plans = [solve_quickly(_with_fleet_of(instance, size)) for instance in sample]
        served, bound = np.array([(plan.served, plan.upper_bound) for plan in plans]).T
        cells = np.array([fixed_cell_traffic(instance, size) for instance in sample])
        gain = ratio_of_means(served, cells)
        means = {"served": served, "bound": bound, "fixed_cells_serve": cells}
        row = {"fleet": size} | {name: float(each.mean()) for name, each in means.items()}
        rows.append(row | {"gain": gain.value, "gain_ci": list(gain[1:])})
        progress(len(rows), len(sizes))
    return {"fleets": rows, "fleet_episodes": count, "top_k": instances[0].top_k}


def _with_fleet_of(instance: Instance, count: int) -> Instance:
    if count == instance.fleet:
        return instance
    start = instance.start_site
    start = start[:count] if isinstance(start, tuple) else start
    return replace(instance, fleet=count, start_site=start)
