"""The exact oracle: price the energy for a bound, then close the gap with a label search."""

import math
import time

from rabs_gym.baselines.oracles.exact.graph import Graph, build_graph, graph_arguments
from rabs_gym.baselines.oracles.exact.stages import (
    EFFORT,
    PAUSED,
    SOLVED,
    UNLIMITED_WIDTH,
    Work,
    advance,
    new_work,
)
from rabs_gym.baselines.oracles.plan import Plan, meets
from rabs_gym.problem.energy import idle_mj, spare_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.ranking import Ranks
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import int64, long_kernel

MOST_LABELS = 2**23  # 218 MB
_EASY_LABELS = 2**21  # A search that needs more first looks for a good plan to fall back on.
_BEAM_WIDTH = 64


def solve_exact(instance: Instance, deadline: float = math.inf) -> Plan:
    """Return the optimal plan of a single RABS, or the best found when a limit strikes."""
    energy, horizon = instance.energy, instance.horizon
    problem = graph_arguments(instance, 0, instance.starts, spare_mj(energy, horizon))
    status, graph, work = _build_and_begin(*problem, _EASY_LABELS, _first_effort(deadline))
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
    """The best route through a graph, as far as the deadline and the limit on labels allow.

    `actions`, `value` and `spent_mj` describe the best plan found, and no plan beats `bound`.
    `gap` is how far `value` lies below the bound that a price on energy gives.

    Args:
        begun: A search to go on with.
        most_labels: It replaces `MOST_LABELS`.
        to_beat: The value of a plan that the caller has. If no plan beats it, it is `value`, and
            `actions` and `spent_mj` mean nothing.
        first_gap: A guess at `gap`, which saves passes if it is good.
    """

    def __init__(
        self,
        graph: Graph,
        deadline: float = math.inf,
        begun: tuple[int, Work] | None = None,
        *,
        most_labels: int | None = None,
        to_beat: float = 0.0,
        first_gap: float = 0.0,
    ) -> None:
        most_labels = most_labels or MOST_LABELS
        width, room, beamed = UNLIMITED_WIDTH, min(_EASY_LABELS, most_labels), False
        hinted = bool(to_beat or first_gap)
        effort = 0 if hinted else _first_effort(deadline)
        status, work = begun or advance(graph, new_work(graph), width, room, effort)
        if hinted:
            while work.progress[0]["rounds_left"] and time.monotonic() <= deadline:
                status, work = advance(graph, work, width, room, 0)
            now = work.progress[0]
            now["value"], now["gap"] = max(now["value"], to_beat), max(now["gap"], first_gap)
            room = most_labels
        while (status != SOLVED or width == _BEAM_WIDTH) and time.monotonic() <= deadline:
            if status != PAUSED:  # Out of room, run a beam search; after it, use all the room.
                if width == _BEAM_WIDTH:
                    width, room = UNLIMITED_WIDTH, most_labels
                elif not beamed:
                    width, beamed = _BEAM_WIDTH, True
                else:
                    break
                work.progress["epoch"] = 0
            status, work = advance(graph, work, width, room, EFFORT)
        self.actions = work.actions
        self.value, self.spent_mj, bound, _, ceiling = work.progress.item()[:5]
        self.gap = ceiling - self.value
        self.optimal = meets(self.value, bound)
        self.bound = self.value if self.optimal else bound


def _first_effort(deadline: float) -> int:
    return EFFORT if deadline == math.inf else 0


@long_kernel
def _build_and_begin(
    sites: Floats,
    traffic: Floats,
    ranks: Ranks,
    starts: Ints,
    spare_mj: float,
    serve_mj: float,
    flight_mj_per_m: float,
    room: int,
    effort: int,
) -> tuple[int, Graph, Work]:
    """Most instances are solved within this one call, so threads seldom wait for the GIL."""
    graph = build_graph(sites, traffic, ranks, starts, spare_mj, serve_mj, flight_mj_per_m)
    status, work = advance(graph, new_work(graph), int64(UNLIMITED_WIDTH), room, effort)
    return status, graph, work
