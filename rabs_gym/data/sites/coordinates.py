"""The columns of a table that hold positions."""

import re

import numpy as np

from rabs_gym.data.formats.angles import angle_pair
from rabs_gym.data.formats.cells import Stored, Texts, key, looks_numeric
from rabs_gym.data.formats.decimals import Numbers
from rabs_gym.data.formats.header import Header
from rabs_gym.data.sites.crs import stated_crs
from rabs_gym.support.checks import Floats
from rabs_gym.support.wording import quoted, sample

_LON = ("longitude", "lon", "lng", "long", "londeg", "longitud", "longitudine", "経度", "经度")
_LAT = ("latitude", "lat", "latdeg", "latitud", "latitudine", "緯度", "纬度")
# Names that say "degrees" come first: a file that has both kinds is then read without a guess.
_PAIRS = (
    (_LON, _LAT),
    (("xm", "eastm", "eastingm", "easting"), ("ym", "northm", "northingm", "northing")),
    (("x", "xcoord", "pointx", "coordx", "east"), ("y", "ycoord", "pointy", "coordy", "north")),
)
_POINT = (
    *("latlon", "latlng", "latlong", "latitudelongitude", "lonlat", "lnglat", "longlat", "xy"),
    *("longitudelatitude", "wkt", "geometry", "geom", "thegeom", "geopoint", "geopoint2d"),
    *("coordinates", "coords", "point", "position", "location"),
)
POSITION_NAMES = (*_POINT, *(name for x, y in _PAIRS for name in (*x, *y)))
_METRES = re.compile(r"[\W_](m|metres|meters)\W*$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[\W_](km|ft|feet|mi|miles)\W*$", re.IGNORECASE)
_WKT = re.compile(r"(?:SRID=(\d+);)?\s*POINT\s*Z?\s*\((.*)\)", re.IGNORECASE)


def position_columns(header: Header) -> list[int]:
    """Two columns for x and y, one that holds both, or none."""
    source = header.source
    x, y, point = (source.given[name] for name in ("x_column", "y_column", "point_column"))
    if point is not None and (x is not None or y is not None):
        raise source.error(
            f"set {source.option('point_column')} or {source.option('x_column')} and "
            f"{source.option('y_column')}, not both."
        )
    for x_names, y_names in _PAIRS if point is None else ():
        x_at, y_at = header.find("x_column", x_names), header.find("y_column", y_names)
        if x_at is not None and y_at is not None and x_at != y_at:
            return [x_at, y_at]
    if x is not None or y is not None:
        return []
    both = header.find("point_column", dict.fromkeys([*map(key, header.crs), *_POINT]))
    return [both] if both is not None else next(iter(prefixed_pairs(header)), [])


def prefixed_pairs(header: Header) -> list[list[int]]:
    """Longitudes and latitudes under names like pickup_lon and pickup_lat."""
    lons, lats = (
        {
            name.removesuffix(end): at
            for at, name in enumerate(header.keys)
            for end in ends
            if name.endswith(end)
        }
        for ends in (_LON, _LAT)
    )
    return [[at, lats[prefix]] for prefix, at in lons.items() if prefix in lats]


def required_columns(header: Header) -> list[int]:
    source, columns = header.source, position_columns(header)
    if not columns:
        raise source.error(
            f"found no coordinates. {header.listing()} Give two by name or by number with "
            f"{source.option('x_column')} and {source.option('y_column')}, or one that holds both "
            f"with {source.option('point_column')}."
        )
    pairs = prefixed_pairs(header)
    if columns in pairs and len(pairs) > 1 and source.given["x_column"] is None:
        taken, *others = (
            [header.names[at] for at in pair] for pair in sorted(pairs, key=columns.__ne__)
        )
        source.notice(
            f"took the positions from {sample(taken)}, not from {sample(others[0])}. Set "
            f"{source.option('x_column')} and {source.option('y_column')} to choose."
        )
    return columns


