"""The exact oracle: price the energy for a bound, then close the gap with a label search."""

import math
import time

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from
from rabs_gym.baselines.oracles.exact.labels import LABEL, best_finish, extend_labels
from rabs_gym.baselines.oracles.exact.pricing import improve_price
from rabs_gym.baselines.oracles.plan import ROUNDING, Plan, meets
from rabs_gym.problem.energy import idle_mj, spare_mj
from rabs_gym.problem.instance import Instance

MOST_LABELS = 2**23  # 218 MB
_FIRST_LABELS = 2**11
_EASY_LABELS = 2**21  # A search that needs more first looks for a good plan to fall back on.
_BEAM_WIDTH = 64
_UNLIMITED_WIDTH = 2**62
_EFFORT = 2_000_000  # Compiled work between two looks at the clock: some milliseconds.
_MOST_ROUNDS_OF_PRICING = 100

# These set the speed, never the result. The first two are shares of the bound, divided by the
# horizon squared: that is how the gap between the bound and the optimum shrinks in practice.
_PRICE_TOLERANCE = 1.5
_FIRST_GAP = 4.0
_GAP_GROWTH = 2.0


def solve_exact(instance: Instance, deadline: float = math.inf) -> Plan:
    energy, horizon = instance.energy, instance.horizon
    best = Search(graph_from(instance, 0, instance.start, spare_mj(energy, horizon)), deadline)
    return Plan(
        actions=tuple(best.actions.tolist()),
        served=best.value,
        energy_j=(best.spent_mj + horizon * idle_mj(energy)) / 1000,
        upper_bound=best.bound,
        optimal=best.optimal,
        method="exact",
    )


class Search:
    """Solves a graph as far as the deadline and `MOST_LABELS` allow.

    `actions`, `value` and `spent_mj` describe the best plan found, and no plan beats `bound`.
    """

    def __init__(self, graph: Graph, deadline: float = math.inf) -> None:
        self._graph, self._deadline = graph, deadline
        horizon, states = graph.traffic.shape
        self._values = np.empty((horizon + 1, states))
        self.actions = np.empty(horizon, np.int64)
        self.value, self.spent_mj, self.bound, self._price = 0.0, 0.0, math.inf, 0.0
        self._find_price()
        self._labels = np.empty(_FIRST_LABELS, LABEL)
        self._offsets = np.empty(horizon + 2, np.int64)
        self._close_gap()
        if self.optimal:
            self.bound = self.value

    @property
    def optimal(self) -> bool:
        return meets(self.value, self.bound)

    def _find_price(self) -> None:
        graph, lines = self._graph, np.zeros((2, 2))
        tolerance = _PRICE_TOLERANCE / len(self.actions) ** 2
        passes = min(1 + 10 * _EFFORT // (self._values.size * graph.ranks.shape[1]), 30)
        for _ in range(_MOST_ROUNDS_OF_PRICING):
            settled, self._price, self.bound, self.value, self.spent_mj = improve_price(
                graph, passes, tolerance, lines, self._values, self.actions
            )
            if settled or time.monotonic() > self._deadline:
                break

    def _close_gap(self) -> None:
        """Lower a target from the bound until a plan meets it.

        A search for a high target drops almost every label, and if it finds no plan that meets
        the target, it has proved a lower ceiling.
        """
        ceiling, room = self.bound, _EASY_LABELS
        gap = _FIRST_GAP * ceiling / len(self.actions) ** 2
        while not self.optimal:
            target = max(ceiling - gap, self.value)
            floor = target - ROUNDING * ceiling
            if self._search(floor, _UNLIMITED_WIDTH, room):
                self.bound, gap = max(target, self.value), gap * _GAP_GROWTH
            elif room < MOST_LABELS:
                self._search(floor, _BEAM_WIDTH, room)
                room = MOST_LABELS
            else:
                return

    def _search(self, target: float, width: int, room: int) -> bool:
        """Adopt the best plan among the labels that could reach `target`; False if cut short."""
        graph, offsets, epoch = self._graph, self._offsets, 0
        while epoch < len(self.actions):
            if time.monotonic() > self._deadline:
                return False
            epoch, full = extend_labels(
                graph,
                self._price,
                self._values,
                target,
                width,
                self._labels,
                offsets,
                epoch,
                _EFFORT,
            )
            if full:
                if len(self._labels) >= room:
                    return False
                grown, used = np.empty(4 * len(self._labels), LABEL), offsets[epoch + 1]
                grown[:used] = self._labels[:used]
                self._labels = grown
        value, spent_mj = best_finish(graph, self._labels, offsets, self.value, self.actions)
        if value > self.value:
            self.value, self.spent_mj = value, spent_mj
        return True
