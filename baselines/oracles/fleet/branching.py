"""Branch-and-price: a proof of a fleet's optimum, by a tree of route bounds.

A cell (epoch, state) pays one RABS at most. So either a certain RABS serves it and is paid, or
that RABS is not paid for it. The tree branches on that choice, which changes only the traffic that
each RABS's search sees. If RABS are alike, the first branch may pick any one of them, and the
second then bars them all (orbital branching).
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.search import solve_exact
from rabs_gym.baselines.oracles.fleet.columns import Group, Pool, RouteBound
from rabs_gym.baselines.oracles.fleet.master import NOISE
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle
from rabs_gym.baselines.oracles.fleet.planner import Planner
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
    if instance.range_m is not None:
        raise RabsError(
            "Branch-and-price counts traffic by site, and so cannot use a range. Use the method "
            '"exact" or, for a small fleet without a capacity, "ilp".'
        )
    oracle = FleetOracle(instance, deadline)
    oracle.improve_plan()
    tree = _Tree(oracle.planner, deadline, progress)
    tree.explore(oracle.mixed if isinstance(oracle.mixed, RouteBound) else oracle.route_bound())
    return oracle.plan(tree.bound, _METHOD)


class _Tree:
    """A best-first search. The plans that it finds go to the planner."""

    def __init__(self, planner: Planner, deadline: float, progress: Progress | None) -> None:
        self._planner, self._deadline, self._progress = planner, deadline, progress
        self._waiting: list[_Node] = []
        self._numbers, self._explored = itertools.count(), 0
        self._stuck = 0.0  # The highest bound of the nodes that a limit left open.

    @property
    def bound(self) -> float:
        """No plan serves more, except perhaps in the node that is being explored."""
        best_waiting = -self._waiting[0].minus_bound if self._waiting else 0.0
        return max(self._planner.served, self._stuck, best_waiting)

    def explore(self, mixed: RouteBound) -> None:
        """Explore this node and those below it, until none can beat the plan or a limit strikes."""
        self._close_or_split(mixed)
        while self._waiting and not self._is_beaten(-self._waiting[0].minus_bound):
            size = len(self._waiting) * (mixed.routes.nbytes + mixed.tolls.nbytes)
            if size > MOST_BYTES or passed(self._deadline):
                break
            node, served = heapq.heappop(self._waiting), self._planner.served
            mixed = RouteBound(
                mixed.graph, node.groups, node.pool, node.tolls, -node.minus_bound, served
            )
            self._close_or_split(mixed)

    def _close_or_split(self, mixed: RouteBound) -> None:
        """Lower a node's bound until the plan meets it, or until it is better to split the node."""
        self._explored += 1
        planner, going, choice = self._planner, True, None
        while going and not choice and not self._is_beaten(mixed.bound):
            going = mixed.step(self._deadline)
            if not going or mixed.bound - mixed.value <= _PATIENCE * (mixed.bound - planner.served):
                planner.round_off(mixed)
                choice = _contested_cell(mixed)
            if self._progress:
                self._progress(planner.served, max(mixed.bound, self.bound), self._explored)
        if self._is_beaten(mixed.bound):
            return
        if not choice:
            self._stuck = max(self._stuck, mixed.bound)
            return
        for groups in _branches(mixed.groups, *choice):
            node = _Node(-mixed.bound, next(self._numbers), groups, mixed.pool, mixed.tolls)
            heapq.heappush(self._waiting, node)

    def _is_beaten(self, bound: float) -> bool:
        return self._planner.served >= bound * (1 - ROUNDING)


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
