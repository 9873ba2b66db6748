"""Finds the demand within reach of the sites, and gives it to the nearest or leaves it in place."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rabs_gym.data import limits
from rabs_gym.problem.coordinates import is_metres, possible
from rabs_gym.problem.sites import Sites
from rabs_gym.problem.trace import Trace, same_gaps, whole_within
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import percent, spelled

if TYPE_CHECKING:  # It would load the readers, which arrays do not need.
    from rabs_gym.data.traces.events import Events

_SQUARE_M = 10.0
_MOST_COUNTS = 50_000_000  # Hours times squares, beyond which the squares grow: 400 MB.


def in_frame(sites: Sites, xy: Floats, crs: str, crs_option: str) -> Floats:
    """Positions from another file in the sites' metres; NaN where one is impossible."""
    if (sites.frame is None) != is_metres(crs):
        plain, fix = ("sites", "crs (--crs)") if sites.frame is None else ("demand", crs_option)
        raise RabsError(
            f"The positions of the {plain} are plain metres, and the others are places on Earth, "
            f"so the two cannot be laid over each other. Read the {plain} from a file, and give "
            f"its EPSG code with {fix}."
        )
    if sites.frame is None:
        return np.where(possible(xy, crs)[:, None], xy, np.nan)
    return sites.frame.metres(xy, crs)


def distinct(xy: Floats) -> tuple[Floats, Ints]:
    """Each position once, and which of them each row has. Logs often repeat a few."""
    from pandas import factorize

    points = np.ascontiguousarray(np.where(np.isfinite(xy), xy, np.inf)).view(np.complex128)
    codes, points = factorize(points[:, 0])
    return np.column_stack([points.real, points.imag]), codes


@dataclass(frozen=True)
class Reach:
    """How far demand goes to a site."""

    limit_m: float
    # If the training hours chose the sites, all their demand is this near to one. Demand that is
    # further away is in places that had none then, and `uncovered` tells the user so.
    covered_m: float = np.inf
    uncovered: str = ""
    keyword: str = "reach_m"  # What sets the limit.


class _Catchment:
    def __init__(self, sites: Sites, reach: Reach) -> None:
        from scipy.spatial import KDTree

        # Of sites that share a position, the first in the list takes the demand.
        xy_m, self._first = np.unique(sites.xy_m, axis=0, return_index=True)
        self._tree, self._reach = KDTree(xy_m), reach
        self._nearest_m = np.inf
        self._served = self.far = self._late = self._nowhere = 0.0
        self._any_within = False

    def sites_of(self, xy_m: Floats, demand: np.ndarray) -> Ints:
        """The site that takes the demand at each position, or -1."""
        real = np.isfinite(xy_m).all(axis=1)
        distance_m, found = np.full(len(xy_m), np.inf), np.zeros(len(xy_m), dtype=np.int64)
        distance_m[real], found[real] = self._tree.query(xy_m[real])
        # A millimetre of slack, for the rounding in a projection.
        within = distance_m <= self._reach.limit_m + 1e-3
        late = (distance_m > self._reach.covered_m + 1e-3) & (distance_m <= limits.MAX_RADIUS_M)
        self._nearest_m = min(self._nearest_m, distance_m.min())
        self._any_within |= bool(within.any())
        self._served += demand[within].sum()
        self.far += demand[real & ~within & ~late].sum()
        self._late += demand[late & ~within].sum()
        self._nowhere += demand[~real].sum()
        return np.where(within, self._first[found], -1)

    def report(self) -> None:
        reach, keyword = f"{self._reach.limit_m:,.0f} m", spelled(self._reach.keyword)
        if not self._any_within:
            nearest = f"the nearest is {self._nearest_m:,.0f} m away"
            raise RabsError(
                f"No demand is within {reach} of a site: "
                f"{nearest if np.isfinite(self._nearest_m) else 'none has a possible position'}. "
                f"Check that x and y are not swapped in either file, or raise {keyword}."
            )
        total = self._served + self.far + self._late + self._nowhere
        if self._late:
            notice(
                f"Left out {percent(self._late / total, 1)} of the demand, because "
                f"{self._reach.uncovered}."
            )
        if self.far:
            notice(
                f"Left out {percent(self.far / total, 1)} of the demand, which is over {reach} "
                f"from every site. To change that, set {keyword}."
            )
        if self._nowhere:
            notice(
                f"Left out {percent(self._nowhere / total, 1)} of the demand, whose position is "
                "missing or impossible."
            )


