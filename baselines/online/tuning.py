"""Chooses a baseline's parameters by playing training instances with them."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.comparators import share, unlimited_battery_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.players.rollout import Player, roll_out
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

GridPoint = tuple[int, ...]  # For each parameter, the index of one of its values.
Score = Callable[[GridPoint], float]

_FEWEST_INSTANCES = 8


class Tuning(NamedTuple):
    """Which values of the price rule are tried, on how many instances, and in which order.

    Attributes:
        price_factors: Multiples of a typical price of energy.
        exponents: How steeply the price may rise as the spare runs short.
        rabs_episodes: The number of instances times the size of the fleet.
        ceiling: An upper bound on an instance's traffic. It only weighs the instances against
            each other, so a loose one will do.
        search: Finds a good point in a grid with the given number of values on each axis.
        most_values: There are fewer instances if their traffic would hold more values than this.
    """

    price_factors: Floats
    exponents: tuple[float, ...]
    rabs_episodes: int
    ceiling: Callable[[Instance], float]
    search: Callable[[list[int], Score], GridPoint]
    most_values: int = 12_000_000

    def scorer(self, scenario: Scenario) -> Callable[[Player], float]:
        """Return a function that gives a player's mean share on fixed training instances."""
        fitting = self.most_values // (scenario.horizon * len(scenario.sites))
        count = max(min(fitting, self.rabs_episodes // scenario.fleet), _FEWEST_INSTANCES)
        instances = list(training_instances(scenario, count, stream=1))
        ceilings = np.array([self.ceiling(instance) for instance in instances])
        episodes = Episodes.of(instances, scenario)

        def score(player: Player) -> float:
            return float(share(roll_out(player, episodes, range(count)).served, ceilings).mean())

        return score


def training_instances(scenario: Scenario, count: int, stream: int) -> Iterator[Instance]:
    """Draw training instances. Each `stream` is a fixed sequence that no suite shares."""
    rng = np.random.default_rng(np.random.SeedSequence(stream, spawn_key=(2,)))
    return (scenario.draw(rng) for _ in range(count))


def _try_all(sizes: list[int], score: Score) -> GridPoint:
    return max(np.ndindex(*sizes), key=score)


def _climb(sizes: list[int], score: Score) -> GridPoint:
    """Search with steps along one or two axes at a time."""
    units = np.eye(len(sizes), dtype=int)
    steps = [6 * units[0], 2 * units[0], *units]
    steps += [other + along * units[0] for other in units[1:] for along in (-2, 2, -6, 6)]
    return _local_search(sizes, score, 15, steps)


def _local_search(sizes: list[int], score: Score, stride: int, steps: list[Ints]) -> GridPoint:
    """Try every `stride`-th value of the first axis, then take steps for as long as one gains."""
    score, middle = functools.cache(score), [(size - 1) // 2 for size in sizes[1:]]
    best = max(((first, *middle) for first in range(0, sizes[0], stride)), key=score)
    start = None
    while start != best:
        start = best
        for step in (*steps, *np.negative(steps)):
            there = tuple(np.clip(np.add(best, step), 0, np.subtract(sizes, 1)).tolist())
            best = max(best, there, key=score)
    return best


def _climb_along_axes(sizes: list[int], score: Score) -> GridPoint:
    """Search with steps along one axis at a time."""
    units = np.eye(len(sizes), dtype=int)
    return _local_search(sizes, score, 6, [2 * units[0], *units])


GRID_SEARCH = Tuning(
    price_factors=2 ** np.arange(-9, 2, 0.25),
    exponents=(0.0, 0.5, 1.0, 2.0),
    rabs_episodes=1000,
    ceiling=lambda instance: solve(instance).served,
    search=_try_all,
)
# A fleet needs a wider grid: it also serves lesser sites, and one whose RABS pile up at the same
# sites does best by hardly flying. It plays too slowly to try every point of that grid.
HILL_CLIMBING = Tuning(
    price_factors=2 ** np.arange(-12, 5, 1 / 12),
    exponents=(0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0),
    rabs_episodes=1600,
    ceiling=unlimited_battery_traffic,
    search=_climb,
)
# A rule with memory runs its filter in every trial, so it gets few trials and few instances.
FEW_TRIALS = GRID_SEARCH._replace(
    price_factors=2 ** (np.arange(-27, 7) / 3),
    exponents=(0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0),
    rabs_episodes=96,
    most_values=2_000_000,
    search=_climb_along_axes,
)
