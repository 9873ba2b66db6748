"""Choosing sites, without the held-out hours, and giving them their traffic by id or by place."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.demand.join import join, named_as_in
from rabs_gym.data.demand.nearest import (
    Reach,
    count_events,
    count_events_in_place,
    distinct,
    in_frame,
    move_trace,
    nearest_sites,
)
from rabs_gym.problem.coordinates import Frame, is_metres, to_degrees
from rabs_gym.problem.sites import Sites, coordinates_of, subset, with_coordinates
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, check_nonnegative
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted, sample, spelled

if TYPE_CHECKING:  # It would load the readers, which arrays do not need.
    from rabs_gym.data.traces.events import Events

REACH_M = 250.0
_MOST_M = 1e7
_NOWHERE_M = 1e9  # Stands for a position that is impossible.


@dataclass(frozen=True)
class Placing:
    """The scenario's keywords for joining by place."""

    traffic_sites: Sites | None = None
    reach_m: float | None = None
    spacing_m: float | None = None
    grid_m: float | None = None
    range_m: float | None = None

    def __post_init__(self) -> None:
        if self.range_m is not None:
            check_nonnegative(spelled("range_m"), self.range_m)
            if self.reach_m is not None:
                raise RabsError(
                    f"{spelled('reach_m')} moves demand to its nearest site, and with "
                    f"{spelled('range_m')} it stays where it is. Drop reach_m."
                )
        if self.reach_m not in (None, math.inf):
            check_nonnegative(spelled("reach_m"), self.reach_m)
        for name in ("spacing_m", "grid_m"):
            if getattr(self, name) is not None:
                check_nonnegative(spelled(name), getattr(self, name), positive=True, most=_MOST_M)
        if self.grid_m is not None and self.grid_m < 1:
            raise RabsError(f"{spelled('grid_m')} is in metres, and must be at least 1.")

    def reach(self, *, by_training: bool) -> Reach:
        """By default no demand is lost to thinning, or in the corner of a square.

        `by_training` says whether the sites are chosen by the demand in the training hours.
        """
        if self.range_m is not None:
            return Reach(self.range_m, keyword="range_m")
        covered_m = (self.spacing_m or 0) + (self.grid_m or 0) / math.sqrt(2)
        limit_m = max(REACH_M, covered_m) if self.reach_m is None else self.reach_m
        if not by_training:
            return Reach(limit_m)
        place, keyword = ("square", "grid_m") if self.grid_m else ("site", "spacing_m")
        uncovered = (
            f"a {place} had no demand in the training hours, which alone choose the sites. To keep "
            f"it, give sites (--sites) without {spelled(keyword)}"
        )
        return Reach(limit_m, covered_m, uncovered)

    def thin(self, sites: Sites) -> Sites:
        """Go down the list, and keep each site that is `spacing_m` from all kept before it."""
        if self.spacing_m is None:
            return sites
        from scipy.spatial import KDTree

        tree, free, kept = KDTree(sites.xy_m), np.ones(len(sites.ids), dtype=bool), []
        for site, xy_m in enumerate(sites.xy_m):
            if free[site]:
                kept.append(site)
                free[tree.query_ball_point(xy_m, self.spacing_m * (1 - 1e-9))] = False
        if len(kept) < len(free):
            share = f"{len(kept):,} of {counted(len(free), 'site')}"
            notice(f"Kept {share}, {self.spacing_m:g} m or more apart.")
        return subset(sites, kept)


