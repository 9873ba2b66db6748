"""Finds the site of each dock that is given by an id or by coordinates, or adds a site for it."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from rabs_gym.problem.coordinates import Coordinates, centred, possible
from rabs_gym.problem.sites import Sites, coordinates_of, with_coordinates
from rabs_gym.problem.trace import Trace, same_gaps, whole_within
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import quoted, sample

_SAME_PLACE_M = 0.5


def is_index(dock: object) -> bool:
    return not isinstance(dock, Iterable)


def dock_indices(
    docks: Iterable[object], sites: Sites, listed: Sites
) -> tuple[list[object], Sites]:
    """Return each dock's index, and the sites followed by those docks that are none of them.

    `listed` has the sites before any was dropped, by thinning or for its lack of traffic.
    """
    indices: list[object] = []
    for dock in docks:
        name = dock if isinstance(dock, str) else None
        if is_index(dock) or name in sites.ids:
            indices.append(dock if name is None else sites.ids.index(name))
            continue
        if name in listed.ids:
            row = listed.ids.index(name)
            own, xy_m = coordinates_of(listed).xy[row], listed.xy_m[row]
            notice(f"The site {quoted(name)} is kept after all, as a dock without traffic.")
        else:
            own = _position(dock, sites)
            xy_m, name = _in_metres(own, sites), next(_free_names(sites))
            away_m = np.linalg.norm(sites.xy_m - xy_m, axis=1)
            if away_m.min() < _SAME_PLACE_M:
                indices.append(int(away_m.argmin()))
                continue
        indices.append(len(sites.ids))
        before = coordinates_of(sites)
        grown = replace(sites, ids=(*sites.ids, name), xy_m=np.vstack([sites.xy_m, xy_m]))
        sites = with_coordinates(grown, Coordinates(np.vstack([before.xy, own]), before.crs))
    return indices, sites


def with_idle_sites(trace: Trace, sites: Sites) -> Trace:
    """Return the trace with a column of zeros for each site that it lacks at the end."""
    had = trace.traffic.shape[1]
    traffic = np.pad(trace.traffic, ((0, 0), (0, len(sites.ids) - had)))
    grown = replace(trace, traffic=traffic, ids=trace.ids and (*trace.ids, *sites.ids[had:]))
    whole_within(grown, trace._whole_within_m)
    return same_gaps(grown, trace._gaps and trace._gaps.gathered(np.arange(had), len(sites.ids)))


def _position(dock: object, sites: Sites) -> Floats:
    """Return the two coordinates of "X,Y" or of a pair, in the system of the site list."""
    system = coordinates_of(sites)
    with contextlib.suppress(TypeError, ValueError):
        xy = np.array(dock.split(",") if isinstance(dock, str) else dock, float)
        if xy.shape == (2,) and possible(xy[None], system.crs).all():
            return xy
    x, y = system.xy[0]
    raise RabsError(
        f"The dock {quoted(dock)} is neither a site's id ({sample(sites.ids)}) nor a position. "
        f"Give that as {','.join(system.names)}, such as {x:.10g},{y:.10g}."
    )


def _in_metres(own: Floats, sites: Sites) -> Floats:
    """Project a position beside the nearest site, since not all sites keep their projection."""
    system = coordinates_of(sites)
    projected, _ = centred(np.vstack([system.xy, own]), system.crs)
    offsets_m = projected[-1] - projected[:-1]
    nearest = np.linalg.norm(offsets_m, axis=1).argmin()
    return sites.xy_m[nearest] + offsets_m[nearest]


def _free_names(sites: Sites) -> Iterator[str]:
    return (name for number in count(1) if (name := f"dock-{number}") not in sites.ids)
