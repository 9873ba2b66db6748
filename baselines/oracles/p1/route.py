"""The paper's problem P1: choose the epochs in which to serve, each at its best site.

Node 0 is the start and node n the best site of the n-th epoch. A *route* marks the nodes that the
RABS visits; it always holds node 0.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import FLY, SLEEP, Rules, move_mj, rules_of
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import kernel

Route = NDArray[np.bool_]
_NOBODY = -1
_EFFORT = 200_000  # Nodes times exchanges between two looks at the clock.


class Nodes(NamedTuple):
    """P1's data. The rules have nodes in place of sites, and `traffic` an entry for each node."""

    rules: Rules
    traffic: Floats
    spare_mj: float


def nodes_of(instance: Instance) -> Nodes:
    if instance.docks:
        raise RabsError('The paper\'s P1 has no docks. Use the method "exact" or "ilp".')
    if instance.fleet > 1:
        raise RabsError(
            'The paper\'s P1 has one RABS. For a fleet, use the method "exact" or '
            '"branch-and-price".'
        )
    rules, best = rules_of(instance), instance.ranks[:, 0]
    traffic = np.append(0.0, instance.site_traffic[np.arange(instance.horizon), best])
    return Nodes(rules.at(np.append(instance.start, best)), traffic, rules.initial_spare_mj)


def actions_of(route: Route) -> Ints:
    return np.where(route[1:], FLY, SLEEP)


def served_on(nodes: Nodes, route: Route) -> float:
    return float(nodes.traffic[route].sum())


def counting_bound(nodes: Nodes) -> float:
    """Return the traffic of the busiest nodes that the spare could serve if flight were free."""
    count = nodes.spare_mj // nodes.rules.serve_mj if nodes.rules.serve_mj else math.inf
    return float(np.sort(nodes.traffic)[::-1][: int(min(count, len(nodes.traffic)))].sum())


@kernel
def hop_mj(nodes: Nodes, origin: int, to: int) -> float:
    """What it takes to fly between two nodes and serve. Past the last node, the end is free."""
    return 0.0 if to == len(nodes.traffic) else move_mj(nodes.rules, origin, to)


@kernel
def spent_mj(nodes: Nodes, route: Route) -> float:
    here, spent = 0, 0.0
    for node in range(1, len(route)):
        if route[node]:
            here, spent = node, spent + hop_mj(nodes, here, node)
    return spent


def longest_paths(nodes: Nodes, price: float) -> tuple[Floats, Route]:
    """Return the best value of reaching each node, and the best route, at a price of energy."""
    values = np.zeros(len(nodes.traffic))
    return values, _best_route(nodes, price, values)


@kernel
def _best_route(nodes: Nodes, price: float, values: Floats) -> Route:
    count = len(nodes.traffic)
    before, last = np.zeros(count, np.int64), 0
    for node in range(1, count):
        best = -np.inf
        for origin in range(node):
            value = values[origin] - price * hop_mj(nodes, origin, node)
            if value > best:
                best, before[node] = value, origin
        values[node] = best + nodes.traffic[node]
        if values[node] > values[last]:
            last = node
    route = np.zeros(count, np.bool_)
    route[0] = True
    while last:
        route[last], last = True, before[last]
    return route


def paper_repair(nodes: Nodes, route: Route) -> Route:
    """Sleep through the visited epoch with the least traffic, until the spare covers the rest."""
    return _drop_in_order(nodes, route, np.argsort(nodes.traffic, kind="stable"))


def busiest_route(nodes: Nodes) -> Route:
    """A feasible route that is quick to find at any size."""
    return paper_repair(nodes, np.ones(len(nodes.traffic), bool))


def improved_repair(nodes: Nodes, routes: Iterable[Route], best: Route, deadline: float) -> Route:
    """Improve each route by exchanges, and return the best; `best` is a feasible one to beat."""
    count = len(nodes.traffic)
    batch = _EFFORT // count + 1
    for start in routes:
        if passed(deadline):
            break
        route, before = _balanced(nodes, start, _NOBODY), -1.0
        while served_on(nodes, route) > before:
            before = served_on(nodes, route)
            for first in range(1, count, batch):
                if not passed(deadline):
                    route = _exchanged(nodes, route, first, min(first + batch, count))
        if before > served_on(nodes, best):
            best = route
    return best


@kernel
def _detour_mj(nodes: Nodes, before: int, node: int, after: int) -> float:
    return hop_mj(nodes, before, node) + hop_mj(nodes, node, after) - hop_mj(nodes, before, after)


@kernel
def _drop_in_order(nodes: Nodes, route: Route, order: Ints) -> Route:
    route, count = route.copy(), len(route)
    before, after = np.zeros(count + 1, np.int64), np.full(count, count)
    here = 0
    for node in range(1, count):
        if route[node]:
            before[node], after[here], here = here, node, node
    spent = spent_mj(nodes, route)
    for node in order:
        if node and route[node] and spent > nodes.spare_mj:
            spent -= _detour_mj(nodes, before[node], node, after[node])
            route[node] = False
            after[before[node]], before[after[node]] = after[node], before[node]
    return route


@kernel
def _choose(nodes: Nodes, route: Route, left_mj: float, fixed: int) -> int:
    """With energy missing, the visit that earns least for its detour. Otherwise, the affordable
    new visit that earns most for its detour.
    """
    count, dropping = len(route), left_mj < 0
    chosen, best, before, after = _NOBODY, -np.inf if dropping else 0.0, 0, 0
    for node in range(1, count):
        while after <= node or (after < count and not route[after]):
            after += 1
        if route[node] == dropping and node != fixed:
            detour = _detour_mj(nodes, before, node, after)
            rate = nodes.traffic[node] / max(detour, 1.0)
            merit = -rate if dropping else rate
            if merit > best and (dropping or detour <= left_mj):
                chosen, best = node, merit
        if route[node]:
            before = node
    return chosen


@kernel
def _balanced(nodes: Nodes, route: Route, fixed: int) -> Route:
    """Drop visits until the spare covers the route, then add while it does; `fixed` is left be."""
    route = route.copy()
    while True:
        left_mj = nodes.spare_mj - spent_mj(nodes, route)
        node = _choose(nodes, route, left_mj, fixed)
        if node != _NOBODY:
            route[node] = not route[node]
        elif left_mj < 0:  # `fixed` is out of reach even on its own.
            route[fixed] = False
        else:
            return route


@kernel
def _exchanged(nodes: Nodes, route: Route, first: int, stop: int) -> Route:
    """Force each node in or out in turn, rebalance the others, and keep what serves more."""
    for node in range(first, stop):
        trial = route.copy()
        trial[node] = not trial[node]
        trial = _balanced(nodes, trial, node)
        if (nodes.traffic * trial).sum() > (nodes.traffic * route).sum():
            route = trial
    return route
