"""The problem as a longest path through (epoch, state) with one resource, the spare.

A state is a site the RABS can reach: a start, or a site that ranks at some epoch. States are
numbered as they first appear, so the work does not grow with the site list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.energy import flight_mj_per_m, serve_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.ranking import Ranks
from rabs_gym.problem.rules import cost_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, kernel, long_kernel

# Beyond this many states, costs are worked out when needed instead of kept in a square table.
_MOST_TABULATED = 2048


class Graph(NamedTuple):
    """The RABS is in state `start`, one of the first `reached[0]`.

    Attributes:
        sites: The site behind each state.
        xy_m: Positions, shape (2, states).
        traffic: Shape (epochs, states).
        ranks: The states one may fly to in each epoch.
        reached: How many states the RABS could be in as each epoch begins.
        costs_mj: Flight and service between all states; it has no rows if that is too large.
        end_values: What ending in a state is worth with 0, 1, 2, ... steps of spare left. It
            must not fall as the spare grows, and is linear between steps.
    """

    sites: Ints
    xy_m: Floats
    traffic: Floats
    ranks: Ints
    reached: Ints
    costs_mj: Floats
    serve_mj: float
    flight_mj_per_m: float
    spare_mj: float
    end_values: Floats
    end_step_mj: float = 1.0
    start: int = 0


def graph_from(
    instance: Instance, epoch: int, sites: int | Sequence[int], spare_mj: float
) -> Graph:
    """Return what is left of an instance for a RABS at this site, or at any of these sites.

    The ranks are the instance's own. No solver assumes that they follow the order of its traffic.
    """
    energy, starts = instance.energy, np.array(sites, np.int64, ndmin=1)
    traffic, ranks = instance.traffic[epoch:], instance.ranks[epoch:]
    rates = serve_mj(energy), flight_mj_per_m(energy)
    return build_graph(instance.sites, traffic, ranks, starts, spare_mj, *rates)


def build_graph(
    sites: Floats,
    traffic: Floats,
    ranks: Ranks,
    starts: Ints,
    spare_mj: float,
    serve_mj: float,
    flight_mj_per_m: float,
) -> Graph:
    """Return a graph in which ending anywhere is worth nothing."""
    state_ranks, reached = np.empty(ranks.shape, np.int64), np.empty(len(ranks) + 1, np.int64)
    site_of = _number_states(ranks, starts, len(sites), state_ranks, reached)
    count = len(site_of)
    graph = Graph(
        site_of,
        np.empty((2, count)),
        np.zeros((len(traffic), count)),
        state_ranks,
        reached,
        np.empty((count if count <= _MOST_TABULATED else 0, count)),
        serve_mj,
        flight_mj_per_m,
        spare_mj,
        np.zeros((count, 1)),
    )
    _fill(graph, sites, traffic)
    return graph


@kernel
def _number_states(
    ranks: Ranks, starts: Ints, site_count: int, state_ranks: Ints, reached: Ints
) -> Ints:
    """Write a graph's `ranks` and `reached`, and return its `sites`."""
    state_of: NDArray[np.int32] = np.empty(site_count, np.int32)
    for site in range(site_count):
        state_of[site] = -1
    site_of, count = np.empty(min(site_count, ranks.size + len(starts)), np.int64), 0
    for site in starts:
        if state_of[site] < 0:
            state_of[site], site_of[count] = count, site
            count += 1
    reached[0] = count
    for epoch in range(len(ranks)):
        for k in range(ranks.shape[1]):
            site = ranks[epoch, k]
            if state_of[site] < 0:
                state_of[site], site_of[count] = count, site
                count += 1
            state_ranks[epoch, k] = state_of[site]
        reached[epoch + 1] = count
    return site_of[:count]


@long_kernel
def _fill(graph: Graph, sites: Floats, traffic: Floats) -> None:
    """Write the states' positions, traffic and costs."""
    site_of, xy_m, state_traffic, costs_mj = graph.sites, graph.xy_m, graph.traffic, graph.costs_mj
    for state, site in enumerate(site_of):
        xy_m[0, state], xy_m[1, state] = sites[site, 0], sites[site, 1]
    for epoch in range(len(traffic)):
        for state in range(graph.reached[epoch + 1]):
            state_traffic[epoch, state] = traffic[epoch, np.uint64(site_of[state])]
    for state in range(len(costs_mj)):
        write_costs(xy_m, state, graph.serve_mj, graph.flight_mj_per_m, costs_mj[state])


@inner_kernel
def restarted(graph: Graph, start: int, spare_mj: float) -> Graph:
    """Return the graph with another start and spare. Numba has no `_replace`."""
    return Graph(*(*graph[:8], spare_mj, graph.end_values, graph.end_step_mj, start))


@inner_kernel
def write_costs(xy_m: Floats, to: int, serve_mj: float, per_m: float, out: Floats) -> None:
    """The cost of serving state `to` from each of the first `len(out)` states."""
    x, y = xy_m[0, to], xy_m[1, to]
    for state in range(len(out)):
        out[state] = cost_mj(xy_m[0, state] - x, xy_m[1, state] - y, serve_mj, per_m)


@inner_kernel
def interpolate(values: Floats, steps: float) -> float:
    """The value `steps` along a table, linear between entries and flat after the last."""
    below = min(int(steps), len(values) - 1)
    above = min(below + 1, len(values) - 1)
    return values[below] + (values[above] - values[below]) * (steps - below)
