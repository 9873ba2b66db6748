"""With docks, the bound for the label search: a backward pass over levels of the spare.

Energy is then worth more at some times than at others, so no one price gives a good bound. Here
the spare is rounded up to a level after every action, which can only help the RABS. What it can
still serve from an (epoch, state, level) is therefore a bound. Traffic is rounded up too, to whole
units, so that the table is exact and its loops vectorise.

Few states matter at a time. A state has a row of its own only if it is a start or a dock, or has
ranked in the last few epochs. All others share the row of a RABS that is at every site at once.
"""

from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph, interpolate
from rabs_gym.problem.rules import (
    FLY,
    SLEEP,
    STAY,
    docking_mj,
    is_allowed,
    move_mj,
    spare_after,
    spare_after_docking,
)
from rabs_gym.support.checks import Int32s, Ints
from rabs_gym.support.kernels import inner_kernel, kernel, long_kernel

_MOST_UNITS = 2**30  # In the traffic of a whole episode.
_MOST_VALUES = 2**26  # In the table: 268 MB.
_FEWEST_LEVELS = 8
_EFFORT = 30_000_000  # Values to work out between two looks at the clock: some milliseconds.


class Levels(NamedTuple):
    """A bound on what can still be served. Without docks, the arrays are empty.

    Attributes:
        table: The bound in units, for each row and level. Level `l` is a spare of `l * step_mj`.
        rows: The row for each (epoch, state), as that epoch begins.
        unit: The traffic in one unit.
    """

    table: Int32s
    rows: Int32s
    step_mj: float
    unit: float


NO_LEVELS = Levels(np.empty((0, 0), np.int32), np.empty((0, 0), np.int32), 1.0, 1.0)


