"""The paper's experiments, and the numbers that it states beside ours, with 95% intervals."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import DegenerateDataWarning, bootstrap

from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic, unlimited_battery_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.problem.energy import EnergyModel, energy_split_j, idle_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, check_int
from rabs_gym.support.errors import RabsError

CELLS = range(1, 7)
SIGMAS = (1.0, 1.5)
HORIZON, LONGEST = 48, 72
_MOST_INSTANCES = 100_000
_ENERGY_USES = ("flight", "communication", "grasping")
_RESAMPLES = 2000
_PUBLISHED_PERCENT = {
    (24, "flight"): 66,
    (24, "communication"): 30,
    (72, "flight"): 26,
    (72, "communication"): 61,
}
_PUBLISHED_GAIN = {1.0: 3.0, 1.5: 3.8}


class Sweep:
    """Results over horizons. Every array has shape (instances, horizons).

    Attributes:
        rabs: The traffic of P1's optimum.
        unlimited: The traffic with an unlimited battery.
        fixed: For a number of fixed cells, their traffic.
        energy_j: The energy of P1's optimum, by use. `total_j` is their sum.
    """

    def __init__(self, horizons: list[int], measured: list[Floats]) -> None:
        """`measured` has the result of `_measure` for each instance."""
        self.horizons, columns = horizons, np.moveaxis(np.array(measured), -1, 0)
        self.rabs, self.unlimited = columns[:2]
        self.fixed = dict(zip(CELLS, columns[2 : -len(_ENERGY_USES)], strict=True))
        self.energy_j = dict(zip(_ENERGY_USES, columns[-len(_ENERGY_USES) :], strict=True))
        self.total_j = np.sum(list(self.energy_j.values()), axis=0)

    def at(self, values: Floats, horizon: int) -> Floats:
        return values[:, self.horizons.index(horizon)]


@dataclass(frozen=True)
class Results:
    """Everything that the table and the pictures draw on.

    Attributes:
        main: Every horizon up to `LONGEST`, at the scenario's sigma.
        by_sigma: Some horizons up to `HORIZON`, at each of `SIGMAS`.
        methods: For each method, the traffic of each instance at `HORIZON`.
        example: Algorithm 1 on the first instance.
    """

    scenario: Scenario
    seed: int
    main: Sweep
    by_sigma: dict[float, Sweep]
    methods: dict[str, Floats]
    example: Plan


def run(
    instances: int,
    seed: int,
    sigma: float,
    epoch_s: float,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Results:
    """Run every experiment. Instance i has the traffic of `env.reset(seed=seed + i)`."""
    count = check_int("instances", instances, least=2, most=_MOST_INSTANCES)
    seed = check_int("seed", seed)
    scenario = Scenario(horizon=LONGEST, sigma=sigma, energy=EnergyModel(epoch_s=epoch_s))
    every, some = list(range(1, LONGEST + 1)), list(range(6, HORIZON + 1, 6))
    at_sigma = {each: replace(scenario, sigma=each) for each in SIGMAS}
    main, methods = [], []
    by_sigma: dict[float, list[Floats]] = {each: [] for each in SIGMAS}
    for index in range(count):
        instance = scenario.draw(seed + index)
        main.append(_measure(instance, every))
        for each, rows in by_sigma.items():
            rows.append(_measure(at_sigma[each].draw(seed + index), some))
        methods.append(_served_by_method(_shortened(instance, HORIZON)))
        report(index + 1, count)
    return Results(
        scenario,
        seed,
        Sweep(every, main),
        {each: Sweep(some, rows) for each, rows in by_sigma.items()},
        {name: np.array([row[name] for row in methods]) for name in methods[0]},
        solve(_shortened(scenario.draw(seed), HORIZON), "lagrangian"),
    )


def exact_p1(instance: Instance) -> Plan:
    """Return P1's optimum by the exact oracle: with traffic only at best sites, the env is P1."""
    best = np.arange(instance.horizon), instance.ranks[:, 0]
    traffic = np.zeros_like(instance.traffic)
    traffic[best] = instance.traffic[best]
    plan = solve(replace(instance, traffic=traffic, top_k=1, start_site=instance.start))
    if not plan.optimal:
        raise RabsError("P1's optimum cannot be proven with these settings. Use the defaults.")
    return plan


