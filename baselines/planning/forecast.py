"""Forecasts each site or point by its mean traffic at the same local hour in earlier weeks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import notice
from rabs_gym.support.wording import counted, quoted

DAY, WEEK = 24, 168
LOOKBACK_HOURS = 8 * WEEK
SILENT_HOURS = 3 * DAY  # A silence must outlast a weekend.
_MOST_STRAY_HOURS = 3
_MOST_NAMED = 4
_LEAST_MISSED_HOURS = 12  # A weekly market that misses one week has not closed.
_QUIET_SHARE = 0.25  # Of the usual activity.
_LEAST_EVIDENCE = 24  # The usual activity over its variance-to-mean ratio: about 5 sigma, squared.


class Forecaster:
    """Forecasts `horizon` hours from any row of a trace, or from its end, or `lead` hours later."""

    def __init__(self, trace: Trace, horizon: int, lead: int = 0) -> None:
        self._trace, self._horizon, self._lead = trace, horizon, lead
        times = local_times(trace, range(len(trace.traffic) + lead + horizon))
        # Hours on the local clock, which stands still or jumps where daylight saving time changes.
        self._clock = np.array([time.toordinal() * DAY + time.hour for time in times])
        self.history = History(trace, self._clock[: len(trace.traffic)])

    def hours_of_day(self, first: int) -> Ints:
        return self._clock[first + self._lead :][: self._horizon] % DAY

    def rows_read(self, first: int) -> slice:
        """Return the rows that a forecast from row `first` reads. They all come before it."""
        oldest = self._clock[first] - LOOKBACK_HOURS
        return slice(int(np.argmax(self._clock[: first + 1] >= oldest)), first)

    def period(self, first: int) -> int:
        """Return the hours after which traffic is taken to repeat: a week, or else a day."""
        return _period_of(self._clock[first] - self._clock[0])

    def never_measured(self, first: int) -> np.ndarray:
        """Return which values of a forecast have no whole hour behind them at their time of day."""
        rows, gaps = self.rows_read(first), self._trace._gaps
        same_hour = self.hours_of_day(first)[:, None] == self._clock[rows] % DAY
        return np.array(
            [gaps.filled[rows][same].all(axis=0) for same in same_hour] if gaps else False
        )

    def forecast(self, first: int, stopped_by: int | None = None) -> Floats:
        """Return the expected traffic from row `first` on, with shape (horizon, sites).

        Values that the reader filled in are skipped. A site that is left with nothing for an hour
        of the week takes that hour of the day, then hours that were measured in part, and then 0.
        The zeros before a site began are skipped too. A site gets 0 if it had stopped for good by
        the row `stopped_by`, which is `first` by default.
        """
        rows, gaps = self.rows_read(first), self._trace._gaps
        traffic, clock = self._trace.traffic[rows], self._clock[rows]
        early = np.arange(rows.start, first)[:, None] < self.history.began
        masks = [gaps.filled[rows] | early, gaps.empty[rows] | early] if gaps else [early]
        forecast = np.zeros((self._horizon, traffic.shape[1]))
        for expected, hour in zip(forecast, self._clock[first + self._lead :], strict=False):
            alike = [
                np.flatnonzero((hour - clock) % each == 0) for each in (self.period(first), DAY)
            ]
            if not len(alike[-1]):  # Under a day of history has not seen every hour.
                alike = [np.arange(len(clock))]
            unknown = np.ones(len(expected), bool)
            for skipped, same in ((skipped, same) for skipped in masks for same in alike):
                measured = ~skipped[same]
                count = measured.sum(axis=0)
                total = (traffic[same] * measured).sum(axis=0)
                np.divide(total, count, out=expected, where=unknown & (count > 0))
                unknown &= count == 0
                if not unknown.any():
                    break
        return forecast * (self.history.stopped > (first if stopped_by is None else stopped_by))


def _period_of(hours: int) -> int:
    """Return after how many hours traffic is taken to repeat. A single week is too noisy."""
    return WEEK if hours >= 2 * WEEK else DAY


class History:
    """Finds what would mislead a forecast: sites that stopped or began late, and an empty tail.

    `clock` numbers each row's hour on the local clock.

    Attributes:
        stopped: For each site, the row from which it is silent for good, or infinity.
        began: For each site, the row before which it has only zeros, or minus infinity.
    """

    def __init__(self, trace: Trace, clock: Ints) -> None:
        self._trace, self._clock = trace, clock
        empty = trace._gaps.empty if trace._gaps else np.False_
        self._busy = (trace.traffic > 0) & ~empty
        self._live = np.flatnonzero(self._busy.any(axis=1))  # A silence of all stops no one site.
        self.stopped = _silent_sites(self._busy, clock, self._live[-SILENT_HOURS:])
        early = _silent_sites((self._busy | empty)[::-1], clock[::-1], slice(-SILENT_HOURS, None))
        self.began = len(clock) - early

    def notice_findings(self, ids: Sequence[str], oldest_row: int, noun: str = "site") -> None:
        """Tell the user what bears on a forecast that reads the rows from `oldest_row` on.

        `noun` says what the trace's columns are, and `ids` names them.
        """
        gaps = self._trace._gaps
        whole = self._busy & ~gaps.filled if gaps else self._busy
        faltering = _silent_sites(whole, self._clock, self._live[-DAY:])
        faltering[np.isfinite(self.stopped)] = np.inf
        began = np.where(self.began > oldest_row, self.began, np.inf)
        for rows, found, effect in (
            (self.stopped, "stopped reporting traffic", "is 0, so no RABS goes to serve it"),
            (faltering, "had only gaps or zeros of late", "still rests on earlier hours"),
            (began, "began late", "skips the zeros before that"),
        ):
            sites = sorted(np.flatnonzero(rows < np.inf).tolist(), key=lambda site: -rows[site])
            named = [f"{quoted(ids[at])} from {self._time(rows[at])}" for at in sites[:_MOST_NAMED]]
            if listed := ", ".join(named + ["..."] * (len(sites) > len(named))):
                notice(f"{counted(len(sites), noun)} {found} ({listed}). The forecast {effect}.")
        self._notice_empty_tail(ids, noun)

    def _notice_empty_tail(self, ids: Sequence[str], noun: str) -> None:
        # Each site counts for at most 1, or the loss of one large site would pass for that of all.
        traffic = self._trace.traffic * self._busy
        typical = traffic.sum(axis=0) / np.maximum(self._busy.sum(axis=0), 1)
        activity = np.minimum(traffic, typical, out=traffic) @ (1 / np.where(typical, typical, 1))
        if not (row := _quiet_from(activity, self._clock)):
            return
        tail, last = counted(len(activity) - row, "hour"), self._live[-1]
        fix = f"set until (--until {self._time(row)})" if self._trace.start else "drop those rows"
        notice(
            f"The trace is nearly empty for its last {tail}. Its last traffic is at {noun} "
            f"{quoted(ids[self._busy[last].argmax()])}, in the hour from {self._time(last)}. If "
            "those are stray rows or an unfinished export, they delay the schedule and can lower "
            f"the forecast. To leave them out, {fix}."
        )

    def _time(self, row: float) -> str:
        time = local_times(self._trace, [int(row)])[0]
        return time.isoformat(timespec="minutes") if self._trace.start else f"row {row:,}"


def _silent_sites(active: NDArray[np.bool_], clock: Ints, recent: Ints | slice) -> Floats:
    """Return each site's first silent row if, against its habit, it is silent in `recent`."""
    found = np.full(active.shape[1], np.inf)
    for site in np.flatnonzero(active[recent].sum(axis=0) <= _MOST_STRAY_HOURS):
        first = int(active[:, site].argmax())  # Earlier hours say nothing of its habit.
        if row := _quiet_from(
            active[first:, site].astype(float), clock[first:], _LEAST_MISSED_HOURS
        ):
            found[site] = first + row
    return found


def _quiet_from(activity: Floats, clock: Ints, least_missed: float = 0) -> int | None:
    """Return the row from which activity stays far below what is usual at those hours, if any.

    That row leaves the largest shortfall after it, so stray values do not move it.
    """
    slots = clock % _period_of(len(clock))
    usual = np.bincount(slots, activity)[slots] / np.bincount(slots)[slots]
    row = int(np.argmax(np.r_[0, np.cumsum(activity - _QUIET_SHARE * usual)]))
    dispersion = np.square(activity - usual).sum() / (usual.sum() or 1)
    return row if usual[row:].sum() > max(_LEAST_EVIDENCE * dispersion, least_missed) else None
