"""The exact oracle: price the energy for a bound, then close the gap with a label search."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph, build_graph, graph_from
from rabs_gym.baselines.oracles.exact.labels import LABEL, Labels, best_finish, extend_labels
from rabs_gym.baselines.oracles.exact.levels import (
    NO_LEVELS,
    Levels,
    bound_at,
    bound_by_levels,
    follow_levels,
    unlimited,
)
from rabs_gym.baselines.oracles.exact.pricing import improve_price
from rabs_gym.baselines.oracles.plan import ROUNDING, Plan, meets, played_plan
from rabs_gym.problem.instance import Instance, checked_traffic
from rabs_gym.problem.rules import SLEEP, rules_of, used_j
from rabs_gym.support.checks import Floats, Ints, frozen_floats
from rabs_gym.support.kernels import inner_kernel, long_kernel, record_type

MOST_LABELS = 2**23  # 218 MB
_EASY_LABELS = 2**21  # A search that needs more first looks for a good plan to fall back on.
_BEAM_WIDTH = 64
SOLVED, PAUSED, FULL = range(3)
EFFORT = 2_000_000  # Compiled work between two looks at the clock: some milliseconds.
UNLIMITED_WIDTH = 2**62
_FIRST_LABELS = 2**13
_MOST_ROUNDS_OF_PRICING = 100

# These set the speed, never the result. The first two are shares of the bound, divided by the
# horizon squared: that is how the gap between the bound and the optimum shrinks in practice.
_PRICE_TOLERANCE = 1.5
_FIRST_GAP = 4.0
_GAP_GROWTH = 2.0
# With docks, each epoch's rounding adds to the gap, so a long horizon gets finer levels.
_LEVELS, _LEVELS_FOR_AN_EPOCH = 320, 0.6
_MEMORY = 2
_FIRST_GAP_WITH_DOCKS = 0.15  # Of that between the bound and the first plan.
_GAP_GROWTH_WITH_DOCKS = 1.4

_PROGRESS = record_type(
    [(name, "f8") for name in ("value", "spent_mj", "bound", "price", "ceiling", "gap")]
    + [(name, "i8") for name in ("rounds_left", "epoch")]
)


def solve_exact(instance: Instance, deadline: float = math.inf, values: object = None) -> Plan:
    """Return the optimal plan of a single RABS, or the best found when a limit strikes."""
    graph = graph_from(instance, 0, instance.starts)
    if values is not None:
        signed = frozen_floats("values", values)
        checked_traffic(np.abs(signed), len(instance.sites), instance.horizon, "values")
        graph = build_graph(
            rules_of(instance), signed, instance.ranks, graph.sites[:1], graph.spare_mj
        )
    best = Search(graph, deadline)
    if graph.has_docks:  # The labels do not count what was charged.
        plan = played_plan(instance, best.actions, best.bound, method="exact")
        if values is None:
            return plan
        return replace(plan, served=best.value, upper_bound=best.bound, optimal=best.optimal)
    return Plan(
        actions=tuple(best.actions.tolist()),
        served=best.value,
        energy_j=used_j(graph.rules, instance.horizon, graph.spare_mj - best.spent_mj),
        upper_bound=best.bound,
        optimal=best.optimal,
        method="exact",
    )


class Search:
    """The best route through a graph, as far as the deadline and the limit on labels allow.

    `actions`, `value` and `spent_mj` describe the best plan found, and no plan beats `bound`.
    `gap` is how far `value` lies below the bound that a price on energy gives.

    Traffic may be negative. Serving it can still pay, since a RABS moves only by serving.

    Args:
        most_labels: It replaces `MOST_LABELS`.
        to_beat: The value of a plan that the caller has. If no plan beats it, it is `value`, and
            `actions` and `spent_mj` mean nothing.
        first_gap: A guess at `gap`, which saves passes if it is good.
        levels: With docks, the `levels` of a search on this graph from another start or spare.
    """

    def __init__(
        self,
        graph: Graph,
        deadline: float = math.inf,
        *,
        most_labels: int | None = None,
        to_beat: float = 0.0,
        first_gap: float = 0.0,
        levels: Levels | None = None,
    ) -> None:
        most_labels = most_labels or MOST_LABELS
        width, room, beamed = UNLIMITED_WIDTH, min(_EASY_LABELS, most_labels), False
        hinted = bool(to_beat or first_gap)
        work = new_work(graph, min(_FIRST_LABELS, room))
        if graph.has_docks:
            count = max(_LEVELS, int(_LEVELS_FOR_AN_EPOCH * len(graph.traffic)))
            work = _aimed(graph, work, levels or bound_by_levels(graph, count, _MEMORY, deadline))
            if not len(work.levels.table):
                deadline = -math.inf
        self.levels = work.levels
        status = advance(graph, work, width, EFFORT if deadline == math.inf and not hinted else 0)
        if hinted:
            while work.progress[0]["rounds_left"] and not passed(deadline):
                status = advance(graph, work, width, 0)
            now = work.progress[0]
            now["value"], now["gap"] = max(now["value"], to_beat), max(now["gap"], first_gap)
            room = most_labels
        while (status != SOLVED or width == _BEAM_WIDTH) and not passed(deadline):
            if status == FULL and len(work.labels) < room:
                work = with_more_labels(work)
            elif status != PAUSED:  # Out of room, run a beam search; after it, use all the room.
                if width == _BEAM_WIDTH:
                    width, room = UNLIMITED_WIDTH, most_labels
                elif not beamed:
                    width, beamed = _BEAM_WIDTH, True
                else:
                    break
                work.progress["epoch"] = 0
            status = advance(graph, work, width, EFFORT)
        self.actions = work.actions
        self.value, self.spent_mj, bound, _, ceiling = work.progress.item()[:5]
        if self.value < 0:  # A limit struck while the best plan was worse than serving nothing.
            self.actions[:] = graph.rules.dock_action if graph.has_docks else SLEEP
            self.value = self.spent_mj = 0.0
        self.gap = ceiling - self.value
        self.optimal = meets(self.value, bound)
        self.bound = self.value if self.optimal else bound


class Work(NamedTuple):
    """A search so far.

    Attributes:
        progress: One record. Its `value` and `spent_mj` are those of `actions`, the best plan
            found, and no plan beats its `bound`.
        lines: See `improve_price`.
        values: See `priced_values`.
    """

    progress: NDArray[Any]
    actions: Ints
    lines: Floats
    values: Floats
    labels: Labels
    offsets: Ints
    levels: Levels = NO_LEVELS


def _aimed(graph: Graph, work: Work, levels: Levels | None) -> Work:
    """Return the search with a first plan, and with these levels in place of a price."""
    value, bound = follow_levels(graph, levels or NO_LEVELS, work.actions), unlimited(graph)
    if levels:
        work.values[:] = levels.unit * levels.table[:, -1][levels.rows]
        bound = min(bound, bound_at(levels, levels.rows[0, graph.start], graph.spare_mj))
    work.progress["rounds_left"] = 0
    aim(work, bound, value, 0.0)
    work.progress["gap"] = _FIRST_GAP_WITH_DOCKS * (bound - value)
    return work._replace(levels=levels or NO_LEVELS)


def new_work(graph: Graph, label_count: int) -> Work:
    horizon, states = graph.traffic.shape
    progress = np.zeros(1, _PROGRESS)
    progress["rounds_left"] = _MOST_ROUNDS_OF_PRICING
    actions, offsets = np.empty(horizon, np.int64), np.empty(horizon + 2, np.int64)
    values, labels = np.empty((horizon + 1, states)), np.empty(label_count, LABEL)
    return Work(progress, actions, np.zeros((2, 2)), values, labels, offsets)


def with_more_labels(work: Work) -> Work:
    """Return the same search with room for four times as many labels."""
    labels = np.empty(4 * len(work.labels), LABEL)
    labels[: len(work.labels)].view(np.uint8)[:] = work.labels.view(np.uint8)
    return work._replace(labels=labels)


@long_kernel
def advance(graph: Graph, work: Work, width: int, effort: int) -> int:
    """Go on for about `effort`, or until the labels are full, and return the status.

    It lowers a target from the bound until a plan meets it. A search for a high target drops
    almost every label, and if it finds no plan that meets the target, it has proved a lower
    ceiling. A limited `width` proves nothing, so SOLVED then means that one such pass has ended.
    """
    at, actions, _, values, labels, offsets, levels = work
    now, horizon, status = at[0], len(actions), SOLVED
    if now.rounds_left and not find_price(graph, work):
        return PAUSED
    while status == SOLVED and not meets(now.value, now.bound):
        target = max(now.ceiling - now.gap, now.value)
        floor = target - ROUNDING * now.ceiling
        now.epoch, full, effort = extend_labels(
            graph, now.price, values, levels, floor, width, labels, offsets, now.epoch, effort
        )
        if now.epoch < horizon:
            status = FULL if full else PAUSED
        else:
            now.epoch = 0
            value, spent_mj = best_finish(graph, labels, offsets, now.value, actions)
            if value > now.value:
                now.value, now.spent_mj = value, spent_mj
            if width < UNLIMITED_WIDTH:
                break
            now.bound = max(target, now.value)
            now.gap *= _GAP_GROWTH_WITH_DOCKS if len(levels.table) else _GAP_GROWTH
    return status


@inner_kernel
def find_price(graph: Graph, work: Work) -> bool:
    """One round of pricing. Returns whether it was the last."""
    now, horizon = work.progress[0], len(work.actions)
    passes = min(1 + 10 * EFFORT // (work.values.size * graph.ranks.shape[1]), 30)
    settled, now.price, bound, value, spent_mj = improve_price(
        graph, passes, _PRICE_TOLERANCE / horizon**2, work.lines, work.values, work.actions
    )
    aim(work, bound, value, spent_mj)
    now.rounds_left = 0 if settled else now.rounds_left - 1
    return now.rounds_left == 0


@inner_kernel
def aim(work: Work, bound: float, value: float, spent_mj: float) -> None:
    """Start closing the gap between a bound and the plan in `work.actions`."""
    now = work.progress[0]
    now.value, now.spent_mj, now.bound, now.ceiling = value, spent_mj, bound, bound
    now.gap, now.epoch = _FIRST_GAP * bound / len(work.actions) ** 2, 0
