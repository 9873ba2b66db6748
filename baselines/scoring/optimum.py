"""What a share is measured against: the optimum or, for a fleet, a bound on it."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from rabs_gym import __version__
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.suites import checksum, fingerprint
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import sha256
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted

BOUNDS_VERSION = 2  # Raise it whenever a change alters a bound. It is part of each cache's key.


class Optimum(TypedDict):
    """JSON values. Unless `proven`, a limit stopped the work, and `optimum` is a looser bound.

    Some plan serves `reached`. A fleet's `plan` is left empty.
    """

    optimum: float
    reached: float
    proven: bool
    plan: list[int]
    fingerprint: str


def optimum_of(instance: Instance) -> Optimum:
    """Every score, dataset and logged share gets its optimum here."""
    if instance.fleet > 1:
        oracle = FleetOracle(instance)
        if not oracle.settled:
            oracle.improve_plan()
        bound, reached, proven, plan = oracle.bound, oracle.planner.served, oracle.settled, []
    else:
        best = solve(instance)
        bound, reached, proven = best.upper_bound, best.served, best.optimal
        plan = list(best.actions)
    return Optimum(
        optimum=float(bound),
        reached=reached,
        proven=bool(proven),
        plan=plan,
        fingerprint=fingerprint(instance),
    )


def notice_limits(optima: Sequence[Mapping[str, Any]]) -> None:
    """Say so if a limit left some of these optima unproven, and how much that can matter."""
    if gaps := [
        1 - each["reached"] / (each["optimum"] or 1) for each in optima if not each["proven"]
    ]:
        notice(
            f"The oracle met its limit on work or memory on {counted(len(gaps), 'instance')}. "
            f"There, shares are of an upper bound, and may be too low by up to {max(gaps):.2%}."
        )


def optima_of(instances: Sequence[Instance]) -> list[Optimum]:
    """A fleet's bounds take long enough to be worth keeping on disk."""
    if instances[0].fleet == 1:
        return list(map(optimum_of, instances))
    key = checksum([__version__, str(BOUNDS_VERSION), *map(_digest, instances)])
    path = files.cache_folder() / "bounds" / f"{key[:32]}.json"
    with contextlib.suppress(RabsError, KeyError):  # What is missing or damaged is done again.
        kept = files.load_json(cache.used(path), "bounds", BOUNDS_VERSION)
        if kept["checksum"] == checksum([key, repr(kept["optima"])]):
            return kept["optima"]
    optima = list(map(optimum_of, instances))
    with contextlib.suppress(RabsError):
        contents = {"optima": optima, "checksum": checksum([key, repr(optima)])}
        files.save_json(path, "bounds", BOUNDS_VERSION, contents)
    cache.trim(path.parent)
    return optima


def _digest(instance: Instance) -> str:
    """Unlike a fingerprint, it holds the exact traffic, and the ranks that the reports give."""
    return fingerprint(instance) + sha256(instance.traffic, instance.ranks)
