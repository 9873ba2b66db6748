"""The fleet's oracle: how near its plans come to its bounds, how fast, and beside other solvers.

Times are processor time, in *solves*: multiples of what `solve` takes for a single RABS on the
same instance. The part "rivals" needs `pip install ortools`. All instances are training instances.
"""

import contextlib
import itertools
import os
import statistics
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import click
import numpy as np
import oracle_rivals
from oracle import peak_mb

from rabs_gym import EnergyModel, Instance, RabsNotice, make_scenario, replay
from rabs_gym.baselines import Schedule, plan_schedule, solve
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.scoring.optimum import optima_of
from rabs_gym.cli.console import print_table
from rabs_gym.problem.energy import idle_mj

_FIRST_SEED = 10_000  # The oracle's constants were chosen on lower ones.
_FLEETS = (2, 4, 8, 16, 40)
_SPARES_KJ = (8, 20, 60, 190, 600)  # Serving an epoch takes 2 kJ, and `fleet` has 192.
_SOLVES_FOR_A_PROOF = 50_000


def drawn(count: int, scenario: str = "fleet", **keywords: Any) -> list[Instance]:
    made = make_scenario(scenario, **keywords)
    return [made.draw(_FIRST_SEED + seed) for seed in range(count)]


def timed(work: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(argument), time.process_time() - began


def single_s(instances: Sequence[Instance]) -> float:
    """Return the mean time of one RABS's `solve`, on copies that have not ranked their sites."""
    runs = [[timed(solve, replace(each, fleet=1))[1] for _ in range(5)] for each in instances]
    return statistics.mean(map(statistics.median, runs))


def city(scale: float) -> None:
    """Plan for large fleets on 2,000 sites. It runs first, so that the peak is its own."""
    sites = np.random.default_rng(0).uniform(0, 4000, (2000, 2))
    rows: list[list[str]] = []
    for instance in drawn(_scaled(5, scale), sites=sites, fleet=40, top_k=80):
        plan, seconds = timed(solve, instance)
        solves = seconds / single_s([instance])
        figures = f"{plan.served / plan.upper_bound:.4f}", f"{seconds:.1f}", f"{solves:.0f}"
        rows.append([str(len(rows)), *figures, f"{peak_mb():.0f}"])
    title = "40 RABS on 2,000 sites. Target: 0.99, in 250 solves and 1,000 MB."
    print_table(["instance", "plan over bound", "seconds", "solves", "peak (MB)"], rows, title)
    (instance,) = drawn(1, sites=sites, fleet=256, top_k=80)
    staying = replay(instance, np.ones((instance.horizon, instance.fleet), int)).served
    for limit_s in (0, 5):
        plan = solve(instance, time_limit_s=limit_s)
        click.echo(
            f"256 RABS with time_limit_s={limit_s}: {plan.served / staying:.2f} times staying "
            f"put, and {plan.served / plan.upper_bound:.2f} of the bound so far."
        )


def speed(scale: float) -> None:
    """Time `solve`, and the bounds that scoring needs, on the named scenarios."""
    rows = []
    for name, count in (("fleet", 200), ("swarm", 50)):
        instances = drawn(_scaled(count, scale), name)
        plans, solving_s = timed(lambda each: list(map(solve, each)), instances)
        times = [solving_s, *(timed(optima_of, instances)[1] for _ in ("first", "cached"))]
        gaps = [1 - plan.served / plan.upper_bound for plan in plans]
        unit_s = single_s(instances) * len(instances)
        figures = [f"{np.mean(gaps):.2%}", f"{max(gaps):.2%}"]
        rows.append([name, str(len(plans)), *figures, *(f"{s / unit_s:,.1f}" for s in times)])
    header = ["scenario", "instances", "mean gap", "worst", "solve", "bound", "cached bound"]
    print_table(header, rows, "The named scenarios. The last three columns are in solves.")


def grid(scale: float) -> None:
    """Compare the plan with the bound, over traffic, starts, spares and sizes of fleet."""
    rows, ratios, seeds = [], [], itertools.count(_FIRST_SEED)
    reserve_j = 48 * idle_mj(EnergyModel()) / 1000
    for start_site, spare_kj in itertools.product((None, 0), _SPARES_KJ):
        runs = []
        for name, fleet in itertools.product(("fleet", "swarm"), _FLEETS[: _scaled(5, scale)]):
            sizes: dict[str, Any] = {"fleet": fleet, "top_k": max(16, 2 * fleet)}
            battery_j = reserve_j + 1000 * spare_kj
            scenario = make_scenario(name, start_site=start_site, battery_j=battery_j, **sizes)
            plan, seconds = timed(solve, instance := scenario.draw(next(seeds)))
            lowered = plan.upper_bound / FleetBound(instance).value
            runs.append((plan.served / plan.upper_bound, lowered, seconds))
        own, lowered_by, times = zip(*runs, strict=True)
        ratios += own
        figures = [f"{each:.4f}" for each in (np.mean(own), min(own), min(lowered_by))]
        figures += [f"{each:.1f}" for each in (statistics.median(times), max(times))]
        rows.append(["separate" if start_site is None else "shared", str(spare_kj), *figures])
    header = ["starts", "spare (kJ)", "mean", "worst", "least of the quick bound", "median (s)"]
    title = (
        f"Plan over bound on {len(ratios)} instances: mean {np.mean(ratios):.4f}, worst "
        f"{min(ratios):.4f}. Target: 0.995 and 0.98."
    )
    print_table([*header, "longest (s)"], rows, title)


def docks(scale: float) -> None:
    """Compare the plan with the route bound, for 4 RABS and two days of `recharge`."""
    instances = drawn(_scaled(10, scale), "recharge", fleet=4, top_k=16, horizon=48)
    plans, times = zip(*(timed(solve, each) for each in instances), strict=True)
    ratios = [plan.served / plan.upper_bound for plan in plans]
    click.echo(
        f"With docks, on {len(plans)} instances: plan over bound {np.mean(ratios):.4f} (worst "
        f"{min(ratios):.4f}; target 0.98), in {np.mean(times):.1f} s (longest {max(times):.1f})."
    )


def ranges(scale: float) -> None:
    """Compare the plan with the bound, over ranges of 1 to 3 site spacings and sizes of fleet."""
    rows, ratios, seeds = [], [], itertools.count(_FIRST_SEED)
    for fleet, range_m in itertools.product((2, 4, 8), (200, 400, 600)):
        runs = []
        for name in ("paper", "hotspots") * _scaled(1, scale):
            scenario = make_scenario(name, fleet=fleet, top_k=16, range_m=range_m)
            plan, seconds = timed(solve, instance := scenario.draw(next(seeds)))
            limited = solve(replace(instance, capacity=scenario.scale / 2))
            runs.append([*(each.served / each.upper_bound for each in (plan, limited)), seconds])
        own, limited_own, times = np.array(runs).T
        ratios += own.tolist()
        figures = [f"{each:.4f}" for each in (own.mean(), own.min(), limited_own.mean())]
        rows.append([str(fleet), str(range_m), *figures, f"{times.max():.1f}"])
    title = (
        f"Plan over bound on {len(ratios)} instances: mean {np.mean(ratios):.4f}, worst "
        f"{min(ratios):.4f}. Target: 0.99 and 0.97. The capacity is half of a typical best site."
    )
    header = ["RABS", "range (m)", "mean", "worst", "with a capacity", "longest (s)"]
    print_table(header, rows, title)


def lampposts(scale: float) -> None:
    """Plan a day for 4 RABS from four weeks of history, with the backtest, as `rabs plan` does."""

    def plan(count: int) -> Schedule:
        rng, side_m = np.random.default_rng(_FIRST_SEED), 52 * count**0.5  # 370 to a square km.
        sites, points = (rng.uniform(0, side_m, (each, 2)) for each in (count, count * 5 // 3))
        day = make_scenario("hotspots", sites=points, horizon=24).draw(_FIRST_SEED).traffic
        history = np.tile(day, (28, 1)) * rng.gamma(4, 1 / 4, (28 * 24, len(points)))
        city: dict[str, Any] = {"sites": sites, "points": points, "traffic": history}
        with warnings.catch_warnings(action="ignore", category=RabsNotice):
            return plan_schedule(**city, fleet=4, range_m=100, horizon=24)

    plan(60)  # Loads the compiled code.
    rows = []
    for count in (_scaled(600, scale), _scaled(6000, scale)):
        schedule, seconds = timed(plan, count)
        solves = seconds / single_s([replace(schedule.instance, fleet=1, start_site=None)])
        tracemalloc.start()  # It slows the work, so it gets a run of its own.
        plan(count)
        held_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        share = f"{schedule.plan.served / schedule.plan.upper_bound:.4f}"
        figures = (f"{each:,.0f}" for each in (solves, held_mb, peak_mb()))
        rows.append([f"{count:,}", share, f"{seconds:.1f}", *figures])
    title = "4 RABS with range_m=100. Target: 500 solves and 2,000 MB, and growth of about tenfold."
    header = ["sites", "plan over bound", "seconds", "solves", "arrays (MB)", "peak (MB)"]
    print_table(header, rows, title)


def proofs(scale: float) -> None:
    """Run branch-and-price on `fleet`, and compare its optima with the plan and the bound."""
    instances, runs = drawn(_scaled(50, scale)), []
    for instance in instances:
        unit_s, began = single_s([instance]), time.process_time()

        def stop(*_: float, end: float = began + _SOLVES_FOR_A_PROOF * unit_s) -> None:
            if time.process_time() > end:
                raise TimeoutError

        with contextlib.suppress(TimeoutError):
            best = solve(instance, "branch-and-price", progress=stop)
            solves, plan = (time.process_time() - began) / unit_s, solve(instance)
            if best.optimal:
                runs.append((solves, plan.upper_bound / best.served, plan.served / best.served))
    solves, bounds, plans = np.array(runs).T
    click.echo(
        f"Proven on fleet within {_SOLVES_FOR_A_PROOF:,} solves: {len(runs)} of {len(instances)}. "
        f"Target: 90%.\nThe median proof took {np.median(solves):,.0f} solves, and the longest "
        f"{solves.max():,.0f}.\nThe bound lies {bounds.mean() - 1:.2%} above the optimum "
        f"({bounds.min() - 1:.2%} to {bounds.max() - 1:.2%}), and the plan "
        f"{1 - plans.mean():.2%} below it (at most {1 - plans.min():.2%})."
    )


def rivals(scale: float) -> None:
    """Race HiGHS and CP-SAT, on short episodes that they can prove and on whole ones."""
    limit_s, rows = 30 * scale, []
    solvers = {
        "branch-and-price": oracle_rivals.branch_and_price,
        "HiGHS": oracle_rivals.highs,
        "CP-SAT": oracle_rivals.cp_sat,
    }
    for solver in solvers.values():  # Imports are not part of the race.
        solver(drawn(1, horizon=2)[0], limit_s)
    for (horizon, top_k), fleet in itertools.product(((12, 8), (48, 16)), (2, 4)):
        sizes: dict[str, Any] = {"horizon": horizon, "top_k": top_k, "fleet": fleet}
        instances = drawn(
            _scaled(3, scale), battery_j=EnergyModel.battery_j * horizon / 48, **sizes
        )
        outcomes = [[solver(each, limit_s) for each in instances] for solver in solvers.values()]
        for race in zip(*outcomes, strict=True):
            most, least = max(each.served for each in race), min(each.bound for each in race)
            assert most <= least * (1 + 1e-6), f"A plan beats a bound: {race}"
        for name, own in zip(solvers, outcomes, strict=True):
            proven = [each.seconds for each in own if each.optimal]
            gap = np.mean([max(1 - each.served / each.bound, 0) for each in own])
            figures = f"{len(proven)}/{len(own)}", f"{np.mean(proven):.2f}" if proven else "-"
            rows.append([name, str(fleet), str(horizon), *figures, f"{gap:.2%}"])
    header = ["solver", "RABS", "epochs", "proven", "mean proof (s)", "mean gap"]
    print_table(header, rows, f"Each has one thread and {limit_s:g} s. 100% is no plan or bound.")


def _scaled(count: int, scale: float) -> int:
    return max(round(count * scale), 1)


_PARTS = {
    part.__name__: part for part in (city, lampposts, speed, grid, docks, ranges, proofs, rivals)
}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
@click.option("--scale", type=click.FloatRange(0.01), default=1.0, help="Below 1, a quicker run.")
def main(parts: Sequence[str], scale: float) -> None:
    for keywords in ({"fleet": 1}, {}, {"start_site": 0, "battery_j": 160_000}):
        solve(make_scenario("fleet", **keywords).draw(0))  # Loads the compiled code.
    with tempfile.TemporaryDirectory() as empty:
        os.environ["RABS_CACHE_DIR"] = empty
        for name in parts or _PARTS:
            _PARTS[name](scale)
            click.echo()


if __name__ == "__main__":
    main()
