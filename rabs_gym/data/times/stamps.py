"""A column of times, all read by the one spelling that it shows."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import chain

import numpy as np

from rabs_gym.data.formats.cells import trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times import spellings
from rabs_gym.data.times.spellings import EPOCH, EPOCH_SERIAL, NUMBER, ORDERS, by_order, by_pattern
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import quoted

_SHAPE = str.maketrans("123456789", "0" * 9)
_ISO_SHAPE = re.compile(r"0000-00-00(?:[T ]00:00(?::00(?:\.0+)?)?(Z|[-+]00:?00)?)?")
_YEARS_S = [(datetime(year, 1, 1) - EPOCH).total_seconds() for year in (1900, 2201)]
AllTimes = Callable[[], Iterable[list[str]]]  # looks ahead at every time of a trace, in blocks


@dataclass(frozen=True)
class Stamps:
    """Times as written."""

    wall_s: Floats  # the clock's reading, in seconds from 1970
    offset_s: Floats  # how far that clock is ahead of UTC; NaN where the file does not say
    lines: Ints  # where each time first appears


class TimeParser:
    """Reads times a block at a time. `everything` is searched if a block could be read two ways."""

    def __init__(
        self, source: Source, first: list[str], time_format: str | None, everything: AllTimes
    ) -> None:
        self._everything = lambda: ([*map(trim, texts)] for texts in everything())
        self._order = time_format if time_format in ORDERS else None
        self._pattern = None if self._order else time_format
        if self._pattern is not None and "%" not in self._pattern:
            raise RabsError(
                f"{source.option('time_format')} must be day-first, month-first or a pattern "
                f"like '%d/%m/%Y %H:%M', not {time_format!r}."
            )
        self.has_ranges: bool | None = False if self._pattern else None
        self._serial, self._per_second = False, 0.0
        self._seconds = lru_cache(maxsize=1 << 16)(self._read_one)
        first = [*map(trim, first)]
        self._year: int | None = source.given["year"] if spellings.lacks_year(time_format) else None
        if spellings.lacks_year(time_format):
            self._first_day = self._find_first_day(source, first)
        self.counts_steps = time_format is None and self._are_counts(first)
        if not self.counts_steps and self._pattern is None and NUMBER.fullmatch(first[0]):
            self._choose_number_form(source, first[len(first) // 2])

    def _find_first_day(self, source: Source, first: list[str]) -> int:
        """The day of the year on which times without a year begin. Earlier days are in the next."""
        if self._year is None:
            fix = f"Give that of the earliest time with {source.option('year')}."
            if re.search("%[dj]", str(self._pattern)):
                raise source.error(f"times like {quoted(first[0])} have no year. {fix}")
            source.notice(f"times like {quoted(first[0])} have no date, and were put in 1900.")
            return 0
        texts = dict.fromkeys(chain(first, chain.from_iterable(self._everything())))
        days = [*dict.fromkeys(filter(None, map(self._day_of_year, texts)))] or [0]
        in_order = np.unique(days)
        gaps = np.diff(in_order, prepend=in_order[-1] - 366)
        if gaps.max() > 31:
            return in_order[gaps.argmax()]
        if np.abs(np.diff(days)).max() > 300:
            raise source.error("its times could begin in any month. Write the year in each.")
        return 0

    def _day_of_year(self, text: str) -> int:
        """As a leap year counts it, or 0 for a text that is no time."""
        moment = by_pattern(f"2000 {text}", f"%Y {self._pattern}")
        return moment.timetuple().tm_yday if moment else 0

    def _in_year(self, text: str, first_year: int) -> datetime | None:
        year = first_year + int(self._day_of_year(text) < self._first_day)
        moment = by_pattern(f"{year} {text}", f"%Y {self._pattern}")
        # `strptime` reads a weekday and does not check it.
        checked = moment and "%a" in str(self._pattern).lower()
        return None if checked and f"{moment:%a}".lower() not in text.lower() else moment

    def _are_counts(self, texts: list[str]) -> bool:
        """Whether the times are 0, 1, 2, ...: whole numbers, some too small to be dates."""
        if not all(re.fullmatch(r"\d{1,7}(\.0+)?", text) for text in texts):
            return False
        blocks = chain([texts], self._everything())
        return any((_floats(block) < EPOCH_SERIAL).any() for block in blocks)

    def _choose_number_form(self, source: Source, typical: str) -> None:
        """Numbers are told apart by size: the forms' ranges for 1973 to 2100 do not overlap."""
        pattern, size = spellings.COMPACT.get(len(typical)), spellings.value_of(typical) or 0.0
        if pattern and typical.startswith(("199", "20")) and by_pattern(typical, pattern):
            self._pattern = pattern
        elif EPOCH_SERIAL <= size < 80_000:
            source.notice(f"read times like {typical} as spreadsheet dates, in days from 1900.")
            self._serial = True
        elif size >= 1e8:
            self._per_second = next((unit for unit in (1e9, 1e6, 1e3) if size >= 1e8 * unit), 1.0)

    def read(self, source: Source, texts: list[str], lines: Ints) -> Stamps:
        """Step numbers come back in place of seconds."""
        if self.counts_steps:
            wall_s, offset_s = _floats(texts), np.full(len(texts), np.nan)
            fine = (wall_s >= 0) & (wall_s < 1e7) & (np.floor(wall_s) == wall_s)
        else:
            wall_s, offset_s = self._read_dates(source, texts, lines)
            fine = (wall_s >= _YEARS_S[0]) & (wall_s < _YEARS_S[1])
        if not fine.all():
            at = np.flatnonzero(~fine)[lines[~fine].argmin()]
            if self._year is not None and self._day_of_year(text := trim(texts[at])):
                fix = f"Correct {source.option('year')}, which is that of the earliest time."
                raise source.error(f"{quoted(text)} does not fit {self._year}. {fix}", lines[at])
            raise source.error(
                f"cannot read {quoted(trim(texts[at]))} as a time. Write every time in one form, "
                "such as 2024-03-14 06:00, or describe the form with "
                f"{source.option('time_format')}.",
                lines[at],
            )
        return Stamps(wall_s, offset_s, lines)

    def _read_dates(self, source: Source, texts: list[str], lines: Ints) -> tuple[Floats, Floats]:
        if self._per_second:
            counts = _floats(texts)
            return np.where(counts >= 0, counts / self._per_second, np.nan), np.zeros(len(texts))
        if self._pattern is None and not self._serial:
            shapes = set("\n".join(texts).translate(_SHAPE).split("\n"))
            if self.has_ranges is None and any(spellings.match_range(trim(s)) for s in shapes):
                self._settle_ranges(source, [*map(trim, texts)])
            if not self.has_ranges and (read := _iso_at_once(texts, shapes)):
                return read
            if self._order is None and not all(s.lstrip().startswith("0000") for s in shapes):
                self._settle_order(source, [*map(trim, texts)], lines)
        wall_s, offset_s = np.array([*map(self._seconds, texts)]).T
        return wall_s, offset_s

    def _read_one(self, text: str) -> tuple[float, float]:
        text = trim(text)
        if self._year is not None:
            moment = self._in_year(text, self._year)
        elif self._pattern is not None:
            moment = by_pattern(text, self._pattern)
        elif self._serial:
            moment = spellings.by_serial(text)
        else:
            moment = by_order(self._start(text), self._order or "day-first")
        if moment is None:
            return math.nan, math.nan
        offset = moment.utcoffset()
        wall_s = (moment.replace(tzinfo=None) - EPOCH).total_seconds()
        return wall_s, math.nan if offset is None else offset.total_seconds()

    def _start(self, text: str) -> str:
        return spellings.start_of(text, always=True) if self.has_ranges else text

    def _settle_ranges(self, source: Source, texts: list[str]) -> None:
        one = next((text for text in texts if spellings.match_range(text)), "")
        blocks = chain([texts], self._everything())
        verdicts = (spellings.are_ranges([one, *block]) for block in blocks)
        self.has_ranges = next((verdict for verdict in verdicts if verdict is not None), None)
        if self.has_ranges is None and one:
            self.has_ranges = "T" not in one and one.count(":") < 3
            source.notice(
                f"{quoted(one)} could end in a UTC offset or be a range of times; read as "
                f"{'a range' if self.has_ranges else 'an offset'}. To say otherwise, set "
                f"{source.option('time_format')}."
            )

    def _settle_order(self, source: Source, texts: list[str], lines: Ints) -> None:
        """The order is shown by the first date that can be read only one way."""
        self._order, unclear = self._order_shown(texts)
        if self._order is None and unclear is not None:
            shown = (self._order_shown(more)[0] for more in self._everything())
            self._order = next(filter(None, shown), None)
            if self._order is None:
                raise source.error(
                    f"{quoted(texts[unclear])} could have the day or the month first, and no "
                    f"other date settles it. Set {source.option('time_format', 'day-first')} or "
                    "'month-first'.",
                    lines[unclear],
                )

    def _order_shown(self, texts: list[str]) -> tuple[str | None, int | None]:
        unclear = None
        for at, text in enumerate(texts):
            if text[:4].isdigit():
                continue
            day_first, month_first = (by_order(self._start(text), order) for order in ORDERS)
            if (day_first is None) != (month_first is None):
                return "month-first" if day_first is None else "day-first", None
            if unclear is None and day_first != month_first:
                unclear = at
        return None, unclear


def _floats(texts: list[str]) -> Floats:
    try:
        return np.array(texts, dtype=object).astype(np.float64)
    except ValueError:
        return np.array([spellings.value_of(trim(text)) for text in texts], dtype=np.float64)


def _iso_at_once(texts: list[str], shapes: set[str]) -> tuple[Floats, Floats] | None:
    """A log has as many times as rows, and NumPy reads plain ISO times thirty times as fast."""
    tails = {len(found[1] or "") if (found := _ISO_SHAPE.fullmatch(s)) else -1 for s in shapes}
    if len(tails) > 1 or (tail := tails.pop()) < 0:
        return None
    offset_s = np.full(len(texts), np.nan)
    try:
        if tail:
            zones = [text[-tail:] for text in texts]
            epochs = {zone: datetime.fromisoformat(f"1970-01-01T00:00{zone}") for zone in {*zones}}
            ahead = {zone: -epoch.timestamp() for zone, epoch in epochs.items()}
            offset_s[:] = [*map(ahead.get, zones)]
            texts = [text[:-tail] for text in texts]
        return np.array(texts, dtype="datetime64[ms]").astype(np.int64) / 1000, offset_s
    except ValueError:
        return None
