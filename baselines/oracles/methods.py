"""`solve`: one door to every solver."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from rabs_gym.baselines.oracles.exact.search import solve_exact
from rabs_gym.baselines.oracles.fleet.branching import solve_by_branching
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle, solve_fleet
from rabs_gym.baselines.oracles.integer.ilp import solve_ilp
from rabs_gym.baselines.oracles.p1.lagrangian import solve_lagrangian
from rabs_gym.baselines.oracles.p1.paper_ilp import solve_paper_ilp
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.support.checks import check_nonnegative, one_of
from rabs_gym.support.errors import RabsError

_SOLVERS: dict[str, Callable[..., Plan]] = {
    "exact": solve_exact,
    "branch-and-price": solve_by_branching,
    "ilp": solve_ilp,
    "paper-ilp": solve_paper_ilp,
    "lagrangian": solve_lagrangian,
}
METHODS = tuple(_SOLVERS)
_OWNERS = {"values": "exact", "progress": "branch-and-price", "relax": "paper-ilp"} | dict.fromkeys(
    ("beta", "r", "iterations", "repair"), "lagrangian"
)


def solve(
    instance: Instance, method: str = "exact", *, time_limit_s: float | None = None, **options: Any
) -> Plan:
    """Plan a whole instance with hindsight.

    Args:
        instance: The problem, such as `env.unwrapped.instance`.
        method: "exact" and "ilp" find the optimum over the env's actions. "paper-ilp" and
            "lagrangian" work on the paper's P1, which serves only each epoch's best site.
            For a fleet, "exact" gives a certified bound and a plan close to it, and
            "branch-and-price" goes on to prove the optimum.
        time_limit_s: Stop then, with the best plan so far and a valid bound.
        options: For "exact" and one RABS, `values` of shape (epochs, sites) are maximised in place
            of the traffic, over the instance's own ranks and start. They may be negative. For
            "paper-ilp", `relax=True` solves the linear relaxation instead. For "lagrangian", `beta`
            and `r` shape the step size, `iterations` limits the steps, and `repair` is "paper" (the
            default) or "improved". For "branch-and-price", `progress(served, bound, nodes)` is
            called after each round of the search.
    """
    deadline = _deadline(time_limit_s)
    solver = _SOLVERS[one_of("method", method, METHODS)]
    if options:
        _check_options(method, options)
    if checked_instance(instance).fleet > 1 and solver is solve_exact:
        if options.pop("values", None) is not None:
            raise RabsError("values is for a single RABS, not for a fleet.")
        solver = solve_fleet
    return solver(instance, deadline, **options)


def solve_quickly(instance: Instance, time_limit_s: float | None = None) -> Plan:
    """Do as `solve`, but skip the route bound of a fleet with docks or a range, for most time."""
    if instance.fleet == 1 or not (instance.docks or instance.range_m is not None):
        return solve(instance, time_limit_s=time_limit_s)
    oracle = FleetOracle(instance, _deadline(time_limit_s), quick=True)
    oracle.improve_plan()
    return oracle.plan(oracle.bound, "exact")


def _deadline(time_limit_s: float | None) -> float:
    if time_limit_s is None:
        return math.inf
    return time.monotonic() + check_nonnegative("time_limit_s", time_limit_s)


def _check_options(method: str, names: Iterable[str]) -> None:
    for name in names:
        owner = _OWNERS[one_of("option", name, ("time_limit_s", *_OWNERS))]
        if owner != method:
            raise RabsError(
                f"{name} is an option of the method {owner!r}, not of {method!r}. "
                "Drop it, or change the method."
            )
