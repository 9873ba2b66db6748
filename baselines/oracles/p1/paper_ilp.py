"""P1 in the paper's own variables: x for the active epochs and y for the flights between them.

Nodes 0 and N + 1 are its two pseudo-epochs.
"""

import math

import numpy as np

from rabs_gym.baselines.oracles.integer import program
from rabs_gym.baselines.oracles.integer.program import MOST_COLUMNS, Program
from rabs_gym.baselines.oracles.p1 import route as p1
from rabs_gym.baselines.oracles.p1.lagrangian import dual_search, improved_route, too_long
from rabs_gym.baselines.oracles.p1.route import Nodes
from rabs_gym.baselines.oracles.plan import Plan, meets, played_plan
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import FLY, SLEEP, move_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError, notice

_MARGIN = 1e-9
_LEAST_ACTIVE = 1e-6


def solve_paper_ilp(instance: Instance, deadline: float, *, relax: bool = False) -> Plan:
    if not isinstance(relax, bool | np.bool_):
        raise RabsError(f"relax must be True or False, not {relax!r}.")
    if plan := too_long(instance, "paper-ilp"):
        return plan
    nodes = p1.nodes_of(instance)
    actions, bound = _rounded(nodes, deadline) if relax else _whole(instance, nodes, deadline)
    return played_plan(instance, actions, bound, method="paper-ilp", problem="P1")


def _whole(instance: Instance, nodes: Nodes, deadline: float) -> tuple[Ints, float]:
    """Give HiGHS only the flights that could be part of a plan as good as the heuristic's."""
    steps = dual_search(nodes, deadline)
    route = improved_route(nodes, steps, p1.busiest_route(nodes), deadline)
    actions, served = p1.actions_of(route), p1.served_on(nodes, route)
    bound = min(steps[0].bound, p1.counting_bound(nodes))
    if meets(served, bound):
        return actions, bound
    if (flights := _promising(nodes, steps[0].price, served)) is None:
        _notice_size()
        return actions, bound
    actions, proven = program.best_actions(instance, p1_program(nodes, flights), actions, deadline)
    return actions, min(bound, proven)


def _rounded(nodes: Nodes, deadline: float) -> tuple[Ints, float]:
    """The linear relaxation's value, and the epochs that it touches, repaired."""
    x, value = None, math.inf
    if (flights := all_flights(nodes, MOST_COLUMNS)) is None:
        _notice_size()
    else:
        x, value = program.linear_relaxation(p1_program(nodes, flights), deadline)
    if x is None:
        return p1.actions_of(p1.busiest_route(nodes)), dual_search(nodes, deadline)[0].bound
    touched = np.append(True, x[1 : len(nodes.traffic)] > _LEAST_ACTIVE)
    return p1.actions_of(p1.paper_repair(nodes, touched)), value


def _notice_size() -> None:
    notice(
        f"P1 would have more than {MOST_COLUMNS:,} flights, so this plan comes from a heuristic. "
        "Use a shorter horizon."
    )


def all_flights(nodes: Nodes, most: int) -> Ints | None:
    """Every pair of an earlier and a later node, shape (2, flights); None if there are too many."""
    count = len(nodes.traffic) + 1
    return np.stack(np.triu_indices(count, 1)) if math.comb(count, 2) <= most else None


def _promising(nodes: Nodes, price: float, served: float) -> Ints | None:
    """The flights that are affordable, and whose best priced route reaches `served`."""
    end = len(nodes.traffic)
    before, _ = p1.longest_paths(nodes, price)
    least_mj = -p1.longest_paths(nodes._replace(traffic=np.zeros(end)), 1.0)[0]
    floor = served - price * nodes.spare_mj - _MARGIN * nodes.traffic.sum()
    onward, flights, count = np.zeros(end + 1), [], 0
    for origin in range(end - 1, -1, -1):
        to = np.arange(origin + 1, end + 1)
        cost = _costs_mj(nodes, origin, to)
        worth = onward[to] - price * cost
        onward[origin] = nodes.traffic[origin] + worth.max()
        to = to[(before[origin] + worth >= floor) & (least_mj[origin] + cost <= nodes.spare_mj)]
        if (count := count + len(to)) > MOST_COLUMNS:
            return None
        flights.append(np.stack([np.full(len(to), origin), to]))
    return np.hstack(flights[::-1])


def _costs_mj(nodes: Nodes, origin: Ints | int, to: Ints) -> Floats:
    real = np.minimum(to, len(nodes.traffic) - 1)
    return move_mj(nodes.rules, origin, real) * (to == real)


def p1_program(nodes: Nodes, flights: Ints) -> Program:
    """P1 with a y for each given flight, and the reserve moved to the energy row's right side."""
    (origin, to), end = flights, len(nodes.traffic)
    x, y = np.arange(end + 1), end + 1 + np.arange(len(to))
    real, none = (x > 0) & (x < end), np.zeros(len(y), np.int64)
    flights_mj = _costs_mj(nodes._replace(rules=nodes.rules._replace(serve_mj=0.0)), origin, to)
    # An epoch that no flight reaches must not set the scale of the objective.
    traffic = np.append(nodes.traffic, 0.0) * np.isin(x, to)
    return Program(
        traffic=np.append(traffic, none),
        cost_mj=np.append(nodes.rules.serve_mj * real, flights_mj),
        spare_mj=nodes.spare_mj,
        balance=program.sparse(
            (2 * end, len(x) + len(y)),
            (origin, y, 1.0),  # Rows 0 to N: an active epoch is left once.
            (x[:-1], x[:-1], -1.0),
            (end + to - 1, y, 1.0),  # The other rows: it is entered once.
            (end + x[:-1], x[1:], -1.0),
        ),
        supply=np.zeros(2 * end),
        epoch=np.append(x - 1, none),
        action=np.append(np.where(real, FLY, SLEEP), none + SLEEP),
        labels=(("x", x[:, None]), ("y", flights.T)),
    )
