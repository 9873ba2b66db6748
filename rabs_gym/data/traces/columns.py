"""The usual names of a trace's columns, and finding the one with the times."""

import re
from collections.abc import Iterable

import numpy as np

from rabs_gym.data.formats.cells import Coded, is_blank, looks_numeric
from rabs_gym.data.formats.table import Table
from rabs_gym.data.sites.ids import ID_NAMES, LABEL_NAMES
from rabs_gym.data.times.spellings import looks_like_time, looks_unix

_DATE = ("date", "day", "datum", "data", "fecha")
_CLOCK = ("time", "hour", "hourofday", "timeofday", "zeit", "uhrzeit", "ora", "hora", "heure")
_SPAN = ("timerange", "timeslot", "timeinterval", "interval", "slot", "period", "hours")
TIME = (
    *("timestamp", "datetime", "timeinterval", "starttime", "timeutc", "unixtime", "ts"),
    *(*_DATE, *_CLOCK, "epoch", "step", "t", "index", "idx"),
)
SITE = (*ID_NAMES, *LABEL_NAMES)
VALUE = ("traffic", "value", "volume", "load", "demand", "internet", "bytes", "mb", "gb")
NAMES = (*TIME, *SITE, *VALUE)
_BARE_HOUR = re.compile(r"(\d\d?)([.,]0+)?")


def is_text(table: Table, column: int) -> bool:
    """Whether a column begins with words, or with nothing, and with no number."""
    cells = [cell for cell in table.below(column) if not is_blank(cell)]
    return not cells or not np.isfinite(table.numbers.trial(cells)).any()


def is_dated(table: Table, column: int) -> bool:
    cells = table.below(column)
    return any(map(looks_like_time, cells[:3])) or looks_unix(cells)


def dated_column(table: Table, among: Iterable[int] = ()) -> int | None:
    """Times are at one end of a table, so the middle of a wide one need not be searched."""
    width = len(table.header.names)
    among = among or (*range(min(3, width)), width - 1)
    return next((at for at in among if is_dated(table, at)), None)


def time_columns(table: Table, among: Iterable[int] = ()) -> list[int]:
    header = table.header
    at = header.find("time_column", TIME)
    # Contents outrank a name: a site may well be called T.
    if table.source.given["time_column"] is None and (at is None or not is_dated(table, at)):
        dated = dated_column(table, among)
        at = at if dated is None else dated
    if at is None:
        return [] if header.names[0] else [0]
    # A workbook gives a plain date its midnight.
    dates = [cell.removesuffix(" 00:00:00") for cell in table.below(at)]
    if any(map(looks_like_time, dates[:3])) and not any(":" in date for date in dates):
        # With no header to name it, the time of day is what follows the date.
        following = [at + 1] if any(map(_is_clock, table.below(at + 1)[:1])) else []
        for other in (*header.known((*_CLOCK, *_SPAN)), *following):
            if other != at and not is_dated(table, other):
                return [at, other]
    return [at]


def _is_clock(cell: str) -> bool:
    return ":" in cell and looks_numeric(cell)


def as_times(columns: list[Coded]) -> Coded:
    """One column of times, from itself or from a date and a time of day."""
    if len(columns) == 1:
        return columns[0]
    dates, clocks = columns
    pairs = Coded.of(dates.codes * len(clocks.texts) + clocks.codes)
    days = [date.strip().removesuffix(" 00:00:00") for date in dates.texts]
    hours = [_with_minutes(clock.strip()) for clock in clocks.texts]
    both = (divmod(int(pair), len(hours)) for pair in pairs.texts)
    return Coded([f"{days[day]} {hours[hour]}" for day, hour in both], pairs.codes)


def _with_minutes(clock: str) -> str:
    hour = _BARE_HOUR.fullmatch(clock)
    # An empty cell must not leave a date that passes for midnight.
    return f"{hour[1]}:00" if hour else clock or "?"
