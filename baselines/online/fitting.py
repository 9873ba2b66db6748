"""Fits a baseline to a scenario's training traffic, and keeps the fit in a cache on disk."""

import contextlib
import hashlib
import json
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.online.tuning import GRID_SEARCH, HILL_CLIMBING, GridPoint, Tuning
from rabs_gym.baselines.online.view import OnlinePlayer
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.layout import LAYOUT, Layout, same_layout
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.problem.trace import Trace
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError

Fit = dict[str, Any]

_FIT_VERSION = 3  # Raise it whenever a change alters a fit.
# The last fit that could not be saved. Without it, each part of a suite would make the fit again.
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
        """Return a player that has these parameters, and so needs no fitting."""
        player = cls()
        player.fit, player.scenario = fit, scenario
        return player

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        if self.scenario is None or not same_layout(self.scenario, episodes.layout):
            self.scenario = scenario = _with_layout(episodes.scenario, episodes.layout)
            self.fit = cached_fit(self.kind, scenario, self.fit_key, self.make_fit)

    def fit_key(self, scenario: Scenario) -> list[Any]:
        """Return all that the fit depends on, as JSON values."""
        return traffic_key(scenario)

    def tuning(self, scenario: Scenario) -> Tuning:
        """Return the way in which the parameters are chosen. Published scores depend on it."""
        return GRID_SEARCH if scenario.fleet == 1 else HILL_CLIMBING

    def best_fit(self, fits: Sequence[Fit], scenario: Scenario) -> Fit:
        """Return the fit with the highest mean share on training instances."""
        score = self.tuning(scenario).scorer(scenario)
        return max(fits, key=lambda fit: score(self.using(fit, scenario)))

    def tuned(self, choices: dict[str, Sequence[Any]], fixed: Fit, scenario: Scenario) -> Fit:
        """Return `fixed` and the best combination found of the values that parameters may take."""

        def fit(point: GridPoint) -> Fit:
            return fixed | {
                name: choices[name][at] for name, at in zip(choices, point, strict=True)
            }

        tuning, sizes = self.tuning(scenario), [len(values) for values in choices.values()]
        score = tuning.scorer(scenario)
        return fit(tuning.search(sizes, lambda point: score(self.using(fit(point), scenario))))


def traffic_key(scenario: Scenario) -> list[Any]:
    """Return the part of a cache key that says which training instances a scenario draws."""
    return [__version__, _FIT_VERSION, describe(scenario, instances_only=True)]


def cached_fit(
    kind: str,
    scenario: Scenario,
    key_of: Callable[[Scenario], list[Any]],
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


def _with_layout(scenario: Scenario, layout: Layout) -> Scenario:
    """Return the scenario with the sites, horizon and battery of the instances being played."""
    if same_layout(scenario, layout):
        return scenario
    if isinstance(scenario.traffic, Trace) and not np.array_equal(scenario.sites, layout.sites):
        raise RabsError(
            "This baseline is fitted on the scenario's trace, which covers other sites than the "
            "instance. Give the scenario that the instance came from."
        )
    return replace(scenario, site_ids=None, **{name: getattr(layout, name) for name in LAYOUT})
