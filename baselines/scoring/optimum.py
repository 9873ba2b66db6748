"""What a share is measured against: the optimum or, for a fleet, a bound on it."""

import contextlib
from collections.abc import Sequence
from dataclasses import astuple
from typing import TypedDict

from rabs_gym import __version__
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.suites import checksum, fingerprint
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import sha256
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError

_BOUNDS_VERSION = 1  # Raise it whenever a change alters a bound.


class Optimum(TypedDict):
    """JSON values. Unless `proven`, a limit stopped the work, and `optimum` is a looser bound.

    A fleet has no `plan`.
    """

    optimum: float
    proven: bool
    plan: list[int]
    fingerprint: str


def optimum_of(instance: Instance) -> Optimum:
    """Every score, dataset and logged share gets its optimum here."""
    mark = fingerprint(instance)
    if instance.fleet > 1:
        bound = FleetBound(instance)
        return Optimum(optimum=bound.value, proven=bool(bound.settled), plan=[], fingerprint=mark)
    best = solve(instance)
    plan = list(best.actions)
    return Optimum(optimum=best.upper_bound, proven=best.optimal, plan=plan, fingerprint=mark)


def optima_of(instances: Sequence[Instance]) -> list[Optimum]:
    """A fleet's bounds take long enough to be worth keeping on disk."""
    if instances[0].fleet == 1:
        return list(map(optimum_of, instances))
    key = checksum([__version__, *map(_digest, instances)])
    path = files.cache_folder() / "bounds" / f"{key[:32]}.json"
    with contextlib.suppress(RabsError, KeyError):  # What is missing or damaged is done again.
        kept = files.load_json(cache.used(path), "bounds", _BOUNDS_VERSION)
        if kept["checksum"] == checksum([key, repr(kept["optima"])]):
            return kept["optima"]
    optima = list(map(optimum_of, instances))
    with contextlib.suppress(RabsError):
        contents = {"optima": optima, "checksum": checksum([key, repr(optima)])}
        files.save_json(path, "bounds", _BOUNDS_VERSION, contents)
    cache.trim(path.parent)
    return optima


def _digest(instance: Instance) -> str:
    settings = (*instance.traffic.shape, instance.top_k, *astuple(instance.energy))
    return sha256(settings, instance.starts, instance.sites, instance.traffic, instance.hours)
