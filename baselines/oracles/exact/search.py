"""The exact oracle: price the energy for a bound, then close the gap with a label search."""

import math
import time

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, build_graph
from rabs_gym.baselines.oracles.exact.stages import (
    EFFORT,
    FULL,
    SOLVED,
    UNLIMITED_WIDTH,
    Work,
    advance,
    new_work,
)
from rabs_gym.baselines.oracles.plan import Plan, meets
from rabs_gym.problem.energy import flight_mj_per_m, idle_mj, serve_mj, spare_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.ranking import rank_sites
from rabs_gym.problem.rules import NO_SITE
from rabs_gym.support.checks import Floats
from rabs_gym.support.kernels import int64, long_kernel

MOST_LABELS = 2**23  # 218 MB
_EASY_LABELS = 2**21  # A search that needs more first looks for a good plan to fall back on.
_BEAM_WIDTH = 64


def solve_exact(instance: Instance, deadline: float = math.inf) -> Plan:
    energy, horizon = instance.energy, instance.horizon
    status, graph, work = _from_scratch(
        instance.sites,
        instance.traffic,
        instance.top_k,
        NO_SITE if instance.start_site is None else instance.start,
        (spare_mj(energy, horizon), serve_mj(energy), flight_mj_per_m(energy)),
        _EASY_LABELS,
        _first_effort(deadline),
    )
    best = Search(graph, deadline, (status, work))
    return Plan(
        actions=tuple(best.actions.tolist()),
        served=best.value,
        energy_j=(best.spent_mj + horizon * idle_mj(energy)) / 1000,
        upper_bound=best.bound,
        optimal=best.optimal,
        method="exact",
    )


class Search:
    """Solves a graph as far as the deadline and `MOST_LABELS` allow, or goes on with `begun`.

    `actions`, `value` and `spent_mj` describe the best plan found, and no plan beats `bound`.
    """

    def __init__(
        self, graph: Graph, deadline: float = math.inf, begun: tuple[int, Work] | None = None
    ) -> None:
        status, work = begun or begin(graph, _EASY_LABELS, _first_effort(deadline))
        width, room = UNLIMITED_WIDTH, _EASY_LABELS
        while (status != SOLVED or width == _BEAM_WIDTH) and time.monotonic() <= deadline:
            if status == FULL and room == MOST_LABELS:
                break
            if status in (FULL, SOLVED):
                beamed = width == _BEAM_WIDTH
                width, room = (UNLIMITED_WIDTH, MOST_LABELS) if beamed else (_BEAM_WIDTH, room)
                work.progress["epoch"] = 0
            status, work = advance(graph, work, width, room, EFFORT)
        self.actions = work.actions
        self.value, self.spent_mj, bound = work.progress.item()[:3]
        self.optimal = meets(self.value, bound)
        self.bound = self.value if self.optimal else bound


def _first_effort(deadline: float) -> int:
    return EFFORT if deadline == math.inf else 0


@long_kernel
def begin(graph: Graph, room: int, effort: int) -> tuple[int, Work]:
    return advance(graph, new_work(graph), int64(UNLIMITED_WIDTH), room, effort)


@long_kernel
def _from_scratch(
    sites: Floats,
    traffic: Floats,
    top_k: int,
    start: int,
    energy: tuple[float, float, float],
    room: int,
    effort: int,
) -> tuple[int, Graph, Work]:
    """Most instances are solved within this one call, so threads seldom wait for the GIL."""
    ranks = np.empty((len(traffic), min(top_k, len(sites))), np.int32)
    rank_sites(traffic, ranks, np.empty(ranks.shape))
    starts = np.full(1, ranks[0, 0] if start == NO_SITE else start, np.int64)
    graph = build_graph(sites, traffic, ranks, starts, *energy)
    status, work = begin(graph, room, effort)
    return status, graph, work
