"""The problem as a longest path through (epoch, state) with one resource, the spare.

A state is a site the RABS can reach: a start, a dock, or a site that ranks at some epoch. States
are numbered as they first appear, so the work does not grow with the site list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.instance import Instance
from rabs_gym.problem.ranking import Ranks
from rabs_gym.problem.rules import NO_DOCKS, Rules, move_mj, rules_of
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, kernel, long_kernel, unchecked

# Beyond this many states, costs are worked out when needed instead of kept in a square table.
_MOST_TABULATED = 2048


class Graph(NamedTuple):
    """The RABS is in state `start`, one of the first `reached[0]`, and has `spare_mj`.

    Attributes:
        sites: The site behind each state.
        rules: Those of the layout, with states in place of sites.
        traffic: Shape (epochs, states).
        ranks: The states one may fly to in each epoch.
        reached: How many states the RABS could be in as each epoch begins.
        costs_mj: The cost of the move to each state (the row) from each (the column). It has no
            rows if that is too large.
        end_values: What ending in a state is worth with 0, 1, 2, ... steps of spare left. It
            must not fall as the spare grows, and is linear between steps.
    """

    sites: Ints
    rules: Rules
    traffic: Floats
    ranks: Ints
    reached: Ints
    costs_mj: Floats
    end_values: Floats
    end_step_mj: float
    start: int
    spare_mj: float

    @property
    def has_docks(self) -> bool:
        return self.rules.dock_action != NO_DOCKS


def graph_from(
    instance: Instance, epoch: int, sites: int | Sequence[int], spare_mj: float | None = None
) -> Graph:
    """Return what is left of an instance for a RABS at this site, or at any of these sites.

    The ranks are the instance's own. No solver assumes that they follow the order of its traffic.
    """
    rules, starts = rules_of(instance), np.array(sites, np.int64, ndmin=1)
    spare_mj = rules.initial_spare_mj if spare_mj is None else spare_mj
    traffic, ranks = instance.site_traffic[epoch:], instance.ranks[epoch:]
    return build_graph(rules, traffic, ranks, starts, spare_mj)


def build_graph(
    rules: Rules, traffic: Floats, ranks: Ranks, starts: Ints, spare_mj: float
) -> Graph:
    """Return a graph in which ending anywhere is worth nothing."""
    if rules.dock_action != NO_DOCKS:
        starts = np.append(starts, np.unique(rules.dock_of))
    state_ranks, reached = np.empty(ranks.shape, np.int64), np.empty(len(ranks) + 1, np.int64)
    sites = _number_states(ranks, starts, traffic.shape[1], state_ranks, reached)
    count = len(sites)
    graph = Graph(
        sites=sites,
        rules=rules.at(sites),
        traffic=np.zeros((len(traffic), count)),
        ranks=state_ranks,
        reached=reached,
        costs_mj=np.empty((count if count <= _MOST_TABULATED else 0, count)),
        end_values=np.zeros((count, 1)),
        end_step_mj=1.0,
        start=0,
        spare_mj=spare_mj,
    )
    _fill(graph, np.ascontiguousarray(traffic, np.float64))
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


@unchecked
@long_kernel
def _fill(graph: Graph, traffic: Floats) -> None:
    """Write the states' traffic and costs."""
    sites, state_traffic, costs_mj = graph.sites, graph.traffic, graph.costs_mj
    for epoch in range(len(traffic)):
        for state in range(graph.reached[epoch + 1]):
            state_traffic[epoch, state] = traffic[epoch, np.uint64(sites[state])]
    for state in range(len(costs_mj)):
        write_costs(graph.rules, state, costs_mj[state])


@inner_kernel
def restarted(graph: Graph, start: int, spare_mj: float) -> Graph:
    """Return the graph with another start and spare. Numba has no `_replace`."""
    return Graph(*(*graph[:-2], start, spare_mj))


@inner_kernel
def write_costs(rules: Rules, to: int, out: Floats) -> None:
    """Write the cost of the move to a state from each of the first `len(out)` states."""
    for state in range(len(out)):
        out[state] = move_mj(rules, np.uint64(state), np.uint64(to))


@inner_kernel
def interpolate(values: Floats, steps: float) -> float:
    """The value `steps` along a table, linear between entries and flat after the last."""
    below = min(int(steps), len(values) - 1)
    above = min(below + 1, len(values) - 1)
    return values[below] + (values[above] - values[below]) * (steps - below)
