"""A fleet's routes: for each RABS and epoch, the state that it serves, or ASLEEP or DOCKED.

With docks, a RABS that may not sleep docks instead, so a route that serves nothing is feasible.
"""

from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from
from rabs_gym.baselines.oracles.exact.search import EFFORT
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import demand_points
from rabs_gym.problem.radio import Radio, radio_of
from rabs_gym.problem.rules import FLY, SLEEP, STAY, is_allowed, move_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel, long_kernel

ASLEEP, DOCKED = -1, -2
_STIFFNESS = 1.5  # Chosen on training instances of `fleet`.


class City(NamedTuple):
    """The graph that all RABS share, and the demand that they serve from its states.

    Attributes:
        demand: Shape (epochs, points). Without a range, the points are the states.
        radio: That of the states, or None without a range.
    """

    graph: Graph
    demand: Floats
    radio: Radio | None

    def served(self, routes: Ints) -> float:
        """Return the traffic that the routes serve together."""
        if self.radio is None:
            return served_on(self.graph, routes)
        return float(self.radio.served(self.demand, routes.T).sum())

    def left_for(self, rabs: int, routes: Ints) -> Floats:
        """Return what a RABS, which is asleep in these routes, would add at each (epoch, state)."""
        if self.radio is None:
            return unserved(self.demand, routes)
        return self.radio.added(self.demand, routes.T, rabs)


def city_of(instance: Instance) -> City:
    graph = graph_from(instance, 0, instance.starts)
    if instance.range_m is None:
        return City(graph, graph.traffic, None)
    radio, points = radio_of(instance).at(graph.sites)
    order = np.lexsort(demand_points(instance)[points].T)  # A list's order must not sway the plan.
    radio = radio._replace(point=order.argsort().astype(np.int32)[radio.point])
    return City(graph, np.ascontiguousarray(instance.traffic[:, points[order]]), radio)


def unserved(traffic: Floats, routes: Ints) -> Floats:
    """Return a copy of the traffic without the cells that the routes serve."""
    left, (rabs, epochs) = traffic.copy(), np.nonzero(routes >= 0)
    left[epochs, routes[rabs, epochs]] = 0.0
    return left


@kernel
def served_on(graph: Graph, routes: Ints) -> float:
    """Return the traffic that the routes serve, counting each cell (epoch, state) once."""
    served, counted = 0.0, np.full(len(graph.sites), -1)
    for epoch in range(routes.shape[1]):
        for state in routes[:, epoch]:
            if state >= 0 and counted[state] < epoch:
                served, counted[state] = served + graph.traffic[epoch, state], epoch
    return served


@kernel
def spent_on(graph: Graph, starts: Ints, routes: Ints) -> Floats:
    """Return the energy that each route takes from the spare. It has no meaning with docks."""
    spent_mj = np.zeros(len(starts))
    for rabs, here in enumerate(starts):
        for there in routes[rabs]:
            if there != ASLEEP:
                spent_mj[rabs] += move_mj(graph.rules, here, there)
                here = there
    return spent_mj


@kernel
def cut_to_spare(graph: Graph, starts: Ints, routes: Ints) -> None:
    """Put each RABS to sleep from the first move that its spare does not cover."""
    for rabs, here in enumerate(starts):
        spent_mj = 0.0
        for epoch, there in enumerate(routes[rabs]):
            if there != ASLEEP:
                spent_mj, here = spent_mj + move_mj(graph.rules, here, there), there
                if not is_allowed(graph.spare_mj, spent_mj):
                    routes[rabs, epoch] = ASLEEP


@kernel
def route_of(graph: Graph, actions: Ints) -> Ints:
    """Return the route that one RABS takes with these actions."""
    route, here = np.full(len(actions), ASLEEP), graph.start
    for epoch, action in enumerate(actions):
        if action == graph.rules.dock_action:
            here, route[epoch] = graph.rules.dock_of[here], DOCKED
        elif action != SLEEP:
            here = route[epoch] = here if action == STAY else graph.ranks[epoch, action - FLY]
    return route


