"""The battery as a price instead of a limit: it gives bounds, and good feasible plans."""

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, interpolate, write_costs
from rabs_gym.problem.rules import FLY, SLEEP, STAY, is_allowed, move_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, kernel


@kernel
def priced_values(graph: Graph, price: float, values: Floats) -> None:
    """Write the most traffic less priced energy that can follow each (epoch, state).

    `values[epoch, state] + price * spare` bounds what any plan still serves from there.
    """
    horizon, traffic, costs_mj = len(graph.traffic), graph.traffic, graph.costs_mj
    for state in range(values.shape[1]):
        step = _best_end(graph.end_values, state, price * graph.end_step_mj)
        values[horizon, state] = graph.end_values[state, step] - price * graph.end_step_mj * step
    tabulated = len(costs_mj) > 0
    if not tabulated:
        costs_mj = np.empty((1, values.shape[1]))
    fee, flown = price * graph.rules.serve_mj, np.empty(values.shape[1])
    for epoch in range(horizon - 1, -1, -1):
        count = graph.reached[epoch + 1]
        for state in range(count):
            flown[state] = -np.inf
        for k in range(graph.ranks.shape[1]):
            there = graph.ranks[epoch, k]
            gain = traffic[epoch, there] + values[epoch + 1, there]
            # If a RABS already there would rather fly to another rank, so would any other. Two
            # millijoules cover the rounding of the three flights in that triangle.
            if flown[there] > gain - fee + 2 * price:
                continue
            if not tabulated:
                write_costs(graph.rules, there, costs_mj[0, :count])
            source = np.uint64(there if tabulated else 0)
            for state in range(count):
                value = gain - price * costs_mj[source, state]
                flown[state] = value if value > flown[state] else flown[state]
        for state in range(count):
            staying = traffic[epoch, state] - fee
            value = values[epoch + 1, state] + (staying if staying > 0 else 0.0)
            values[epoch, state] = value if value > flown[state] else flown[state]


@inner_kernel
def _best_end(end_values: Floats, state: int, price_per_step: float) -> int:
    best, most = 0, end_values[state, 0]
    for step in range(1, end_values.shape[1]):
        if end_values[state, step] - price_per_step * step > most:
            best, most = step, end_values[state, step] - price_per_step * step
    return best


@inner_kernel
def follow(
    graph: Graph, price: float, values: Floats, limit_mj: float, actions: Ints
) -> tuple[float, float, int]:
    """Take the best priced action that `limit_mj` still covers, in every epoch.

    Returns the traffic served, the energy spent and the last state.
    """
    rules, traffic = graph.rules, graph.traffic
    here, served, spent = graph.start, 0.0, 0.0
    for epoch in range(len(traffic)):
        action, to, paid, most = SLEEP, here, 0.0, values[epoch + 1, here]
        for option in range(STAY, FLY + graph.ranks.shape[1]):
            there = here if option == STAY else graph.ranks[epoch, option - FLY]
            worth = traffic[epoch, there] + values[epoch + 1, there]
            if worth > most:
                cost = move_mj(rules, here, there)
                if worth - price * cost > most and is_allowed(limit_mj - spent, cost):
                    action, to, paid, most = option, there, cost, worth - price * cost
        actions[epoch] = action
        if action != SLEEP:
            here, served, spent = to, served + traffic[epoch, to], spent + paid
    return served, spent, here


@inner_kernel
def improve_price(
    graph: Graph, passes: int, tolerance: float, lines: Floats, values: Floats, actions: Ints
) -> tuple[bool, float, float, float, float]:
    """Look for the price with the lowest bound, for at most `passes` backward passes.

    As a function of the price, each path is a line and the bound is the highest of them.
    `lines` holds (value, energy) of one path within the spare and one beyond it; the next price
    is where the two cross. Zeros stand for sleeping throughout and for no path yet.

    Returns whether the search has settled, the last price and its bound, and the value and
    energy of the feasible plan that it wrote to `actions`.
    """
    spare_mj, step_mj = graph.spare_mj, graph.end_step_mj
    settled, price, bound = False, 0.0, np.inf
    for _ in range(passes):
        if lines[1, 1] > 0:
            price = max((lines[1, 0] - lines[0, 0]) / (lines[1, 1] - lines[0, 1]), 0.0)
        priced_values(graph, price, values)
        bound = values[0, graph.start] + price * spare_mj
        value, spent, last = follow(graph, price, values, np.inf, actions)
        kept = _best_end(graph.end_values, last, price * step_mj)
        value, spent = value + graph.end_values[last, kept], spent + kept * step_mj
        crossing = lines[0, 0] + price * (spare_mj - lines[0, 1])
        settled = bound - crossing <= tolerance * bound or (price == 0 and spent <= spare_mj)
        if settled:
            break
        side = 1 if spent > spare_mj else 0
        lines[side, 0], lines[side, 1] = value, spent
    value, spent, last = follow(graph, price, values, spare_mj, actions)
    value += interpolate(graph.end_values[last], (spare_mj - spent) / step_mj)
    return settled, price, bound, value, spent
