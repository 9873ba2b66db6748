"""The fleet's best moves when energy has a price and no limit: a minimum-cost flow.

An epoch has two nodes for each state: *perched* there as it begins, and *serving* there. Sleep
leads from one perch to the next, a stay or a flight from a perch to serving, and serving to the
next perch, which pays the site's traffic to the first RABS only. RABS join one at a time, each
along the best path of the residual graph.

All but a few residual arcs lead forward in time. So the best paths come from sweeping backward
through the epochs that changed and forward along the moves so far, until nothing improves.
Worths are whole numbers, so that rounding cannot make a cycle look profitable.
"""

from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, write_costs
from rabs_gym.problem.rules import cost_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel, long_kernel

ASLEEP = -1
# The next step from a perch, unless it is to serve at some state; and that from serving, unless
# it undoes the flight from some state.
_SLEEP, _UNDO_SLEEP, _UNDO_SERVING = -1, -2, -3
_PERCH = -1


class Flow(NamedTuple):
    """Each epoch's moves, in no order: from a state to the one served, or to ASLEEP."""

    origins: Ints
    goals: Ints


class _Paths(NamedTuple):
    """The next step of the best way from each node to the end."""

    perched_step: Ints
    serving_step: Ints


@long_kernel
def join(graph: Graph, gains: Floats, price: float, start: int, flow: Flow, count: int) -> None:
    """Add a RABS at state `start` to the best flow of `count`, keeping it the best.

    `gains` is the traffic in whole units, and `price` is in those units per millijoule.
    """
    unpaid = gains.copy()
    crowd = np.zeros(gains.shape, np.int64)
    for epoch in range(len(gains)):
        for goal in flow.goals[epoch, :count]:
            if goal != ASLEEP:
                unpaid[epoch, goal] = 0.0
                crowd[epoch, goal] += 1
    _reroute(_best_paths(graph, gains, unpaid, crowd, price, flow, count), start, flow, count)


@kernel
def _best_paths(
    graph: Graph, gains: Floats, unpaid: Floats, crowd: Ints, price: float, flow: Flow, count: int
) -> _Paths:
    horizon, states = gains.shape
    perched, serving = np.full((horizon + 1, states), -np.inf), np.full(gains.shape, -np.inf)
    perched_step, serving_step = np.empty(perched.shape, np.int64), np.empty(gains.shape, np.int64)
    offered = serving.copy()  # What each serving node was worth when flights last heard of it.
    perched[horizon], perched_step[horizon] = 0.0, _SLEEP
    xy_m, ranks, reached, (origins, goals) = graph.xy_m, graph.ranks, graph.reached, flow
    rates, tabulated = (graph.serve_mj, graph.flight_mj_per_m), len(graph.costs_mj) > 0
    fees = np.rint(price * graph.costs_mj) if tabulated else np.empty((1, states))
    fee, stale = np.rint(price * graph.serve_mj), np.ones(horizon, np.bool_)
    while stale.any():
        for epoch in range(horizon - 1, -1, -1):  # The arcs that lead forward.
            if not stale[epoch]:
                continue
            stale[epoch], improved = False, 0
            for at in range(reached[epoch + 1]):
                worth = perched[epoch + 1, at] + unpaid[epoch, at]
                if worth > serving[epoch, at]:
                    serving[epoch, at], serving_step[epoch, at] = worth, _PERCH
            for at in range(reached[epoch]):
                staying, sleeping = serving[epoch, at] - fee, perched[epoch + 1, at]
                if max(staying, sleeping) > perched[epoch, at]:
                    perched[epoch, at], improved = max(staying, sleeping), improved + 1
                    perched_step[epoch, at] = at if staying > sleeping else _SLEEP
            for k in range(ranks.shape[1]):
                there = ranks[epoch, k]
                gain, row = serving[epoch, np.uint64(there)], np.uint64(there if tabulated else 0)
                if gain <= offered[epoch, np.uint64(there)]:
                    continue
                offered[epoch, np.uint64(there)] = gain
                if not tabulated:
                    write_costs(xy_m, there, *rates, fees[0])
                    fees[0] = np.rint(price * fees[0])
                for at in range(reached[epoch]):
                    if gain - fees[row, at] > perched[epoch, at]:
                        perched[epoch, at], perched_step[epoch, at] = gain - fees[row, at], there
                        improved += 1
            if improved and epoch:
                stale[epoch - 1] = True
        for epoch in range(horizon):  # The arcs that undo a move.
            for move in range(count):
                origin, goal = origins[epoch, move], goals[epoch, move]
                worth, at, step = perched[epoch, origin], origin, _UNDO_SLEEP
                if goal != ASLEEP:
                    dx, dy = xy_m[0, origin] - xy_m[0, goal], xy_m[1, origin] - xy_m[1, goal]
                    worth += np.rint(price * cost_mj(dx, dy, *rates))
                    if worth > serving[epoch, goal]:
                        serving[epoch, goal], serving_step[epoch, goal] = worth, origin
                        stale[epoch] = True
                    lost = gains[epoch, goal] if crowd[epoch, goal] == 1 else 0.0
                    worth, at, step = serving[epoch, goal] - lost, goal, _UNDO_SERVING
                if worth > perched[epoch + 1, at]:
                    perched[epoch + 1, at], perched_step[epoch + 1, at] = worth, step
                    stale[epoch] = True
    return _Paths(perched_step, serving_step)


@kernel
def _reroute(paths: _Paths, start: int, flow: Flow, count: int) -> None:
    """Follow the best path from the start: first drop the moves it undoes, then add its own."""
    horizon = len(flow.goals)
    sizes = np.full(horizon, count)
    for adding in (False, True):
        epoch, state = 0, start
        while epoch < horizon:
            step = paths.perched_step[epoch, state]
            if step < _SLEEP:
                epoch -= 1
            if step == _SLEEP or step >= 0:
                if adding:
                    goal = ASLEEP if step == _SLEEP else step
                    flow.origins[epoch, sizes[epoch]], flow.goals[epoch, sizes[epoch]] = state, goal
                    sizes[epoch] += 1
            elif step == _UNDO_SLEEP and not adding:
                _drop(flow, sizes, epoch, state, ASLEEP)
            if step == _SLEEP:
                epoch += 1
            elif step != _UNDO_SLEEP:
                served = state if step == _UNDO_SERVING else step
                state = paths.serving_step[epoch, served]
                if state == _PERCH:
                    epoch, state = epoch + 1, served
                elif not adding:
                    _drop(flow, sizes, epoch, state, served)


@kernel
def _drop(flow: Flow, sizes: Ints, epoch: int, origin: int, goal: int) -> None:
    origins, goals, move = flow.origins[epoch], flow.goals[epoch], 0
    while origins[move] != origin or goals[move] != goal:
        move += 1
    sizes[epoch] -= 1
    origins[move], goals[move] = origins[sizes[epoch]], goals[sizes[epoch]]


@kernel
def as_routes(flow: Flow, starts: Ints) -> Ints:
    """For each RABS and epoch, the state that it serves, or ASLEEP."""
    routes, here = np.empty((len(starts), len(flow.goals)), np.int64), starts.copy()
    for epoch in range(len(flow.goals)):
        origins = flow.origins[epoch].copy()
        for rabs in range(len(starts)):
            move = 0
            while origins[move] != here[rabs]:
                move += 1
            origins[move], routes[rabs, epoch] = -1, flow.goals[epoch, move]
            if routes[rabs, epoch] != ASLEEP:
                here[rabs] = routes[rabs, epoch]
    return routes
