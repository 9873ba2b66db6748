"""The rules of the radio: which RABS serves the demand at each point, and what one more would add.

A point goes to the nearest serving RABS within range, and to the first of them on a tie. A RABS
carries at most its capacity, and what is beyond that is lost. The env, the ranks, the oracles, the
baselines and the fixed cells all ask here.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.layout import Layout, demand_points
from rabs_gym.support.checks import Floats, Int32s, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import inner_kernel, long_kernel

NOBODY = -1
_MOST_PAIRS = 50_000_000  # Of a site and a point in its range: 600 MB.
_SLACK = 1 + 1e-9  # A point at the very edge is in range, however its distance is rounded.


class Radio(NamedTuple):
    """The points in range of each site, as a sparse matrix with a row for each site.

    The methods take `demand` of shape (rows, points), where a row is an epoch or an episode, and
    `sites` of shape (rows, fleet), in which a RABS that does not serve has a negative number.

    Attributes:
        first: Where each site's entries begin, and then where the last one's end.
        point: The point of each entry.
        square_m2: Its squared distance from the site.
        capacity: The most that one RABS carries; infinite if there is no limit.
    """

    first: Ints
    point: Int32s
    square_m2: Floats
    capacity: float

    @classmethod
    def without_range(cls, count: int) -> "Radio":
        """Return the radio with which each of so many sites covers only itself."""
        return cls(np.arange(count + 1), np.arange(count, dtype=np.int32), np.zeros(count), np.inf)

    def at(self, sites: Ints) -> tuple["Radio", Ints]:
        """Return the radio of some sites on the points that they cover, and those points."""
        counts = np.diff(self.first)[sites]
        first = np.append(0, counts.cumsum())
        entries = np.arange(first[-1]) + np.repeat(self.first[sites] - first[:-1], counts)
        points, point = np.unique(self.point[entries], return_inverse=True)
        return Radio(first, point.astype(np.int32), self.square_m2[entries], self.capacity), points

    def alone(self, demand: Floats) -> Floats:
        """Return what a lone RABS would serve at each site. `demand` may have more axes."""
        rows = demand.reshape(-1, demand.shape[-1])
        return self.added(rows, np.empty((len(rows), 0), int), 0).reshape(*demand.shape[:-1], -1)

    def served(self, demand: Floats, sites: ArrayLike) -> Floats:
        """Return what each RABS serves, in the shape of `sites`."""
        return _served(self, _read_only(demand), np.array(sites, np.int64, order="C"))

    def added(
        self, demand: Floats, sites: ArrayLike, rabs: int, candidates: Ints | None = None
    ) -> Floats:
        """Return what one RABS would add to all the others at each site, or at some in each row.

        With a capacity that can be negative, since it may draw more than it can carry.
        """
        if candidates is None:
            candidates = np.arange(len(self.first) - 1)[None]
        sites, candidates = (np.array(each, np.int64, order="C") for each in (sites, candidates))
        return _added_at(self, _read_only(demand), sites, int(rabs), candidates)

    def spread(self, demand: Floats, depth: int) -> Int32s:
        """Return each row's best site, and after it those that each add the most to all before.

        Of sites that add the same, the one that serves more alone comes first, and then the first
        in the list. `demand` may have more axes.
        """
        rows, depth = demand.reshape(-1, demand.shape[-1]), min(depth, len(self.first) - 1)
        ranks = _spread(self, _read_only(rows), self.alone(rows), depth)
        return ranks.reshape(*demand.shape[:-1], depth)


def radio_of(layout: Layout) -> Radio:
    """Return a layout's radio. Without a range, each site covers only itself."""
    if layout.range_m is None:
        return Radio.without_range(len(layout.sites))
    cover = _cover(layout.sites.tobytes(), demand_points(layout).tobytes(), layout.range_m)
    return Radio(*cover, layout.capacity or np.inf)


def at_sites(layout: Layout, demand: Floats) -> Floats:
    """Return what a lone RABS would serve at each site: without a range, the demand itself."""
    return demand if layout.range_m is None else radio_of(layout).alone(demand)


@lru_cache(maxsize=2)  # All the instances of a scenario have the same.
def _cover(sites: bytes, points: bytes, range_m: float) -> tuple[Ints, Int32s, Floats]:
    from scipy.spatial import KDTree

    ours, theirs = (KDTree(np.frombuffer(each).reshape(-1, 2)) for each in (sites, points))
    counts = theirs.query_ball_point(ours.data, range_m * _SLACK, return_length=True)
    if counts.sum() > _MOST_PAIRS:
        raise RabsError(
            f"With range_m={range_m:g}, the sites have {counts.sum():,} points in range between "
            f"them, and the limit is {_MOST_PAIRS:,}. Lower it, or thin the sites with spacing_m."
        )
    if not counts.any():
        raise RabsError(
            f"No demand is within range_m={range_m:g} of a site: the nearest is "
            f"{theirs.query(ours.data)[0].min():,.0f} m away. Check the positions, or raise it."
        )
    first = np.append(0, counts.cumsum()).astype(np.int64)
    point, square_m2 = np.empty(first[-1], np.int32), np.empty(first[-1])
    for site, xy in enumerate(ours.data):
        own = slice(first[site], first[site + 1])
        point[own] = theirs.query_ball_point(xy, range_m * _SLACK, return_sorted=True)
        square_m2[own] = ((theirs.data[point[own]] - xy) ** 2).sum(axis=1)
    return first, point, square_m2


