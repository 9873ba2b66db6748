"""Finding the columns of a trace that hold the times and the traffic."""

import re
from collections.abc import Iterable

import numpy as np

from rabs_gym.data.formats.cells import Coded, is_blank, looks_numeric
from rabs_gym.data.formats.table import Table
from rabs_gym.data.times.spellings import looks_like_time, looks_unix, may_be_unix
from rabs_gym.data.traces.names import LEADING_COLUMNS, SITE, TIME, TIME_OF_DAY, VALUE
from rabs_gym.support.wording import quoted, sample

_NAMED_HOUR = re.compile(r"(start|end)?(hour|hr|time)(id|key|no|(end|start|beginn)(ing)?)?|he")
_POSITION = re.compile(r"lon|lng|long|longitude|lat|latitude|[xy]m?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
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
    among = among or (*range(min(LEADING_COLUMNS, width)), width - 1)
    return next((at for at in among if is_dated(table, at)), None)


def time_columns(table: Table, among: Iterable[int] = ()) -> list[int]:
    header = table.header
    at = header.find("time_column", TIME)
    # Contents outrank a name: a site may well be called T.
    if table.source.given["time_column"] is None and (at is None or not is_dated(table, at)):
        dated = dated_column(table, among)
        at = at if dated is None else dated
    if at is None:
        leading = [at for at, name in enumerate(header.keys[:LEADING_COLUMNS]) if name not in SITE]
        unix = [at for at in leading if may_be_unix(table.below(at))]
        return unix[:1] if header.names[0] else [0]
    # A workbook gives a plain date its midnight.
    dates = [cell.removesuffix(" 00:00:00") for cell in table.below(at)]
    has_dates = any(looks_like_time(date) or _COMPACT_DATE.fullmatch(date) for date in dates[:3])
    if has_dates and not any(":" in date for date in dates):
        # With no header to name it, the time of day is what follows the date.
        clock = "".join(table.below(at + 1)[:1])
        following = [at + 1] if ":" in clock and looks_numeric(clock) else []
        named = header.known(filter(_NAMED_HOUR.fullmatch, header.keys))
        for other in (*header.known(TIME_OF_DAY), *following, *named):
            if other != at and not is_dated(table, other):
                return [at, other]
    return [at]


def event_times(table: Table) -> list[int]:
    if not (columns := time_columns(table, range(len(table.header.names)))):
        raise table.source.error(
            f"events need a time. {table.header.listing()} Name its column with "
            f"{table.source.option('time_column')}."
        )
    return columns


def value_column(table: Table, others: list[int]) -> int | None:
    """Which of these columns holds the traffic: the one given, the only one, or one named so."""
    if (given := table.header.find("value_column", ())) is not None:
        return given if given in others else None
    source, names, keys = table.source, table.header.names, table.header.keys
    # A column that begins empty may hold numbers later.
    unfilled = [
        at for at in others if keys[at].startswith(VALUE) or all(map(is_blank, table.below(at)))
    ]
    numeric = [at for at in others if not is_text(table, at)] or unfilled
    named = [at for at in numeric if keys[at].startswith(VALUE)]
    if len(named or numeric) != 1:
        return None
    chosen = (named or numeric)[0]
    rivals = [names[at] for at in numeric if at != chosen and not _POSITION.fullmatch(keys[at])]
    source.notice_choice("value_column", "traffic", [names[chosen]], rivals)
    if not (rivals or named) and (texts := [names[at] for at in others if at != chosen]):
        source.notice(
            f"took the traffic from {quoted(names[chosen])}, and left out the text under "
            f"{sample(texts)}."
        )
    return chosen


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
