"""Converts between a map's coordinates and metres east and north of the sites' centre."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rabs_gym.support.checks import Floats

# No coordinate on Earth is this many metres from its origin.
_FARTHEST_M = 1e8


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Positions as a file gives them, x or longitude first, and the system that they are in."""

    xy: Floats
    crs: str

    @property
    def names(self) -> tuple[str, str]:
        """What to call the two columns in a table."""
        if is_metres(self.crs):
            return "x_m", "y_m"
        return ("lon", "lat") if _system(self.crs).is_geographic else ("x", "y")


@dataclass(frozen=True)
class Frame:
    """An azimuthal equidistant projection about a point, on the datum of a coordinate system."""

    crs: str
    lon: float
    lat: float

    def metres(self, xy: Floats, crs: str) -> Floats:
        """Project positions from any system. Those that cannot be on Earth come back as NaN."""
        degrees = to_degrees(xy, crs, self.crs)
        real = ~np.isnan(degrees[:, 0])
        degrees[real] = _applied(_projection(self), degrees[real])
        return degrees

    def positions(self, xy_m: Floats) -> tuple[Floats, str]:
        """The way back: coordinates, and the system that they are in."""
        datum = _system(self.crs).geodetic_crs
        degrees = _applied(_projection(self), xy_m, inverse=True)
        return degrees / _degrees_per_unit(datum), datum.to_wkt()

    def coordinates(self, xy_m: Floats, crs: str) -> Coordinates:
        """Return metres as positions in a system on the same datum, to about a millimetre."""
        xy = _applied(transformer(crs, crs).transform, self.positions(xy_m)[0], direction="INVERSE")
        return Coordinates(xy.round(8 if _system(crs).is_geographic else 3), crs)


def is_metres(crs: str) -> bool:
    return crs.lower() in ("metres", "meters")


def possible(xy: Floats, crs: str) -> np.ndarray:
    """Which positions can be on Earth."""
    if is_metres(crs):
        return np.abs(xy).max(axis=1) < _FARTHEST_M
    return ~np.isnan(to_degrees(xy, crs, crs)[:, 0])


def centred(xy: Floats, crs: str) -> tuple[Floats, Frame | None]:
    """Possible positions in metres about their own middle. Metres are kept as they are."""
    if is_metres(crs):
        return xy, None
    lon, lat = to_degrees(xy, crs, crs).T
    # An actual longitude, as a mean of two could fall across the antimeridian.
    frame = Frame(crs, float(np.sort(lon)[(len(lon) - 1) // 2]), float(np.median(lat)))
    return frame.metres(xy, crs), frame


def to_degrees(xy: Floats, crs: str, datum_of: str) -> Floats:
    """Going through degrees takes out a grid's own unit and stretch, such as feet or Mercator's.

    Staying on a file's own datum needs no grid files, and distances are the same.
    """
    if crs == "degrees":
        # Exactly (0, 0) is open sea, and what many databases write for "unknown".
        xy = np.where(xy.any(axis=1, keepdims=True), xy, np.nan)
    if not crs == datum_of == "degrees":
        unit = _degrees_per_unit(_system(datum_of).geodetic_crs)
        xy = _applied(transformer(crs, datum_of).transform, xy) * unit
    lon, lat = xy.T
    real = (np.abs(lon) <= 180) & (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0))
    return np.where(real[:, None], xy, np.nan)


def _degrees_per_unit(datum: Any) -> float:
    """Some datums, such as France's older ones, count in grads."""
    return round(math.degrees(datum.axis_info[0].unit_conversion_factor), 12)


def _applied(function: Any, xy: Floats, **options: Any) -> Floats:
    # pyproj takes an array of one value for a scalar.
    x, y = xy.T.tolist() if len(xy) < 2 else xy.T
    return np.column_stack(function(x, y, **options))


@lru_cache(maxsize=16)
def _system(crs: str) -> Any:
    from pyproj import CRS

    return CRS.from_user_input("EPSG:4326" if crs == "degrees" else crs)


@lru_cache(maxsize=16)
def transformer(crs: str, datum_of: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(_system(crs), _system(datum_of).geodetic_crs, always_xy=True)


@lru_cache(maxsize=16)
def _projection(frame: Frame) -> Any:
    from pyproj import Proj

    return Proj(proj="aeqd", ellps="WGS84", lon_0=frame.lon, lat_0=frame.lat)
