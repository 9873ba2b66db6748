"""Fits a baseline to a scenario on training instances, once."""

import contextlib
import functools
import hashlib
import json
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.online.view import OnlinePlayer
from rabs_gym.baselines.oracles.comparators import unlimited_battery_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.share import share
from rabs_gym.baselines.players.rollout import roll_out
from rabs_gym.data import Trace
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import LAYOUT, Instance, same_layout
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError

Fit = dict[str, Any]

_FIT_VERSION = 1  # Raise it whenever a change alters a fit.
# The last fit that the disk did not keep, or each part of a suite would make it again.
_unsaved: dict[Path, Fit] = {}


class FittedPlayer(OnlinePlayer):
    """A baseline whose parameters are plain arrays, cached on disk for each scenario."""

    kind: ClassVar[str]
    scenario: Scenario | None = None
    fit: Fit

    @abstractmethod
    def make_fit(self, scenario: Scenario) -> Fit: ...

    @classmethod
    def using(cls, fit: Fit, scenario: Scenario) -> Self:
        player = cls()
        player.fit, player.scenario = fit, scenario
        return player

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        if self.scenario is None or not same_layout(self.scenario, episodes.layout):
            self.scenario = _laid_out(episodes.scenario, episodes.layout)
            self.fit = self._cached_fit(self.scenario)

    def fit_key(self, scenario: Scenario) -> list[Any]:
        """All that the fit depends on."""
        return [__version__, _FIT_VERSION, describe(scenario, instances_only=True)]

    def _cached_fit(self, scenario: Scenario) -> Fit:
        key = hashlib.sha256(json.dumps(self.fit_key(scenario)).encode()).hexdigest()
        path = files.cache_folder() / "fits" / f"{self.kind}-{key[:24]}.npz"
        if path in _unsaved:
            return _unsaved[path]
        with contextlib.suppress(RabsError):  # A missing or damaged file is fitted again.
            return files.load_arrays(cache.used(path), "fit", _FIT_VERSION)[1]
        fit = self.make_fit(scenario)
        with contextlib.suppress(RabsError):  # Without a writable cache, it only takes longer.
            files.save_arrays(path, "fit", _FIT_VERSION, {}, fit)
        cache.trim(path.parent)
        if not path.exists():
            _unsaved.clear()
            _unsaved[path] = fit
        return fit

    def best_fit(self, fits: Sequence[Fit], scenario: Scenario) -> Fit:
        """The one with the highest mean share on fresh training instances."""
        return max(fits, key=self._judge(scenario))

    def tuned(self, choices: dict[str, Sequence[Any]], scenario: Scenario) -> Fit:
        """The best combination of values. For a fleet, which plays slowly, the top of a climb."""

        def fit(places: tuple[int, ...]) -> Fit:
            return {name: choices[name][at] for name, at in zip(choices, places, strict=True)}

        sizes, judge = [len(values) for values in choices.values()], self._judge(scenario)
        if scenario.fleet == 1:
            return max(map(fit, np.ndindex(*sizes)), key=judge)
        return fit(_climb(sizes, functools.cache(lambda places: judge(fit(places)))))

    def _judge(self, scenario: Scenario) -> Callable[[Fit], float]:
        most = 1000 if scenario.fleet == 1 else 1600 // scenario.fleet
        count = max(min(12_000_000 // (scenario.horizon * len(scenario.sites)), most), 8)
        instances = list(training_instances(scenario, count, stream=1))
        # These only weigh the instances, so for a fleet a loose bound will do.
        ceiling = unlimited_battery_traffic if scenario.fleet > 1 else lambda one: solve(one).served
        optima = np.array([ceiling(instance) for instance in instances])
        episodes = Episodes.of(instances, scenario)

        def score(fit: Fit) -> float:
            played = roll_out(self.using(fit, scenario), episodes, range(count))
            return float(share(played.served, optima).mean())

        return score


def _climb(sizes: list[int], score: Callable[[tuple[int, ...]], float]) -> tuple[int, ...]:
    """Scan the first axis coarsely, then step along one or two axes for as long as that gains."""
    middle = [(size - 1) // 2 for size in sizes[1:]]
    best = max(((first, *middle) for first in range(0, sizes[0], 15)), key=score)
    units = np.eye(len(sizes), dtype=int)
    steps = [6 * units[0], 2 * units[0], *units]
    steps += [other + along * units[0] for other in units[1:] for along in (-2, 2, -6, 6)]
    start = None
    while start != best:
        start = best
        for step in (*steps, *np.negative(steps)):
            there = tuple(np.clip(np.add(best, step), 0, np.subtract(sizes, 1)).tolist())
            best = max(best, there, key=score)
    return best


def training_instances(scenario: Scenario, count: int, stream: int) -> Iterator[Instance]:
    rng = np.random.default_rng(np.random.SeedSequence(stream, spawn_key=(2,)))
    return (scenario.draw(rng) for _ in range(count))


def _laid_out(scenario: Scenario, layout: Instance | Scenario) -> Scenario:
    """The scenario's traffic on the sites, horizon and battery of the instances being played."""
    if same_layout(scenario, layout):
        return scenario
    if isinstance(scenario.traffic, Trace) and not np.array_equal(scenario.sites, layout.sites):
        raise RabsError(
            "This baseline is fitted on the scenario's trace, which covers other sites than the "
            "instance. Give the scenario that the instance came from."
        )
    return replace(scenario, site_ids=None, **{name: getattr(layout, name) for name in LAYOUT})
