"""A regular run of steps, and how a grid of values on it becomes a trace of whole hours."""

from collections.abc import Collection

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.instants import HOUR_S, Clock
from rabs_gym.problem.trace import Gaps, Trace, with_gaps
from rabs_gym.support.checks import Floats
from rabs_gym.support.wording import counted, quoted

Ids = tuple[str, ...] | None  # None if the sites are known only by position
DAY_S = 24 * HOUR_S
DAYS_TOO_COARSE = (
    "it has one time a day at most. Days are too coarse, since a RABS moves by the hour. Export "
    "the traffic by the hour or in shorter steps. If the hour stands in a column of its own, call "
    "that column 'hour'."
)
_TELLING_RISES, _RISES_TO_A_RESTART, _DWARFS = 20, 12, 5


class Timeline:
    """Steps of one length, counted from the start of the local hour of the earliest row."""

    def __init__(self, source: Source, at_s: int, step_s: int, clock: Clock, dated: bool) -> None:
        """`at_s` is that row's instant. `dated` is False if the file only numbers its rows."""
        self.source, self.step_s, self.clock, self.dated = source, step_s, clock, dated
        # Hours begin on the local hour, which is not UTC's in zones such as India's.
        self.origin_s = int(at_s - (at_s + clock.offset_s(np.array([at_s]))[0]) % HOUR_S)

    def label(self, step: int) -> str:
        if self.dated:
            return self.clock.iso(self.origin_s + step * self.step_s)
        return f"step {self.origin_s // self.step_s + step}"

    def trace(self, traffic: Floats, ids: Ids, first_hour: int = 0) -> Trace:
        """The trace whose rows are the hours of this timeline from `first_hour` on."""
        starts_s = self.origin_s + HOUR_S * (first_hour + np.arange(len(traffic)))
        if len(traffic) >= 24 and self.clock.may_change_after(starts_s[0], starts_s[-1]):
            self.source.notice(
                "its times have UTC offsets and no time zone, and the clocks may change in the "
                f"week after it. To plan across that change, set {self.source.option('timezone')}."
            )
        start = self.clock.iso(starts_s[0]) if self.dated else None
        zone = self.source.given["timezone"] if self.dated else None
        return Trace(traffic, ids, self.clock.hour_of_day(starts_s), start, timezone=zone)


def to_hours(
    timeline: Timeline, grid: Floats, ids: Ids, late: int, site_ids: Collection[str] | None
) -> Trace:
    """`grid` has NaN where the file has no value, and its first `late` steps precede the file.

    Gaps are reported only for the ids in `site_ids`, since a join will leave the others out.
    """
    source, per_hour, sites = timeline.source, HOUR_S // timeline.step_s, grid.shape[1]
    if source.given["cumulative"]:
        _take_rises(source, grid)
        late += 1  # The first reading has none before it.
    else:
        _doubt_counters(source, grid)
    first, last = _whole_hours(timeline, late, len(grid))
    grid = grid[first * per_hour : last * per_hour]
    missing = np.isnan(grid)
    if missing.all():
        raise source.error("it holds no traffic values.")
    by_hour = missing.reshape(-1, per_hour, sites)
    gaps = Gaps(missing.sum(axis=0), by_hour.min(axis=1), by_hour.max(axis=1))
    kept = np.array([each in (site_ids or ()) for each in ids or [None] * sites])
    kept |= not kept.any()
    # No rule looks ahead: a value made from later traffic would show a policy the future.
    grid[missing], rule = 0, source.given["gaps"]
    for step in np.flatnonzero(missing[1:].any(axis=1)) + 1 if rule == "previous" else ():
        np.copyto(grid[step], grid[step - 1], where=missing[step])
    missing &= kept
    if missing.any():
        step, site = divmod(int(missing.argmax()), sites)
        name = f"column {site + 1}" if ids is None else f"site {quoted(ids[site])}"
        missing_hours, missing_values = gaps.of(kept).counts()
        report = (
            f"{counted(missing_values, 'missing value')} of {len(grid) * kept.sum():,} "
            f"({counted(missing_hours, 'whole hour')}), the first for "
            f"{name} at {timeline.label(first * per_hour + step)}"
        )
        if missing_hours and timeline.dated and timeline.clock.naive:
            report += f"; if clocks went forward there, set {source.option('timezone')}"
        if rule == "error":
            fix = f"Complete the file, or set {source.option('gaps', 'zero')} or 'previous'."
            raise source.error(f"{report}. {fix}")
        filler = "the site's previous value" if rule == "previous" else "0"
        fix = f"To change that, set {source.option('gaps')}."
        source.notice(f"put {filler} in place of {report}. {fix}")

    with np.errstate(over="ignore"):
        traffic = grid if per_hour == 1 else grid.reshape(-1, per_hour, sites).sum(axis=1)
    return with_gaps(timeline.trace(traffic, ids, first), gaps)


def _doubt_counters(source: Source, grid: Floats) -> None:
    """Traffic falls about as often as it rises. A counter falls only when it restarts."""
    rises, falls = (grid[1:] > grid[:-1]).sum(axis=0), (grid[1:] < grid[:-1]).sum(axis=0)
    counters = (rises >= _TELLING_RISES) & (rises >= _RISES_TO_A_RESTART * falls)
    peaks = np.fmax.reduce(grid, initial=0)  # A few counters matter if they dwarf the other sites.
    if counters.mean() > 0.5 or (peaks * counters).max() > _DWARFS * (peaks * ~counters).max():
        source.notice(
            f"the values of {counted(counters.sum(), 'site')} never fall"
            f"{', except as if to restart' if falls[counters].any() else ''}. If they are running "
            f"counters, read their differences with {source.option('cumulative', True)}."
        )


def _take_rises(source: Source, grid: Floats) -> None:
    """Replace each reading of a counter by its rise since the step before."""
    # A counter that reads 0 and then carries on from where it was has only missed a reading.
    grid[1:-1][(grid[1:-1] == 0) & (grid[:-2] > 0) & (grid[2:] >= grid[:-2])] = np.nan
    fell, restarted = grid[1:] < grid[:-1], grid[1:] < grid[:-1] / 2
    np.subtract(grid[1:], grid[:-1], out=grid[1:], where=~restarted)
    grid[1:][fell & ~restarted] = np.nan
    if restarted.any():
        source.notice(
            f"found {counted(restarted.sum(), 'restart')} of a counter, and took the reading after "
            "each for its step's traffic."
        )


def _whole_hours(timeline: Timeline, late: int, steps: int) -> tuple[int, int]:
    """The range of hours to keep. A partial one would pass for a quiet one."""
    source, minutes, per_hour = timeline.source, timeline.step_s / 60, HOUR_S // timeline.step_s
    spill = steps % per_hour
    first, last = int(late > 0), steps // per_hour
    if first >= last:
        raise source.error(f"its steps of {minutes:g} minutes do not cover one whole hour.")
    if ends := ["first"] * (late % per_hour > 0) + ["last"] * (spill > 0):
        dropped = -late % per_hour + spill
        source.notice(
            f"left out the {' and the '.join(ends)} hour, which the trace covers only in part "
            f"({counted(dropped, 'step')} of {minutes:g} minutes)."
        )
    return first, last
