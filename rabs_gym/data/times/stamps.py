"""Times as text: ISO, day-first, month-first, Unix, spreadsheet serials and step numbers."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from rabs_gym.data.formats.input_file import Source, quoted
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError

EPOCH = datetime(1970, 1, 1)
_EPOCH_SERIAL = 25_569  # that day, as spreadsheets count
_CLEAR = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_STAMP = re.compile(
    r"(?P<date>.+?)(?:[T\s,_]+(?P<h>\d\d?)(?::(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"|(?=\s*[AP]M))\s*(?P<half>[AP]M)?\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_h>[01]?\d):?(?P<zone_m>[0-5]\d)?)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """The distinct times of a trace, as written."""

    wall_s: Ints  # the clock's reading, in seconds from 1970
    offset_s: Floats  # how far that clock is ahead of UTC; NaN where the file does not say
    lines: Ints  # where each time first appears


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a calendar date, with or without a time of day."""
    text = cell.strip()
    return not _NUMBER.fullmatch(text) and any(_moment(text, order) for order in _ORDERS)


def looks_unix(cells: Sequence[str]) -> bool:
    """Whether all cells are Unix times on whole minutes, which traffic is not by chance."""
    return len(cells) > 1 and all(
        re.fullmatch(r"1\d{9}(000)?", cell) and int(cell[:10]) % 60 == 0 for cell in cells
    )


def step_numbers(texts: Sequence[str]) -> Ints | None:
    """The times as 0, 1, 2, ... if they are counts too small to be dates."""
    if texts and all(re.fullmatch(r"\d{1,7}(\.0+)?", text) for text in texts):
        counts = np.array(texts, dtype=np.float64).astype(np.int64)
        if counts.min() < _EPOCH_SERIAL:
            return counts
    return None


def parse_times(source: Source, texts: list[str], lines: Ints, time_format: str | None) -> Stamps:
    if time_format is not None and time_format not in _ORDERS:
        if "%" not in time_format:
            raise RabsError(
                f"{source.option('time_format')} must be day-first, month-first or a pattern "
                f"like '%d/%m/%Y %H:%M', not {time_format!r}."
            )
        return _stamps(source, texts, lines, partial(_by_pattern, pattern=time_format))
    if _NUMBER.fullmatch(texts[0]):
        return _stamps(source, texts, lines, _number_reader(source, texts))
    order = time_format or _date_order(source, texts, lines)
    return _stamps(source, texts, lines, partial(_moment, order=order))


def _stamps(
    source: Source, texts: list[str], lines: Ints, read: Callable[[str], datetime | None]
) -> Stamps:
    wall_s, offset_s = np.empty(len(texts)), np.empty(len(texts))
    for at, text in enumerate(texts):
        moment = read(text)
        if moment is None or not 1900 <= moment.year <= 2200:
            raise source.error(
                f"cannot read {quoted(text)} as a time. Write every time in one form, such as "
                f"2024-03-14 06:00, or describe the form with {source.option('time_format')}.",
                lines[at],
            )
        offset = moment.utcoffset()
        wall_s[at] = (moment.replace(tzinfo=None) - EPOCH).total_seconds()
        offset_s[at] = np.nan if offset is None else offset.total_seconds()
    return Stamps(np.rint(wall_s).astype(np.int64), offset_s, lines)


def _date_order(source: Source, texts: list[str], lines: Ints) -> str:
    """The order shown by the first date that can be read only one way."""
    unclear = None
    for at, text in enumerate(texts):
        if text[:4].isdigit():
            continue
        day_first, month_first = (_moment(text, order) for order in _ORDERS)
        if (day_first is None) != (month_first is None):
            return "month-first" if day_first is None else "day-first"
        if unclear is None and day_first != month_first:
            unclear = at
    if unclear is not None:
        raise source.error(
            f"{quoted(texts[unclear])} could have the day or the month first, and no other date "
            f"settles it. Set {source.option('time_format', 'day-first')} or 'month-first'.",
            lines[unclear],
        )
    return "day-first"


def _number_reader(source: Source, texts: list[str]) -> Callable[[str], datetime | None]:
    """Numbers are told apart by size: the ranges of the forms for 1973 to 2100 do not overlap."""
    typical = texts[len(texts) // 2]
    pattern = _COMPACT.get(len(typical))
    if pattern and typical.startswith(("199", "20")) and _by_pattern(typical, pattern):
        return partial(_by_pattern, pattern=pattern)
    size = _value(typical) or 0.0
    if _EPOCH_SERIAL <= size < 80_000:
        source.notice(f"read times like {typical} as spreadsheet dates, in days from 1900.")
        return _serial
    per_second = next((unit for unit in (1e9, 1e6, 1e3) if size >= 1e8 * unit), 1.0)
    return partial(_unix, per_second=per_second) if size >= 1e8 else lambda _: None


def _value(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _serial(text: str) -> datetime | None:
    days = _value(text)
    if days is None or days > 200_000:
        return None
    # Saved with a few decimals, a day's fraction is good only to the minute.
    return EPOCH + timedelta(minutes=round((days - _EPOCH_SERIAL) * 1440))


def _unix(text: str, per_second: float) -> datetime | None:
    count = _value(text)
    if count is None or count / per_second > 1e10:
        return None
    return EPOCH.replace(tzinfo=UTC) + timedelta(seconds=count / per_second)


def _by_pattern(text: str, pattern: str) -> datetime | None:
    try:
        return datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None


@lru_cache(maxsize=4096)
def _date(text: str, order: str) -> datetime | None:
    words = " ".join(re.split(r"[-/.,\s]+", text.strip(". ")))
    found = (_by_pattern(words, pattern) for pattern in (*_CLEAR, *_ORDERS[order]))
    return next(filter(None, found), None)


def _moment(text: str, order: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    parts = _STAMP.fullmatch(text) if len(text) < 60 else None
    day = _date(parts["date"], order) if parts else None
    if parts is None or day is None or day.year > 9000:
        return None
    hour = int(parts["h"] or 0)
    if hour > (12 if parts["half"] else 24):
        return None
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    seconds = float((parts["s"] or "0").replace(",", "."))
    moment = day + timedelta(hours=hour, minutes=int(parts["m"] or 0), seconds=seconds)
    if parts["sign"]:
        offset = f"{parts['sign']}{parts['zone_h']:0>2}:{parts['zone_m'] or '00'}"
        return datetime.fromisoformat(moment.isoformat() + offset)
    return moment.replace(tzinfo=UTC) if parts["utc"] else moment
