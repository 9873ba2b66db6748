"""When each reading was taken: by its date, its step number or its place in the file."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import chain

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import TABLE_FORMATS
from rabs_gym.data.times.instants import HOUR_S, Clock, Instants, given_time, unusable_time
from rabs_gym.data.times.stamps import AllTimes, TimeParser
from rabs_gym.data.traces.readings import Readings
from rabs_gym.data.traces.timeline import DAY_S, DAYS_TOO_COARSE, Timeline
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import counted, quoted

_HOUR_AT_MIDNIGHT = re.compile(r"[T ]0?(0|1|24):00")


class LineIndex:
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


class DistinctTimes:
    """Instants, numbered as they first come, with the text and the line that brought each."""

    def __init__(self, source: Source) -> None:
        self._source, self.lines = source, LineIndex()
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
        return quoted(self._texts[number].strip()), self.lines.name(self._first_lines[number])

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


@dataclass(frozen=True)
class BlockTimes:
    """The distinct times of a block."""

    codes: Ints  # which of them each row, or each column, has
    texts: list[str]
    lines: Ints
    early_s: Ints
    late_s: Ints  # differs where the clock showed a time twice
    inside: np.ndarray  # whether it is in the period to keep


class TimeReader:
    """Reads the times of one trace, which may run over many files."""

    def __init__(self, source: Source, everything: AllTimes) -> None:
        self._source, self._everything = source, everything
        minutes = source.given["step_minutes"]
        self.step_s: int | None = None if minutes is None else round(min(minutes, 61) * 60)
        if minutes and (not self.step_s or HOUR_S % self.step_s):
            wanted = "must divide an hour, like 10, 15 or 60"
            raise RabsError(f"{source.option('step_minutes')} {wanted}, not {minutes:g}.")
        self._instants, self.distinct = Instants(source), DistinctTimes(source)
        self._parser: TimeParser | None = None
        self._phase_s: int | None = None
        self._file: Source | None = None
        self._steps_before = self._steps = self._last_line = 0
        self._empty_rows: list[tuple[Source, int, int]] = []
        self.has_dates = self.has_times = False
        # Whether times mark the ends of their steps. A counter's reading is of what came before.
        default = "end" if source.given["cumulative"] else "start"
        self._ends = (source.given["time_marks"] or default) == "end"
        self._from_1_to_24 = False
        self._end_column: str | None = None

    def read(self, block: Readings) -> BlockTimes:
        if self._file is not None and (block.times is None) != (self._parser is None):
            raise block.source.error("only some of the files have times. Read each kind apart.")
        if block.source is not self._file:
            self._file, self._steps_before, self._last_line = block.source, self._steps, 0
        if block.times is None:
            block.source.refuse(["time_marks"], "it has no times")
            return self._by_place(block)
        source, texts = block.source, block.times
        if self._parser is None:
            self._parser = TimeParser(source, texts, source.given["time_format"], self._everything)
            self.has_dates = not self._parser.counts_steps
        lines = first_lines(block.time[:, 0], block.lines, len(texts))
        stamps = self._parser.read(source, texts, lines)
        wall_s = np.rint(stamps.wall_s).astype(np.int64)
        if not self.has_times:
            self.has_times, self._end_column = True, block.end_column
            self._settle_marks(block, texts, wall_s, bool(self._parser.has_ranges))
        if bool(block.end_column) != bool(self._end_column) and not source.given["time_marks"]:
            raise source.error("only some of the files have end times. Read each kind apart.")
        if not self.has_dates:
            return self._numbered(block, block.time, texts, wall_s)
        source.refuse(["first_time"], "it has times of its own")
        # Hours that count to 24 end on the clock that they began on, even if it changes then.
        lag_s = int(self._ends and self._from_1_to_24)
        early_s, late_s = (s + lag_s for s in self._instants.of(source, stamps, wall_s - lag_s))
        inside = self._instants.in_period(early_s - self._ends, stamps.offset_s)
        if source.given["cumulative"]:  # The reading at `since` is needed for the first rise.
            inside |= self._instants.in_period(early_s, stamps.offset_s)
        if self.step_s:
            if self._phase_s is None:
                local_s = self._instants.local_s(early_s[:1], stamps.offset_s[:1])
                self._phase_s = int(local_s[0] - early_s[0])
            # An end that drifts is in the step of its middle, unless rows are parts of a step.
            back_s = 1 if source.given["duplicates"] in ("sum", "mean") else self.step_s // 2
            early_s, late_s = (s - back_s * self._ends for s in (early_s, late_s))
            early_s, late_s = (s - (s + self._phase_s) % self.step_s for s in (early_s, late_s))
        return BlockTimes(block.time, texts, lines, early_s, late_s, inside)

    def _settle_marks(self, block: Readings, texts: list[str], at_s: Ints, ranges: bool) -> None:
        """Take times for the ends of their steps if their column's name or their hours say so."""
        source, name = block.source, block.end_column
        if ranges:
            if source.given["time_marks"] == "end":
                source.refuse(["time_marks"], "its times are ranges, which give both ends")
            self._ends = False
            return
        hourly = block.counts_hours or self.step_s == HOUR_S
        hours = {*at_s.tolist()} if hourly and not self.has_dates else set()
        # A large file's first block may stop short of midnight.
        short = source.format in TABLE_FORMATS and ":" in texts[0] and np.ptp(at_s) < DAY_S
        for more in chain([texts], self._everything() if short and not (at_s % 300).any() else []):
            hours.update(map(int, _HOUR_AT_MIDNIGHT.findall("\n".join(more))))
            if 0 in hours or {1, 24} <= hours:
                break
        self._from_1_to_24 = (min(hours, default=0), max(hours, default=0)) == (1, 24)
        shown = self._from_1_to_24 or name
        if shown and not (self._ends or source.given["time_marks"] or source.given["first_time"]):
            self._ends = True
            why = f"it is under {name!r}" if name else "hours run from 1 to 24"
            source.notice(
                f"took each time for the end of its step, since {why}. If it is the start, set "
                f"{source.option('time_marks', 'start')}."
            )

    def _by_place(self, block: Readings) -> BlockTimes:
        """Each file carries on where the one before it stopped."""
        steps = self._steps_before + block.time.ravel()
        self._steps = int(steps[-1]) + 1
        codes = np.arange(len(steps)).reshape(block.time.shape)
        if block.site.shape[0] == 1 and len(steps) == len(block.lines):
            lines = np.r_[self._last_line or block.lines[0] - 1, block.lines]
            if (skipped := np.diff(lines) - 1).any():
                self._empty_rows.append((block.source, skipped.sum(), lines[skipped.argmax()] + 1))
            self._last_line = block.lines[-1]
        return self._numbered(block, codes, [""] * len(steps), steps)

    def _numbered(self, block: Readings, codes: Ints, texts: list[str], steps: Ints) -> BlockTimes:
        self.step_s = self.step_s or (HOUR_S if block.counts_hours else None)
        option = block.source.option
        if self.step_s is None:
            raise block.source.error(
                f"found no dates or times. Say how many minutes a row covers with "
                f"{option('step_minutes')}, or name the column of times with "
                f"{option('time_column')}."
            )
        if self._instants.period and block.source.given["first_time"] is None:
            raise block.source.error(
                f"it has no dates to cut it by. Say when it begins with {option('first_time')}."
            )
        at_s, lines = steps * self.step_s, first_lines(codes[:, 0], block.lines, len(texts))
        return BlockTimes(codes, texts, lines, at_s, at_s, np.ones(len(steps), dtype=bool))

    def finish(self) -> tuple[Timeline, Ints, Ints]:
        """The timeline, the numbers of the moments on it, and the step of each."""
        distinct, at_s, numbers = self.distinct, self.distinct.instants_s, self.distinct.numbers
        if not len(numbers):
            raise self._instants.period_missed()
        if self._empty_rows:
            # Without times, passing over a row that stood for a gap moves all later traffic.
            source, _, line = self._empty_rows[0]
            source.notice(
                f"passed over {counted(sum(each[1] for each in self._empty_rows), 'empty row')}, "
                f"such as line {line}. If a row stands for a step without data, write NA in it."
            )
        # A day's total would pass for the traffic of one hour, with nothing in the others. A day
        # has 23 hours when the clocks go forward.
        daily = self.has_dates and len(at_s) > 1 and np.diff(at_s).min() >= DAY_S - HOUR_S
        # One hour of each day, such as its busiest, may be read with `step_minutes`.
        if daily and not (self.step_s and self._instants.clock().hour_of_day(at_s).any()):
            raise self._source.error(DAYS_TOO_COARSE)
        distinct.refuse_long_gap()
        step_s = self.step_s or distinct.infer_step()
        begun = self._source.given["first_time"] is not None
        if begun:
            at_s, inside = self._from_first_time(at_s)
            at_s, numbers = at_s[inside], numbers[inside]
        elif self._ends and not (self.step_s and self.has_dates):
            at_s = at_s - step_s // 2
        clock = self._instants.clock() if begun or self.has_dates else Clock()
        timeline = Timeline(self._source, at_s[0], step_s, clock, begun or self.has_dates)
        return timeline, numbers, (at_s - timeline.origin_s) // step_s

    def _from_first_time(self, at_s: Ints) -> tuple[Ints, np.ndarray]:
        first = given_time(self._source, "first_time")
        try:
            start_s, _ = self._instants.of(self._source, first, first.wall_s.astype(np.int64))
        except RabsError as error:
            raise unusable_time(self._source, "first_time") from error
        # A counter's first reading ends the step before the trace.
        at_s = at_s - at_s[: 1 + bool(self._source.given["cumulative"])][-1] + start_s
        inside = self._instants.in_period(at_s, first.offset_s)
        if not inside.any():
            raise self._instants.period_missed()
        return at_s, inside


def first_lines(codes: Ints, lines: Ints, count: int) -> Ints:
    """The line on which each of `count` texts first stands."""
    first = np.full(count, lines[0])
    if len(codes) == len(lines):
        first[codes[::-1]] = lines[::-1]
    return first
