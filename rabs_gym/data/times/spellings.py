"""The ways to write one time: ISO, day-first, month-first, Unix, spreadsheet serials, ranges."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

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
_DAY = 24 * 60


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


def _clock(name: str) -> str:
    return (
        rf"(?P<{name}h>\d\d?)(?:[:.h]?(?P<{name}m>[0-5]\d)(?P<{name}s>:[0-5]\d(?:\.\d+)?)?|h)?"
        rf"\s*(?P<{name}half>[AP]M)?\s*(?P<{name}zone>Z|[-+]\d\d:?\d\d)??"
    )


_DATE = r"(?:\d+[-/.]\d+[-/.]\d+\.?|\d{8}|[^:]*[a-z]{3}[^:]*\d\d)[T\s,_]+"
_RANGE = re.compile(
    rf"(?P<date>{_DATE}){_clock('')}(?P<to>\s*(?:--?|[\u2010-\u2015\u2212~\u301c\uff5e/]|to|bis)\s*)"
    rf"(?P<end_date>{_DATE})?{_clock('end_')}",
    re.IGNORECASE,
)


def match_range(text: str) -> re.Match[str] | None:
    return _RANGE.fullmatch(text) if len(text) < 80 else None


def _minutes(found: re.Match[str]) -> tuple[int, int]:
    """The start and the end, in minutes of the day."""

    def minute(part: str, half: str | None) -> int:
        hour = int(found[f"{part}h"])
        hour = hour % 12 + 12 * (half.upper() == "PM") if half else hour
        return 60 * hour + int(found[f"{part}m"] or 0)

    end = minute("end_", found["end_half"])
    # In "11-12 PM" the start is in whichever half of the day leads up to the end.
    halves = ["AM", "PM"] if found["end_half"] and not found["half"] else [found["half"]]
    return min((minute("", half) for half in halves), key=lambda start: (end - start) % _DAY), end


def _is_offset_shaped(found: re.Match[str]) -> bool:
    others = ("end_date", "end_s", "end_half", "end_zone", "zone")
    _, end = _minutes(found)
    plain = found["to"] in ("-", " -") and not any(found[name] for name in others)
    return plain and end <= 12 * 60 and end % 30 == 0


def are_ranges(texts: Iterable[str]) -> bool | None:
    """Ends move along with their starts, and an offset stays put. None if these do not tell."""
    matches = [found for text in texts if (found := match_range(text))]
    if 2 * sum(map(_is_offset_shaped, matches)) < len(matches):
        return True
    spans = sorted({(start, end or _DAY) for start, end in map(_minutes, matches)})
    short = [end for start, end in spans if 0 < (end - start) % _DAY <= 60]
    if len(spans) < 2:
        return None if short or not spans else False
    in_turn = all(one[0] < one[1] <= other[0] < other[1] for one, other in pairwise(spans))
    return in_turn or (len(set(short)) > 1 and 2 * len(short) > len(spans))


def start_of(text: str, *, always: bool) -> str:
    """The beginning of a range. Without `always`, what could be an offset is left as one."""
    found = match_range(text)
    if found is None or (not always and _is_offset_shaped(found)):
        return text
    hour, minute = divmod(_minutes(found)[0], 60)
    zone = found["zone"] or found["end_zone"] or ""
    return f"{found['date']}{hour:02}:{minute:02}{found['s'] or ''}{zone}"