def pair(
    sites: Sites | None,
    traffic: "Trace | Events",
    placing: Placing,
    training_hours: Callable[[int], int],
) -> tuple[Sites, Trace, Floats | None]:
    """Return the sites, the trace and, if its columns are not the sites, their positions.

    Without `sites` a grid is laid, over the first `training_hours(hours)` of the demand.
    """
    if not isinstance(traffic, Trace):
        if placing.traffic_sites is not None:
            raise RabsError(f"Events have positions of their own. Drop {spelled('traffic_sites')}.")
        known = training_hours(traffic.hour_count) if sites is None else 0

        def positions() -> Iterator[Floats]:
            for hours, xy, weights in traffic.pieces():
                if (used := (hours < known) & (weights > 0)).any():
                    yield xy[used]

        reach = placing.reach(by_training=sites is None)
        sites = placing.thin(sites or _grid_sites(positions, traffic.crs, placing.grid_m))
        if placing.range_m is not None:
            return sites, *count_events_in_place(sites, traffic, reach)
        return sites, count_events(sites, traffic, reach), None

    if placing.range_m is not None and sites and not placing.traffic_sites:
        # A site without demand of its own may have some in range, so it stays.
        sites = named_as_in(traffic, sites)
        if set(sites.ids).intersection(traffic.ids or sites.ids):  # Or else `join` says why not.
            placing = replace(placing, traffic_sites=sites)
    listed = placing.traffic_sites or sites
    if listed is None:
        raise RabsError(
            f"A grid needs to know where the traffic was measured. Give {spelled('traffic_sites')}."
        )
    if placing.traffic_sites is None and placing.spacing_m is None:
        if placing.reach_m is not None:
            raise RabsError(
                f"{spelled('reach_m')} is for demand that was measured away from the sites. Say "
                f"where with {spelled('traffic_sites')}, or drop it."
            )
        return *join(listed, traffic), None
    measured_at, trace = (
        _located(listed, traffic) if placing.traffic_sites else join(listed, traffic)
    )
    by_training = sites is None or placing.traffic_sites is None
    if sites is None or by_training:
        busy = trace.traffic[: training_hours(len(trace.traffic))].any(axis=0)
        if not busy.any():
            raise _no_demand()
        used = subset(measured_at, np.flatnonzero(busy))
        sites = used if sites else _grid_over(used, placing)
    sites, reach = placing.thin(sites), placing.reach(by_training=by_training)
    xy_m, site = nearest_sites(sites, measured_at, trace, reach)
    if placing.range_m is not None:
        at_sites = measured_at.ids == sites.ids and np.array_equal(xy_m, sites.xy_m)
        return sites, trace, None if at_sites else np.nan_to_num(xy_m, nan=_NOWHERE_M)
    return sites, move_trace(sites, trace, site), None


def _grid_over(places: Sites, placing: Placing) -> Sites:
    """Return a grid over these places, whose own coordinates are in the system of theirs."""
    xy, crs = places.frame.positions(places.xy_m) if places.frame else (places.xy_m, "metres")
    grid, own = _grid_sites(lambda: [xy], crs, placing.grid_m), coordinates_of(places).crs
    return with_coordinates(grid, grid.frame.coordinates(grid.xy_m, own) if grid.frame else None)


def _located(places: Sites, trace: Trace) -> tuple[Sites, Trace]:
    """A map of places often has many more than the trace, which loses nothing."""
    places, ids = named_as_in(trace, places), set(trace.ids or ())
    rows = [row for row, place in enumerate(places.ids) if place in ids]
    if ids and not rows:
        raise RabsError(
            f"No id of the trace ({sample(trace.ids or ())}) is in {spelled('traffic_sites')} "
            f"({sample(places.ids)}). Name its id column with id_column "
            "(--traffic-sites-id-column)."
        )
    return join(subset(places, rows) if rows else places, trace)


def _grid_sites(positions: Callable[[], Iterable[Floats]], crs: str, grid_m: float | None) -> Sites:
    """A site in the middle of each square that holds one of these positions."""
    assert grid_m is not None
    origin = Sites(("origin",), np.zeros((1, 2)), frame=_frame(positions(), crs))
    squares: set[complex] = set()
    for xy in positions():
        xy_m = in_frame(origin, distinct(xy)[0], crs, "crs")
        near = np.hypot(*xy_m.T) <= (limits.MAX_RADIUS_M if origin.frame else np.inf)
        east, north = np.floor(xy_m[near] / grid_m).T
        squares.update(np.unique(north + 1j * east).tolist())
        if len(squares) > limits.MAX_SITES:
            raise RabsError(
                f"The grid has over {limits.MAX_SITES:,} squares with demand. Raise grid_m "
                "(--grid-m)."
            )
    if not squares:
        raise _no_demand()
    rows = np.sort(np.array(list(squares)))
    corners = np.column_stack([rows.imag, rows.real])
    ids = tuple(f"E{east}N{north}" for east, north in corners.astype(np.int64).tolist())
    return replace(origin, ids=ids, xy_m=(corners + 0.5) * grid_m)


def _frame(positions: Iterable[Floats], crs: str) -> Frame | None:
    """About the most common hundredth of a degree, which no stray row and no order can move."""
    if is_metres(crs):
        return None
    counts: Counter[complex] = Counter()
    for xy in positions:
        lon, lat = np.rint(to_degrees(xy, crs, crs) * 100).T
        places, times = np.unique((lon + 1j * lat)[~np.isnan(lon)], return_counts=True)
        counts.update(dict(zip(places.tolist(), times.tolist(), strict=True)))
    if not counts:
        raise _no_demand()
    centre = max(counts, key=lambda place: (counts[place], place.real, place.imag))
    return Frame(crs, centre.real / 100, centre.imag / 100)


def _no_demand() -> RabsError:
    return RabsError(
        "The training hours have no demand at a possible position, and sites are chosen by them "
        "alone. Check that x and y are not swapped, and start later with since (--since)."
    )
