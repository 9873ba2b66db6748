"""The forward search: partial plans that are not dominated and can still reach a target.

Labels lie in one array. Those alive as epoch t begins are `labels[offsets[t]:offsets[t + 1]]`,
in one run for each state, from the most spare and least traffic to the reverse.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.exact.graph import Graph, interpolate
from rabs_gym.baselines.oracles.exact.levels import Levels, bound_at
from rabs_gym.problem.rules import (
    FLY,
    NO_DOCKS,
    SLEEP,
    STAY,
    docking_mj,
    home_mj,
    is_allowed,
    move_mj,
    spare_after,
)
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, record_type

LABEL = record_type(
    [("spare_mj", "f8"), ("served", "f8"), ("parent", "i4"), ("state", "i4"), ("action", "i2")]
)
Labels = NDArray[Any]
FULL = -1


@inner_kernel
def extend_labels(
    graph: Graph,
    price: float,
    values: Floats,
    levels: Levels,
    target: float,
    width: int,
    labels: Labels,
    offsets: Ints,
    epoch: int,
    effort: int,
) -> tuple[int, bool, int]:
    """Carry the labels forward from `epoch`, until about `effort` of them have been handled.

    What a label can still serve is at most its state's entry in `values` plus its priced spare.
    With docks the price is 0, and `levels` has a tighter bound for each spare.

    A state keeps at most `width` labels; the search is exact if that never binds.
    Returns the epoch reached, whether it stopped because `labels` is full, and the effort left.
    """
    if epoch == 0:
        labels[0].spare_mj, labels[0].served, labels[0].state = graph.spare_mj, 0.0, graph.start
        offsets[0], offsets[1] = 0, 1
    rules, count = graph.rules, values.shape[1]
    docks = rules.dock_action != NO_DOCKS
    full = rules.full_spare_mj if docks else np.inf
    starts, promise = np.empty(count + 1, np.int64), np.empty(count)
    goals, flight = np.empty(count, np.int64), np.zeros(count, np.int64)
    while epoch < len(graph.traffic) and effort > 0:
        runs = _find_runs(labels, offsets[epoch], offsets[epoch + 1], price, starts, promise)
        goal_count = _list_goals(labels, starts, runs, graph.ranks[epoch], goals, flight)
        if docks:
            goal_count = _list_docks(rules.dock_of, goals, runs, goal_count)
        end = offsets[epoch + 1]
        for goal in range(goal_count):
            there, size = goals[goal], 0
            floor, traffic = target - values[epoch + 1, there], graph.traffic[epoch, there]
            kept, row = home_mj(rules, there), levels.rows[epoch + 1, there] if docks else -1
            # The first `runs` goals are the runs' own states: -2 sleeps there and -1 stays. Then
            # each run flies there, and then each run docks there.
            is_dock = docks and rules.dock_of[there] == there
            last = 2 * runs if is_dock else runs if flight[there] else 0
            for source in range(-2 if goal < runs else 0, last):
                run = goal if source < 0 else source - runs * (source >= runs)
                action, gain, cost, first = flight[there], traffic, rules.serve_mj, starts[run]
                if source == -2:
                    action, gain, cost = SLEEP, 0.0, rules.sleep_mj
                elif source == -1:
                    action = STAY
                elif source >= runs:
                    if rules.dock_of[goals[run]] != there:
                        continue
                    action, gain, cost = rules.dock_action, 0.0, docking_mj(rules, goals[run])
                    # Of the labels that fill the battery, only the last has the most traffic.
                    while first + 1 < starts[run + 1] and labels[first + 1].spare_mj - cost >= full:
                        first += 1
                elif source == goal or not action or promise[run] + gain - price * cost < floor:
                    continue
                else:
                    cost = move_mj(rules, goals[run], there)
                if promise[run] + gain - price * cost >= floor:
                    span, move = (first, starts[run + 1]), (there, action, gain, cost, kept, full)
                    test = price, (floor if row < 0 else target), row
                    size = _merge(labels, end, size, span, move, test, levels)
                    if size == FULL:
                        return epoch, True, effort
                    effort -= size + span[1] - span[0]
            flight[there] = 0
            end += _thin(labels, end, size, width) if size > width else size
        effort -= runs * graph.ranks.shape[1]
        epoch += 1
        offsets[epoch + 1] = end
    return epoch, False, effort


@inner_kernel
def _find_runs(
    labels: Labels, first: int, stop: int, price: float, starts: Ints, promise: Floats
) -> int:
    """Write where each run starts, and its best traffic plus priced spare. Returns their count."""
    runs = 0
    for i in range(first, stop):
        if i == first or labels[i].state != labels[i - 1].state:
            starts[runs], promise[runs] = i, -np.inf
            runs += 1
        promise[runs - 1] = max(promise[runs - 1], labels[i].served + price * labels[i].spare_mj)
    starts[runs] = stop
    return runs


@inner_kernel
def _list_goals(
    labels: Labels, starts: Ints, runs: int, ranks: Ints, goals: Ints, flight: Ints
) -> int:
    """List the runs' states and then the other ranked ones, with the action that flies to each."""
    for k in range(len(ranks)):
        flight[ranks[k]] = -(FLY + k)  # Negative until the state is listed.
    for run in range(runs):
        goals[run] = labels[starts[run]].state
        flight[goals[run]] = abs(flight[goals[run]])
    count = runs
    for k in range(len(ranks)):
        if flight[ranks[k]] < 0:
            goals[count], flight[ranks[k]] = ranks[k], FLY + k
            count += 1
    return count


