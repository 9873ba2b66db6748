"""The fleet's oracle: the gap between its plan and its bound, and its time beside one RABS's."""

import statistics
import time
from dataclasses import replace
from typing import Any

import click

from rabs_gym import Instance, make_scenario
from rabs_gym.baselines import Plan, solve
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.cli.console import print_table

# For each size, its keywords and its share of the instances.
_SIZES: list[tuple[dict[str, Any], float]] = [
    ({"scenario": "fleet"}, 1),
    ({"scenario": "swarm"}, 0.5),
    ({"scenario": "fleet", "fleet": 25, "top_k": 50}, 0.1),
    ({"scenario": "swarm", "fleet": 25, "top_k": 50}, 0.1),
    ({"scenario": "swarm", "fleet": 100, "top_k": 121}, 0.05),
]
_FIRST_SEED = 10_000  # The planner's constants were chosen on lower ones.


def timed(work: Any, instance: Instance) -> tuple[Plan, float]:
    fresh = replace(instance)
    began = time.perf_counter()
    return work(fresh), time.perf_counter() - began


def measure(keywords: dict[str, Any], count: int) -> list[str]:
    scenario = make_scenario(**keywords)
    gaps, whole, bound, alone = [], [], [], []
    for instance in map(scenario.draw, range(_FIRST_SEED, _FIRST_SEED + count)):
        plan, seconds = timed(solve, instance)
        gaps.append(1 - plan.served / plan.upper_bound)
        whole.append(seconds)
        bound.append(timed(FleetBound, instance)[1])
        alone.append(statistics.median(timed(solve, replace(instance, fleet=1))[1] for _ in "123"))
    return [
        *map(str, (scenario.traffic, scenario.fleet, scenario.top_k, count)),
        *(f"{summary(gaps):.2%}" for summary in (statistics.mean, max)),
        *(f"{statistics.mean(each) * 1e3:,.0f}" for each in (bound, whole)),
        f"{sum(whole) / sum(alone):,.0f}",
    ]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--instances", type=click.IntRange(1), default=200, help="Of the smallest fleet.")
def main(instances: int) -> None:
    for fleet in (1, 4):  # Loads the compiled code.
        solve(make_scenario(fleet=fleet).draw(0))
    rows = [measure(keywords, max(round(instances * part), 1)) for keywords, part in _SIZES]
    header = ["traffic", "RABS", "top_k", "instances", "mean gap", "worst"]
    print_table([*header, "bound (ms)", "solve (ms)", "times one RABS's"], rows)


if __name__ == "__main__":
    main()
