"""The paper's problem P1: choose the epochs in which to serve, each at its best site.

Node 0 is the start and node n the best site of the n-th epoch. A *route* marks the nodes that the
RABS visits; it always holds node 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import (
    FLY,
    SLEEP,
    Rules,
    move_mj,
    rules_of,
)
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import kernel

Route = NDArray[np.bool_]


class Nodes(NamedTuple):
    """P1's data. The rules have nodes in place of sites, and `traffic` an entry for each node."""

    rules: Rules
    traffic: Floats
    spare_mj: float


def nodes_of(instance: Instance) -> Nodes:
    if instance.fleet > 1:
        raise RabsError(
            'The paper\'s P1 has one RABS. For a fleet, use the method "exact" or '
            '"branch-and-price".'
        )
    rules, best = rules_of(instance), instance.ranks[:, 0]
    traffic = np.append(0.0, instance.traffic[np.arange(instance.horizon), best])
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