@inner_kernel
def _list_docks(dock_of: Ints, goals: Ints, runs: int, count: int) -> int:
    """Add the nearest dock of each run to the `count` goals, and return how many there are then."""
    for run in range(runs):
        dock, goal = dock_of[goals[run]], 0
        while goal < count and goals[goal] != dock:
            goal += 1
        if goal == count:
            goals[count], count = dock, count + 1
    return count


@inner_kernel
def _merge(
    labels: Labels,
    at: int,
    size: int,
    span: tuple[int, int],
    move: tuple[int, int, float, float, float, float],
    test: tuple[float, float, int],
    levels: Levels,
) -> int:
    """Add a move of the labels in `span` to the `size` labels at `at`. Returns the new size.

    A label is kept if its traffic and priced spare, or its traffic and the bound in a `row` of the
    levels, reach the `floor`.
    """
    (source, stop), (state, action, gain, cost, kept, full), (price, floor, row) = span, move, test
    if at + size + stop - source > len(labels):
        return FULL
    old, old_stop = at + stop - source, at + stop - source + size
    for i in range(size - 1, -1, -1):  # Make room, so that writing never overtakes reading.
        labels[old + i] = labels[at + i]
    out, most = at, -np.inf
    for i in range(source, stop):
        if not is_allowed(labels[i].spare_mj, cost, kept):
            break
        spare, served = min(spare_after(labels[i].spare_mj, cost), full), labels[i].served + gain
        if served + (price * spare if row < 0 else bound_at(levels, row, spare)) < floor:
            continue
        while old < old_stop and (labels[old].spare_mj, labels[old].served) >= (spare, served):
            if labels[old].served > most:
                labels[out], most = labels[old], labels[old].served
                out += 1
            old += 1
        if served > most:
            new, most = labels[out], served
            new.spare_mj, new.served, new.parent = spare, served, i
            new.state, new.action = state, action
            out += 1
    for i in range(old, old_stop):
        if labels[i].served > most:
            labels[out] = labels[i]
            out += 1
    return out - at


@inner_kernel
def _thin(labels: Labels, at: int, size: int, width: int) -> int:
    """Keep `width` labels, evenly spread and with both ends."""
    for i in range(width):
        labels[at + i] = labels[at + i * (size - 1) // (width - 1)]
    return width


@inner_kernel
def best_finish(
    graph: Graph, labels: Labels, offsets: Ints, to_beat: float, actions: Ints
) -> tuple[float, float]:
    """Write the plan of the best last label if it beats a value. Returns its value and energy."""
    best, most = -1, to_beat
    for i in range(offsets[-2], offsets[-1]):
        steps = labels[i].spare_mj / graph.end_step_mj
        value = labels[i].served + interpolate(graph.end_values[labels[i].state], steps)
        if value > most:
            best, most = i, value
    if best < 0:
        return -np.inf, 0.0
    spent_mj = graph.spare_mj - labels[best].spare_mj
    for epoch in range(len(actions) - 1, -1, -1):
        actions[epoch], best = labels[best].action, labels[best].parent
    return most, spent_mj
