"""What served traffic is compared with: fixed cells, an unlimited battery and the optimum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rabs_gym.baselines.oracles.plan import ROUNDING
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.layout import Layout
from rabs_gym.problem.radio import Radio, radio_of
from rabs_gym.support.checks import Floats, Ints, check_int

_MOST_WEIGHED = 50_000_000  # Entries of the radio that the search for fixed cells may go through.
_MOST_BRANCHES = 2000


def fixed_cell_traffic(instance: Instance, cells: int = 1) -> float:
    """The traffic of mains-powered cells at the sites that are busiest over the whole horizon.

    With a range, they have the radio of a RABS, and are placed to serve the most together.
    """
    cells = check_int("cells", cells, least=1, most=len(checked_instance(instance).sites))
    if instance.range_m is None:
        return float(fixed_cell_curve(instance)[cells])
    radio = radio_of(instance)
    return _served_at(radio, instance.traffic, fixed_sites(instance, instance.traffic, cells))


def fixed_cell_curve(instance: Instance, most: int | None = None) -> Floats:
    """Return the traffic of 0, 1, 2, ... fixed cells, up to `most` or one at every site."""
    counts = range(1, min(most or len(instance.sites), len(instance.sites)) + 1)
    if instance.range_m is not None:
        return np.array([0.0, *(fixed_cell_traffic(instance, count) for count in counts)])
    return np.append(0.0, np.sort(instance.traffic.sum(axis=0))[::-1].cumsum())[: counts.stop]


def fixed_sites(layout: Layout, demand: Floats, count: int) -> Ints:
    """Return where so many fixed cells serve the most of this demand together.

    With a range, this is branch and bound, whose first answer is the greedy one. In case its limit
    on work strikes, each cell then moves to its best site until none gains.
    """
    if layout.range_m is None:
        return np.argsort(-demand.sum(axis=0), kind="stable")[:count]
    radio = radio_of(layout)
    rows = demand if layout.capacity else demand.sum(axis=0, keepdims=True)
    alone, best, most = radio.alone(rows).sum(axis=0), np.arange(count), -1.0
    branches = min(_MOST_WEIGHED // (len(rows) * len(radio.point)), _MOST_BRANCHES)

    def added(sites: Ints, cell: int) -> Floats:
        return radio.added(rows, np.tile(sites, (len(rows), 1)), cell).sum(axis=0)

    waiting = [(np.inf, np.empty(0, np.int64), np.arange(len(alone)))]
    while waiting and (branches > 0 or most < 0):
        bound, sites, free = waiting.pop()
        if bound <= most * (1 + ROUNDING):
            continue
        served, left, branches = _served_at(radio, rows, sites), count - len(sites), branches - 1
        if not left:
            best, most = (sites, served) if served > most else (best, most)
            continue
        gains = added(sites, len(sites))
        free = free[np.argsort(-gains[free], kind="stable")]
        # Beside others a cell adds no more than now or, with a capacity, than it would alone.
        ceilings = (
            np.maximum.accumulate(alone[free][::-1])[::-1] if layout.capacity else gains[free]
        )
        later = sliding_window_view(ceilings, left)[:, 1:].sum(axis=1)
        bounds = (served + gains[free[: len(later)]] + later)[: 1 if left == 1 else _MOST_BRANCHES]
        for at in np.flatnonzero(bounds > most)[::-1]:
            waiting.append((bounds[at], np.append(sites, free[at]), free[at + 1 :]))
    content = cell = 0
    while content < count:
        gains = added(best, cell)
        if gains.max() - gains[best[cell]] > ROUNDING * most:
            best[cell], content = gains.argmax(), 0
        content, cell = content + 1, (cell + 1) % count
    return best


def _served_at(radio: Radio, demand: Floats, sites: Ints) -> float:
    return float(radio.served(demand, np.tile(sites, (len(demand), 1))).sum())


def unlimited_battery_traffic(instance: Instance) -> float:
    """Return the traffic that a RABS would serve if its battery never ran out.

    It serves the best site of every epoch. A fleet serves as many of the best as it has RABS. With
    a range these are spread out as the ranks are, and a plan may do a little better.
    """
    if checked_instance(instance).range_m is None:
        return best_sites_traffic(instance)
    radio, demand = radio_of(instance), instance.traffic
    return float(radio.served(demand, radio.spread(demand, instance.fleet)).sum())


def best_sites_traffic(instance: Instance) -> float:
    """Return a bound: one of each epoch's best sites for each RABS, as if it were alone."""
    traffic, fleet = instance.site_traffic, instance.fleet
    return float(np.partition(traffic, -fleet, axis=1)[:, -fleet:].sum(axis=1).sum())


def share(served: Floats, optimum: Floats) -> Floats:
    """The share of the optimum; 1 where there was nothing to serve."""
    ratio = np.divide(served, optimum, out=np.ones(len(served)), where=optimum > 0)
    # Equally good plans can add the same traffic in another order.
    return np.where(np.abs(ratio - 1) < 1e-11, 1.0, ratio)
