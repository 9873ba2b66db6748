"""Telling the three shapes of a trace apart: wide, long and bare matrix."""

from dataclasses import dataclass

from rabs_gym.data.formats.cells import MISSING, looks_numeric
from rabs_gym.data.formats.columns import Table, key
from rabs_gym.data.formats.input_file import counted, sample
from rabs_gym.data.sites.ids import ID_NAMES, LABEL_NAMES
from rabs_gym.data.times.stamps import looks_like_time, looks_unix

_DATE = ("date", "day", "datum", "data", "fecha")
_CLOCK = ("time", "hour", "hourofday", "timeofday", "zeit", "uhrzeit", "ora", "hora", "heure")
_TIME = (
    *("timestamp", "datetime", "timeinterval", "starttime", "timeutc", "unixtime", "ts"),
    *(*_DATE, *_CLOCK, "epoch", "step", "t", "index", "idx"),
)
_SITE = (*ID_NAMES, *LABEL_NAMES)
_VALUE = ("traffic", "value", "volume", "load", "demand", "internet", "bytes", "mb", "gb")
NAMES = (*_TIME, *_SITE, *_VALUE)


@dataclass(frozen=True)
class Layout:
    """Which column holds what."""

    time: list[int]  # none, one, or a date and a time of day
    site: int | None  # only in a long trace
    values: list[int]
    headed: bool = True


def find_layout(
    table: Table, layout: str | None, time: str | None, site: str | None, value: str | None
) -> Layout:
    header, option = table.header, table.source.option
    everything = list(range(len(header.names)))
    if layout in ("wide", "matrix") and (site or value):
        raise table.source.error(
            f"{option('site_column')} and {option('value_column')} are for long traces only."
        )
    if any(map(looks_like_time, header.names[:3] + header.names[-1:])):
        raise table.source.error(
            "a time stands where the column names should be. Add a header row; if times run "
            "along the row, transpose the table so that they run down a column.",
            table.head[0][0],
        )
    if layout == "matrix" or (not (layout or time or site or value) and _is_bare(table)):
        if table.rows_above:
            # With no header to go by, a title cannot be told from a damaged first row.
            table.source.notice(
                f"took the {counted(table.rows_above, 'row')} above line {table.head[0][0]} for a "
                "title, and the rest for a matrix without ids."
            )
        return Layout([], None, everything, headed=False)

    time_at = _time_columns(table, time)
    rest = [at for at in everything if at not in time_at]
    site_at = None if layout == "wide" else header.find("site_column", site, _SITE)
    if site_at is None and layout != "long" and value is None:
        if layout is None:
            _refuse_long_as_wide(table, time_at, rest)
        # An unnamed first column that holds no times is the index that pandas writes.
        return Layout(time_at, None, [at for at in rest if at or header.names[0]])

    others = [at for at in rest if at != site_at and header.names[at]]
    value_at = header.find("value_column", value, ())
    if value_at is None:
        named = [at for at in others if key(header.names[at]).startswith(_VALUE)]
        usual = named or others
        value_at = usual[0] if len(usual) == 1 else None
    if not time_at or site_at is None or value_at is None or value_at not in others:
        lacking = "site" if site_at is None else "value" if time_at else "time"
        raise table.source.error(
            f"a long trace needs a time, a site and a value column, and the {lacking} column is "
            f"unclear. {header.listing()} Name it with {option(f'{lacking}_column')}."
        )
    return Layout(time_at, site_at, [value_at])


def _below(table: Table, column: int) -> list[str]:
    return [cells[column].strip() for _, cells in table.head[1:] if column < len(cells)]


def _is_dated(table: Table, column: int) -> bool:
    cells = _below(table, column)
    return any(map(looks_like_time, cells[:3])) or looks_unix(cells)


def _dated_column(table: Table) -> int | None:
    """Times are at one end of a table, so the middle of a wide one need not be searched."""
    width = len(table.header.names)
    return next((at for at in (*range(min(3, width)), width - 1) if _is_dated(table, at)), None)


def _is_bare(table: Table) -> bool:
    """Whether the first row is traffic already. A header may be all numbers too."""
    names = table.header.names
    filled = [name for name in names if name.lower() not in MISSING]
    worded = filled and 2 * sum(map(looks_numeric, filled)) <= len(filled)
    if worded or table.header.known(_TIME):
        return False
    dated = _dated_column(table)
    if dated is not None and looks_unix([names[dated], *_below(table, dated)]):
        raise table.source.error(
            f"column {dated + 1} seems to hold Unix times, but there is no header. Add a header "
            f"row, or set {table.source.option('layout', 'matrix')} if it is all traffic."
        )
    if dated is not None:
        return False
    like_ids = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled) > 1
    if like_ids and not names[0]:
        return False
    second = [cell.strip() for _, cells in table.head[1:2] for cell in cells if cell.strip()]
    ascending = like_ids and len(filled) >= 5 and filled == sorted(filled, key=float)
    if ascending or (like_ids and 2 * sum(map(str.isdecimal, second)) < len(second)):
        raise table.source.error(
            f"{sample(filled)} could be site ids or traffic. Set "
            f"{table.source.option('layout', 'wide')} for ids, or 'matrix' for traffic.",
            table.head[0][0],
        )
    return True


def _time_columns(table: Table, given: str | None) -> list[int]:
    header = table.header
    at = header.find("time_column", given, _TIME)
    # Contents outrank a name: a site may well be called T.
    if given is None and (at is None or not _is_dated(table, at)):
        dated = _dated_column(table)
        at = at if dated is None else dated
    if at is None:
        return [] if header.names[0] else [0]
    # A workbook gives a plain date its midnight.
    dates = [cell.removesuffix(" 00:00:00") for cell in _below(table, at)]
    if any(map(looks_like_time, dates[:3])) and not any(":" in date for date in dates):
        for other in header.known(_CLOCK):
            if other != at and not _is_dated(table, other):
                return [at, other]
    return [at]


def _refuse_long_as_wide(table: Table, time_at: list[int], rest: list[int]) -> None:
    """Read as wide, a long trace with numeric ids would turn its ids into traffic."""
    times = list(zip(*(_below(table, at) for at in time_at), strict=False))
    if not 2 <= len(rest) <= 10:
        return
    repeating = 3 * len(set(times)) <= 2 * len(times) > 0
    named = any(key(table.header.names[at]) in _VALUE for at in rest)
    if repeating or named:
        option = table.source.option
        raise table.source.error(
            f"this looks like a long trace, but no site column is known. {table.header.listing()} "
            f"Name it with {option('site_column')}, or set {option('layout', 'wide')}."
        )
