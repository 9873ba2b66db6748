"""The pooled bound and the solo bound: two quick limits on what a fleet can serve."""

import math
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.comparators import best_sites_traffic
from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.baselines.oracles.fleet.flow import Flow, best_flow
from rabs_gym.baselines.oracles.fleet.routes import ASLEEP, city_of, served_on, spent_on
from rabs_gym.baselines.oracles.plan import meets
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats, Ints

_TOLERANCE = 1e-6
_MOST_PRICES = 200
_TOLL_DROP = 0.75  # A guess: tolls fall by this part of the rise in an epoch's energy bill.
_ROUNDING = 2.0**-49  # Of the bound, for each RABS and epoch. It covers the flow's arithmetic.


class Line(NamedTuple):
    """The best flow at one price. Its value at any price is a line under the pooled bound."""

    price: float
    routes: Ints
    served: float
    excess_mj: float

    def at(self, price: float) -> float:
        return self.served - price * self.excess_mj


class FleetBound:
    """The lower of the pooled bound and the solo bound, as `value`.

    Attributes:
        pooled: The linear relaxation in which the fleet shares one battery. With docks there
            is no one budget to share, and with a range no flow counts demand once. It then ignores
            the batteries and overlap, and `lines` is empty.
        lines: The flows that were tried on the way to `pooled`. The last has about its price.
        tolls: The dual solution of the flow that gave `pooled`.
        settled: Whether the work ended before any limit. If not, `value` is valid but looser.
        starts: The state of `graph` at which each RABS starts.
    """

    def __init__(self, instance: Instance, deadline: float = math.inf) -> None:
        self.city = city_of(instance)
        self.graph, first_sites = self.city.graph, self.city.graph.sites[: instance.fleet].tolist()
        self.starts = np.array([first_sites.index(site) for site in instance.starts])
        self.pooled = best_sites_traffic(instance)
        self.settled = bool(instance.docks) or instance.range_m is not None
        self.tolls = _tolls_without_a_battery(self.graph.traffic, instance.fleet)
        self.lines = [] if self.settled else self._lower_pooled(deadline)
        self.value = self._with_solo(deadline)

    def _lower_pooled(self, deadline: float) -> list[Line]:
        """Lower `pooled` by the cutting-plane method on the price of energy.

        Each next price is where the line of a flow that needs more than the pooled spare crosses
        that of a flow that needs less.
        """
        graph, starts = self.graph, self.starts
        shape, spare = (len(starts), len(graph.traffic)), len(starts) * graph.spare_mj
        lines = [within := Line(math.inf, np.full(shape, ASLEEP), 0.0, -spare)]
        price, over, slack = 0.0, within, math.prod(shape) * _ROUNDING * self.pooled
        guess = over_tolls = within_tolls = self.tolls
        while len(lines) <= _MOST_PRICES and not self.settled:
            if (flow := self._flow(price, guess, deadline)) is None:
                break
            excess_mj = float(spent_on(graph, starts, flow.routes).sum() - spare)
            lines.append(line := Line(price, flow.routes, served_on(graph, flow.routes), excess_mj))
            if line.at(price) + slack < self.pooled:
                self.pooled, self.tolls = line.at(price) + slack, flow.tolls
            if excess_mj > 0:
                over, over_tolls = line, flow.tolls
            else:
                within, within_tolls = line, flow.tolls
            if over.excess_mj > 0:
                price = max(over.served - within.served, 0.0) / (over.excess_mj - within.excess_mj)
                part = (price - over.price) / ((within.price - over.price) or 1.0)
                guess = over_tolls + part * (within_tolls - over_tolls)
                if within.price == math.inf:
                    guess -= _TOLL_DROP * (price - over.price) * graph.spare_mj / shape[1]
            self.settled = self.pooled - within.at(price) <= _TOLERANCE * self.pooled + 2 * slack
        return lines

    def _flow(self, price: float, guess: Floats, deadline: float) -> Flow | None:
        """With free energy, it is usually best that RABS i serves each epoch's i-th site."""
        by_rank = self.graph.ranks[:, : len(self.starts)].T.copy()
        enough = len(by_rank) == len(self.starts)
        if price == 0 and enough and meets(served_on(self.graph, by_rank), self.pooled):
            return Flow(by_rank, guess)
        return best_flow(self.graph, self.starts, price, guess, deadline)

    def _with_solo(self, deadline: float) -> float:
        """Return the lower of `pooled` and the sum of what each RABS could serve alone."""
        starts, counts = np.unique(self.starts, return_counts=True)
        least = most = 0.0
        for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
            if passed(deadline):
                self.settled = False
                return self.pooled
            alone = Search(self.graph._replace(start=start), deadline)
            least, most = least + count * alone.value, most + count * alone.bound
            if least >= self.pooled:
                return self.pooled
        self.settled &= least == most
        return min(self.pooled, most)


def _tolls_without_a_battery(traffic: Floats, fleet: int) -> Floats:
    """Return how far each cell's traffic lies above the best that its epoch leaves unserved."""
    if fleet >= traffic.shape[1]:
        return traffic
    return (traffic - np.partition(traffic, -fleet - 1, axis=1)[:, -fleet - 1, None]).clip(0)
