"""A schedule's rows as a CSV table or a GeoJSON map."""

import re
from pathlib import Path
from typing import Any

from rabs_gym.problem.coordinates import Coordinates, is_metres, to_degrees
from rabs_gym.support import files
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError

_FORMAT_VERSION = 1
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?"
)
# What a spreadsheet may take for a number, a date, a time, a truth value or an error. Whole numbers
# of up to 11 digits are shown and saved as they are. An id's own apostrophe must not pass for ours.
_CONVERTED = re.compile(
    r"(?!(0|[1-9][0-9]{0,10})\Z)"
    rf"((?=.*\d)([\W\d]|{_MONTH}|(?<=[\d.])[et](?=[-+\d])|(?<=[\d ])[ap]m?\Z)+|true|false|['#].*)",
    re.IGNORECASE | re.DOTALL,
)


def check_format(path: files.PathLike, coordinates: Coordinates | None = None) -> str:
    """Return the suffix of a schedule's file, or refuse one that cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".geojson"):
        raise RabsError(f"Cannot write {path} as a schedule. End the name in .csv or .geojson.")
    if suffix == ".geojson" and coordinates is not None and is_metres(coordinates.crs):
        raise RabsError(
            f"Cannot write {path}: GeoJSON holds longitudes and latitudes, and the positions are "
            "plain metres, so their place on Earth is unknown. Give their EPSG code with crs "
            "(--crs, or --traffic-crs for a grid over events), or end the name in .csv."
        )
    return suffix


def write_rows(
    path: files.PathLike, rows: list[dict[str, Any]], sites: Ints, coordinates: Coordinates
) -> None:
    """Write the rows in the format that the suffix names. `sites` has the site of each row."""
    if check_format(path, coordinates) == ".csv":
        _write_csv(path, rows)
        return
    points = to_degrees(coordinates.xy[sites], coordinates.crs, "degrees").tolist()
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": point}, "properties": row}
        for point, row in zip(points, rows, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    files.save_json(path, "schedule", _FORMAT_VERSION, collection)


def _write_csv(path: files.PathLike, rows: list[dict[str, Any]]) -> None:
    table = [
        row | {"site": as_text(row["site"]), "format_version": _FORMAT_VERSION} for row in rows
    ]
    # Excel reads UTF-8 only behind a byte order mark, which some programs trip over.
    encoding = "utf-8" if all(row["site"].isascii() for row in rows) else "utf-8-sig"
    files.write_csv(path, list(table[0]), (list(row.values()) for row in table), encoding)


def as_text(site_id: str) -> str:
    """Return the id, behind an apostrophe if a spreadsheet would turn it into something else.

    Quotes would not do, since spreadsheets convert quoted cells too. `write_csv` sees to formulas.
    """
    return f"'{site_id}" if _CONVERTED.fullmatch(site_id) else site_id
