"""From blocks of readings to one grid of steps and sites: the period, faults and duplicates."""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.zones import HOUR_S
from rabs_gym.data.traces.faults import Faults
from rabs_gym.data.traces.orientation import doubt_shape
from rabs_gym.data.traces.readings import Readings
from rabs_gym.data.traces.roster import Roster
from rabs_gym.data.traces.steps import Lines, Moments
from rabs_gym.data.traces.tally import Tally
from rabs_gym.data.traces.timing import Timing, When
from rabs_gym.data.traces.whole_hours import to_hours
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import counted

_SMALLER = "Keep one period with since (--since) and until (--until), or cut the file down"


class Gathering:
    """Takes the blocks of one trace in turn. `whole` stands for all its files in messages.

    `on_repeats` says what to try, given the files of two rows that clash.
    """

    def __init__(
        self,
        whole: Source,
        all_times: Callable[[], Iterable[list[str]]],
        on_repeats: Callable[[Source, Source], str],
    ) -> None:
        self._on_repeats = on_repeats
        self._whole, self._rule = whole, whole.given["duplicates"] or "error"
        self._timing, self._lines = Timing(whole, all_times), Lines()
        self._moments, self._tally = Moments(whole, self._lines), Tally(self._rule)
        self._sites = Roster(whole)
        self._negatives = Faults()
        self._repeats, self._first_repeat = 0, ""
        self._undecided: list[tuple[np.ndarray, ...]] = []
        self._moves = np.zeros(2, dtype=np.int64)  # back and forth in time, from row to row

    def add(self, block: Readings) -> None:
        when, shape = self._timing.read(block), block.values.shape
        lines = self._lines.of(block.source, block.lines)
        kept = None if when.inside.all() else np.broadcast_to(when.inside[when.codes], shape)

        def flat(each: np.ndarray) -> np.ndarray:
            each = np.broadcast_to(each, shape)
            return each.ravel() if kept is None else each[kept]

        if not when.inside.any():
            return
        self._negatives.check(block.source, block.lines, block.values, block.fault, kept)
        time, values = flat(when.codes), flat(block.values)
        columns, value_lines = self._sites.columns(block, flat), flat(lines[:, None])
        time_lines = when.lines + lines[0] - block.lines[0]
        if self._whole.given["timezone"]:
            moves = np.diff(when.early_s[when.codes.ravel()])
            self._moves += (moves < 0).sum(), (moves > 0).sum()
        if (twice := when.early_s != when.late_s).any():
            held = twice[time]
            at = time[held]
            parts = (when.early_s[at], when.late_s[at], np.array(when.texts, dtype=object)[at])
            self._undecided.append((*parts, columns[held], values[held], value_lines[held]))
            time, columns, values, value_lines = (
                each[~held] for each in (time, columns, values, value_lines)
            )
        rows = self._rows(when, when.inside & ~twice, time_lines)
        self._count(rows[time], columns, values, value_lines, lambda at: when.texts[time[at]])

    def _rows(self, when: When, used: np.ndarray, lines: Ints) -> Ints:
        texts = when.texts if used.all() else [when.texts[at] for at in np.flatnonzero(used)]
        rows = np.zeros(len(used), dtype=np.int64)
        rows[used] = self._moments.number(when.early_s[used], texts, lines[used])
        return rows

    def _count(
        self, rows: Ints, columns: Ints, values: Floats, lines: Ints, time: Callable[[int], str]
    ) -> None:
        self._limit_size()
        self._tally.make_room(len(self._moments.numbers), self._sites.count)
        repeats, origins = self._tally.add(rows, columns, values, lines)
        if not len(repeats):
            return
        self._repeats += 1 + int(np.count_nonzero(np.diff(lines[repeats])))
        at, option = repeats[0], self._whole.option
        self._first_repeat = self._first_repeat or (
            f"{self._lines.name(lines[at])} repeats {time(at).strip() or 'a step'} for "
            f"{self._sites.name(columns[at])} from {self._lines.name(origins[0])}"
        )
        if self._rule == "error":
            advice = self._on_repeats(*map(self._lines.source, (lines[at], origins[0])))
            if self._timing.has_dates and not self._whole.given["timezone"] and ":" in time(at):
                advice += f" If clocks went back there, set {option('timezone')} instead."
            raise self._whole.error(f"there are duplicate rows: {self._first_repeat}. {advice}")

    def _limit_size(self, step_s: int | None = None) -> None:
        at_s, sites = self._moments.instants_s, self._sites.count
        step_s = step_s or self._timing.step_s
        steps = int(at_s[-1] - at_s[0]) // step_s + 1 if step_s and len(at_s) else len(at_s)
        if steps * sites > limits.MAX_CELLS:
            # A stray or drifting time is the likelier cause.
            self._moments.refuse_long_gap()
            step_s = step_s or self._moments.infer_step()
            fix = f"They are {steps:,} steps x {sites:,} sites. {_SMALLER}"
            self._whole.limit(steps * sites, limits.MAX_CELLS, "values", fix)

    def _decide_repeated_hour(self) -> None:
        """When clocks go back, only the order of a site's two rows tells them apart."""
        parts = [np.concatenate(each) for each in zip(*self._undecided, strict=True)]
        early_s, late_s, texts, columns, values, lines = parts
        way = -1 if self._moves[0] > 2 * self._moves[1] else 1
        first = np.zeros(len(early_s), dtype=bool)
        first[::way][np.unique((early_s + 1j * columns)[::way], return_index=True)[1]] = True
        rows = self._moments.number(np.where(first, early_s, late_s), texts.tolist(), lines)
        self._count(rows, columns, values, lines, texts.item)

    def trace(self, site_ids: Collection[str] | None) -> Trace:
        """The hourly trace. If it will be joined to `site_ids`, only their gaps are reported."""
        if self._undecided:
            self._decide_repeated_hour()
        timeline, rows, steps = self._timing.finish(self._moments)
        self._whole.limit(steps[-1] * timeline.step_s // HOUR_S + 1, limits.MAX_HOURS, "hours")
        self._limit_size(timeline.step_s)
        self._negatives.report()
        if self._repeats:
            self._whole.notice(
                f"found {counted(self._repeats, 'duplicate row')}, and took the {self._rule}: "
                f"{self._first_repeat}."
            )
        ids, columns = self._sites.finish(self._tally.used_columns())
        grid = self._tally.take(rows, steps, columns)
        if ids is None and not self._timing.has_times and len(columns) != len(site_ids or ()):
            doubt_shape(self._whole, len(rows), len(columns), timeline.step_s)
        return to_hours(self._whole, grid, ids, timeline, int(steps[0]), site_ids)
