"""Chooses a baseline's parameters on training instances, and keeps the fit in a cache on disk."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.oracles.comparators import share, unlimited_battery_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.players.rollout import Player, roll_out
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support import cache, files
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError

Fit = dict[str, Any]
GridPoint = tuple[int, ...]  # For each parameter, the index of one of its values.
Score = Callable[[GridPoint], float]

_FEWEST_INSTANCES = 8
_FIT_VERSION = 3  # Raise it whenever a change alters a fit.
# The last fit that could not be saved. Without it, each part of a suite would make the fit again.
_unsaved: dict[Path, Fit] = {}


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


def _climb(
    sizes: list[int], score: Score, stride: int, leaps: tuple[int, ...], slants: tuple[int, ...]
) -> GridPoint:
    """Try every `stride`-th value of the first axis, then take steps for as long as one gains.

    A step is one of `leaps` along the first axis, or 1 along any axis, or 1 along another axis
    together with one of `slants` along the first.
    """
    units = np.eye(len(sizes), dtype=int)
    steps = [*(leap * units[0] for leap in leaps), *units]
    steps += [other + slant * units[0] for other in units[1:] for slant in slants]
    score, middle = functools.cache(score), [(size - 1) // 2 for size in sizes[1:]]
    best = max(((first, *middle) for first in range(0, sizes[0], stride)), key=score)
    start = None
    while start != best:
        start = best
        for step in (*steps, *np.negative(steps)):
            there = tuple(np.clip(np.add(best, step), 0, np.subtract(sizes, 1)).tolist())
            best = max(best, there, key=score)
    return best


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
    search=functools.partial(_climb, stride=15, leaps=(6, 2), slants=(-2, 2, -6, 6)),
)
# A rule with memory runs its filter in every trial, so it gets few trials and few instances.
FEW_TRIALS = GRID_SEARCH._replace(
    price_factors=2 ** (np.arange(-27, 7) / 3),
    exponents=(0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0),
    rabs_episodes=96,
    most_values=2_000_000,
    search=functools.partial(_climb, stride=6, leaps=(2,), slants=()),
)


def traffic_key(scenario: Scenario) -> list[object]:
    """Return the part of a cache key that says which training instances a scenario draws."""
    return [__version__, _FIT_VERSION, describe(scenario, instances_only=True)]


def cached_fit(
    kind: str,
    scenario: Scenario,
    key_of: Callable[[Scenario], list[object]],
    make: Callable[[Scenario], Fit],
) -> Fit:
    """Return the scenario's cached fit of this kind, after calling `make` if there is none."""
    digest = hashlib.sha256(json.dumps(key_of(scenario)).encode()).hexdigest()
    path = files.cache_folder() / "fits" / f"{kind}-{digest[:24]}.npz"
    if path in _unsaved:
        return _unsaved[path]
    with contextlib.suppress(RabsError):  # A missing or damaged file is fitted again.
        return files.load_arrays(cache.used(path), "fit", _FIT_VERSION)[1]
    fit = make(scenario)
    key_of(scenario)  # It refuses a traffic model that changed while it was being fitted.
    with contextlib.suppress(RabsError):  # Without a writable cache, it only takes longer.
        files.save_arrays(path, "fit", _FIT_VERSION, {}, fit)
    cache.trim(path.parent)
    if not path.exists():
        _unsaved.clear()
        _unsaved[path] = fit
    return fit
