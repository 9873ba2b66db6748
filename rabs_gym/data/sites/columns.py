"""Finding the positions and the ids in a file's columns, and the system of those positions."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rabs_gym.data.formats.cells import StoredNumber, Texts, key, looks_numeric
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.numbers import angle_pair
from rabs_gym.data.formats.table import Header, Table
from rabs_gym.problem.coordinates import is_metres, transformer
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import quoted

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
_METRES = re.compile(r"[\W_](m|metres|meters)\W*$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[\W_](km|ft|feet|mi|miles)\W*$", re.IGNORECASE)
_WKT = re.compile(r"(?:SRID=(\d+);)?\s*POINT\s*Z?\s*\((.*)\)", re.IGNORECASE)
# Positions farther than this from their origin are on a map's grid, which has a unit of its own.
_LOCAL_PLAN_M = 20_000
# What can name a file in a PROJ string, WKT or PROJJSON, and the names that are PROJ's own.
_NAMES_FILE = re.compile(r"(init|grids|file|model)\s*=|PROJ4_GRIDS|PARAMETERFILE|\{", re.IGNORECASE)
_OWN_GRIDS = r"(@?(null|\w[\w-]*\.(gsb|gtx|tif)),?)++"
_PROJ_OWN = re.compile(
    rf'(init=(epsg|esri|ignf):\w+|grids={_OWN_GRIDS})(?=\s|"[])]|$)|PROJ4_GRIDS","{_OWN_GRIDS}"]',
    re.IGNORECASE,
)
# How id_column asks for the numbers of the rows, in place of any column.
ROW_NUMBER = "row.number"
_THINGS = ("site", "cell", "square", "grid", "pole", "lamp", "lamppost", "station", "bs", "node")
ID_NAMES = (*(f"{thing}id" for thing in _THINGS), "id", "site", "cell")
# Columns that serve as ids only if every row has a value of its own there.
LABEL_NAMES = (*_THINGS[2:], "sitename", "cellname", "name", "code", "label", "objectid", "fid")
USUAL_NAMES = (*ID_NAMES, *LABEL_NAMES, *_POINT, *(n for x, y in _PAIRS for n in (*x, *y)))
# A cell's number is unique only within its network and area. These are OpenCelliD's names.
_CELL_IDENTITY = ("radio", "mcc", "net", "area", "cell")
_ID_WORD = re.compile(
    r"^(id|code|c[oó]digo|codice|identifiant|ref)([\W_]|$)|^(site|station|pole|lamp)[\W_](code|no)",
    re.IGNORECASE,
)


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
    named = [*enumerate(header.keys)]
    lons = {k.removesuffix(end): at for at, k in named for end in _LON if k.endswith(end)}
    lats = {k.removesuffix(end): at for at, k in named for end in _LAT if k.endswith(end)}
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
        other = next(pair for pair in pairs if pair != columns)
        source.notice(
            f"took the positions from {header.sample(columns)}, not from {header.sample(other)}. "
            f"Set {source.option('x_column')} and {source.option('y_column')} to choose."
        )
    return columns


def crs_of_names(header: Header, columns: list[int]) -> str | None:
    source, names = header.source, [header.names[at] for at in columns]
    if key(names[0]).endswith(_LON) and key(names[1]).endswith(_LAT):
        return "degrees"
    if key(names[0]).endswith(_LAT) and key(names[1]).endswith(_LON):
        x, y = source.option("x_column"), source.option("y_column")
        raise source.error(f"{x} takes the longitude, and {y} the latitude. Swap them.")
    if _OTHER_UNIT.search(names[0]):
        fix = f"Convert it, or give its EPSG code with {source.option('crs')}."
        raise source.error(f"{quoted(names[0])} is in neither metres nor degrees. {fix}")
    return "metres" if all(map(_METRES.search, names)) else None


def read_points(
    table: Table, column: int, cells: Texts, order: str | None, crs: str | None
) -> tuple[Floats, str | None, str | None]:
    """Read a column that holds both coordinates, and settle which of them comes first."""
    source, numbers, name = table.source, table.numbers, table.header.names[column]
    shapes = [_WKT.fullmatch(cell.strip()) for cell in cells]
    pairs = [_pair(shape[2] if shape else cell) for shape, cell in zip(shapes, cells, strict=True)]
    crs = crs or stated_crs(source, table.header.crs.get(name, ""))
    crs = crs or next((f"EPSG:{shape[1]}" for shape in shapes if shape and shape[1]), None)
    lettered = np.zeros(len(cells), dtype=bool)  # Their letters have put the longitude first.
    for row, angles in enumerate(map(angle_pair, cells)):
        if angles:
            pairs[row], crs = [StoredNumber(each.degrees) for each in angles], crs or "degrees"
            lettered[row] = angles[0].axis == "lon"
    lat_at, lon_at = key(name).find("lat"), max(key(name).find("lon"), key(name).find("lng"))
    if min(lat_at, lon_at) >= 0:
        order, crs = order or ("lat-lon" if lat_at < lon_at else "lon-lat"), crs or "degrees"
    # Whoever says which is the latitude has said that they are degrees, if they can be.
    if source.given["point_order"] and crs is None:
        sizes = np.abs(numbers.trial([cell for pair in pairs[:100] for cell in pair])).min(axis=1)
        if (sizes <= 180).sum() > 3 * (np.isfinite(sizes) & (sizes > 180)).sum():
            crs = "degrees"
    numbers.in_degrees = crs == "degrees"
    xy = numbers.read(np.array(pairs, dtype=object))
    readable = np.isfinite(xy).all(axis=1) & ~lettered
    if order is None and readable.any() and not (any(shapes) or key(name) == "xy"):
        first, second = np.median(np.abs(xy[readable]), axis=0)
        in_degrees = crs == "degrees" or (crs is None and max(first, second) <= 180)
        if in_degrees and max(first, second) <= 90:
            raise source.error(
                f"in {quoted(cells[readable][0])} under {quoted(name)}, either number could be "
                f"the latitude. Set {source.option('point_order', 'lat-lon')} or 'lon-lat'."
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


def _guess_crs(source: Source, xy: Floats) -> str:
    """Tell degrees from metres under headers like X and Y, or refuse to."""
    # Distinct positions, since a stand-in such as -9999 may fill most rows.
    xy = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    small = xy[(np.abs(xy) <= 180).all(axis=1)]
    # Majorities and medians, so that a few bad rows cannot turn degrees into metres.
    if not len(small) or 2 * len(small) < len(xy):
        if len(xy) and np.abs(np.median(xy, axis=0)).max() > _LOCAL_PLAN_M:
            source.notice(
                f"took coordinates like ({xy[-1, 0]:.10g}, {xy[-1, 1]:.10g}) for metres. If they "
                "are in feet or in Web Mercator, distances are wrong: give the EPSG code with "
                f"{source.option('crs')}. If not, set it to 'metres'."
            )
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


def stated_crs(source: Source, crs: str) -> str:
    """The system that a map states, unless looking it up would open a file of the map's choice."""
    if _NAMES_FILE.search(_PROJ_OWN.sub(" ", crs)) and not source.given["crs"]:
        raise source.error(
            f"its coordinate system, {quoted(crs)}, can refer to other files, which are not "
            f"opened. Give its EPSG code with {source.option('crs')}."
        )
    return crs


