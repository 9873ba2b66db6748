"""The paper's experiments, with one row of results for each random instance."""

from collections.abc import Callable, Iterable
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
    """Instance i has the traffic of `env.reset(seed=seed + i)`, cut to each horizon."""
    count = check_int("instances", instances, least=2, most=_MOST_INSTANCES)
    seed = check_int("seed", seed)
    scenario = Scenario(horizon=LONGEST, sigma=sigma, energy=EnergyModel(epoch_s=epoch_s))
    every, some = list(range(1, LONGEST + 1)), list(range(6, HORIZON + 1, 6))
    sweeps = [(scenario, every), *((replace(scenario, sigma=each), some) for each in SIGMAS)]
    rows: list[list[Floats]] = [[] for _ in sweeps]
    methods = []
    for index in range(count):
        for found, (setting, horizons) in zip(rows, sweeps, strict=True):
            found.append(_measure(setting.draw(seed + index), horizons))
        methods.append(_compare(_cut(scenario.draw(seed + index), HORIZON)))
        report(index + 1, count)
    main, *others = (
        _sweep(scenario.energy, horizons, np.array(found))
        for found, (_, horizons) in zip(rows, sweeps, strict=True)
    )
    return Results(
        scenario,
        seed,
        main,
        dict(zip(SIGMAS, others, strict=True)),
        {name: np.array([row[name] for row in methods]) for name in methods[0]},
        solve(_cut(scenario.draw(seed), HORIZON), "lagrangian"),
    )


def exact_p1(instance: Instance) -> Plan:
    """P1's optimum at the exact oracle's speed: with no traffic elsewhere, the env is P1."""
    best = np.arange(instance.horizon), instance.ranks[:, 0]
    traffic = np.zeros_like(instance.traffic)
    traffic[best] = instance.traffic[best]
    plan = solve(replace(instance, traffic=traffic, top_k=1, start_site=instance.start))
    if not plan.optimal:
        raise RabsError("P1's optimum cannot be proven with these settings. Use the defaults.")
    return plan


def _cut(instance: Instance, horizon: int, top_k: int | None = None) -> Instance:
    traffic = instance.traffic[:horizon]
    return Instance(instance.sites, traffic, instance.energy, top_k or instance.top_k)


def _measure(longest: Instance, horizons: Iterable[int]) -> Floats:
    rows = []
    for horizon in horizons:
        instance = _cut(longest, horizon, top_k=1)
        plan, unlimited = exact_p1(instance), unlimited_battery_traffic(instance)
        fixed = [fixed_cell_traffic(instance, cells) for cells in CELLS]
        rows.append([plan.served, unlimited, plan.energy_j, np.count_nonzero(plan.actions), *fixed])
    return np.array(rows)


def _sweep(energy: EnergyModel, horizons: list[int], rows: Floats) -> Sweep:
    rabs, unlimited, used_j, active, *fixed = np.moveaxis(rows, -1, 0)
    splits = [
        energy_split_j(
            energy, horizon, active[:, i], used_j[:, i] * 1e3 - horizon * idle_mj(energy)
        )
        for i, horizon in enumerate(horizons)
    ]
    energy_j = {use: np.stack([split[use] for split in splits], axis=1) for use in splits[0]}
    return Sweep(horizons, rabs, unlimited, dict(zip(CELLS, fixed, strict=True)), energy_j)


def _compare(instance: Instance) -> dict[str, float]:
    return {
        "P1": exact_p1(instance).served,
        "Optimum over the env's actions": solve(instance).served,
        "Algorithm 1 as published": solve(instance, "lagrangian").served,
        "Algorithm 1 with the improved repair": solve(
            instance, "lagrangian", repair="improved"
        ).served,
    }
