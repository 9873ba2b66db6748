"""Times written as a range, like 08:00-08:30, which can look just like a UTC offset."""

import re
from collections.abc import Iterable
from itertools import pairwise

_DAY = 24 * 60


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


def _match(text: str) -> re.Match[str] | None:
    return _RANGE.fullmatch(text) if len(text) < 80 else None


def could_be_range(text: str) -> bool:
    return _match(text) is not None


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
    matches = [found for text in texts if (found := _match(text))]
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
    found = _match(text)
    if found is None or (not always and _is_offset_shaped(found)):
        return text
    hour, minute = divmod(_minutes(found)[0], 60)
    zone = found["zone"] or found["end_zone"] or ""
    return f"{found['date']}{hour:02}:{minute:02}{found['s'] or ''}{zone}"
