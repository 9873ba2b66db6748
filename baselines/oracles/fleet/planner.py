"""A feasible plan for a fleet, from the flows behind its bound."""

import math
import time
from collections.abc import Iterator

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, restarted
from rabs_gym.baselines.oracles.exact.search import begin
from rabs_gym.baselines.oracles.exact.stages import EFFORT
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.fleet.flow import ASLEEP
from rabs_gym.baselines.oracles.fleet.routes import (
    actions_of,
    even_out,
    route_of,
    served_on,
    spent_on,
)
from rabs_gym.baselines.oracles.plan import Plan, played_plan
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Ints
from rabs_gym.support.kernels import int64, long_kernel

# These trade time for a better plan. They were chosen on training instances of `fleet`.
_ROUTES_TO_TRY = 80  # So a small fleet, which is the hardest to even out, gets the most flows.
_OWN_FLOWS = 4
_JITTER = 0.15  # Of the priced spare for one epoch.
_STIFFNESS = 1.5
_GOOD_ENOUGH = 0.002
_HOPELESS = 0.0015

_MOST_LABELS = 2**17  # A hard instance gets a good response in place of the best one.
_ROUNDING = 1e-9  # The flows count traffic in whole units, which leaves their bound a little high.


def solve_fleet(instance: Instance, deadline: float = math.inf) -> Plan:
    bound = FleetBound(instance, deadline)
    graph, starts = bound.graph, bound.starts
    best, most, tried = bound.lines[0].routes, 0.0, set()
    for count, routes in enumerate(_flows(bound, deadline)):
        even_out(graph, starts, routes, _STIFFNESS)
        if routes.tobytes() not in tried:
            tried.add(routes.tobytes())
            _settle(graph, starts, routes, most * (1 - _HOPELESS), deadline)
            if (served := served_on(graph, routes)) > most:
                best, most = routes, served
        enough = _GOOD_ENOUGH if count + 1 >= _OWN_FLOWS else _ROUNDING
        if most >= bound.value * (1 - enough) or time.monotonic() > deadline:
            break
    ceiling = most if most >= bound.value * (1 - _ROUNDING) else bound.value
    return played_plan(instance, actions_of(graph, starts, best), ceiling, method="exact")


def _flows(bound: FleetBound, deadline: float) -> Iterator[Ints]:
    """The bound's last flows, then the best ones for traffic with a little noise.

    Many flows are nearly the best, and some of them share the work out far more evenly.
    """
    traffic, rng = bound.graph.traffic, np.random.default_rng(0)
    yield from (line.routes.copy() for line in bound.lines[::-1][:_OWN_FLOWS])
    price = bound.lines[-1].price
    jitter = _JITTER * price * bound.graph.spare_mj / len(traffic)
    for _ in range(
        _ROUTES_TO_TRY // len(bound.starts) - _OWN_FLOWS if 0 < jitter < math.inf else 0
    ):
        noisy = (traffic + jitter * rng.standard_normal(traffic.shape)).clip(0, 2 * traffic)
        if (routes := bound.best_flow(noisy, price, deadline)) is not None:
            yield routes


def _settle(graph: Graph, starts: Ints, routes: Ints, floor: float, deadline: float) -> None:
    """Let each RABS in turn take its best route through what the others leave, until none gains.

    Those beyond their spare go first, so that the others can pick up what they give up. Later
    rounds gain little, so they are left out if the first ends below `floor`.
    """
    spent_mj = spent_on(graph, starts, routes)
    order, overdrawn = np.argsort(-spent_mj, kind="stable").tolist(), spent_mj > graph.spare_mj
    turn = content = 0
    while content < len(order) and (not turn or time.monotonic() <= deadline):
        rabs = order[turn % len(order)]
        content = 1 if _respond(graph, starts[rabs], routes, rabs, overdrawn[rabs]) else content + 1
        overdrawn[rabs], turn = False, turn + 1
        if turn == len(order) and served_on(graph, routes) < floor:
            break
    routes[overdrawn] = ASLEEP


@long_kernel
def _respond(graph: Graph, start: int, routes: Ints, rabs: int, must: bool) -> bool:
    left = graph.traffic.copy()
    for other in range(len(routes)):
        for epoch, state in enumerate(routes[other]):
            if other != rabs and state != ASLEEP:
                left[epoch, state] = 0.0
    alone = restarted(graph, start, graph.spare_mj, left)
    _, work = begin(alone, int64(_MOST_LABELS), int64(EFFORT))
    if must or work.progress[0].value > served_on(alone, routes[rabs : rabs + 1]) * (1 + _ROUNDING):
        for epoch, state in enumerate(route_of(alone, work.actions)):
            routes[rabs, epoch] = state
        return True
    return False
