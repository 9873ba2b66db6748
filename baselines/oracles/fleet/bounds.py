"""The denominator of a fleet's share: the lower of two bounds that no better solver can change."""

import math
import time
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.comparators import unlimited_battery_traffic
from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.baselines.oracles.fleet.flow import ASLEEP, Flow, as_routes, join
from rabs_gym.baselines.oracles.fleet.routes import served_on, spent_on
from rabs_gym.problem.energy import spare_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats, Ints

_TOLERANCE = 1e-6
_MOST_PRICES = 200
_UNITS = 2.0**50  # In all the traffic there is to serve. Sums of them stay exact in float64.


class Line(NamedTuple):
    """The best flow for a price. At any price, its worth is a line under the pooled bound."""

    price: float
    routes: Ints
    served: float
    excess_mj: float

    def at(self, price: float) -> float:
        return self.served - price * self.excess_mj


class FleetBound:
    """No plan serves more than `value`. It is `settled` unless a limit cut the work short.

    `pooled` is the linear relaxation in which the batteries are one. `solo` is the sum of what
    each RABS could serve alone, which is the tighter one when the spare is tiny.
    """

    def __init__(self, instance: Instance, deadline: float = math.inf) -> None:
        spare = spare_mj(instance.energy, instance.horizon)
        self.graph = graph = graph_from(instance, 0, instance.starts, spare)
        self.starts = np.array([graph.sites.tolist().index(site) for site in instance.starts])
        self.pooled, self.settled = unlimited_battery_traffic(instance), False
        self._unit = (self.pooled or 1.0) / _UNITS
        self.lines = self._pool(graph, deadline)
        alone = {at: Search(graph._replace(start=at), deadline) for at in set(self.starts.tolist())}
        self.solo = sum(alone[start].bound for start in self.starts.tolist())
        # Unproven optima matter only if they could still turn out to be the lower bound.
        least_solo = sum(alone[start].value for start in self.starts.tolist())
        self.settled &= least_solo == self.solo or least_solo >= self.pooled
        self.value = float(min(self.pooled, self.solo))

    def best_flow(self, traffic: Floats, price: float, deadline: float) -> Ints | None:
        """The routes with the most traffic less priced energy; None if time runs out."""
        flow = Flow(*np.empty((2, len(traffic), len(self.starts)), np.int64))
        gains = np.rint(traffic / self._unit)
        for count, start in enumerate(self.starts.tolist()):
            if time.monotonic() > deadline:
                return None
            join(self.graph, gains, price / self._unit, start, flow, count)
        return as_routes(flow, self.starts)

    def _pool(self, graph: Graph, deadline: float) -> list[Line]:
        """Try the price at which a flow beyond the pooled spare crosses one within it."""
        shape = len(self.starts), len(graph.traffic)
        lines = [within := Line(math.inf, np.full(shape, ASLEEP), 0.0, -shape[0] * graph.spare_mj)]
        price, over, slack = 0.0, within, 2 * math.prod(shape) * self._unit
        while len(lines) <= _MOST_PRICES and not self.settled:
            if (routes := self.best_flow(graph.traffic, price, deadline)) is None:
                break
            excess_mj = spent_on(graph, self.starts, routes).sum() - shape[0] * graph.spare_mj
            lines.append(line := Line(price, routes, served_on(graph, routes), float(excess_mj)))
            self.pooled = min(self.pooled, line.at(price) + slack)
            over, within = (line, within) if excess_mj > 0 else (over, line)
            if over.excess_mj > 0:
                price = max(over.served - within.served, 0.0) / (over.excess_mj - within.excess_mj)
            self.settled = self.pooled - within.at(price) <= _TOLERANCE * self.pooled + 2 * slack
        return lines