@kernel
def actions_of(graph: Graph, starts: Ints, routes: Ints) -> Ints:
    """Return the actions that play the routes, with a row for each epoch."""
    actions = np.full(routes.shape[::-1], SLEEP)
    for rabs, here in enumerate(starts):
        for epoch, there in enumerate(routes[rabs]):
            if there == DOCKED:
                actions[epoch, rabs], here = graph.rules.dock_action, graph.rules.dock_of[here]
            elif there != ASLEEP:
                rank = 0
                for k in range(graph.ranks.shape[1]):  # This compiles sooner than `argmax`.
                    if graph.ranks[epoch, k] == there:
                        rank = k
                        break
                actions[epoch, rabs], here = STAY if there == here else FLY + rank, there
    return actions


def even_out(graph: Graph, starts: Ints, routes: Ints, deadline: float) -> None:
    """Swap the tails of two routes for as long as that brings their energy nearer to the spare.

    The traffic stays the same. A swap is judged by the energy that it adds, plus `_STIFFNESS`
    times the squared distances from the spare, over the spare.
    """
    fleet, step, swapped = len(routes), max(EFFORT // routes.size, 1), True
    while swapped:
        swapped = False
        for first in range(0, fleet, step):
            if passed(deadline):
                return
            swapped |= _swap_tails(graph, starts, routes, first, min(first + step, fleet))


@long_kernel
def _swap_tails(graph: Graph, starts: Ints, routes: Ints, begin: int, end: int) -> bool:
    """Make the best swap of each RABS from `begin` to `end`, and return whether there was any."""
    fleet, horizon = routes.shape
    ranked = np.zeros(graph.traffic.shape, np.bool_)
    for epoch in range(horizon):
        for state in graph.ranks[epoch]:
            ranked[epoch, state] = True
    # As each epoch begins: where a RABS is and what it has spent, and when it next serves.
    size = fleet, horizon + 1
    here, spent, due = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)

    def survey(rabs: int) -> None:
        here[rabs, 0], spent[rabs, 0], due[rabs, horizon] = starts[rabs], 0.0, horizon
        for epoch, there in enumerate(routes[rabs]):
            awake = there != ASLEEP
            here[rabs, epoch + 1] = there if awake else here[rabs, epoch]
            paid = move_mj(graph.rules, here[rabs, epoch], there) if awake else 0.0
            spent[rabs, epoch + 1] = spent[rabs, epoch] + paid
        for epoch in range(horizon - 1, -1, -1):
            due[rabs, epoch] = due[rabs, epoch + 1] if routes[rabs, epoch] == ASLEEP else epoch

    def strain(head: int, tail: int, epoch: int) -> float:
        spent_mj, first = spent[head, epoch], due[tail, epoch]
        if first < horizon:
            there = routes[tail, first]
            if there != here[head, epoch] and not ranked[first, there]:
                return np.inf
            spent_mj += move_mj(graph.rules, here[head, epoch], there)
            spent_mj += spent[tail, horizon] - spent[tail, first + 1]
        return spent_mj + _STIFFNESS * (spent_mj - graph.spare_mj) ** 2 / max(graph.spare_mj, 1.0)

    # Numba compiles those two again at each place that calls them, so there are few such places.
    swapped, strains = False, np.full(fleet, np.nan)  # NaN marks a route that is to be surveyed.
    for a in range(begin, end):
        for rabs in range(fleet):
            if np.isnan(strains[rabs]):
                survey(rabs)
                strains[rabs] = strain(rabs, rabs, 0)
        least, other, when = -1e-6, -1, 0
        for b in range(fleet):
            before = strains[a] + strains[b]
            for epoch in range(0 if b != a else horizon, horizon):
                change = (strain(a, b, epoch) + strain(b, a, epoch)) / (before or 1.0) - 1
                if before and change < least:
                    least, other, when = change, b, epoch
        if other >= 0:
            for epoch in range(when, horizon):
                routes[a, epoch], routes[other, epoch] = routes[other, epoch], routes[a, epoch]
            strains[a] = strains[other] = np.nan
            swapped = True
    return swapped
