"""The search for a fleet's plan: it turns flows and mixtures of routes into feasible routes."""

import math
from collections.abc import Iterator

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.fleet.columns import Group, Pool, RouteBound
from rabs_gym.baselines.oracles.fleet.flow import best_flow
from rabs_gym.baselines.oracles.fleet.master import NOISE
from rabs_gym.baselines.oracles.fleet.point_tolls import PointBound
from rabs_gym.baselines.oracles.fleet.responses import ROUNDING, best_response, take_turns
from rabs_gym.baselines.oracles.fleet.routes import ASLEEP, City, even_out, served_on, unserved
from rabs_gym.problem.rules import is_allowed, move_mj, spare_after
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import long_kernel

# These trade time for a better plan. They were chosen on training instances.
_ROUTES_TO_TRY = 80  # So a small fleet, which is the hardest to even out, gets the most flows.
_ARCS_TO_TRY = 300_000_000  # In all those routes' searches, so a large graph gets fewer.
_OWN_FLOWS = 4
_JITTER = 0.15  # Of the priced spare for one epoch.
_GOOD_ENOUGH = 0.002
_HOPELESS = 0.0015
_SHAKES, _MOST_SHAKES = 12, 800  # For the square of the fleet's size, and in all.
_ARCS_TO_SHAKE = 600_000_000
_ROUNDED = 0.05  # The part of those that begin from the mixture.
_MOST_MOVERS, _NOISE, _SETBACK = 4, 0.2, 0.001
_DIVE_STAGES = 8
_DIVE_ROUNDS = 12  # Of column generation, in each stage.
_DIVE_TOLERANCE = 1e-3
# Prices of energy, as parts of the traffic that a joule has bought in the best plan so far.
_PRICES = (0.9, 0.6, 0.35, 0.2)


