"""Branch-and-price: a proof of a fleet's optimum, by a tree of route bounds.

A cell (epoch, state) pays one RABS at most. So either a certain RABS serves it and is paid, or
that RABS is not paid for it. The tree branches on that choice, which changes only the traffic that
each RABS's search sees. If RABS are alike, the first branch may pick any one of them, and the
second then bars them all (orbital branching).
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.exact.search import solve_exact
from rabs_gym.baselines.oracles.fleet.columns import Group, Pool, RouteBound
from rabs_gym.baselines.oracles.fleet.master import NOISE
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle
from rabs_gym.baselines.oracles.fleet.responses import ROUNDING
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError

_METHOD = "branch-and-price"
MOST_BYTES = 500_000_000  # Of the nodes that wait.
# A node is split once its bound could fall by no more than this part of its lead over the plan.
_PATIENCE = 0.3

Progress = Callable[[float, float, int], object]


class _Node(NamedTuple):
    """A branch that waits, with its parent's bound, routes and tolls."""

    minus_bound: float
    number: int
    groups: Sequence[Group]
    pool: Pool
    tolls: Floats


def solve_by_branching(
    instance: Instance, deadline: float = math.inf, progress: Progress | None = None
) -> Plan:
    """Return a fleet's optimum or, at a limit, the best plan and the best bound so far."""
    if progress is not None and not callable(progress):
        raise RabsError(f"progress must be a function of (served, bound, nodes), not {progress!r}.")
    if instance.fleet == 1:  # It has nobody to share a cell with, so its own search is the proof.
        return replace(solve_exact(instance, deadline), method=_METHOD)
    oracle = FleetOracle(instance, deadline)
    oracle.improve_plan()
    planner, numbers, nodes = oracle.planner, itertools.count(), 0
    waiting: list[_Node] = []
    mixed, elsewhere = oracle.mixed or oracle.route_bound(), 0.0
    stuck = 0.0  # The highest bound of the nodes that a limit left open.

    def is_beaten(bound: float) -> bool:
        return planner.served >= bound * (1 - ROUNDING)

    while True:
        nodes, going, choice = nodes + 1, True, None
        while going and not choice and not is_beaten(mixed.bound):
            going = mixed.step(deadline)
            lead = mixed.bound - planner.served
            if going and mixed.bound - mixed.value <= _PATIENCE * lead:
                planner.round_off(mixed)
                choice = _contested_cell(mixed)
            if progress:
                progress(planner.served, max(mixed.bound, elsewhere, planner.served), nodes)
        if not is_beaten(mixed.bound):
            if choice := choice or _contested_cell(mixed):
                for groups in _branches(mixed.groups, *choice):
                    node = _Node(-mixed.bound, next(numbers), groups, mixed.pool, mixed.tolls)
                    heapq.heappush(waiting, node)
            else:
                stuck = max(stuck, mixed.bound)
        bound = max(stuck, -waiting[0].minus_bound if waiting else 0.0)
        size = len(waiting) * (mixed.routes.nbytes + mixed.tolls.nbytes)
        if (
            not waiting
            or is_beaten(-waiting[0].minus_bound)
            or size > MOST_BYTES
            or time.monotonic() > deadline
        ):
            return oracle.plan(bound, _METHOD)
        node = heapq.heappop(waiting)
        elsewhere = max(stuck, -waiting[0].minus_bound if waiting else 0.0)
        mixed = RouteBound(
            mixed.graph, node.groups, node.pool, node.tolls, -node.minus_bound, planner.served
        )


def _contested_cell(mixed: RouteBound) -> tuple[int, int] | None:
    """Return a group, and a cell that the mixture pays it for in part, if there is one."""
    traffic, tolls = (np.append(each, 0.0) for each in (mixed.graph.traffic, mixed.tolls))
    choice, most = None, 0.0
    for index, group in enumerate(mixed.groups):
        own = (mixed.master.groups == index) & (mixed.weights > NOISE)
        spread = np.repeat(mixed.weights[own], mixed.routes.shape[1])
        cover = np.bincount(mixed.master.cells[own].ravel(), spread, len(traffic))
        cover[list(group.required)] = 0.0
        # A whole cover can still be made of parts, if the group has several members.
        in_part = (cover > NOISE) & (cover < len(group.members) - 10 * NOISE)
        scores = in_part * (abs(cover - cover.round()) + NOISE) * (tolls + traffic / 100)
        if scores.max() > most:
            choice, most = (index, int(scores.argmax())), scores.max()
    return choice


def _branches(groups: Sequence[Group], index: int, cell: int) -> list[list[Group]]:
    """Return the groups if a member of this one is paid for the cell, and those if none is."""
    barred = [group._replace(barred=(*group.barred, cell)) for group in groups]
    own, rest = groups[index], barred[index]._replace(members=groups[index].members[1:])
    owner = own._replace(members=own.members[:1], required=(*own.required, cell))
    paid = [*barred[:index], owner, *[rest] * bool(rest.members), *barred[index + 1 :]]
    return [paid, [*groups[:index], barred[index], *groups[index + 1 :]]]
