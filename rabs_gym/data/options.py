"""The readers' options as data: the keyword, its command-line flag, its kind and its help."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from rabs_gym.support.checks import number, one_of
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True)
class Option:
    """One keyword of a reader. Leaving it out, or passing None, selects its default."""

    keyword: str
    flag: str
    kind: type | tuple[str, ...] | Literal["bbox"]
    help: str

    def check(self, value: object) -> None:
        if value is None:
            return
        name = f"{self.keyword} ({self.flag})"
        if isinstance(self.kind, tuple):
            one_of(name, value, self.kind)
        elif isinstance(self.kind, str):
            _check_bbox(name, value)
        elif self.kind is float:
            number(name, value, positive=True)
        elif not isinstance(value, self.kind):
            wanted = "true or false" if self.kind is bool else "text"
            raise RabsError(f"{name} must be {wanted}, not {value!r}.")


def _check_bbox(name: str, value: object) -> None:
    edges = list(value) if isinstance(value, list | tuple) else []
    real = all(isinstance(edge, numbers.Real) and math.isfinite(edge) for edge in edges)
    if len(edges) != 4 or not real or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise RabsError(
            f"{name} must be four numbers, west, south, east, north, with west below east and "
            f"south below north, not {value!r}."
        )


def check_options(table: tuple[Option, ...], values: Mapping[str, object]) -> None:
    for option in table:
        option.check(values[option.keyword])


def _file_options(prefix: str, what: str) -> tuple[Option, ...]:
    return (
        Option("encoding", f"--{prefix}-encoding", str, f"Encoding of the {what}, like cp1252."),
        Option("decimal", f"--{prefix}-decimal", (".", ","), f"Decimal mark of the {what}."),
        Option("sheet", f"--{prefix}-sheet", str, f"Name of the xlsx sheet with the {what}."),
    )


SITE_OPTIONS = (
    Option("id_column", "--id-column", str, "Column or GeoJSON property with the site ids."),
    Option("x_column", "--x-column", str, "Column with the longitude or easting."),
    Option("y_column", "--y-column", str, "Column with the latitude or northing."),
    Option("point_column", "--point-column", str, "Column that holds both coordinates."),
    Option(
        "point_order",
        "--point-order",
        ("lon-lat", "lat-lon"),
        "Order of the two coordinates in that column.",
    ),
    Option("crs", "--crs", str, "What the coordinates are: degrees, metres or an EPSG:code."),
    Option(
        "bbox",
        "--bbox",
        "bbox",
        "Keep the sites within west, south, east, north, in the file's own coordinates.",
    ),
    Option("skip_invalid", "--skip-invalid", bool, "Leave out sites with impossible coordinates."),
    *_file_options("sites", "site list"),
)

TRACE_OPTIONS = (
    Option(
        "layout",
        "--layout",
        ("wide", "long", "matrix"),
        "A column per site, a row per time and site, or numbers with no header.",
    ),
    Option("time_column", "--time-column", str, "Column of the trace with the times."),
    Option("site_column", "--site-column", str, "Column of a long trace with the site ids."),
    Option("value_column", "--value-column", str, "Column of a long trace with the traffic."),
    Option(
        "time_format",
        "--time-format",
        str,
        "How dates are written: day-first, month-first or a strptime pattern.",
    ),
    Option("timezone", "--timezone", str, "Time zone of the city, like Europe/Rome."),
    Option(
        "step_minutes",
        "--step-minutes",
        float,
        "Minutes that one value covers. A trace without times needs it.",
    ),
    Option("first_time", "--first-time", str, "ISO time at which a trace without times begins."),
    Option(
        "gaps",
        "--gaps",
        ("zero", "previous", "error"),
        "What a missing value becomes (default: zero).",
    ),
    Option(
        "duplicates",
        "--duplicates",
        ("error", "first", "sum", "mean"),
        "What to do with several values for one time and site (default: error).",
    ),
    Option(
        "negatives",
        "--negatives",
        ("error", "gap"),
        "Whether a negative value is refused or counts as missing (default: error).",
    ),
    *_file_options("traffic", "trace"),
)
