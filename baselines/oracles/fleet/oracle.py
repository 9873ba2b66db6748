"""A fleet's oracle: the bound that shares are measured against, and a plan close to it."""

import math
import time

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.fleet.columns import RouteBound, groups_of
from rabs_gym.baselines.oracles.fleet.planner import Planner
from rabs_gym.baselines.oracles.fleet.point_tolls import PointBound
from rabs_gym.baselines.oracles.fleet.responses import ROUNDING
from rabs_gym.baselines.oracles.fleet.routes import actions_of
from rabs_gym.baselines.oracles.plan import Plan, played_plan
from rabs_gym.problem.instance import Instance

MARGIN = 0.01  # The route bound replaces the others only if it is lower by more than this.
_TIME_FOR_A_BOUND = 2 / 3  # Of the time that is left. The rest is kept for the plan.


class FleetOracle:
    """Finds `bound`, the denominator of a share, and plans only as far as that needs.

    It is the lower of the pooled and the solo bound, unless the route bound is more than `MARGIN`
    below that. A plan or a mixture of routes within the margin shows that it is not. Without a
    deadline, nothing here depends on the clock. A `quick` oracle never tries the route bound.

    Attributes:
        settled: Whether the work ended before any limit. If not, `bound` is valid but looser.
        mixed: The route bound, if it was needed.
    """

    def __init__(self, instance: Instance, deadline: float = math.inf, quick: bool = False) -> None:
        self.instance = instance
        self.quick = FleetBound(instance, _part_of(deadline))
        self.planner = Planner(self.quick, deadline)
        self.bound, self.settled = self.quick.value, self.quick.settled
        self.mixed: RouteBound | PointBound | None = None
        threshold = (1 - MARGIN) * self.bound
        self.planner.reach(threshold)
        if self.planner.served >= threshold or passed(deadline) or quick:
            self.settled &= self.planner.served >= threshold
            return
        self.mixed = mixed = self.route_bound() if instance.range_m is None else self._point_bound()
        stop = _part_of(deadline)
        while mixed.value < min(threshold, (1 - mixed.tolerance) * mixed.bound):
            if not mixed.step(stop):
                self.settled = False
                break
        if mixed.bound < threshold:
            self.bound = mixed.bound

    def route_bound(self) -> RouteBound:
        """Begin column generation from the pooled bound's tolls and the plans so far."""
        graph, groups = self.quick.graph, groups_of(self.quick.starts)
        # A cell that holds more than the bound is out of reach, and would only spoil the scale.
        graph = graph._replace(traffic=graph.traffic * (graph.traffic <= 2 * self.bound))
        pool, served = self.planner.pool, self.planner.served
        return RouteBound(graph, groups, pool, self.quick.tolls, self.bound, served)

    def _point_bound(self) -> PointBound:
        return PointBound(self.quick.city, self.quick.starts, self.planner.routes, self.bound)

    def improve_plan(self) -> None:
        """Bring the plan closer to the bound."""
        if isinstance(self.mixed, PointBound):
            self.planner.shake(self.mixed)
        elif self.mixed:
            self.planner.round_off(self.mixed)
            self.planner.dive(self.mixed)
        self.planner.improve(self.mixed.bound if self.mixed else self.bound)

    def plan(self, bound: float, method: str) -> Plan:
        """Return the best plan so far, with this bound."""
        routes, served = self.planner.routes, self.planner.served
        actions = actions_of(self.quick.graph, self.quick.starts, routes)
        ceiling = served if served >= bound * (1 - ROUNDING) else bound
        return played_plan(self.instance, actions, ceiling, method=method)


def solve_fleet(instance: Instance, deadline: float = math.inf) -> Plan:
    """Return a good plan, with the bound that shares are measured against."""
    oracle = FleetOracle(instance, deadline)
    oracle.improve_plan()
    return oracle.plan(oracle.bound, "exact")


def _part_of(deadline: float) -> float:
    now = time.monotonic()
    return now + _TIME_FOR_A_BOUND * (deadline - now)
