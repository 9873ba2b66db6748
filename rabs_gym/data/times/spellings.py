"""The ways to write one time: ISO, day-first, month-first, Unix and spreadsheet serials."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from rabs_gym.data.times.ranges import start_of

EPOCH = datetime(1970, 1, 1)
EPOCH_SERIAL = 25_569  # that day, as spreadsheets count
_CLEAR = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_STAMP = re.compile(
    r"(?P<date>.+?)(?:[T\s,_]+(?P<h>\d\d?)(?::(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"|(?=\s*[AP]M))\s*(?P<half>[AP]M)?\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_h>[01]?\d):?(?P<zone_m>[0-5]\d)?)?)?",
    re.IGNORECASE,
)


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a calendar date, with or without a time of day."""
    text = start_of(cell.strip(), always=False)
    return not NUMBER.fullmatch(text) and any(by_order(text, order) for order in ORDERS)


def looks_unix(cells: Sequence[str]) -> bool:
    """Whether all cells are Unix times on whole minutes, which traffic is not by chance."""
    return len(cells) > 1 and all(
        re.fullmatch(r"1\d{9}(000)?", cell) and int(cell[:10]) % 60 == 0 for cell in cells
    )


def may_be_unix(cells: Sequence[str]) -> bool:
    """Whether all cells could be Unix times in one season. Long ids could pass too."""
    if len(cells) < 4 or not all(re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", cell) for cell in cells):
        return False
    seconds = [int(cell[:10]) for cell in cells]
    return 60 < max(seconds) - min(seconds) < 10_000_000


def lacks_year(time_format: str | None) -> bool:
    """Whether this is a pattern with no year in it, which `strptime` would put in 1900."""
    return time_format is not None and "%" in time_format and not re.search("%[YyGcx]", time_format)


def value_of(text: str) -> float | None:
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else None


def by_serial(text: str) -> datetime | None:
    days = value_of(text)
    if days is None or days > 200_000:
        return None
    # Saved with a few decimals, a day's fraction is good only to the minute.
    return EPOCH + timedelta(minutes=round((days - EPOCH_SERIAL) * 1440))


def by_pattern(text: str, pattern: str) -> datetime | None:
    try:
        return datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None


@lru_cache(maxsize=4096)
def _date(text: str, order: str) -> datetime | None:
    words = " ".join(re.split(r"[-/.,\s]+", text.strip(". ")))
    found = (by_pattern(words, pattern) for pattern in (*_CLEAR, *ORDERS[order]))
    return next(filter(None, found), None)


def by_order(text: str, order: str) -> datetime | None:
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
