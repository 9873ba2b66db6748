"""Choosing sites: thinning a list, or laying a grid. Held-out hours play no part in either."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.demand.nearest import distinct, in_frame
from rabs_gym.problem.coordinates import Frame, is_metres, to_degrees
from rabs_gym.problem.sites import Sites, subset
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted


def thinned(sites: Sites, spacing_m: float) -> Sites:
    """Go down the list, and keep each site that is at least this far from all kept before it."""
    from scipy.spatial import KDTree

    tree, free = KDTree(sites.xy_m), np.ones(len(sites.ids), dtype=bool)
    kept = []
    for site, xy_m in enumerate(sites.xy_m):
        if free[site]:
            kept.append(site)
            free[tree.query_ball_point(xy_m, spacing_m * (1 - 1e-9))] = False
    if len(kept) < len(free):
        notice(
            f"Kept {len(kept):,} of {counted(len(free), 'site')}, {spacing_m:g} m or more apart."
        )
    return subset(sites, kept)


def grid_sites(positions: Callable[[], Iterable[Floats]], crs: str, grid_m: float) -> Sites:
    """A site in the middle of each square that holds one of these positions."""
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
        raise no_demand()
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
        raise no_demand()
    centre = max(counts, key=lambda place: (counts[place], place.real, place.imag))
    return Frame(crs, centre.real / 100, centre.imag / 100)


def no_demand() -> RabsError:
    return RabsError(
        "The training hours have no demand at a possible position, and sites are chosen by them "
        "alone. Check that x and y are not swapped, and start later with since (--since)."
    )
