"""The route bound with a radio range, where the tolls are on (epoch, point).

The bound is that of `columns`: the tolls plus each RABS's exact best route through the demand less
the tolls. A site is worth that net demand over the points in its range. With a capacity it takes
the points with the lowest tolls first, as if a RABS could choose what it carries.

A route covers thousands of such cells, which would make the linear program of `columns` dense. So
the mixture of routes moves by Frank-Wolfe steps, and the tolls rise where it covers a cell more
than once and fall elsewhere. This is the augmented Lagrangian method.
"""

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.fleet.responses import Response, best_response
from rabs_gym.baselines.oracles.fleet.routes import City
from rabs_gym.support.checks import Floats, Ints, check_size
from rabs_gym.support.kernels import long_kernel

# These set the speed. They were chosen on training instances.
_FIRST_RATE = 0.3
_PENALTY = 0.3  # The rise in a rate for each RABS too many.
_SWEEPS = 5  # Of steps by every RABS, in a round.
# Good tolls make many routes tie, and a proof of the best one long. A search that runs out of
# labels still gives a valid bound.
_LABELS, _FEW_LABELS = 2**16, 2**10
_ROUNDING = 1 + 1e-12

# The limits count work and not time, so that a bound is the same on every run.
ROUNDS = 10, 200
MOST_SEARCHED_ARCS = 2e9
_PATIENCE, _LEAST_FALL = 30, 3e-4  # It also stops if so many rounds lower the bound by less.


class PointBound:
    """Lowers a known `bound`, starting from these feasible routes. `step` is one round.

    A toll is kept as a *rate*: the part of its cell's demand that it takes.

    Attributes:
        bound: No plan serves more.
        rates: Those that gave the lowest bound of its own.
    """

    tolerance = 0.003  # How far above its least value the bound may end.

    def __init__(self, city: City, starts: Ints, routes: Ints, bound: float) -> None:
        from scipy.sparse import csr_array

        assert city.radio is not None
        self._graph, self._demand, self._starts = city.graph, city.demand, starts
        check_size({"RABS": len(starts), "(epoch, point) pairs": city.demand.size})
        first, point, _, self._capacity = city.radio
        shape = len(first) - 1, city.demand.shape[1]
        by_point = csr_array((np.ones(len(point), bool), point, first), shape).tocsc()
        self._by_point = by_point.indptr.astype(np.int64), by_point.indices.astype(np.int64)
        self.bound, self._least, self._routes = bound, [np.inf], routes.copy()
        self.rates = self._centre = np.full(city.demand.shape, _FIRST_RATE)
        # For each RABS, how much of each cell it carries in the mixture.
        self._shares = np.array([self._carry(self.rates, route)[1] for route in routes])
        arcs = city.graph.traffic.size * city.graph.ranks.shape[1] * len(starts) * (_SWEEPS + 1)
        self._rounds_left = int(np.clip(MOST_SEARCHED_ARCS // arcs, *ROUNDS))

    @property
    def value(self) -> float:
        """What the mixture serves. No tolls give a bound below it."""
        return float((self._demand * self._shares.sum(axis=0).clip(max=1)).sum())

    def step(self, deadline: float) -> bool:
        """Improve the mixture and the tolls, and then the bound. Return False at a limit."""
        earlier = self._least[-_PATIENCE:]
        if not self._rounds_left or earlier[-1] > earlier[0] * (1 - _LEAST_FALL):
            return False
        self._rounds_left -= 1
        self._mix(deadline)
        bound = float((self._centre * self._demand).sum())
        for rabs, count in zip(*np.unique(self._starts, True, return_counts=True)[1:], strict=True):
            if passed(deadline):
                return False
            bound += count * self._respond(rabs, self._centre, _LABELS, deadline).bound
        self.rates = self._centre if bound < self._least[-1] else self.rates
        self._least.append(min(bound, self._least[-1]))
        self.bound = min(self.bound, bound * _ROUNDING)
        return True

    def _mix(self, deadline: float) -> None:
        """Move each RABS's shares towards its best route, and then the rates."""
        rates = self._centre + _PENALTY * (self._shares.sum(axis=0) - 1)
        for rabs in [*range(len(self._starts))] * _SWEEPS:
            if passed(deadline):
                return
            self._routes[rabs] = self._respond(rabs, rates, _FEW_LABELS, deadline).route
            change = self._carry(rates, self._routes[rabs])[1] - self._shares[rabs]
            # Newton's step, in which only the rates that are not stuck at 0 or 1 resist.
            moved, loose = self._demand * change, abs(rates - 0.5) < 0.6
            slope = (moved * (1 - rates.clip(0, 1))).sum()
            curve = _PENALTY * (moved * change)[loose].sum()
            change *= min(slope / curve, 1) if curve > 0 and slope > 0 else slope > 0
            self._shares[rabs] += change
            rates += _PENALTY * change
        self._centre = rates.clip(0, 1)

    def rounded(self, order: Ints, deadline: float) -> Ints:
        """Return a plan in which each RABS in turn avoids what the others are likely to cover."""
        routes, shares = self._routes.copy(), self._shares.copy()
        for rabs in order:
            shares[rabs] = 0.0
            rates = 1 - (1 - shares).prod(axis=0)
            routes[rabs] = self._respond(rabs, rates, _FEW_LABELS, deadline).route
            shares[rabs] = self._carry(rates, routes[rabs])[1]
        return routes

    def _respond(self, rabs: int, rates: Floats, labels: int, deadline: float) -> Response:
        known = self._routes[rabs].copy()
        worths = self._carry(rates, known)[0]
        return best_response(self._graph, self._starts[rabs], worths, known, deadline, 0.0, labels)

    def _carry(self, rates: Floats, route: Ints) -> tuple[Floats, Floats]:
        """Return each state's worth, and the share of each cell that this route carries.

        Rates count as between 0 and 1. How far they lie outside only breaks ties.
        """
        order = np.arange(rates.shape[1])[None]
        if self._capacity < np.inf:
            order = rates.argsort(axis=1, kind="stable")
        worths, shares = np.zeros(self._graph.traffic.shape), np.zeros(rates.shape)
        _fill(*self._by_point, self._demand, rates, order, self._capacity, route, worths, shares)
        return worths, shares


@long_kernel
def _fill(
    first: Ints,
    states: Ints,
    demand: Floats,
    rates: Floats,
    order: Ints,
    capacity: float,
    route: Ints,
    worths: Floats,
    shares: Floats,
) -> None:
    """Offer each point's demand to the states in its range, in this order, until they are full."""
    for epoch in range(len(demand)):
        room, own = np.full(worths.shape[1], capacity), route[epoch]
        for point in order[min(epoch, len(order) - 1)]:
            offered, kept = demand[epoch, point], 1 - min(max(rates[epoch, point], 0.0), 1.0)
            for entry in range(first[point], first[point + 1] if offered else 0):
                state = np.uint64(states[np.uint64(entry)])
                taken = min(room[state], offered)
                room[state] -= taken
                worths[epoch, state] += taken * kept
                if states[np.uint64(entry)] == own:
                    shares[epoch, point] = taken / offered