def checked_crs(source: Source, crs: str | None, xy: Floats) -> str:
    """The system that is stated if it is known, or else the one that these positions show."""
    crs = crs or _guess_crs(source, xy)
    if is_metres(crs) or crs.lower() == "degrees":
        return crs.lower()
    from pyproj.exceptions import ProjError

    try:
        transformer(crs, crs)
    except ProjError as error:
        raise source.error(
            f"{quoted(crs)} is not a known coordinate system. Set {source.option('crs')} to "
            "degrees, metres or a code like EPSG:27700."
        ) from error
    return crs


@dataclass(frozen=True)
class RawSites:
    """The rows or features of a site list, before any is checked, cropped or projected."""

    ids: Sequence[str] | None
    xy: Floats  # not finite where a position could not be read
    crs: str | None  # what the file itself says its coordinates are
    where: Callable[[int], str]  # the line or feature of a row
    written: Callable[[int], str]  # a row's position as the file has it
    numbers: Ints | None = None  # each row's number in the file, if some were passed over
    count: int | None = None  # how many rows the file has then
    aliases: Sequence[str] | None = None  # other ids by which a trace may name the sites


def id_columns(header: Header) -> list[int]:
    """The columns that `choose_ids` may look at, so that no other has to be read."""
    if _by_number(header):
        return []
    if (at := header.find("id_column", ID_NAMES)) is not None:
        asked = header.source.given["id_column"] is not None
        return [at] if asked else [at, *header.known(ID_NAMES), *header.known(_CELL_IDENTITY)]
    others = (at for at, name in enumerate(header.keys) if name not in LABEL_NAMES)
    suffixed = [at for at in others if re.search(r"[\W_]id$|I[dD]$", header.names[at])]
    unnamed = [0] if header.names[:1] == [""] else []
    worded = [at for at, name in enumerate(header.names) if _ID_WORD.search(name)]
    return [*suffixed, *header.known(LABEL_NAMES), *unnamed, *worded]


def _by_number(header: Header) -> bool:
    return header.source.given["id_column"] == ROW_NUMBER and ROW_NUMBER not in header.names


def choose_ids(header: Header, column: Callable[[int], list[str]]) -> list[str] | None:
    """The ids from the column that is named, usual, or at least different in every row."""
    source = header.source
    if _by_number(header) or (at := header.find("id_column", ID_NAMES)) is None:
        each = map(column, id_columns(header))
        return next((ids for ids in each if all(ids) and len(set(ids)) == len(ids)), None)
    ids = column(at)
    if source.given["id_column"] is not None:
        return ids
    parts = header.known(_CELL_IDENTITY)
    if len(parts) == len(_CELL_IDENTITY) and len(set(ids)) < len(ids):
        return ["-".join(each) for each in zip(*map(column, parts), strict=True)]
    rivals = [header.names[other] for other in header.known(ID_NAMES) if column(other) != ids]
    source.notice_choice("id_column", "ids", [header.names[at]], rivals)
    return ids
