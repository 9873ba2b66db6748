"""Site lists in CSV, TSV and xlsx."""

import re

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.columns import Header, Table, Texts, key, trim
from rabs_gym.data.formats.decimals import Numbers
from rabs_gym.data.formats.input_file import quoted
from rabs_gym.data.sites.ids import ID_NAMES, LABEL_NAMES, Places, choose_ids
from rabs_gym.support.checks import Floats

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
NAMES = (*ID_NAMES, *LABEL_NAMES, *_POINT, *(name for x, y in _PAIRS for name in (*x, *y)))
_METRES = re.compile(r"[\W_](m|metres|meters)\W*$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[\W_](km|ft|feet|mi|miles)\W*$", re.IGNORECASE)
_WKT = re.compile(r"(?:SRID=(\d+);)?\s*POINT\s*Z?\s*\((.*)\)", re.IGNORECASE)


def table_places(
    table: Table,
    *,
    id_column: str | None,
    x_column: str | None,
    y_column: str | None,
    point_column: str | None,
    point_order: str | None,
    crs: str | None,
    decimal: str | None,
) -> Places:
    header = table.header
    columns = _position_columns(header, x_column, y_column, point_column)
    blocks, count = [], 0
    for block in table.blocks():
        blocks.append(block)
        count += len(block[0])
        table.source.limit(count, limits.MAX_SITES, "sites")
    lines, cells = (np.concatenate(parts) for parts in zip(*blocks, strict=True))

    numbers = Numbers(table, decimal)
    names = [header.names[at] for at in columns]
    if len(columns) == 2:
        xy, declared = numbers.read(cells[:, columns]), crs or _crs_of_names(header, names)
    else:
        xy, declared = _points(header, names[0], cells[:, columns[0]], numbers, point_order, crs)
    return Places(
        ids=choose_ids(header, lambda at: [trim(cell) for cell in cells[:, at]], id_column),
        xy=xy,
        crs=declared,
        where=lambda row: f"line {lines[row]}",
        written=lambda row: ", ".join(
            f"{header.names[at]} {quoted(cells[row, at])}" for at in columns
        ),
    )


def _position_columns(header: Header, x: str | None, y: str | None, point: str | None) -> list[int]:
    option = header.source.option
    if point is not None and (x is not None or y is not None):
        raise header.source.error(
            f"set {option('point_column')} or {option('x_column')} and {option('y_column')}, "
            "not both."
        )
    for x_names, y_names in _PAIRS if point is None else ():
        x_at, y_at = header.find("x_column", x, x_names), header.find("y_column", y, y_names)
        if x_at is not None and y_at is not None and x_at != y_at:
            return [x_at, y_at]
    both = header.find("point_column", point, _POINT) if x is None and y is None else None
    if both is None:
        raise header.source.error(
            f"found no coordinates. {header.listing()} Name two with {option('x_column')} and "
            f"{option('y_column')}, or one that holds both with {option('point_column')}."
        )
    return [both]


def _crs_of_names(header: Header, names: list[str]) -> str | None:
    if key(names[0]) in _LON and key(names[1]) in _LAT:
        return "degrees"
    if key(names[0]) in _LAT and key(names[1]) in _LON:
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


def _points(
    header: Header, name: str, cells: Texts, numbers: Numbers, order: str | None, crs: str | None
) -> tuple[Floats, str | None]:
    """Read a column that holds both coordinates, and settle which of them comes first."""
    shapes = [_WKT.fullmatch(cell.strip()) for cell in cells]
    pairs = [_pair(shape[2] if shape else cell) for shape, cell in zip(shapes, cells, strict=True)]
    xy = numbers.read(np.array(pairs, dtype=object))
    crs = crs or next((f"EPSG:{shape[1]}" for shape in shapes if shape and shape[1]), None)
    lat_at, lon_at = key(name).find("lat"), max(key(name).find("lon"), key(name).find("lng"))
    if min(lat_at, lon_at) >= 0:
        order, crs = order or ("lat-lon" if lat_at < lon_at else "lon-lat"), crs or "degrees"
    readable = np.isfinite(xy).all(axis=1)
    if order is None and readable.any() and not (any(shapes) or key(name) == "xy"):
        first, second = np.median(np.abs(xy[readable]), axis=0)
        in_degrees = crs == "degrees" or (crs is None and max(first, second) <= 180)
        if in_degrees and max(first, second) <= 90:
            raise header.source.error(
                f"in {quoted(cells[readable][0])} under {quoted(name)}, either number could be "
                f"the latitude. Set {header.source.option('point_order', 'lat-lon')} or 'lon-lat'."
            )
        order = "lat-lon" if in_degrees and second > 90 else "lon-lat"
    return (xy[:, ::-1] if order == "lat-lon" else xy), crs


def _pair(cell: str) -> list[str]:
    text = cell.strip().strip("()[]").strip()
    # A bare comma is tried last, since it may be a decimal mark.
    for separator in (r"\s*[;|/]\s*", r"\s*,\s+", r"\s+", ","):
        parts = re.split(separator, text)
        height = len(parts) == 3 and separator != ","
        if len(parts) == 2 or height:
            return parts[:2]
    return ["", ""]