class Planner:
    """Keeps the best feasible `routes` so far, and the traffic `served` by them.

    It begins with a greedy plan. `plans` holds every plan that it has made since.
    """

    def __init__(self, bound: FleetBound, deadline: float) -> None:
        self._bound, self._deadline = bound, deadline
        self._city, self._graph, self._starts = bound.city, bound.graph, bound.starts
        if self._graph.has_docks or self._city.radio is not None:
            self.routes = _routes_in_turn(self._city, self._starts, deadline)
        else:
            self.routes = greedy_routes(self._graph, self._starts)
        self.served, self.plans = self._city.served(self.routes), [self.routes]
        self._flows, self._tried, self._flow_count = self._all_flows(), set[bytes](), 0
        self._arcs = self._graph.traffic.size * self._graph.ranks.shape[1]
        self._most_flows = min(_ROUTES_TO_TRY, _ARCS_TO_TRY // self._arcs) // len(self._starts)

    @property
    def pool(self) -> Pool:
        return Pool(np.tile(self._starts, len(self.plans)), np.vstack(self.plans))

    def offer(self, routes: Ints, goal: float = math.inf) -> None:
        """Improve these routes, at most until they serve `goal`, and keep them if they are best."""
        if routes.tobytes() in self._tried:
            return
        self._tried.add(routes.tobytes())
        routes, floor = routes.copy(), self.served * (1 - _HOPELESS)
        served = take_turns(self._city, self._starts, routes, self._deadline, floor, goal)
        if served < goal:  # It was taken as far as it goes.
            self._tried.add(routes.tobytes())
        self.plans.append(routes)
        if served > self.served:
            self.routes, self.served = routes, served

    def reach(self, goal: float) -> None:
        """Try the pooled bound's own flows until the plan serves `goal`, and more if it is near."""
        if not self._bound.settled or self._city.radio:  # Its flows are too costly, or none.
            self.offer(self.routes, goal)
        while self.served < goal:
            near = self.served >= goal * (1 - _GOOD_ENOUGH) and self._flow_count < self._most_flows
            if not (near or self._flow_count < _OWN_FLOWS) or not self._try_next_flow(goal):
                return

    def improve(self, ceiling: float) -> None:
        """Try more flows, until the plan is near a bound on it."""
        self.offer(self.routes, met := ceiling * (1 - ROUNDING))
        while self._flow_count < self._most_flows:
            gap = ROUNDING if self._flow_count < _OWN_FLOWS else _GOOD_ENOUGH
            if self.served >= ceiling * (1 - gap) or not self._try_next_flow(met):
                return

    def round_off(self, mixed: RouteBound) -> None:
        """Try the routes that weigh most in a mixture."""
        routes = np.full(self.routes.shape, ASLEEP)
        for rabs, route, _ in self._heaviest(mixed):
            routes[rabs] = route
        self.offer(routes)

    def dive(self, mixed: RouteBound) -> None:
        """Fix a mixture's heaviest routes, mix the others anew through what is left, and repeat."""
        routes, step = np.full(self.routes.shape, ASLEEP), -(-len(self._starts) // _DIVE_STAGES)
        while self.served < mixed.bound * (1 - _GOOD_ENOUGH) + served_on(self._graph, routes):
            fixed: set[int] = set()
            for rabs, route, weight in self._heaviest(mixed):
                if len(fixed) < step or weight > 1 - NOISE:
                    routes[rabs] = route
                    fixed.add(rabs)
            groups = [
                Group(group.start, members)
                for group in mixed.groups
                if (members := tuple(rabs for rabs in group.members if rabs not in fixed))
            ]
            if not groups or not fixed:
                return self.offer(routes)
            left = mixed.graph._replace(traffic=unserved(mixed.graph.traffic, routes))
            served = self.served - served_on(self._graph, routes)
            bound = min(mixed.bound, self._bound.value - served_on(self._graph, routes))
            mixed = RouteBound(left, groups, mixed.pool, mixed.tolls, bound, served)
            for _ in range(_DIVE_ROUNDS):
                if not mixed.step(self._deadline) or mixed.is_within(_DIVE_TOLERANCE):
                    break
            whole = routes.copy()
            for rabs, route, _ in self._heaviest(mixed):
                whole[rabs] = route
            self.offer(whole)
        return None

    def shake(self, tolled: PointBound) -> None:
        """With a range, round a mixture off, and then route a few RABS anew, again and again.

        All but the last of those few pay some of the tolls, and see the demand with noise. The
        plan that is shaken may get a little worse, and less so towards the end.
        """
        city, deadline, fleet = self._city, self._deadline, len(self._starts)
        rng, routes, served = np.random.default_rng(0), self.routes, 0.0
        count = max(
            min(_SHAKES * fleet**2, _ARCS_TO_SHAKE // (self._arcs * fleet), _MOST_SHAKES), 2
        )
        for shake in range(count):
            if self.served >= tolled.bound * (1 - tolled.tolerance) or passed(deadline):
                return
            order, trial = rng.permutation(fleet), routes.copy()
            if shake < count * _ROUNDED:
                trial = tolled.rounded(order, deadline)
            else:
                trial[movers := order[: rng.integers(2, _MOST_MOVERS + 1)]] = ASLEEP
                for rabs in movers:
                    noise = rng.uniform(1 - _NOISE, 1 + _NOISE, city.demand.shape)
                    seen = city.demand * noise * (1 - tolled.rates * rng.random())
                    left = (city if rabs == movers[-1] else city._replace(demand=seen)).left_for(
                        rabs, trial
                    )
                    found = best_response(
                        city.graph, self._starts[rabs], left, routes[rabs], deadline
                    )
                    trial[rabs] = found.route
            value = take_turns(city, self._starts, trial, deadline, served * (1 - 2 * _HOPELESS))
            if value > served * (1 - _SETBACK * (1 - shake / count)):
                routes, served = trial, value
            if value > self.served:
                self.routes, self.served = trial, value

    def _heaviest(self, mixed: RouteBound) -> Iterator[tuple[int, Ints, float]]:
        """Yield a RABS, a route of the mixture for it, and that route's weight, best first.

        A route counts for its weight times the part of its traffic that the others have left it.
        """
        waiting = [list(group.members) for group in mixed.groups]
        (used,) = np.nonzero(mixed.weights > NOISE)
        groups, cells, weights = (
            mixed.master.groups[used],
            mixed.master.cells[used],
            mixed.weights[used],
        )
        left = np.append(mixed.graph.traffic, 0.0)
        whole = left[cells].sum(axis=1)
        while (wanted := np.array([bool(each) for each in waiting])[groups]).any():
            parts = np.divide(
                left[cells].sum(axis=1), whole, out=np.zeros(len(used)), where=whole > 0
            )
            best = np.where(wanted, weights.clip(max=1) * parts**4, -1.0).argmax()
            left[cells[best]] = 0.0
            yield waiting[groups[best]].pop(), mixed.routes[used[best]], weights[best] * parts[best]

    def _try_next_flow(self, goal: float) -> bool:
        """Return False if there is no flow or no time left."""
        if passed(self._deadline) or (routes := next(self._flows, None)) is None:
            return False
        self._flow_count += 1
        even_out(self._graph, self._starts, routes, self._deadline)
        self.offer(routes, goal)
        return True

    def _all_flows(self) -> Iterator[Ints]:
        """Yield the bound's last flows, then the best ones for traffic with a little noise.

        Many flows are nearly the best, and some of them share the work out far more evenly.
        """
        graph, lines, tolls = self._graph, self._bound.lines, self._bound.tolls
        if not lines:
            return
        yield from (line.routes.copy() for line in lines[::-1][:_OWN_FLOWS])
        traffic, price, rng = graph.traffic, lines[-1].price, np.random.default_rng(0)
        jitter = _JITTER * price * graph.spare_mj / len(traffic)
        while 0 < jitter < math.inf:
            noisy = (traffic + jitter * rng.standard_normal(traffic.shape)).clip(0, 2 * traffic)
            guess, changed = (tolls + noisy - traffic) * (tolls > 0), graph._replace(traffic=noisy)
            if not (flow := best_flow(changed, self._starts, price, guess, self._deadline)):
                return
            yield flow.routes


def _routes_in_turn(city: City, starts: Ints, deadline: float) -> Ints:
    """Give each RABS its best route through what those before it leave; a greedy one if late."""
    graph, routes = city.graph, np.full((len(starts), len(city.demand)), ASLEEP)
    for rabs, start in enumerate(starts.tolist()):
        left = city.left_for(rabs, routes)
        routes[rabs] = best_response(graph, start, left, routes[rabs].copy(), deadline).route
    return routes


def greedy_routes(graph: Graph, starts: Ints) -> Ints:
    """Return the best of staying put and of greedy assignments at several prices of energy.

    It takes so little time that no time limit is allowed to stop it.
    """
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