def _zeros(hours: int, sites: int) -> Floats:
    if hours * sites > limits.MAX_CELLS:
        raise RabsError(
            f"{hours:,} hours x {sites:,} sites are past the limit of {limits.MAX_CELLS:,} values. "
            "Use fewer sites, with spacing_m (--spacing-m) or a larger grid_m (--grid-m), or fewer "
            "hours, with since (--since) and until (--until)."
        )
    return np.zeros((hours, sites))


def _within_reach(
    sites: Sites, events: "Events", catchment: _Catchment
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Yield the hour, nearest site, position and weight of the events that are within reach."""
    for hours, xy, weights in events.pieces():
        points, codes = distinct(xy)
        xy_m = in_frame(sites, points, events.crs, events.source.option("crs"))
        site = catchment.sites_of(xy_m, np.bincount(codes, weights))[codes]
        kept = site >= 0
        yield hours[kept], site[kept], xy_m[codes[kept]], weights[kept]


def count_events(sites: Sites, events: "Events", reach: Reach) -> Trace:
    traffic, catchment = _zeros(events.hour_count, len(sites.ids)), _Catchment(sites, reach)
    for hours, site, _, weights in _within_reach(sites, events, catchment):
        np.add.at(traffic.ravel(), hours * len(sites.ids) + site, weights)
    catchment.report()
    return whole_within(events.trace(traffic, sites.ids), 0)


def count_events_in_place(sites: Sites, events: "Events", reach: Reach) -> tuple[Trace, Floats]:
    """Count the events in range in small squares. A square's point is the middle of its events."""
    catchment, corners, side_m = _Catchment(sites, reach), np.empty(0, complex), _SQUARE_M
    for _, _, xy_m, _ in _within_reach(sites, events, catchment):
        corners = np.union1d(corners, _corners(xy_m, side_m))
        while len(corners) * events.hour_count > _MOST_COUNTS and 4 * side_m <= reach.limit_m:
            side_m *= 2
            corners = np.unique(_corners(np.column_stack([corners.real, corners.imag]), side_m))
    catchment.report()
    if side_m > _SQUARE_M:
        notice(f"Counted the events in squares of {side_m:g} m, since finer ones would not fit.")
    traffic, sums = _zeros(events.hour_count, len(corners)), np.zeros((len(corners), 3))
    for hours, _, xy_m, weights in _within_reach(sites, events, catchment):
        square = np.searchsorted(corners, _corners(xy_m, side_m))
        np.add.at(traffic.ravel(), hours * len(corners) + square, weights)
        np.add.at(sums, square, np.column_stack([xy_m, np.ones(len(xy_m))]))
    ids = tuple(f"E{each.real:.0f}N{each.imag:.0f}" for each in corners)
    trace = whole_within(events.trace(traffic, ids), reach.limit_m if catchment.far else np.inf)
    return trace, (sums[:, :2] / sums[:, 2:]).round(6)


def _corners(xy_m: Floats, side_m: float) -> NDArray[np.complex128]:
    """Return the corner of each position's square, as one number that can be sorted."""
    return (xy_m // side_m * side_m) @ np.array([1, 1j]) + 0.0


def nearest_sites(
    sites: Sites, measured_at: Sites, trace: Trace, reach: Reach
) -> tuple[Floats, Ints]:
    """Return where each column of a trace is in the sites' metres, and its site or -1."""
    xy_m, frame = measured_at.xy_m, measured_at.frame
    if frame != sites.frame:
        xy, crs = frame.positions(xy_m) if frame else (xy_m, "metres")
        xy_m = in_frame(sites, xy, crs, "crs (--traffic-sites-crs)")
    catchment = _Catchment(sites, reach)
    site = catchment.sites_of(xy_m, trace.traffic.sum(axis=0))
    catchment.report()
    return xy_m, site


def move_trace(sites: Sites, trace: Trace, site: Ints) -> Trace:
    """Add each column of a trace to its site."""
    traffic, kept = _zeros(len(trace.traffic), len(sites.ids)), site >= 0
    for hour, values in zip(traffic, trace.traffic, strict=True):
        hour[:] = np.bincount(site[kept], values[kept], len(hour))
    moved = whole_within(replace(trace, traffic=traffic, ids=sites.ids), 0)
    return same_gaps(moved, trace._gaps and trace._gaps.gathered(site, len(sites.ids)))
