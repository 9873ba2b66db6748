"""The distinct times of a trace, and where each falls on one regular run of steps."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.zones import HOUR_S, Clock
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import quoted

DAY_S = 24 * HOUR_S
DAYS_TOO_COARSE = (
    "it has one time a day at most. Days are too coarse, since a RABS moves by the hour. Export "
    "the traffic by the hour or in shorter steps. If the hour stands in a column of its own, call "
    "that column 'hour'."
)


@dataclass(frozen=True)
class Timeline:
    """Steps of one length, counted from the start of the local hour of the earliest row."""

    step_s: int
    origin_s: int
    clock: Clock
    dated: bool  # False if the file only numbers its rows

    @classmethod
    def starting(cls, first_s: int, step_s: int, clock: Clock, dated: bool) -> "Timeline":
        # Hours begin on the local hour, which is not UTC's in zones such as India's.
        past_s = (first_s + clock.offset_s(np.array([first_s]))[0]) % HOUR_S
        return cls(step_s, int(first_s - past_s), clock, dated)

    def label(self, step: int) -> str:
        if self.dated:
            return self.clock.iso(self.origin_s + step * self.step_s)
        return f"step {self.origin_s // self.step_s + step}"

    def trace(
        self, source: Source, traffic: Floats, ids: tuple[str, ...] | None, first_hour: int = 0
    ) -> Trace:
        """The trace whose rows are the hours of this timeline from `first_hour` on."""
        starts_s = self.origin_s + HOUR_S * (first_hour + np.arange(len(traffic)))
        if len(traffic) >= 24 and self.clock.may_change_after(starts_s[0], starts_s[-1]):
            source.notice(
                "its times have UTC offsets and no time zone, and the clocks may change in the "
                f"week after it. To plan across that change, set {source.option('timezone')}."
            )
        start = self.clock.iso(starts_s[0]) if self.dated else None
        zone = source.given["timezone"] if self.dated else None
        return Trace(traffic, ids, self.clock.hour_of_day(starts_s), start, timezone=zone)


def step_seconds(source: Source) -> int | None:
    if (step_minutes := source.given["step_minutes"]) is None:
        return None
    seconds = round(min(step_minutes, 61) * 60)
    if not seconds or HOUR_S % seconds:
        raise RabsError(
            f"{source.option('step_minutes')} must divide an hour, like 10, 15 or 60, not "
            f"{step_minutes:g}."
        )
    return seconds


class Lines:
    """Numbers the lines of several files in one run, so that one number points to any."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self._before: list[int] = []
        self._last = 0

    def of(self, source: Source, lines: Ints) -> Ints:
        if not self.sources or source is not self.sources[-1]:
            self.sources.append(source)
            self._before.append(self._last)
        self._last = self._before[-1] + int(lines[-1])
        source.limit(self._last, 2**32 - 1, "lines in all", "Read fewer files")
        return self._before[-1] + lines

    def source(self, line: int) -> Source:
        return self.sources[bisect_left(self._before, line) - 1]

    def name(self, line: int) -> str:
        at = bisect_left(self._before, line) - 1
        place = self.sources[at].place(line - self._before[at])
        return f"{place} of {self.sources[at]}" if len(self.sources) > 1 else place


class Moments:
    """Instants, numbered as they first come, with the text and the line that brought each."""

    def __init__(self, source: Source, lines: Lines) -> None:
        self._source, self._lines = source, lines
        self.instants_s: Ints = np.zeros(0, dtype=np.int64)  # ascending
        self.numbers: Ints = np.zeros(0, dtype=np.int64)  # of each of those
        self._texts: list[str] = []
        self._first_lines: list[int] = []

    def number(self, instants_s: Ints, texts: list[str], lines: Ints) -> Ints:
        distinct_s, first = np.unique(instants_s, return_index=True)
        slots = np.searchsorted(self.instants_s, distinct_s)
        new = slots == np.searchsorted(self.instants_s, distinct_s, side="right")
        numbers = len(self._texts) + np.arange(new.sum())
        self.instants_s = np.insert(self.instants_s, slots[new], distinct_s[new])
        self.numbers = np.insert(self.numbers, slots[new], numbers)
        self._texts += [texts[at] for at in first[new].tolist()]
        self._first_lines += lines[first[new]].tolist()
        return self.numbers[np.searchsorted(self.instants_s, instants_s)]

    def _written(self, at: int) -> tuple[str, str]:
        number = self.numbers[at]
        return quoted(self._texts[number].strip()), self._lines.name(self._first_lines[number])

    def refuse_days(self, clock: Callable[[], Clock], *, has_step: bool) -> None:
        """A day's total would pass for the traffic of one hour, with nothing in the others."""
        # A day has 23 hours when the clocks go forward.
        daily = len(self.instants_s) > 1 and np.diff(self.instants_s).min() >= DAY_S - HOUR_S
        # One hour of each day, such as its busiest, may be read with `step_minutes`.
        if daily and not (has_step and clock().hour_of_day(self.instants_s).any()):
            raise self._source.error(DAYS_TOO_COARSE)

    def refuse_long_gap(self) -> None:
        gaps_s, option = np.diff(self.instants_s), self._source.option
        if gaps_s.max(initial=0) <= (limits.MAX_GAP_HOURS + 1) * HOUR_S:
            return
        at = int(gaps_s.argmax())
        before, after = ("{} ({})".format(*self._written(each)) for each in (at, at + 1))
        raise self._source.error(
            f"there are no rows for {gaps_s[at] // DAY_S:,} days, from {before} to "
            f"{after}, and the limit is {limits.MAX_GAP_HOURS // 24}. Correct the stray time, or "
            f"keep one side with {option('since')} or {option('until')}."
        )

    def infer_step(self) -> int:
        """The most common distance between times. Every time must then keep to it."""
        if len(self.instants_s) == 1:
            return HOUR_S
        gaps_s, counts = np.unique(np.diff(self.instants_s), return_counts=True)
        step_s = int(gaps_s[np.argmax(counts * (gaps_s <= HOUR_S))])
        option = self._source.option("step_minutes")
        events = f"If each row is an event, set {self._source.option('layout', 'events')}."
        if step_s > HOUR_S and not step_s % HOUR_S:
            # One such distance may be a gap. Several are the trace's step.
            gap = f" Only if the rows between are missing, set {option}." if counts[0] == 1 else ""
            raise self._source.error(
                f"its times are {step_s // HOUR_S} hours apart, which is too coarse, since a RABS "
                f"moves by the hour. Export the traffic by the hour or in shorter steps.{gap}"
            )
        if HOUR_S % step_s:
            raise self._source.error(
                f"its times are mostly {step_s / 60:g} minutes apart, and a trace needs a step of "
                f"an hour or an even part of one. {events} If it is a trace whose rows are missing "
                f"or whose times drift, set {option}."
            )
        phases_s = self.instants_s % step_s
        if (off := phases_s != np.bincount(phases_s).argmax()).any():
            text, place = self._written(int(off.argmax()))
            raise RabsError(
                f"{self._source}, {place}: {text} falls between the trace's steps of "
                f"{step_s / 60:g} minutes. {events} Otherwise correct it, or set {option} to "
                "count each row in the step it falls in."
            )
        return step_s


def first_lines(codes: Ints, lines: Ints, count: int) -> Ints:
    """The line on which each of `count` texts first stands."""
    first = np.full(count, lines[0])
    if len(codes) == len(lines):
        first[codes[::-1]] = lines[::-1]
    return first
