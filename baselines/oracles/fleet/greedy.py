"""A fleet's first plan, which takes so little time that no time limit is allowed to stop it."""

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.fleet.routes import ASLEEP, served_on
from rabs_gym.problem.rules import (
    is_allowed,
    move_mj,
    spare_after,
)
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import long_kernel

# Prices of energy, as parts of the traffic that a joule has bought in the best plan so far.
_PRICES = (0.9, 0.6, 0.35, 0.2)


def greedy_routes(graph: Graph, starts: Ints) -> Ints:
    """Return the best of staying put and of greedy assignments at several prices of energy."""
    best, most = np.full((len(starts), len(graph.traffic)), ASLEEP), 0.0
    all_ranks, spare_mj = graph.ranks.shape[1], max(len(starts) * graph.spare_mj, 1.0)
    for flights, part in [(0, 0.0), *((all_ranks, part) for part in (0.0, *_PRICES))]:
        routes = np.full(best.shape, ASLEEP)
        _assign(graph, starts.copy(), flights, part * most / spare_mj, routes)
        if (served := served_on(graph, routes)) > most:
            best, most = routes, served
    return best


@long_kernel
def _assign(graph: Graph, here: Ints, flights: int, price: float, routes: Ints) -> None:
    """In each epoch, give each RABS in turn the free site with the most traffic less priced energy.

    It may fly to the first `flights` ranks, but not to the perch of a RABS whose turn is to come.
    """
    spare_mj: Floats = np.full(len(here), graph.spare_mj)
    for epoch in range(len(graph.traffic)):
        left, waiting = graph.traffic[epoch].copy(), np.zeros(len(graph.sites), np.int64)
        for rabs, at in enumerate(here):
            waiting[at] += is_allowed(spare_mj[rabs], graph.rules.serve_mj)
        for rabs, at in enumerate(here):
            waiting[at] -= is_allowed(spare_mj[rabs], graph.rules.serve_mj)
            goal, most, paid_mj = ASLEEP, 0.0, 0.0
            for k in range(-1, flights):
                there = at if k < 0 else graph.ranks[epoch, k]
                if left[there] > most and (k < 0 or not waiting[there]):
                    cost = move_mj(graph.rules, at, there)
                    if is_allowed(spare_mj[rabs], cost) and left[there] - price * cost > most:
                        goal, most, paid_mj = there, left[there] - price * cost, cost
            if goal != ASLEEP:
                routes[rabs, epoch], here[rabs], left[goal] = goal, goal, 0.0
                spare_mj[rabs] = spare_after(spare_mj[rabs], paid_mj)