def crs_of_names(header: Header, columns: list[int]) -> str | None:
    names = [header.names[at] for at in columns]
    if key(names[0]).endswith(_LON) and key(names[1]).endswith(_LAT):
        return "degrees"
    if key(names[0]).endswith(_LAT) and key(names[1]).endswith(_LON):
        raise header.source.error(
            f"{header.source.option('x_column')} takes the longitude, and "
            f"{header.source.option('y_column')} the latitude. Swap them."
        )
    if _OTHER_UNIT.search(names[0]):
        raise header.source.error(
            f"{quoted(names[0])} is in neither metres nor degrees. Convert it, or give its EPSG "
            f"code with {header.source.option('crs')}."
        )
    return "metres" if all(map(_METRES.search, names)) else None


def read_points(
    header: Header, name: str, cells: Texts, numbers: Numbers, order: str | None, crs: str | None
) -> tuple[Floats, str | None, str | None]:
    """Read a column that holds both coordinates, and settle which of them comes first."""
    shapes = [_WKT.fullmatch(cell.strip()) for cell in cells]
    pairs = [_pair(shape[2] if shape else cell) for shape, cell in zip(shapes, cells, strict=True)]
    crs = crs or stated_crs(header.source, header.crs.get(name, ""))
    crs = crs or next((f"EPSG:{shape[1]}" for shape in shapes if shape and shape[1]), None)
    lettered = np.zeros(len(cells), dtype=bool)  # Their letters have put the longitude first.
    for row, angles in enumerate(map(angle_pair, cells)):
        if angles:
            pairs[row], crs = [Stored(each.degrees) for each in angles], crs or "degrees"
            lettered[row] = angles[0].axis == "lon"
    lat_at, lon_at = key(name).find("lat"), max(key(name).find("lon"), key(name).find("lng"))
    if min(lat_at, lon_at) >= 0:
        order, crs = order or ("lat-lon" if lat_at < lon_at else "lon-lat"), crs or "degrees"
    # Whoever says which is the latitude has said that they are degrees, if they can be.
    if header.source.given["point_order"] and crs is None:
        sizes = np.abs(numbers.trial([cell for pair in pairs[:100] for cell in pair])).min(axis=1)
        crs = (
            "degrees"
            if (sizes <= 180).sum() > 3 * (np.isfinite(sizes) & (sizes > 180)).sum()
            else None
        )
    numbers.in_degrees = crs == "degrees"
    xy = numbers.read(np.array(pairs, dtype=object))
    readable = np.isfinite(xy).all(axis=1) & ~lettered
    if order is None and readable.any() and not (any(shapes) or key(name) == "xy"):
        first, second = np.median(np.abs(xy[readable]), axis=0)
        in_degrees = crs == "degrees" or (crs is None and max(first, second) <= 180)
        if in_degrees and max(first, second) <= 90:
            raise header.source.error(
                f"in {quoted(cells[readable][0])} under {quoted(name)}, either number could be "
                f"the latitude. Set {header.source.option('point_order', 'lat-lon')} or 'lon-lat'."
            )
        order = "lat-lon" if in_degrees and second > 90 else "lon-lat"
    return np.where((~lettered & (order == "lat-lon"))[:, None], xy[:, ::-1], xy), crs, order


def _pair(cell: str) -> list[str]:
    text = cell.strip().strip("()[]").strip()
    # A bare comma is tried last, since it may be a decimal mark.
    for separator in (r"\s*[;|/]\s*", r"\s*,\s+", r"\s+", ","):
        parts = re.split(separator, text)
        height = len(parts) == 3 and separator != ","
        if len(parts) == 2 or height:
            return parts[:2]
    return ["", ""]


def looks_like_point(cell: str) -> bool:
    shape = _WKT.fullmatch(cell)
    return all(map(looks_numeric, _pair(shape[2] if shape else cell))) or bool(angle_pair(cell))
