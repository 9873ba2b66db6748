"""The exact oracle's speed and memory, beside HiGHS, CP-SAT and PathWyse on one thread.

Needs a Unix and `pip install ortools routepricer`. Run it on an idle machine.
"""

import itertools
import math
import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import click
import gymnasium as gym
import numpy as np

from rabs_gym import EnergyModel, Instance, make_scenario
from rabs_gym.baselines import Plan, action_values, pareto_front, solve
from rabs_gym.cli.console import print_table, progress
from rabs_gym.support.threads import thread_count

_REPEATS = 200
_SIZES: dict[str, dict[str, Any]] = {
    "paper": {},
    "N=168": {"horizon": 168, "battery_j": EnergyModel.battery_j * 168 / 48},
    "N=720": {"horizon": 720, "battery_j": EnergyModel.battery_j * 720 / 48},
    "top_k=121": {"top_k": 121},
    "hotspots, N=168": {
        "scenario": "hotspots",
        "horizon": 168,
        "battery_j": EnergyModel.battery_j * 168 / 48,
    },
    "recharge": {"scenario": "recharge"},
    "recharge, N=1680": {"scenario": "recharge", "horizon": 1680},
    "20,000 sites": {"sites": np.random.default_rng(0).uniform(0, 2000, (20_000, 2))},
}


def timed(instance: Instance) -> tuple[Plan, float]:
    """Solve a new copy, which has not ranked its sites yet."""
    fresh = replace(instance)
    began = time.perf_counter()
    plan = solve(fresh)
    return plan, time.perf_counter() - began


def race(count: int, limit_s: float) -> None:
    import oracle_rivals

    rivals = {
        "HiGHS": oracle_rivals.highs,
        "CP-SAT": oracle_rivals.cp_sat,
        "PathWyse": oracle_rivals.pathwyse,
    }
    for rival in rivals.values():  # Imports and compilation are not part of the race.
        rival(make_scenario(horizon=3).draw(np.random.default_rng(0)), limit_s)
    rows, ours, fastest, stopped = [], [], [], False
    with progress("Racing") as report:
        for seed in range(count):
            instance = make_scenario().draw(np.random.default_rng(seed))
            plan, _ = timed(instance)
            assert plan.optimal
            ours.append(statistics.median(timed(instance)[1] for _ in range(_REPEATS)))
            outcomes = [rival(instance, limit_s) for rival in rivals.values()]
            for name, outcome in zip(rivals, outcomes, strict=True):
                equal = math.isclose(outcome.served, plan.served, rel_tol=outcome.tolerance)
                short = not outcome.optimal and outcome.served < plan.served
                assert equal or short, f"{name} disagrees on seed {seed}: {outcome}, {plan}"
            winner = min(outcomes, key=lambda outcome: outcome.seconds)
            fastest.append(winner.seconds)
            stopped |= not winner.optimal
            times = [f"{'' if each.optimal else '> '}{each.seconds:.1f}" for each in outcomes]
            rows.append([str(seed), f"{plan.served:,.2f}", f"{ours[-1] * 1e3:.3f}", *times])
            report(seed + 1, count)
    header = ["seed", "optimum", "solve (ms)", *(f"{name} (s)" for name in rivals)]
    print_table(header, rows, f"On paper. solve is a median of {_REPEATS}; > marks a time limit.")
    ratio = f"{'at least ' if stopped else ''}{sum(fastest) / sum(ours):,.0f}"
    click.echo(f"solve is {ratio} times as fast as the fastest rival on each instance.\n")


def peak_mb() -> float:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def race_with_docks(count: int, limit_s: float) -> None:
    """HiGHS on a day of `recharge`, which it can prove, and on the whole week."""
    import oracle_rivals

    rows = []
    for horizon, seed in itertools.product((24, 168), range(min(count, 2))):
        instance = make_scenario("recharge", horizon=horizon).draw(seed)
        plan, theirs = solve(instance), oracle_rivals.highs(instance, limit_s)
        assert theirs.served <= plan.served * (1 + 1e-7) <= theirs.bound * (1 + 2e-7)
        ours_ms = 1e3 * statistics.median(timed(instance)[1] for _ in range(20))
        figures = f"{ours_ms:.2f}", f"{'' if theirs.optimal else '> '}{theirs.seconds:.1f}"
        rows.append([str(horizon), str(seed), *figures, f"{theirs.served / plan.served:.3f}"])
    header = ["epochs", "seed", "solve (ms)", "HiGHS (s)", "HiGHS's share"]
    print_table(header, rows, "On recharge; > marks a time limit.")


