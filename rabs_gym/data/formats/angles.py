"""Angles in degrees, minutes and seconds, or with the letter of a hemisphere."""

import re
from typing import NamedTuple

_MARKS = str.maketrans("º˚\u2032\u2019\u00b4\u2033\u201d\u2212", "°°'''\"\"-")
_FRACTION = r"(?:[.,]\d+)?"
_SIZE = (
    rf"(\d{{1,3}}{_FRACTION})(?:\s?[°d: -]\s?([0-5]?\d{_FRACTION})"
    rf"(?:\s?['m: -]\s?([0-5]?\d{_FRACTION})\s?[\"s]?|\s?['m]?)|\s?°?)"
)
_ANGLE = re.compile(rf"([-+NSEW]?)\s?{_SIZE}\s?([NSEW]?)")
_LONGEST = 60  # characters of a pair


class Angle(NamedTuple):
    degrees: float
    axis: str  # "lat" or "lon" if a letter says so, and otherwise "either"


def angle(cell: str) -> Angle | None:
    """Read forms like N45 27.840, 45°27'50.4" or 9.19 W. A plain number is none of them."""
    match = _ANGLE.fullmatch(_plain(cell))
    if not match or (match[1] and match[5]):
        return None
    sign, parts = match[1] or match[5], [part for part in match.group(2, 3, 4) if part]
    axis = "lat" if sign in ("N", "S") else "lon" if sign in ("E", "W") else "either"
    # Only the last part may have decimals, and 9 19 may be a number that has lost its point.
    unclear = len(parts) == 1 or re.fullmatch(r"[-+]?\d+[ -]\d+", match[0])
    if not all(map(str.isdecimal, parts[:-1])) or (axis == "either" and unclear):
        return None
    size = sum(float(part.replace(",", ".")) / 60**at for at, part in enumerate(parts))
    return Angle(-size if sign in ("-", "S", "W") else size, axis)


def axis_of(cell: str) -> str | None:
    """What an angle says about its axis, or None if the cell is no angle."""
    found = angle(cell)
    return found and found.axis


def angle_pair(cell: str) -> tuple[Angle, Angle] | None:
    """The two angles of a cell that can be cut in one way only, with a known longitude first."""
    text = _plain(cell).strip("()[]")
    if len(text) > _LONGEST or not re.search("[NSEW°:]", text):
        return None
    found = set()
    for cut in re.finditer(r"\s?[,;/|]\s?|\s|(?<=[NS])|(?=[EW])", text):
        first, second = angle(text[: cut.start()]), angle(text[cut.end() :])
        if first and second and {first.axis, second.axis} in ({"lat", "lon"}, {"either"}):
            found.add((second, first) if first.axis == "lat" else (first, second))
    return found.pop() if len(found) == 1 else None


def _plain(cell: str) -> str:
    return " ".join(cell.translate(_MARKS).replace("''", '"').split())