def bound_by_levels(graph: Graph, count: int, memory: int, deadline: float) -> Levels | None:
    """Return the bound over about `count` levels, or None if time runs out.

    A state keeps its own row for `memory` epochs after it ranks.
    """
    horizon, rules = len(graph.traffic), graph.rules
    rows = np.empty((horizon + 1, len(graph.sites)), np.int32)
    firsts = _number_rows(graph, memory, rows)
    count = max(min(count, _MOST_VALUES // int(firsts[-1])), _FEWEST_LEVELS)
    step_mj = max(rules.full_spare_mj / count, 1.0)
    if step_mj < rules.serve_mj:  # Staying is the most common action, so it should gain least.
        step_mj = rules.serve_mj // np.rint(rules.serve_mj / step_mj)
    step_mj = float(np.floor(step_mj))
    table = np.empty((firsts[-1], int(np.ceil(rules.full_spare_mj / step_mj)) + 1), np.int32)
    levels = Levels(table, rows, step_mj, float(unlimited(graph)) / _MOST_UNITS or 1.0)
    stride = max(_EFFORT * horizon // (table.size * (graph.ranks.shape[1] + FLY)), 1)
    for last in range(horizon, -1, -stride):
        if passed(deadline):
            return None
        _back_up(graph, levels, firsts, last, max(last - stride, -1))
    return levels


def unlimited(graph: Graph) -> float:
    """Return a bound that ignores the battery."""
    return float(graph.traffic.max(axis=1).clip(0).sum() + graph.end_values.max())


@kernel
def _number_rows(graph: Graph, memory: int, rows: Int32s) -> Ints:
    """Write `Levels.rows`. Returns each epoch's first row, which is the shared one, and the end."""
    firsts, until = np.zeros(len(rows) + 1, np.int64), np.full(rows.shape[1], -1)
    for state in range(graph.reached[0]):
        until[state] = len(rows) if graph.rules.dock_of[state] == state else memory
    for epoch in range(len(rows)):
        count = firsts[epoch] + 1
        for state in range(rows.shape[1]):
            rows[epoch, state] = count if until[state] >= epoch else firsts[epoch]
            count += until[state] >= epoch
        firsts[epoch + 1] = count
        if epoch < len(graph.ranks):
            for state in graph.ranks[epoch]:
                until[state] = max(until[state], epoch + memory)
    return firsts


@long_kernel
def _back_up(graph: Graph, levels: Levels, firsts: Ints, last: int, stop: int) -> None:
    """Write the rows of the epochs from `last` down to `stop + 1`."""
    rules, traffic, (table, rows, step_mj, unit) = graph.rules, graph.traffic, levels
    for epoch in range(last, stop, -1):
        shared = firsts[epoch]
        for row in range(shared, firsts[epoch + 1]):
            for level in range(table.shape[1]):
                table[row, level] = 0
        if epoch == len(traffic):
            _write_ends(graph, levels)
            continue
        best = 0.0  # The most traffic at a state that will have no row of its own.
        for state in range(rows.shape[1]):
            row, then, home = rows[epoch, state], rows[epoch + 1, state], rules.home_mj[state]
            gain = traffic[epoch, state]
            if then == firsts[epoch + 1]:
                best = max(best, gain)
            else:
                _offer(table, shared, then, gain / unit, rules.serve_mj, home, step_mj)
                _offer(table, shared, then, 0.0, rules.sleep_mj, home, step_mj)
                if rules.dock_of[state] == state:
                    _offer(table, shared, then, 0.0, -rules.charge_mj, 0.0, step_mj)
            if row == shared:
                continue
            _offer(table, row, then, gain / unit, rules.serve_mj, home, step_mj)
            _offer(table, row, then, 0.0, rules.sleep_mj, home, step_mj)
            dock = rows[epoch + 1, rules.dock_of[state]]
            _offer(table, row, dock, 0.0, docking_mj(rules, state), 0.0, step_mj)
            for there in graph.ranks[epoch]:
                if there != state:
                    gain, cost = traffic[epoch, there] / unit, move_mj(rules, state, there)
                    then, home = rows[epoch + 1, there], rules.home_mj[there]
                    _offer(table, row, then, gain, cost, home, step_mj)
        _offer(table, shared, firsts[epoch + 1], best / unit, rules.serve_mj, 0.0, step_mj)
        _offer(table, shared, firsts[epoch + 1], 0.0, rules.sleep_mj, 0.0, step_mj)


@inner_kernel
def _write_ends(graph: Graph, levels: Levels) -> None:
    table, rows, step_mj, unit = levels
    for state in range(rows.shape[1] if graph.end_values.any() else 0):
        for level in range(table.shape[1]):
            value = interpolate(graph.end_values[state], level * step_mj / graph.end_step_mj)
            table[rows[-1, state], level] = max(
                table[rows[-1, state], level], np.ceil(value / unit)
            )


@inner_kernel
def _offer(
    table: Int32s, row: int, then: int, units: float, cost_mj: float, kept_mj: float, step_mj: float
) -> None:
    """Raise a row to the value of an action that leads to the row `then`, where it is allowed."""
    # No episode makes up for a greater loss than this, and it might not fit in 32 bits.
    count, gain = table.shape[1], np.int32(np.ceil(max(units, -_MOST_UNITS)))
    shift = int(np.floor(min(cost_mj / step_mj, count)))
    first = int(np.ceil(min(max(cost_mj + kept_mj, 0.0) / step_mj, count)))
    full = max(min(count + shift, count), first)  # From this level on, docking fills the battery.
    now, later = table[row, first:full], table[then, first - shift :]
    for level in range(len(now)):
        now[level] = max(now[level], np.int32(later[level] + gain))
    for level in range(full, count):
        table[row, level] = max(table[row, level], table[then, count - 1] + gain)


@inner_kernel
def bound_at(levels: Levels, row: int, spare_mj: float) -> float:
    return levels.unit * levels.table[row, int(np.ceil(spare_mj / levels.step_mj))]


@long_kernel
def follow_levels(graph: Graph, levels: Levels, actions: Ints) -> float:
    """Write the plan that always takes the action with the highest bound, and return its value.

    Without a table, it takes the most traffic, and docks when it can serve none.
    """
    rules, traffic, here, spare_mj = graph.rules, graph.traffic, graph.start, graph.spare_mj
    served = 0.0
    for epoch in range(len(traffic)):
        best, most = (0, 0, 0.0, 0.0), -np.inf
        for option in range(-1, FLY + graph.ranks.shape[1]):
            action, there, gain = option, here, 0.0
            if option < 0:
                action, there = rules.dock_action, rules.dock_of[here]
                left_mj = spare_after_docking(rules, spare_mj, here)
            else:
                there = graph.ranks[epoch, option - FLY] if option > STAY else here
                cost = rules.sleep_mj if option == SLEEP else move_mj(rules, here, there)
                if not is_allowed(spare_mj, cost, rules.home_mj[there]):
                    continue
                gain = 0.0 if option == SLEEP else traffic[epoch, there]
                left_mj = spare_after(spare_mj, cost)
            worth = gain
            if len(levels.table):
                worth += bound_at(levels, levels.rows[epoch + 1, there], left_mj)
            if worth > most:
                best, most = (action, there, gain, left_mj), worth
        actions[epoch], here, gain, spare_mj = best
        served += gain
    return served + interpolate(graph.end_values[here], spare_mj / graph.end_step_mj)
