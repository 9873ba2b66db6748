"""Numbers as text, with either decimal mark and with or without thousands separators."""

import math
import re
import unicodedata

import numpy as np

from rabs_gym.data.formats.angles import angle
from rabs_gym.data.formats.cells import MISSING, Stored, Texts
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


class Numbers:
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
            if ("." not in cell and "," not in cell) or isinstance(cell, Stored):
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
    if isinstance(cell, Stored):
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
