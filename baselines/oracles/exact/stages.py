"""The exact search as compiled stages that can pause: find a price, then close the gap."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.exact.labels import LABEL, Labels, best_finish, extend_labels
from rabs_gym.baselines.oracles.exact.pricing import improve_price
from rabs_gym.baselines.oracles.plan import ROUNDING, meets
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, long_kernel, record_type

SOLVED, PAUSED, FULL = range(3)
EFFORT = 2_000_000  # Compiled work between two looks at the clock: some milliseconds.
UNLIMITED_WIDTH = 2**62
_FIRST_LABELS = 2**13
_MOST_ROUNDS_OF_PRICING = 100

# These set the speed, never the result. The first two are shares of the bound, divided by the
# horizon squared: that is how the gap between the bound and the optimum shrinks in practice.
_PRICE_TOLERANCE = 1.5
_FIRST_GAP = 4.0
_GAP_GROWTH = 2.0

_PROGRESS = record_type(
    [(name, "f8") for name in ("value", "spent_mj", "bound", "price", "ceiling", "gap")]
    + [(name, "i8") for name in ("rounds_left", "epoch")]
)


class Work(NamedTuple):
    """A search so far.

    Attributes:
        progress: One record. Its `value` and `spent_mj` are those of `actions`, the best plan
            found, and no plan beats its `bound`.
        lines: See `improve_price`.
        values: See `priced_values`.
    """

    progress: NDArray[Any]
    actions: Ints
    lines: Floats
    values: Floats
    labels: Labels
    offsets: Ints


def new_work(graph: Graph, label_count: int = _FIRST_LABELS) -> Work:
    horizon, states = graph.traffic.shape
    progress = np.zeros(1, _PROGRESS)
    progress["rounds_left"] = _MOST_ROUNDS_OF_PRICING
    actions, offsets = np.empty(horizon, np.int64), np.empty(horizon + 2, np.int64)
    values, labels = np.empty((horizon + 1, states)), np.empty(label_count, LABEL)
    return Work(progress, actions, np.zeros((2, 2)), values, labels, offsets)


def with_more_labels(work: Work) -> Work:
    """Return the same search with room for four times as many labels."""
    labels = np.empty(4 * len(work.labels), LABEL)
    labels[: len(work.labels)].view(np.uint8)[:] = work.labels.view(np.uint8)
    return work._replace(labels=labels)


@long_kernel
def advance(graph: Graph, work: Work, width: int, effort: int) -> int:
    """Go on for about `effort`, or until the labels are full, and return the status.

    It lowers a target from the bound until a plan meets it. A search for a high target drops
    almost every label, and if it finds no plan that meets the target, it has proved a lower
    ceiling. A limited `width` proves nothing, so SOLVED then means that one such pass has ended.
    """
    at, actions, _, values, labels, offsets = work
    now, horizon, status = at[0], len(actions), SOLVED
    if now.rounds_left and not find_price(graph, work):
        return PAUSED
    while status == SOLVED and not meets(now.value, now.bound):
        target = max(now.ceiling - now.gap, now.value)
        floor = target - ROUNDING * now.ceiling
        now.epoch, full, effort = extend_labels(
            graph, now.price, values, floor, width, labels, offsets, now.epoch, effort
        )
        if now.epoch < horizon:
            status = FULL if full else PAUSED
        else:
            now.epoch = 0
            value, spent_mj = best_finish(graph, labels, offsets, now.value, actions)
            if value > now.value:
                now.value, now.spent_mj = value, spent_mj
            if width < UNLIMITED_WIDTH:
                break
            now.bound, now.gap = max(target, now.value), now.gap * _GAP_GROWTH
    return status


@inner_kernel
def find_price(graph: Graph, work: Work) -> bool:
    """One round of pricing. Returns whether it was the last."""
    now, horizon = work.progress[0], len(work.actions)
    passes = min(1 + 10 * EFFORT // (work.values.size * graph.ranks.shape[1]), 30)
    settled, now.price, bound, value, spent_mj = improve_price(
        graph, passes, _PRICE_TOLERANCE / horizon**2, work.lines, work.values, work.actions
    )
    aim(work, bound, value, spent_mj)
    now.rounds_left = 0 if settled else now.rounds_left - 1
    return now.rounds_left == 0


@inner_kernel
def aim(work: Work, bound: float, value: float, spent_mj: float) -> None:
    """Start closing the gap between a bound and the plan in `work.actions`."""
    now = work.progress[0]
    now.value, now.spent_mj, now.bound, now.ceiling = value, spent_mj, bound, bound
    now.gap, now.epoch = _FIRST_GAP * bound / len(work.actions) ** 2, 0