def _shortened(instance: Instance, horizon: int, top_k: int | None = None) -> Instance:
    traffic = instance.traffic[:horizon]
    return Instance(instance.sites, traffic, instance.energy, top_k or instance.top_k)


def _measure(longest: Instance, horizons: list[int]) -> Floats:
    """Return a row for each horizon, with the columns that `Sweep` names."""
    rows, energy = [], longest.energy
    for horizon in horizons:
        instance = _shortened(longest, horizon, top_k=1)
        plan, unlimited = exact_p1(instance), unlimited_battery_traffic(instance)
        spent_mj = plan.energy_j * 1e3 - horizon * idle_mj(energy)
        split_j = energy_split_j(energy, horizon, np.count_nonzero(plan.actions), spent_mj)
        fixed = [fixed_cell_traffic(instance, cells) for cells in CELLS]
        rows.append([plan.served, unlimited, *fixed, *(split_j[use] for use in _ENERGY_USES)])
    return np.array(rows)


def _served_by_method(instance: Instance) -> dict[str, float]:
    improved = solve(instance, "lagrangian", repair="improved")
    return {
        "P1": exact_p1(instance).served,
        "Optimum over the env's actions": solve(instance).served,
        "Algorithm 1 as published": solve(instance, "lagrangian").served,
        "Algorithm 1 with the improved repair": improved.served,
    }


class Finding(NamedTuple):
    """A row of the table. `paper` is None if it states no figure, and ours NaN if we find none."""

    figure: str
    paper: float | None
    ours: float
    low: float
    high: float
    decimals: int


def findings(results: Results) -> list[Finding]:
    main, rows = results.main, []
    for (horizon, use), percent in _PUBLISHED_PERCENT.items():
        share = ratio(100 * main.at(main.energy_j[use], horizon), main.at(main.total_j, horizon))
        rows.append(Finding(f"{use.capitalize()}, % of energy, N={horizon}", percent, *share, 1))
    for sigma, sweep in results.by_sigma.items():
        gain = ratio(sweep.at(sweep.rabs, HORIZON), sweep.at(sweep.fixed[1], HORIZON))
        name = f"Gain over one fixed cell, N={HORIZON}, sigma {sigma}"
        rows.append(Finding(name, _PUBLISHED_GAIN[sigma], *gain, 2))
    for name, published, lead, end in (
        ("Beats five fixed cells from N", 16, main.rabs - main.fixed[5], 0),
        ("Beats five fixed cells up to N", 41, main.rabs - main.fixed[5], -1),
        ("Unlimited battery beats six fixed cells from N", 24, main.unlimited - main.fixed[6], 0),
    ):
        rows.append(Finding(name, published, *window_end(main, lead, end), 0))
    p1 = results.methods["P1"]
    for name, served in results.methods.items():
        if name != "P1":
            rows.append(Finding(f"{name} / P1, N={HORIZON}", None, *ratio(served, p1), 3))
    return rows


def ratio(above: Floats, below: Floats) -> tuple[float, float, float]:
    """Return a ratio of means and its interval. The two arrays are paired by instance."""
    return _with_interval(np.stack([above, below], axis=1), lambda means: means[0] / means[1])


def window_end(sweep: Sweep, lead: Floats, end: int) -> tuple[float, float, float]:
    """Return the first (0) or last (-1) horizon with a positive mean lead, and its interval."""

    def horizon(means: Floats) -> float:
        ahead = np.flatnonzero(means > 0)
        return sweep.horizons[ahead[end]] if len(ahead) else math.nan

    return _with_interval(lead, horizon)


def _with_interval(rows: Floats, of_means: Callable[[Floats], float]) -> tuple[float, float, float]:
    """Resample whole instances, the rows, since each one's columns share its traffic."""
    # A resample without a window makes the interval NaN, and scipy would warn of it.
    with warnings.catch_warnings(action="ignore", category=DegenerateDataWarning):
        interval = bootstrap(
            (np.arange(len(rows)),),
            lambda picked: float(of_means(rows[picked].mean(axis=0))),
            vectorized=False,
            n_resamples=_RESAMPLES,
            batch=100,
            method="percentile",
            rng=np.random.default_rng(0),
        ).confidence_interval
    return float(of_means(rows.mean(axis=0))), float(interval.low), float(interval.high)