def _read_only(demand: Floats) -> Floats:
    """An instance's traffic is read-only, and Numba would compile again for traffic that is not."""
    view = np.ascontiguousarray(demand, np.float64).view()
    view.setflags(write=False)
    return view


class _Cells(NamedTuple):
    """One row's assignment: each point's RABS and squared distance, and each RABS's demand."""

    owner: Ints
    square_m2: Floats
    load: Floats
    taken: Floats  # Scratch space: what a newcomer would take from each RABS.


@inner_kernel
def _no_cells(points: int, fleet: int) -> _Cells:
    return _Cells(np.full(points, NOBODY), np.empty(points), np.zeros(fleet), np.zeros(fleet))


@inner_kernel
def _is_nearer(cells: _Cells, point: int, square_m2: float, rabs: int) -> bool:
    owner, least = cells.owner[point], cells.square_m2[point]
    return owner == NOBODY or square_m2 < least or (square_m2 == least and rabs < owner)


@inner_kernel
def _join(radio: Radio, cells: _Cells, rabs: int, site: int) -> None:
    """Give a RABS the points to which it is nearest."""
    for entry in range(radio.first[site], radio.first[site + 1]):
        point, square_m2 = radio.point[entry], radio.square_m2[entry]
        if _is_nearer(cells, point, square_m2, rabs):
            cells.owner[point], cells.square_m2[point] = rabs, square_m2


@inner_kernel
def _weigh(radio: Radio, cells: _Cells, demand: Floats, sites: Ints) -> None:
    """Write the load of each RABS."""
    for rabs, site in enumerate(sites):
        cells.load[rabs] = 0.0
        for entry in range(radio.first[site], radio.first[site + 1]) if site >= 0 else range(0):
            if cells.owner[radio.point[entry]] == rabs:
                cells.load[rabs] += demand[radio.point[entry]]


@inner_kernel
def _assign(radio: Radio, cells: _Cells, demand: Floats, sites: Ints, absent: int) -> None:
    """Assign all points anew, as if the RABS `absent` did not serve."""
    for point in range(len(demand)):
        cells.owner[point] = NOBODY
    for rabs, site in enumerate(sites):
        if site >= 0 and rabs != absent:
            _join(radio, cells, rabs, site)
    _weigh(radio, cells, demand, sites)


@inner_kernel
def _gain(radio: Radio, cells: _Cells, demand: Floats, rabs: int, site: int) -> float:
    """Return by how much the traffic of all would grow if a RABS joined them at a site."""
    new, taken, limited = 0.0, 0.0, radio.capacity < np.inf
    for entry in range(radio.first[site], radio.first[site + 1]):
        point = np.uint64(radio.point[np.uint64(entry)])
        if cells.owner[point] == NOBODY:
            new += demand[point]
        elif limited and _is_nearer(cells, int(point), radio.square_m2[entry], rabs):
            cells.taken[cells.owner[point]] += demand[point]
            taken += demand[point]
    relief = 0.0  # What it takes from others that they could not carry.
    for other in range(len(cells.load) if taken else 0):
        relief += min(cells.taken[other], max(cells.load[other] - radio.capacity, 0.0))
        cells.taken[other] = 0.0
    return min(new + relief, radio.capacity - (taken - relief))


@long_kernel
def _served(radio: Radio, demand: Floats, sites: Ints) -> Floats:
    served, cells = np.empty(sites.shape), _no_cells(demand.shape[1], sites.shape[1])
    for row in range(len(sites)):
        _assign(radio, cells, demand[row], sites[row], NOBODY)
        for rabs in range(sites.shape[1]):
            served[row, rabs] = min(cells.load[rabs], radio.capacity)
    return served


@long_kernel
def _added_at(radio: Radio, demand: Floats, sites: Ints, rabs: int, candidates: Ints) -> Floats:
    added = np.zeros((len(sites), candidates.shape[1]))
    cells = _no_cells(demand.shape[1], sites.shape[1])
    for row in range(len(sites)):
        own = demand[row]
        _assign(radio, cells, own, sites[row], rabs)
        for column, site in enumerate(candidates[min(row, len(candidates) - 1)]):
            if site >= 0:
                added[row, column] = _gain(radio, cells, own, rabs, site)
    return added


@long_kernel
def _spread(radio: Radio, demand: Floats, alone: Floats, depth: int) -> Int32s:
    """This is the lazy greedy method: a site is weighed again only if it could be the best.

    Without a capacity, what a site adds can only fall. With one, it is at most its own traffic.
    """
    ranks, chosen = np.empty((len(demand), depth), np.int32), np.empty(depth, np.int64)
    cells, limited = _no_cells(demand.shape[1], depth), radio.capacity < np.inf
    for row in range(len(demand)):
        own, ceiling = demand[row], alone[row].copy()
        _assign(radio, cells, own, chosen[:0], NOBODY)
        for rank in range(depth):
            best, most = 0, (-np.inf, np.inf)
            for site in range(len(ceiling)):
                if (ceiling[site], alone[row, site]) > most:
                    gain = _gain(radio, cells, own, rank, site) if rank else ceiling[site]
                    ceiling[site] = ceiling[site] if limited else gain
                    if (gain, alone[row, site]) > most:
                        best, most = site, (gain, alone[row, site])
            ranks[row, rank], chosen[rank], ceiling[best] = best, best, -np.inf
            _join(radio, cells, rank, best)
            _weigh(radio, cells, own, chosen[: (rank + 1) * limited])
    return ranks
