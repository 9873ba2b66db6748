"""When each reading was taken: by its date, its step number or its place in the file."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import TABLE_FORMATS
from rabs_gym.data.times.period import Period, given_time, unusable
from rabs_gym.data.times.stamps import Spelling
from rabs_gym.data.times.zones import HOUR_S, Clock, Instants
from rabs_gym.data.traces.readings import Readings
from rabs_gym.data.traces.steps import DAY_S, Moments, Timeline, first_lines, step_seconds
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import counted

_HOUR_AT_MIDNIGHT = re.compile(r"[T ]0?(0|1|24):00")


@dataclass(frozen=True)
class When:
    """The distinct times of a block."""

    codes: Ints  # which of them each row, or each column, has
    texts: list[str]
    lines: Ints
    early_s: Ints
    late_s: Ints  # differs where the clock showed a time twice
    inside: np.ndarray  # whether it is in the period to keep


class Timing:
    """Reads the times of one trace, which may run over many files."""

    def __init__(self, source: Source, everything: Callable[[], Iterable[list[str]]]) -> None:
        self._source, self._everything = source, everything
        self.step_s, self._period = step_seconds(source), Period(source)
        self._instants = Instants(source)
        self._spelling: Spelling | None = None
        self._phase_s: int | None = None
        self._file: Source | None = None
        self._steps_before = self._steps = self._last_line = 0
        self._empty_rows: list[tuple[Source, int, int]] = []
        self.has_dates = self.has_times = False
        # Whether times mark the ends of their steps. A counter's reading is of what came before.
        self._ends = source.given["time_marks"] == "end" or (
            bool(source.given["cumulative"]) and source.given["time_marks"] is None
        )
        self._from_1_to_24 = False
        self._end_column: str | None = None

    def read(self, block: Readings) -> When:
        if self._file is not None and (block.times is None) != (self._spelling is None):
            raise block.source.error("only some of the files have times. Read each kind apart.")
        if block.source is not self._file:
            self._file, self._steps_before, self._last_line = block.source, self._steps, 0
        if block.times is None:
            block.source.refuse(["time_marks"], "it has no times")
            return self._by_place(block)
        source, texts = block.source, block.times
        if self._spelling is None:
            self._spelling = Spelling(source, texts, source.given["time_format"], self._everything)
            self.has_dates = not self._spelling.counts_steps
        lines = first_lines(block.time[:, 0], block.lines, len(texts))
        stamps = self._spelling.read(source, texts, lines)
        wall_s = np.rint(stamps.wall_s).astype(np.int64)
        if not self.has_times:
            self.has_times = True
            self._settle_marks(block, texts, wall_s, ranges=self._spelling.has_ranges)
        if bool(block.end_column) != bool(self._end_column) and not source.given["time_marks"]:
            raise source.error("only some of the files have end times. Read each kind apart.")
        if not self.has_dates:
            return self._numbered(block, block.time, texts, lines, wall_s)
        source.refuse(["first_time"], "it has times of its own")
        # Hours that count to 24 end on the clock that they began on, even if it changes then.
        early = int(self._ends and self._from_1_to_24)
        early_s, late_s = (s + early for s in self._instants.of(source, stamps, wall_s - early))
        inside = self._period.holds(self._instants, early_s - self._ends, stamps.offset_s)
        if source.given["cumulative"]:  # The reading at `since` is needed for the first rise.
            inside |= self._period.holds(self._instants, early_s, stamps.offset_s)
        if self.step_s:
            if self._phase_s is None:
                local_s = self._instants.local_s(early_s[:1], stamps.offset_s[:1])
                self._phase_s = int(local_s[0] - early_s[0])
            # An end that drifts is in the step of its middle, unless rows are parts of a step.
            back_s = 1 if source.given["duplicates"] in ("sum", "mean") else self.step_s // 2
            early_s, late_s = (s - back_s * self._ends for s in (early_s, late_s))
            early_s, late_s = (s - (s + self._phase_s) % self.step_s for s in (early_s, late_s))
        return When(block.time, texts, lines, early_s, late_s, inside)

    def _settle_marks(self, block: Readings, texts: list[str], at_s: Ints, *, ranges: bool) -> None:
        """Take times for the ends of their steps if their column's name or their hours say so."""
        source, self._end_column = block.source, block.end_column
        if ranges:
            if source.given["time_marks"] == "end":
                source.refuse(["time_marks"], "its times are ranges, which give both ends")
            self._ends = False
            return
        hours = {*at_s.tolist()} if block.counts_hours and not self.has_dates else set()
        # A large file's first block may stop short of midnight.
        short = source.format in TABLE_FORMATS and ":" in texts[0] and np.ptp(at_s) < DAY_S
        for more in chain([texts], self._everything() if short else []):
            hours.update(map(int, _HOUR_AT_MIDNIGHT.findall("\n".join(more))))
            if 0 in hours or {1, 24} <= hours:
                break
        self._from_1_to_24 = (min(hours, default=0), max(hours, default=0)) == (1, 24)
        shown = self._from_1_to_24 or block.end_column
        if shown and not (self._ends or source.given["time_marks"] or source.given["first_time"]):
            self._ends = True
            why = (
                f"it is under {block.end_column!r}"
                if block.end_column
                else "hours run from 1 to 24"
            )
            source.notice(
                f"took each time for the end of its step, since {why}. If it is the start, set "
                f"{source.option('time_marks', 'start')}."
            )

    def _by_place(self, block: Readings) -> When:
        """Each file carries on where the one before it stopped."""
        steps = self._steps_before + block.time.ravel()
        self._steps = int(steps[-1]) + 1
        codes = np.arange(len(steps)).reshape(block.time.shape)
        if block.site.shape[0] == 1 and len(steps) == len(block.lines):
            lines = np.r_[self._last_line or block.lines[0] - 1, block.lines]
            if (skipped := np.diff(lines) - 1).any():
                self._empty_rows.append((block.source, skipped.sum(), lines[skipped.argmax()] + 1))
            self._last_line = block.lines[-1]
        lines = first_lines(codes[:, 0], block.lines, len(steps))
        return self._numbered(block, codes, [""] * len(steps), lines, steps)

    def _numbered(
        self, block: Readings, codes: Ints, texts: list[str], lines: Ints, steps: Ints
    ) -> When:
        self.step_s = self.step_s or (HOUR_S if block.counts_hours else None)
        option = block.source.option
        if self.step_s is None:
            raise block.source.error(
                f"found no dates or times. Say how many minutes a row covers with "
                f"{option('step_minutes')}, or name the column of times with "
                f"{option('time_column')}."
            )
        if self._period and block.source.given["first_time"] is None:
            raise block.source.error(
                f"it has no dates to cut it by. Say when it begins with {option('first_time')}."
            )
        at_s = steps * self.step_s
        return When(codes, texts, lines, at_s, at_s, np.ones(len(steps), dtype=bool))

    def finish(self, moments: Moments) -> tuple[Timeline, Ints, Ints]:
        """The timeline, the numbers of the moments on it, and the step of each."""
        if not len(moments.numbers):
            raise self._period.missed()
        if self._empty_rows:
            # Without times, passing over a row that stood for a gap moves all later traffic.
            source, _, line = self._empty_rows[0]
            source.notice(
                f"passed over {counted(sum(each[1] for each in self._empty_rows), 'empty row')}, "
                f"such as line {line}. If a row stands for a step without data, write NA in it."
            )
        if self.has_dates:
            moments.refuse_days(self._instants.clock, has_step=bool(self.step_s))
        moments.refuse_long_gap()
        step_s = self.step_s or moments.infer_step()
        at_s, numbers = moments.instants_s, moments.numbers
        begun = self._source.given["first_time"] is not None
        if begun:
            at_s, inside = self._from_first_time(at_s)
            at_s, numbers = at_s[inside], numbers[inside]
        elif self._ends and not (self.step_s and self.has_dates):
            at_s = at_s - step_s // 2
        clock = self._instants.clock() if begun or self.has_dates else Clock()
        timeline = Timeline.starting(at_s[0], step_s, clock, begun or self.has_dates)
        return timeline, numbers, (at_s - timeline.origin_s) // step_s

    def _from_first_time(self, at_s: Ints) -> tuple[Ints, np.ndarray]:
        first = given_time(self._source, "first_time")
        try:
            start_s, _ = self._instants.of(self._source, first, first.wall_s.astype(np.int64))
        except RabsError as error:
            raise unusable(self._source, "first_time") from error
        # A counter's first reading ends the step before the trace.
        at_s = at_s - at_s[: 1 + bool(self._source.given["cumulative"])][-1] + start_s
        inside = self._period.holds(self._instants, at_s, first.offset_s)
        if not inside.any():
            raise self._period.missed()
        return at_s, inside
