"""Local search on a fleet's routes: each RABS in turn takes its best response to the others."""

from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.baselines.oracles.fleet.routes import (
    ASLEEP,
    City,
    cut_to_spare,
    route_of,
    served_on,
    spent_on,
)
from rabs_gym.support.checks import Floats, Ints

ROUNDING = 1e-9  # Bounds carry an allowance for rounding, so a plan this near to one has met it.
_NEGLIGIBLE = 5e-5  # A gain of this part of the traffic is kept, but starts no further round.
MOST_LABELS = 2**20  # A harder search gives a good route and a valid bound in place of the best.


class Response(NamedTuple):
    """One RABS's best route, what it gains, and a bound on what any route could gain.

    `gap` is the search's, and makes a good `first_gap` for similar traffic.
    """

    route: Ints
    gain: float
    bound: float
    gap: float


def best_response(
    graph: Graph,
    start: int,
    gains: Floats,
    known: Ints,
    deadline: float,
    first_gap: float = 0.0,
    most_labels: int | None = None,
) -> Response:
    """Return the best route from a state, when each cell (epoch, state) pays its entry of `gains`.

    `known` is a feasible route, which comes back unless another is better.
    """
    alone = graph._replace(start=start, traffic=gains)
    if (to_beat := served_on(alone, known[None])) < 0:
        known, to_beat = np.full_like(known, ASLEEP), 0.0
    labels = most_labels or MOST_LABELS
    search = Search(alone, deadline, most_labels=labels, to_beat=to_beat, first_gap=first_gap)
    route = route_of(alone, search.actions) if search.value > to_beat else known
    return Response(route, search.value, search.bound, search.gap)


def take_turns(
    city: City,
    starts: Ints,
    routes: Ints,
    deadline: float,
    floor: float = 0.0,
    goal: float = np.inf,
) -> float:
    """Make the routes feasible and improve them in place, and return the traffic that they serve.

    Each RABS in turn takes its best route through what the others leave, until none gains. Those
    beyond their spare go first, so that the others can pick up what they give up. Later rounds
    gain little, so they are left out if the first ends below `floor`. It also stops as soon as the
    routes are feasible and serve `goal`.
    """
    graph = city.graph
    # With docks, every route comes from a search, and is feasible.
    spent_mj = np.zeros(len(starts)) if graph.has_docks else spent_on(graph, starts, routes)
    order, overdrawn = np.argsort(-spent_mj, kind="stable").tolist(), spent_mj > graph.spare_mj
    turn = content = 0
    served, gap = city.served(routes), 0.0
    while content < len(order) and not passed(deadline):
        if (turn == len(order) and served < floor) or (served >= goal and not overdrawn.any()):
            break
        rabs = order[turn % len(order)]
        own = routes[rabs : rabs + 1].copy()
        if overdrawn[rabs]:
            cut_to_spare(graph, starts[rabs : rabs + 1], own)
        routes[rabs] = ASLEEP
        left = city.left_for(rabs, routes)
        routes[rabs], _, _, gap = best_response(
            graph, starts[rabs], left, own[0], deadline, gap / 2
        )
        before, served = served, city.served(routes)
        content = 1 if overdrawn[rabs] or served > before * (1 + _NEGLIGIBLE) else content + 1
        overdrawn[rabs], turn = False, turn + 1
    if overdrawn.any():
        cut_to_spare(graph, starts, routes)
    return city.served(routes)
