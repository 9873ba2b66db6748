"""From blocks of readings to one grid of steps and sites: the period, faults and duplicates."""

from collections.abc import Callable, Collection

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.instants import HOUR_S
from rabs_gym.data.times.stamps import AllTimes
from rabs_gym.data.traces.orientation import doubt_shape
from rabs_gym.data.traces.readings import Readings, ValueChecker, in_id_order
from rabs_gym.data.traces.timeline import to_hours
from rabs_gym.data.traces.timing import BlockTimes, TimeReader
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import counted, quoted

_SMALLER = "Keep one period with since (--since) and until (--until), or cut the file down"
_COPIED_AT_ONCE = 200_000


class TraceAccumulator:
    """Takes the blocks of one trace in turn. `whole` stands for all its files in messages.

    `on_repeats` says what to try, given the files of two rows that clash.
    """

    def __init__(
        self, whole: Source, all_times: AllTimes, on_repeats: Callable[[Source, Source], str]
    ) -> None:
        self._on_repeats = on_repeats
        self._whole, self._rule = whole, whole.given["duplicates"] or "error"
        self._times = TimeReader(whole, all_times)
        self._distinct, self._lines = self._times.distinct, self._times.distinct.lines
        self._sites, self._tally = SiteIndex(whole), Tally(self._rule)
        self._checker = ValueChecker()
        self._repeats, self._first_repeat = 0, ""
        self._undecided: list[tuple[np.ndarray, ...]] = []
        self._moves = np.zeros(2, dtype=np.int64)  # back and forth in time, from row to row

    def add(self, block: Readings) -> None:
        when, shape = self._times.read(block), block.values.shape
        lines = self._lines.of(block.source, block.lines)
        kept = None if when.inside.all() else np.broadcast_to(when.inside[when.codes], shape)

        def flat(each: np.ndarray) -> np.ndarray:
            each = np.broadcast_to(each, shape)
            return each.ravel() if kept is None else each[kept]

        if not when.inside.any():
            return
        self._checker.check(block.source, block.lines, block.values, block.fault, kept)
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

    def _rows(self, when: BlockTimes, used: np.ndarray, lines: Ints) -> Ints:
        texts = when.texts if used.all() else [when.texts[at] for at in np.flatnonzero(used)]
        rows = np.zeros(len(used), dtype=np.int64)
        rows[used] = self._distinct.number(when.early_s[used], texts, lines[used])
        return rows

    def _count(
        self, rows: Ints, columns: Ints, values: Floats, lines: Ints, time: Callable[[int], str]
    ) -> None:
        self._limit_size()
        self._tally.make_room(len(self._distinct.numbers), self._sites.count)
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
            if self._times.has_dates and not self._whole.given["timezone"] and ":" in time(at):
                advice += f" If clocks went back there, set {option('timezone')} instead."
            raise self._whole.error(f"there are duplicate rows: {self._first_repeat}. {advice}")

    def _limit_size(self, step_s: int | None = None) -> None:
        at_s, sites = self._distinct.instants_s, self._sites.count
        step_s = step_s or self._times.step_s
        steps = int(at_s[-1] - at_s[0]) // step_s + 1 if step_s and len(at_s) else len(at_s)
        if steps * sites > limits.MAX_CELLS:
            # A stray or drifting time is the likelier cause.
            self._distinct.refuse_long_gap()
            step_s = step_s or self._distinct.infer_step()
            fix = f"They are {steps:,} steps x {sites:,} sites. {_SMALLER}"
            self._whole.limit(steps * sites, limits.MAX_CELLS, "values", fix)

    def _decide_repeated_hour(self) -> None:
        """When clocks go back, only the order of a site's two rows tells them apart."""
        parts = [np.concatenate(each) for each in zip(*self._undecided, strict=True)]
        early_s, late_s, texts, columns, values, lines = parts
        way = -1 if self._moves[0] > 2 * self._moves[1] else 1
        first = np.zeros(len(early_s), dtype=bool)
        first[::way][np.unique((early_s + 1j * columns)[::way], return_index=True)[1]] = True
        rows = self._distinct.number(np.where(first, early_s, late_s), texts.tolist(), lines)
        self._count(rows, columns, values, lines, texts.item)

    def trace(self, site_ids: Collection[str] | None) -> Trace:
        """The hourly trace. If it will be joined to `site_ids`, only their gaps are reported."""
        if self._undecided:
            self._decide_repeated_hour()
        timeline, rows, steps = self._times.finish()
        self._whole.limit(steps[-1] * timeline.step_s // HOUR_S + 1, limits.MAX_HOURS, "hours")
        self._limit_size(timeline.step_s)
        self._checker.report()
        if self._repeats:
            self._whole.notice(
                f"found {counted(self._repeats, 'duplicate row')}, and took the {self._rule}: "
                f"{self._first_repeat}."
            )
        ids, columns = self._sites.finish(self._tally.used_columns())
        grid = self._tally.take(rows, steps, columns)
        if ids is None and not self._times.has_times and len(columns) != len(site_ids or ()):
            doubt_shape(self._whole, len(rows), len(columns), timeline.step_s)
        return to_hours(timeline, grid, ids, int(steps[0]), site_ids)


class SiteIndex:
    """Gives each site a column of the tally: by its id, or else by its position."""

    def __init__(self, whole: Source) -> None:
        self._whole = whole
        self._index: dict[str, int] = {}
        self._named: bool | None = None
        self._in_rows = False
        self._texts: set[str] = set()
        self.count = 0

    def columns(self, block: Readings, flat: Callable[[np.ndarray], np.ndarray]) -> Ints:
        source, site, first = block.source, flat(block.site), self._named is None
        if not first and self._named != (block.ids is not None):
            raise source.error("only some of the files have site ids. Read each kind apart.")
        self._named = block.ids is not None
        self._in_rows |= block.values.shape[1] == 1
        self._texts.update(block.text_ids)
        if block.ids is None:
            if not first and block.site.shape[1] not in (1, self.count):
                raise source.error(
                    f"it has {counted(block.site.shape[1], 'column')}, and the file before it has "
                    f"{self.count:,}. Put the site ids in a header row of each."
                )
            self.count = max(self.count, int(site.max()) + 1)
        else:
            # A site that has rows only outside the period is not part of the trace.
            used = np.flatnonzero(np.bincount(site, minlength=len(block.ids))).tolist()
            index, known = self._index, np.zeros(len(block.ids), dtype=np.int64)
            known[used] = [index.setdefault(block.ids[at], len(index)) for at in used]
            site, self.count = known[site], len(index)
        source.limit(self.count, limits.MAX_SITES, "sites")
        return site

    def name(self, column: int, noun: str = "site") -> str:
        return f"{noun} {quoted([*self._index][column])}" if self._named else f"column {column + 1}"

    def finish(self, used: np.ndarray) -> tuple[tuple[str, ...] | None, Ints]:
        """The ids and their columns, without those of words or of trailing separators."""
        if not used.any():
            raise self._whole.error("it holds no traffic values.")
        index = self._index if self._named else {str(at): at for at in range(self.count)}
        texts = [name for name, at in index.items() if name in self._texts and not used[at]]
        if texts:
            where = ", ".join(self.name(index[name], "column") for name in texts)
            self._whole.notice(f"left out the text in {where}.")
        names = [name for name in index if name and name not in texts]
        if not self._named:
            filled = np.flatnonzero(used)
            return None, np.array([at for at in map(int, names) if filled[0] <= at <= filled[-1]])
        if self._in_rows:
            names = in_id_order(names)
        return tuple(names), np.array([index[name] for name in names])


class Tally:
    """A table that grows. Its rows and columns are in the order in which they first came."""

    def __init__(self, duplicates: str) -> None:
        self._rule = duplicates
        # For each cell: its total, its count, and the line that first filled it, or else 0.
        kinds = (np.float64, np.uint32 if duplicates == "mean" else bool, np.uint32)
        self._tables = [np.zeros((0, 0), kind) for kind in kinds]

    def make_room(self, rows: int, columns: int) -> None:
        height, width = self._tables[0].shape
        for at, table in enumerate(self._tables):
            if columns > width:
                spare = max(columns - width, width // 4)
                self._tables[at] = table = np.pad(table, ((0, 0), (0, spare)))
            if rows > height:  # In place, since a copy would need the memory twice.
                table.resize((rows, table.shape[1]), refcheck=False)

    def add(self, rows: Ints, columns: Ints, values: Floats, lines: Ints) -> tuple[Ints, Ints]:
        """Returns which values repeat a time and site, and the line that each repeats."""
        total, count, line = (table.ravel() for table in self._tables)
        cells = rows * self._tables[0].shape[1] + columns
        run = slice(cells[0], cells[-1] + 1) if len(cells) else slice(0)
        # Most files fill one new cell after another, which needs no search for repeats.
        if (np.diff(cells) == 1).all() and not line[run].any():
            line[run], count[run] = lines, ~np.isnan(values)
            np.add(total[run], values, out=total[run], where=count[run] > 0)
            return cells[:0], cells[:0]
        earlier = line[cells]
        # Of several writes to a cell the last holds, so this finds the first without a sort.
        order = np.arange(len(cells), dtype=np.uint32)
        line[cells[::-1]] = order[::-1]
        first = line[cells]
        line[cells] = origins = np.where(earlier, earlier, lines[first])
        repeats = (earlier > 0) | (first != order)
        counts = ~np.isnan(values) & (~repeats if self._rule == "first" else True)
        if not counts.all():
            cells, values = cells[counts], values[counts]
        with np.errstate(over="ignore"):
            np.add.at(total, cells, values)
        if self._rule == "mean":
            np.add.at(count, cells, np.uint32(1))
        else:
            count[cells] = True
        return np.flatnonzero(repeats), origins[repeats]

    def used_columns(self) -> np.ndarray:
        return np.asarray(self._tables[1].any(axis=0))

    def take(self, rows: Ints, steps: Ints, columns: Ints) -> Floats:
        """Empty the tally into a grid with these rows at these steps, and NaN where it had none."""
        total, count = self._tables[:2]
        self._tables.clear()
        grid = np.full((steps.max() + 1, len(columns)), np.nan)
        stride = _COPIED_AT_ONCE // total.shape[1] + 1
        for start in range(0, len(rows), stride):
            some = slice(start, start + stride)
            with np.errstate(invalid="ignore"):
                grid[steps[some]] = (total[rows[some]] / count[rows[some]])[:, columns]
        return grid
