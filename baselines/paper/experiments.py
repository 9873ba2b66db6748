"""The paper's experiments, with one row of results for each random instance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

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


@dataclass(frozen=True)
class Sweep:
    """Results over horizons. Every array has shape (instances, horizons).

    Attributes:
        rabs: The traffic of P1's optimum.
        unlimited: The traffic with an unlimited battery.
        fixed: For a number of fixed cells, their traffic.
        energy_j: The energy of P1's optimum, by use.
    """

    horizons: list[int]
    rabs: Floats
    unlimited: Floats
    fixed: dict[int, Floats]
    energy_j: dict[str, Floats]

    def at(self, values: Floats, horizon: int) -> Floats:
        return values[:, self.horizons.index(horizon)]

    @property
    def total_j(self) -> Floats:
        return np.sum(list(self.energy_j.values()), axis=0)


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
        _to_sweep(every, main),
        {each: _to_sweep(some, rows) for each, rows in by_sigma.items()},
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
    """Return a row for each horizon, with the columns that `_to_sweep` names."""
    rows, energy = [], longest.energy
    for horizon in horizons:
        instance = _shortened(longest, horizon, top_k=1)
        plan, unlimited = exact_p1(instance), unlimited_battery_traffic(instance)
        spent_mj = plan.energy_j * 1e3 - horizon * idle_mj(energy)
        split_j = energy_split_j(energy, horizon, np.count_nonzero(plan.actions), spent_mj)
        fixed = [fixed_cell_traffic(instance, cells) for cells in CELLS]
        rows.append([plan.served, unlimited, *fixed, *(split_j[use] for use in _ENERGY_USES)])
    return np.array(rows)


def _to_sweep(horizons: list[int], measured: list[Floats]) -> Sweep:
    rabs, unlimited, *others = np.moveaxis(np.array(measured), -1, 0)
    fixed = dict(zip(CELLS, others[: len(CELLS)], strict=True))
    energy_j = dict(zip(_ENERGY_USES, others[len(CELLS) :], strict=True))
    return Sweep(horizons, rabs, unlimited, fixed, energy_j)


def _served_by_method(instance: Instance) -> dict[str, float]:
    improved = solve(instance, "lagrangian", repair="improved")
    return {
        "P1": exact_p1(instance).served,
        "Optimum over the env's actions": solve(instance).served,
        "Algorithm 1 as published": solve(instance, "lagrangian").served,
        "Algorithm 1 with the improved repair": improved.served,
    }
