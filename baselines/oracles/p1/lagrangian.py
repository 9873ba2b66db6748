"""The paper's Algorithm 1: a subgradient method on the price of energy, then a repair."""

import math
from typing import NamedTuple

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.p1 import route as p1
from rabs_gym.baselines.oracles.p1.route import Nodes, Route
from rabs_gym.baselines.oracles.plan import Plan, meets, played_plan
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import check_int, check_nonnegative, one_of
from rabs_gym.support.errors import RabsError, notice

REPAIRS = ("paper", "improved")
BETA, R, ITERATIONS = 5.0, 0.05, 100
MOST_EPOCHS = 4000  # An iteration's work grows with the square of the horizon.
_MOST_ITERATIONS = 100_000
_MOST_CROSSINGS = 200
_ROUTES_TO_IMPROVE = 4


class Relaxed(NamedTuple):
    """The solution of P2 for a price per millijoule. `excess_mj` is the subgradient."""

    price: float
    route: Route
    served: float
    excess_mj: float

    def value_at(self, price: float) -> float:
        return self.served - price * self.excess_mj

    @property
    def bound(self) -> float:
        return self.value_at(self.price)


def relaxed(nodes: Nodes, price: float) -> Relaxed:
    """P2's constraints describe a path in an acyclic graph, so it needs no LP solver."""
    _, route = p1.longest_paths(nodes, price)
    excess_mj = p1.spent_mj(nodes, route) - nodes.spare_mj
    return Relaxed(price, route, p1.served_on(nodes, route), excess_mj)


def dual_search(nodes: Nodes, deadline: float) -> list[Relaxed]:
    """The steps to the lowest bound, best first. By Proposition 1 that bound is z_LP.

    The bound is the highest of one line per route. Each step tries the price at which a route
    beyond the spare crosses one within it.
    """
    over = relaxed(nodes, 0.0)
    within, steps = Relaxed(math.inf, over.route, 0.0, -nodes.spare_mj), [over]
    while over.excess_mj > 0 and len(steps) < _MOST_CROSSINGS and not passed(deadline):
        price = max(over.served - within.served, 0.0) / (over.excess_mj - within.excess_mj)
        steps.append(step := relaxed(nodes, price))
        if meets(within.value_at(price), step.bound) or price == steps[-2].price:
            break
        over, within = (step, within) if step.excess_mj > 0 else (over, step)
    return sorted(steps, key=lambda step: step.bound)


def improved_route(nodes: Nodes, steps: list[Relaxed], fallback: Route, deadline: float) -> Route:
    """Repair and improve the few distinct routes whose bounds are lowest."""
    ranked = sorted(steps, key=lambda step: step.bound)
    routes = list({step.route.tobytes(): step.route for step in ranked}.values())
    return p1.improved_repair(nodes, routes[:_ROUTES_TO_IMPROVE], fallback, deadline)


def too_long(instance: Instance, method: str) -> Plan | None:
    """What the paper's methods return past `MOST_EPOCHS`; None within it."""
    if instance.horizon <= MOST_EPOCHS:
        return None
    notice(
        f"{method} takes at most {MOST_EPOCHS:,} epochs, so this plan just serves the busiest "
        'ones. Use the method "exact", or a shorter horizon.'
    )
    nodes = p1.nodes_of(instance)
    actions = p1.actions_of(p1.busiest_route(nodes))
    return played_plan(instance, actions, p1.counting_bound(nodes), method=method, problem="P1")


def solve_lagrangian(
    instance: Instance,
    deadline: float,
    *,
    beta: float = BETA,
    r: float = R,
    iterations: int = ITERATIONS,
    repair: str = "paper",
) -> Plan:
    beta, r = check_nonnegative("beta", beta), check_nonnegative("r", r)
    if beta < 1:
        raise RabsError(f"beta must be at least 1, not {beta}.")
    if not 0 < r < 1:
        raise RabsError(f"r must lie strictly between 0 and 1, not {r}.")
    iterations = check_int("iterations", iterations, least=1, most=_MOST_ITERATIONS)
    one_of("repair", repair, REPAIRS)
    if plan := too_long(instance, "lagrangian"):
        return plan

    nodes = p1.nodes_of(instance)
    z_lp = dual_search(nodes, deadline)[0].bound
    steps = _subgradient(nodes, z_lp, beta, r, iterations, deadline)
    route = p1.paper_repair(nodes, steps[-1].route)
    if repair == "improved":
        route = improved_route(nodes, steps, route, deadline)
    return played_plan(
        instance,
        p1.actions_of(route),
        z_lp,
        method="lagrangian",
        problem="P1",
        multipliers=tuple(step.price * 1000 for step in steps),
        bounds=tuple(max(step.bound, 0.0) for step in steps),
    )


def _subgradient(
    nodes: Nodes, z_lp: float, beta: float, r: float, iterations: int, deadline: float
) -> list[Relaxed]:
    """Iterate 0 has the price 0, and up to `iterations` updates follow."""
    steps = [last := relaxed(nodes, 0.0)]
    if last.excess_mj <= 0:  # The battery does not bind.
        return steps
    # This step size is negative, which turns the minus in the update into the plus one expects.
    alpha = (z_lp - last.bound) / last.excess_mj**2
    for k in range(1, iterations + 1):
        if passed(deadline):
            break
        steps.append(step := relaxed(nodes, max(last.price - alpha * last.excess_mj, 0.0)))
        if step.excess_mj == 0:  # The route is optimal, and the next step size would divide by 0.
            break
        alpha *= (1 - 1 / (beta * k ** (1 - k**-r))) * abs(last.excess_mj / step.excess_mj)
        last = step
    return steps
