"""The exact oracle: price the energy for a bound, then close the gap with a label search."""

import math

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from
from rabs_gym.baselines.oracles.exact.stages import (
    EFFORT,
    FULL,
    PAUSED,
    SOLVED,
    UNLIMITED_WIDTH,
    advance,
    new_work,
    with_more_labels,
)
from rabs_gym.baselines.oracles.plan import Plan, meets
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import (
    used_j,
)

MOST_LABELS = 2**23  # 218 MB
_EASY_LABELS = 2**21  # A search that needs more first looks for a good plan to fall back on.
_BEAM_WIDTH = 64


def solve_exact(instance: Instance, deadline: float = math.inf) -> Plan:
    """Return the optimal plan of a single RABS, or the best found when a limit strikes."""
    graph = graph_from(instance, 0, instance.starts)
    best = Search(graph, deadline)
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

    Args:
        most_labels: It replaces `MOST_LABELS`.
        to_beat: The value of a plan that the caller has. If no plan beats it, it is `value`, and
            `actions` and `spent_mj` mean nothing.
        first_gap: A guess at `gap`, which saves passes if it is good.
    """

    def __init__(
        self,
        graph: Graph,
        deadline: float = math.inf,
        *,
        most_labels: int | None = None,
        to_beat: float = 0.0,
        first_gap: float = 0.0,
    ) -> None:
        most_labels = most_labels or MOST_LABELS
        width, room, beamed = UNLIMITED_WIDTH, min(_EASY_LABELS, most_labels), False
        hinted = bool(to_beat or first_gap)
        work = new_work(graph)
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
        self.gap = ceiling - self.value
        self.optimal = meets(self.value, bound)
        self.bound = self.value if self.optimal else bound
