"""Numbers as text: with either decimal mark and thousands separators, or as angles."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from rabs_gym.data.formats.cells import MISSING, StoredNumber, Texts
from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.checks import Floats
from rabs_gym.support.wording import quoted

_OTHER = {".": ",", ",": "."}
# 1.234 and 1,234 can each be read two ways. Every other number with a mark shows which it is.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MARKED = re.compile(r"[-+]?[\d ']*[.,][\d.,]*\d([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_MARKS = str.maketrans("º˚\u2032\u2019\u00b4\u2033\u201d\u2212", "°°'''\"\"-")
_FRACTION = r"(?:[.,]\d+)?"
_SIZE = (
    rf"(\d{{1,3}}{_FRACTION})(?:\s?[°d: -]\s?([0-5]?\d{_FRACTION})"
    rf"(?:\s?['m: -]\s?([0-5]?\d{_FRACTION})\s?[\"s]?|\s?['m]?)|\s?°?)"
)
_ANGLE = re.compile(rf"([-+NSEW]?)\s?{_SIZE}\s?([NSEW]?)")
_LONGEST = 60  # characters of a pair


class NumberParser:
    """Reads the numbers of one table, all with the same decimal mark."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.mark: str | None = source.given["decimal"]
        self.delimiter: str | None = None
        self.in_degrees = False  # Then no number is a thousand, and it may have minutes.

    def read(self, cells: Texts) -> Floats:
        """Convert cells to floats: NaN where one is blank, infinity where it is no number."""
        if self.mark is None:
            self.mark = self._detect(cells)
        mark = self.mark or "."
        if mark == ".":
            try:
                return cells.astype(np.float64)
            except ValueError:
                pass
        values = np.fromiter((_number(cell, mark) for cell in cells.flat), np.float64, cells.size)
        for at in np.flatnonzero(np.isinf(values) & self.in_degrees).tolist():
            values[at] = found.degrees if (found := angle(cells.flat[at])) else math.inf
        return values.reshape(cells.shape)

    @staticmethod
    def trial(cells: list[str]) -> Floats:
        """What the cells would be under each decimal mark, without settling on one."""
        return np.array([[_number(cell, mark) for mark in _OTHER] for cell in cells])

    def advice(self, cell: str) -> str:
        """What to try when this cell was not a number."""
        other = _OTHER[self.mark or "."]
        if other in cell and math.isfinite(_number(cell, other)):
            option = self._source.option("decimal", other)
            return f" Use one decimal mark throughout; if it is {other!r}, set {option}."
        return ""

    def _detect(self, cells: Texts) -> str | None:
        unclear = None
        for cell in cells.flat:
            if ("." not in cell and "," not in cell) or isinstance(cell, StoredNumber):
                continue
            text = _plain(cell)
            if _EITHER.fullmatch(text):
                unclear = unclear or text
            elif _MARKED.fullmatch(text):
                last = max(".,", key=text.rfind)
                return last if text.count(last) == 1 else _OTHER[last]
        return None if unclear is None else self._by_convention(unclear)

    def _by_convention(self, text: str) -> str:
        source = self._source
        mark = text[-4]
        doubt = f"the {mark!r} in {quoted(text)} could mark decimals or thousands"
        if self.in_degrees:
            return mark
        if self.delimiter == ";":
            source.notice(
                f"{doubt}; read as decimals. Set {source.option('decimal')} to say which."
            )
        elif mark == ",":
            raise source.error(f"{doubt}. Name the decimal mark with {source.option('decimal')}.")
        return mark


def _plain(cell: str) -> str:
    """Replace no-break spaces, full-width digits and typographic signs by their ASCII forms."""
    text = unicodedata.normalize("NFKC", cell)
    return text.replace("\u2212", "-").replace("\u2019", "'").strip().removesuffix("°")


def _number(cell: str, mark: str) -> float:
    other = _OTHER[mark]
    if isinstance(cell, StoredNumber):
        return float(cell)
    if cell and other not in cell:
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    text = _plain(cell)
    if text.lower() in MISSING:
        return math.nan
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other} ']", "", text)
    try:
        return math.inf if other in text else float(text.replace(mark, "."))
    except ValueError:
        return math.inf


class Angle(NamedTuple):
    degrees: float
    axis: str  # "lat" or "lon" if a letter says so, and otherwise "either"


def angle(cell: str) -> Angle | None:
    """Read forms like N45 27.840, 45°27'50.4" or 9.19 W. A plain number is none of them."""
    match = _ANGLE.fullmatch(_plain_marks(cell))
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


def angle_pair(cell: str) -> tuple[Angle, Angle] | None:
    """The two angles of a cell that can be cut in one way only, with a known longitude first."""
    text = _plain_marks(cell).strip("()[]")
    if len(text) > _LONGEST or not re.search("[NSEW°:]", text):
        return None
    found = set()
    for cut in re.finditer(r"\s?[,;/|]\s?|\s|(?<=[NS])|(?=[EW])", text):
        first, second = angle(text[: cut.start()]), angle(text[cut.end() :])
        if first and second and {first.axis, second.axis} in ({"lat", "lon"}, {"either"}):
            found.add((second, first) if first.axis == "lat" else (first, second))
    return found.pop() if len(found) == 1 else None


def _plain_marks(cell: str) -> str:
    return " ".join(cell.translate(_MARKS).replace("''", '"').split())
