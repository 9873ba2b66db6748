"""The readers' options as data: the keyword, its command-line flag, its kind and its help."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Literal

from rabs_gym.support.checks import check_int, check_nonnegative, one_of
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True)
class Option:
    """One keyword of a reader. Leaving it out, or passing None, selects its default."""

    keyword: str
    kind: type | tuple[str, ...] | Literal["bbox", "column"]
    help: str
    prefix: str = "--"  # what its flag has before the keyword

    @property
    def flag(self) -> str:
        return self.prefix + self.keyword.replace("_", "-")

    def check(self, value: object) -> None:
        if value is None:
            return
        name = f"{self.keyword} ({self.flag})"
        if isinstance(self.kind, tuple):
            one_of(name, value, self.kind)
        elif self.kind == "column":
            counts = isinstance(value, numbers.Integral) and int(value) > 0
            if isinstance(value, bool) or not (counts or isinstance(value, str)):
                raise RabsError(f"{name} must be text, or a column's number from 1, not {value!r}.")
        elif isinstance(self.kind, str):
            _check_bbox(name, value)
        elif self.kind is float:
            check_nonnegative(name, value, positive=True)
        elif self.kind is int:
            check_int(name, value)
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


def _prefixed(prefix: str, *options: Option) -> tuple[Option, ...]:
    return tuple(replace(option, prefix=f"--{prefix}-") for option in options)


def _file_options(what: str) -> tuple[Option, ...]:
    return (
        Option("encoding", str, f"Encoding of the {what}, like cp1252."),
        Option("decimal", (".", ","), f"Decimal mark of the {what}."),
        Option("sheet", str, "Sheet, layer, array or zipped file to read."),
    )


_POSITION_OPTIONS = (
    Option("x_column", "column", "Column with the longitude or easting."),
    Option("y_column", "column", "Column with the latitude or northing."),
    Option("point_column", "column", "Column that holds both coordinates."),
    Option("point_order", ("lon-lat", "lat-lon"), "Order of the two coordinates in that column."),
    Option("crs", str, "What the coordinates are: degrees, metres or an EPSG:code."),
)
SITE_OPTIONS = (
    Option("id_column", "column", "Column or map attribute with the site ids."),
    *_POSITION_OPTIONS,
    Option(
        "bbox",
        "bbox",
        "Keep the sites within west, south, east, north, in the file's own coordinates.",
    ),
    Option("skip_invalid", bool, "Leave out sites with impossible coordinates."),
    *_prefixed("sites", *_file_options("site list")),
)

TRAFFIC_SITE_OPTIONS = _prefixed("traffic-sites", *SITE_OPTIONS)

TRACE_OPTIONS = (
    Option(
        "layout",
        ("wide", "long", "matrix", "transposed", "events"),
        "A column per site; a row per time and site; numbers with no header; a row per site; or "
        "a row per event.",
    ),
    Option("time_column", "column", "Column of the trace with the times."),
    Option("site_column", "column", "Column with each row's site id."),
    Option("value_column", "column", "Column with the traffic, or events' weights."),
    Option(
        "time_format", str, "How dates are written: day-first, month-first or a strptime pattern."
    ),
    Option("year", int, "Year of the earliest time, if that pattern has none."),
    Option(
        "time_marks",
        ("start", "end"),
        "Which end of its step a time marks (default: start, unless the file shows otherwise).",
    ),
    Option("cumulative", bool, "The values are running counters: take each rise."),
    Option("timezone", str, "Time zone of the city, like Europe/Rome."),
    Option("step_minutes", float, "Minutes that one value covers. A trace without times needs it."),
    Option("first_time", str, "ISO time at which a trace without times begins."),
    Option("gaps", ("zero", "previous", "error"), "What a missing value becomes (default: zero)."),
    Option(
        "duplicates",
        ("error", "first", "sum", "mean"),
        "What to do with several values for one time and site (default: error).",
    ),
    Option(
        "negatives",
        ("error", "gap"),
        "Whether a negative value is refused or counts as missing (default: error).",
    ),
    Option("since", str, "Keep the hours from this local date or time on."),
    Option("until", str, "Keep the hours before this local date or time."),
    *_prefixed("traffic", *_POSITION_OPTIONS, *_file_options("trace")),
)