def measure_size(name: str, count: int) -> list[str]:
    scenario = make_scenario(**_SIZES[name])
    solve(make_scenario(scenario, horizon=2).draw(0))  # Loads the compiled code.
    loaded_mb, count = peak_mb(), count if scenario.horizon < 1000 else -(-count // 5)
    runs = [timed(scenario.draw(np.random.default_rng(seed))) for seed in range(count)]
    ms = [seconds * 1e3 for _, seconds in runs]
    times = [f"{summary(ms):.3f}" for summary in (statistics.mean, statistics.median, max)]
    return [
        name,
        *times,
        f"{sum(plan.optimal for plan, _ in runs)}/{count}",
        f"{peak_mb():.0f}",
        f"{peak_mb() - loaded_mb:.0f}",
    ]


def sizes(count: int) -> None:
    rows = []
    for name in _SIZES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(measure_size, name, count).result())
    header = (
        "problem",
        "mean (ms)",
        "median (ms)",
        "worst (ms)",
        "proven",
        "peak (MB)",
        "own (MB)",
    )
    print_table(header, rows, "Each instance solved once; the peak is the whole process's.")
    ms = {name: float(mean) for name, mean, *_ in rows}
    click.echo(
        f"A week with docks takes {ms['recharge'] / ms['hotspots, N=168']:.1f} times one without "
        f"(target: 30), and ten weeks {ms['recharge, N=1680'] / ms['recharge']:.1f} times one."
    )


def labelling(count: int) -> None:
    """`action_values` in every state of optimal episodes, beside a solve of each instance."""
    env: Any = gym.make("RabsEnv-v0")
    ours, whole = [], []
    for seed in range(count + 1):
        env.reset(seed=seed)
        whole.append(timed(env.unwrapped.instance)[1])
        seconds, ended = [], False
        while not ended:
            began = time.perf_counter()
            values = action_values(env)
            seconds.append(time.perf_counter() - began)
            ended = env.step(values.argmax())[2]
        ours.append(statistics.mean(seconds))
    call_s, solve_s = (statistics.mean(each[1:]) for each in (ours, whole))
    click.echo(f"action_values takes {call_s * 1e3:.2f} ms, or {call_s / solve_s:.2f} solves.")


def labelling_a_batch(count: int) -> None:
    """`action_values` of the native vector env, beside a loop over the same single envs."""
    native = gym.make_vec("RabsEnv-v0", count)
    singles: Any = gym.make_vec("RabsEnv-v0", count, "sync")
    native.reset(seed=0)
    singles.reset(seed=0)
    batch_s, loop_s, ended = 0.0, 0.0, False
    while not ended:
        began = time.perf_counter()
        values = action_values(native)
        between = time.perf_counter()
        looped = list(map(action_values, singles.envs))
        batch_s, loop_s = batch_s + between - began, loop_s + time.perf_counter() - between
        assert np.array_equal(values, looped)
        singles.step(values.argmax(axis=1))
        ended = native.step(values.argmax(axis=1))[2].all()
    click.echo(
        f"On {count} envs and {thread_count()} threads, it has {loop_s / batch_s:.2f} times the "
        "rate of a loop over single envs (target: 1.5 on two)."
    )


def fronts(count: int) -> None:
    """`pareto_front`, beside a solve of each instance for each point."""
    for horizon, instances in ((48, count), (480, -(-count // 50))):
        scenario = make_scenario(horizon=horizon, battery_j=EnergyModel.battery_j * horizon / 48)
        points, front_s, solves_s = 0, 0.0, 0.0
        for instance in map(scenario.draw, range(instances)):
            began = time.perf_counter()
            size = len(pareto_front(instance))
            front_s += time.perf_counter() - began
            points, solves_s = points + size, solves_s + size * timed(instance)[1]
        click.echo(
            f"With {horizon} epochs, pareto_front finds {points / instances:,.0f} points in "
            f"{front_s / instances:.3f} s, {solves_s / front_s:.0f} times as fast as a solve each."
        )


def threads(count: int) -> None:
    def seconds(workers: int) -> float:
        shares = [[replace(each) for each in instances[i::workers]] for i in range(workers)]
        with ThreadPoolExecutor(workers) as pool:
            began = time.perf_counter()
            list(pool.map(lambda share: list(map(solve, share)), shares))
            return time.perf_counter() - began

    instances = list(map(make_scenario().draw, range(count)))
    one, two = np.min([[seconds(1), seconds(2)] for _ in range(5)], axis=0)
    click.echo(f"Two threads solve {one / two:.2f} times as many instances a second as one.")


@click.command(context_settings={"show_default": True})
@click.option("--races", type=click.IntRange(0), default=5, help="Instances for all solvers.")
@click.option("--limit-s", default=20.0, help="Time limit of a rival on one instance.")
@click.option("--instances", type=click.IntRange(1), default=100, help="Instances of each size.")
def main(races: int, limit_s: float, instances: int) -> None:
    """Time the exact oracle.

    \b
    Example:
      python benchmarks/oracle.py --races 1 --instances 10
    """
    # Before the race: on Linux a child process inherits its parent's peak memory.
    sizes(instances)
    labelling(instances)
    labelling_a_batch(instances)
    fronts(instances)
    threads(10 * instances)
    if races:
        click.echo()
        race(races, limit_s)
        race_with_docks(races, limit_s)


if __name__ == "__main__":
    main()
