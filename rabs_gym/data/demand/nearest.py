"""Giving each piece of demand to the nearest site within reach, so that none counts twice."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rabs_gym.data import limits
from rabs_gym.problem.coordinates import is_metres, possible
from rabs_gym.problem.sites import Sites
from rabs_gym.problem.trace import Trace, same_gaps
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import percent

if TYPE_CHECKING:  # It would load the readers, which arrays do not need.
    from rabs_gym.data.traces.events import Events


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


class _Catchment:
    def __init__(self, sites: Sites, reach: Reach) -> None:
        from scipy.spatial import KDTree

        # Of sites that share a position, the first in the list takes the demand.
        xy_m, self._first = np.unique(sites.xy_m, axis=0, return_index=True)
        self._tree, self._reach = KDTree(xy_m), reach
        self._nearest_m = np.inf
        self._served = self._far = self._late = self._nowhere = 0.0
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
        self._far += demand[real & ~within & ~late].sum()
        self._late += demand[late & ~within].sum()
        self._nowhere += demand[~real].sum()
        return np.where(within, self._first[found], -1)

    def report(self) -> None:
        reach = f"{self._reach.limit_m:,.0f} m"
        if not self._any_within:
            nearest = f"the nearest is {self._nearest_m:,.0f} m away"
            raise RabsError(
                f"No demand is within {reach} of a site: "
                f"{nearest if np.isfinite(self._nearest_m) else 'none has a possible position'}. "
                "Check that x and y are not swapped in either file, or raise reach_m (--reach-m)."
            )
        total = self._served + self._far + self._late + self._nowhere
        if self._late:
            notice(
                f"Left out {percent(self._late / total, 1)} of the demand, because "
                f"{self._reach.uncovered}."
            )
        if self._far:
            notice(
                f"Left out {percent(self._far / total, 1)} of the demand, which is over {reach} "
                "from every site. To change that, set reach_m (--reach-m)."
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


def count_events(sites: Sites, events: "Events", reach: Reach) -> Trace:
    traffic, catchment = _zeros(events.hour_count, len(sites.ids)), _Catchment(sites, reach)
    for hours, xy, weights in events.pieces():
        points, codes = distinct(xy)
        xy_m = in_frame(sites, points, events.crs, events.source.option("crs"))
        site = catchment.sites_of(xy_m, np.bincount(codes, weights))[codes]
        kept = site >= 0
        np.add.at(traffic.ravel(), hours[kept] * len(sites.ids) + site[kept], weights[kept])
    catchment.report()
    return events.trace(traffic, sites.ids)


def move_trace(sites: Sites, measured_at: Sites, trace: Trace, reach: Reach) -> Trace:
    """`trace` has a column for each of `measured_at`."""
    xy_m, frame = measured_at.xy_m, measured_at.frame
    if frame != sites.frame:
        xy, crs = frame.positions(xy_m) if frame else (xy_m, "metres")
        xy_m = in_frame(sites, xy, crs, "crs (--traffic-sites-crs)")
    traffic, catchment = _zeros(len(trace.traffic), len(sites.ids)), _Catchment(sites, reach)
    site = catchment.sites_of(xy_m, trace.traffic.sum(axis=0))
    catchment.report()
    kept = site >= 0
    for hour, values in zip(traffic, trace.traffic, strict=True):
        hour[:] = np.bincount(site[kept], values[kept], len(hour))
    moved = replace(trace, traffic=traffic, ids=sites.ids)
    return same_gaps(moved, trace._gaps and trace._gaps.gathered(site, len(sites.ids)))
