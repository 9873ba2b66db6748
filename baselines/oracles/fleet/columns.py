"""The route bound, found by column generation.

Put a toll on each cell (epoch, state), and let each RABS take its exact best route, on its own
battery, through the traffic less the tolls. Whatever the tolls, their sum plus the routes' gains
is a bound: a plan collects a cell's traffic at most once, and that is no more than the cell's toll
plus what one RABS gains there. So the bound rests on the searches alone. The master problem only
proposes tolls, and says how low the bound can get.

Tolls from the master swing widely, so they are kept in a box around the best so far (the boxstep
method) and then moved part of the way back to those (Wentges smoothing).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.fleet.master import NOISE, Master, Mixture
from rabs_gym.baselines.oracles.fleet.responses import ROUNDING, best_response
from rabs_gym.baselines.oracles.fleet.routes import ASLEEP
from rabs_gym.support.checks import Floats, Ints

# These set the speed. They were chosen on training instances.
_SMOOTHING = 0.5
_BOX = 4.0  # Half its width, in gaps between the bound and the plan for each cell of the plan.
_MOST_NEW_ROUTES = 4  # For a group in one round.
_IDLE_ROUTES = 3  # That are kept for each one in the mixture.
_GROWTH, _SHRINKAGE = 1.3, 0.85  # Of the box, after a good round and after a bad one.
_LEAST_BOX = 1e-6  # Of the largest traffic. The master cannot tell smaller steps apart.
_LEAST_GAIN = 1e-10  # Likewise, for a new route.

# The limits count work and not time, so that a bound is the same on every run.
MOST_ROUNDS = 2000
_MOST_IDLE_ROUNDS = 30  # In a row, with no new route and no lower bound.
MOST_SEARCHED_ARCS = 2e10
MOST_SIMPLEX_WORK = 2e9


class Group(NamedTuple):
    """RABS that are alike, and so share one search.

    Cells are numbered `epoch * states + state`. The members are not paid for the `barred` cells,
    and are fined for each of the `required` ones that they miss.
    """

    start: int
    members: tuple[int, ...]
    barred: tuple[int, ...] = ()
    required: tuple[int, ...] = ()


class Pool(NamedTuple):
    """Feasible routes, and the state at which each one starts."""

    starts: Ints
    routes: Ints


def groups_of(starts: Ints) -> list[Group]:
    """Return a group for each start."""
    return [
        Group(start, tuple(np.flatnonzero(starts == start).tolist()))
        for start in np.unique(starts).tolist()
    ]


class RouteBound:
    """Column generation from these routes and tolls. Each call of `step` is one round.

    `bound` is a bound that is already known, and `served` the traffic of a known plan.

    Attributes:
        bound: No plan that keeps to the groups' rules serves more.
        value: What the last mixture of routes serves. No tolls give a bound below it.
        tolls: The best so far.
        routes: Those of the master problem, with their `weights` in the mixture.
    """

    tolerance = 1e-4  # How far above its least value the bound may end.

    def __init__(
        self,
        graph: Graph,
        groups: Sequence[Group],
        pool: Pool,
        tolls: Floats,
        bound: float,
        served: float,
    ) -> None:
        self.graph, self.groups, self.bound, self.value = graph, groups, bound, -math.inf
        horizon, sizes = len(graph.traffic), np.array([len(group.members) for group in groups])
        self._traffic = np.append(graph.traffic, 0.0)  # The last cell stands for no pay.
        self._fine = float(self._traffic.max())
        self._centre = np.append(tolls.clip(0, graph.traffic), 0.0)
        self._centre_bound, self._trial = math.inf, self._centre
        self._gaps = np.zeros(len(groups))
        self._rounds = self._idle_rounds = self._searches = 0
        self.master = Master(self._traffic, sizes, horizon)
        self._mixture: Mixture | None = None
        self.routes, self.weights = np.empty((0, horizon), np.int64), np.empty(0)
        asleep = np.full((1, horizon), ASLEEP)
        for index, group in enumerate(groups):
            routes = np.vstack([asleep, pool.routes[pool.starts == group.start]])
            routes = np.array(list({route.tobytes(): route for route in routes}.values()))
            self._add(np.full(len(routes), index), routes, *self._terms(group, routes))
        awake = (self.routes >= 0).sum(axis=1).max()
        self._box = _BOX * max(bound - served, 0.0) / max(awake * sizes.sum(), 1)

    @property
    def tolls(self) -> Floats:
        return self._centre[:-1].reshape(self.graph.traffic.shape)

    @property
    def pool(self) -> Pool:
        starts = np.array([group.start for group in self.groups])
        return Pool(starts[self.master.groups], self.routes)

    def is_within(self, tolerance: float) -> bool:
        """Return whether the bound is this near, as a part of itself, to the least it can be."""
        return self.bound - self.value <= tolerance * self.bound

    def step(self, deadline: float) -> bool:
        """Search for routes at the trial tolls and solve the master. Return False at a limit."""
        self._rounds += 1
        arcs = self._searches * self.graph.traffic.size * self.graph.ranks.shape[1]
        stalled = self._idle_rounds > _MOST_IDLE_ROUNDS
        if stalled or self._rounds > MOST_ROUNDS or arcs > MOST_SEARCHED_ARCS:
            return False
        count, last = len(self.routes), self._mixture
        if (bound := self._search(deadline)) is None:
            return False
        found = len(self.routes) > count
        self._idle_rounds = 0 if found or bound < self._centre_bound else self._idle_rounds + 1
        if last:
            self._resize_box(last, bound)
        if bound < self._centre_bound:
            self._centre, self._centre_bound = self._trial, bound
        self.bound = min(self.bound, bound)
        low, high = ((self._centre + way * self._box).clip(0, self._traffic) for way in (-1, 1))
        if (mixture := self.master.solve(low, high, deadline, MOST_SIMPLEX_WORK)) is None:
            return False
        self._mixture, self.weights, self.value = mixture, mixture.weights, mixture.value
        self._trial = mixture.tolls + found * _SMOOTHING * (self._centre - mixture.tolls)
        self._drop_idle_routes(mixture)
        return True

    def _resize_box(self, last: Mixture, bound: float) -> None:
        """Compare the bound at the trial tolls with what the master had promised for them."""
        promised, gained = self._centre_bound - last.objective, self._centre_bound - bound
        if promised < 0.1 * (self._centre_bound - last.value):  # The box holds the gap open.
            self._box *= 2
        elif gained > 0.5 * (1 - _SMOOTHING) * promised:
            self._box *= _GROWTH
        elif gained < 0:
            self._box *= _SHRINKAGE
        self._box = min(max(self._box, _LEAST_BOX * self._fine), self._fine)

    def _search(self, deadline: float) -> float | None:
        """Add the useful routes at the trial tolls, and return their bound if time allows."""
        master, shape, bound = self.master, self.graph.traffic.shape, float(self._trial.sum())
        net, new = self._traffic - self._trial, []
        known_gains = net[master.cells].sum(axis=1) - master.fines
        for index, group in enumerate(self.groups):
            if passed(deadline):
                return None
            gains, own = net.copy(), np.flatnonzero(master.groups == index)
            gains[list(group.barred)] = 0.0
            gains[list(group.required)] += self._fine
            known = self.routes[own[known_gains[own].argmax()]]
            # A group needs several routes, so each further one avoids the cells of those before.
            for turn in range(min(len(group.members), _MOST_NEW_ROUTES)):
                best = best_response(
                    self.graph,
                    group.start,
                    gains[:-1].reshape(shape),
                    known,
                    deadline,
                    self._gaps[index],
                )
                self._searches += 1
                if turn == 0:
                    bound += len(group.members) * (best.bound - self._fine * len(group.required))
                    self._gaps[index] = best.gap
                cells, fines = self._terms(group, best.route[None])
                if best.route is not known:
                    new.append((np.array([index]), best.route[None], cells, fines))
                gains[cells] = 0.0
                if turn + 1 < len(group.members):
                    known = self.routes[own[gains[master.cells[own]].sum(axis=1).argmax()]]
        if new:
            groups, routes, cells, fines = map(np.concatenate, zip(*new, strict=True))
            useful = np.ones(len(new), np.bool_)
            if last := self._mixture:
                gains = (self._traffic - last.tolls)[cells].sum(axis=1) - fines
                useful = gains > last.worths[groups] + _LEAST_GAIN * self._fine
            self._add(groups[useful], routes[useful], cells[useful], fines[useful])
        return bound

    def _terms(self, group: Group, routes: Ints) -> tuple[Ints, Floats]:
        """Return the cells that the group is paid for on each route, and each route's fine."""
        horizon, states = self.graph.traffic.shape
        cells, unpaid = routes + states * np.arange(horizon), horizon * states
        cells[routes < 0] = unpaid
        if group.barred:
            cells[(cells[..., None] == group.barred).any(axis=2)] = unpaid
        met = (cells[..., None] == np.array(group.required)).sum(axis=(1, 2))
        return cells, self._fine * (len(group.required) - met)

    def _add(self, groups: Ints, routes: Ints, cells: Ints, fines: Floats) -> None:
        self.master.add(groups, cells, fines)
        self.routes = np.vstack([self.routes, routes])
        self.weights = np.append(self.weights, np.zeros(len(routes)))

    def _drop_idle_routes(self, mixture: Mixture) -> None:
        """Keep the master small, by dropping the routes that are furthest from being of use."""
        room = _IDLE_ROUTES * int((mixture.weights > NOISE).sum()) + 100
        if len(self.routes) > 1.5 * room:
            wanted = mixture.losses <= max(np.sort(mixture.losses)[room], ROUNDING * self._fine)
            wanted |= (self.routes == ASLEEP).all(axis=1)  # So that every group has a route.
            self.master.keep(wanted)
            self.routes, self.weights = self.routes[wanted], self.weights[wanted]
