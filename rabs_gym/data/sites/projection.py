"""From the coordinates of a file to metres east and north of the sites' centre."""

from typing import Any

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.checks import Floats

# No coordinate on Earth is this many metres from its origin.
_FARTHEST_M = 1e8


def guess_crs(source: Source, xy: Floats) -> str:
    """Tell degrees from metres under headers like X and Y, or refuse to."""
    # Distinct positions, since a stand-in such as -9999 may fill most rows.
    xy = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    small = xy[(np.abs(xy) <= 180).all(axis=1)]
    # Majorities and medians, so that a few bad rows cannot turn degrees into metres.
    if not len(small) or 2 * len(small) < len(xy):
        return "metres"
    whole = (small % 1 == 0).all()
    if whole and len(small) < len(xy):
        return "metres"
    centre = np.median(small, axis=0)
    spread = np.median(np.abs(small - centre).max(axis=1))
    if not whole and spread < 1 and abs(centre[1]) <= 90 and np.abs(centre).max() > 3:
        source.notice(
            f"read x as longitude and y as latitude, since the positions look like "
            f"degrees. Set {source.option('crs', 'degrees')} or 'metres' to say which."
        )
        return "degrees"
    raise source.error(
        f"coordinates like ({small[-1, 0]:g}, {small[-1, 1]:g}) could be degrees or metres. Set "
        f"{source.option('crs', 'metres')}, or 'degrees' if x is the longitude and y the latitude."
    )


def to_metres(source: Source, xy: Floats, crs: str) -> Floats:
    """Project positions. Those that cannot be on Earth come back as NaN."""
    if crs.lower() in ("metres", "meters"):
        return np.where((np.abs(xy) < _FARTHEST_M).all(axis=1, keepdims=True), xy, np.nan)
    from pyproj import Proj

    lon, lat = xy.T if crs.lower() == "degrees" else _to_degrees(source, xy, crs)
    # Exactly (0, 0) is open sea, and what many databases write for "unknown".
    real = (np.abs(lon) <= 180) & (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0))
    result = np.full(xy.shape, np.nan)
    if real.any():
        lon, lat = lon[real], lat[real]
        # An actual longitude, as a mean of two could fall across the antimeridian.
        lon_0 = float(np.sort(lon)[(len(lon) - 1) // 2])
        local = Proj(proj="aeqd", ellps="WGS84", lon_0=lon_0, lat_0=float(np.median(lat)))
        result[real] = np.column_stack(local(lon.tolist(), lat.tolist()))
    return result


def _to_degrees(source: Source, xy: Floats, crs: str) -> Any:
    """Going through degrees takes out a grid's own unit and stretch, such as feet or Mercator's."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
        # Staying on the file's own datum needs no grid files, and distances are the same.
        transformer = Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
    except ProjError as error:
        raise source.error(
            f"{crs!r} is not a known coordinate system. Set {source.option('crs')} to degrees, "
            "metres or a code like EPSG:27700."
        ) from error
    return np.array(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
