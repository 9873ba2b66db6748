"""What would mislead a forecast: sites that stopped or began late, and a nearly empty tail."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import notice
from rabs_gym.support.wording import counted, quoted

DAY, WEEK = 24, 168
SILENT_HOURS = 3 * DAY  # A silence must outlast a weekend.
_MOST_STRAY_HOURS = 3
_MOST_NAMED = 4
_LEAST_MISSED_HOURS = 12  # A weekly market that misses one week has not closed.
_QUIET_SHARE = 0.25  # Of the usual activity.
_LEAST_EVIDENCE = 24  # The usual activity over its variance-to-mean ratio: about 5 sigma, squared.


def period_of(hours: int) -> int:
    """Return after how many hours traffic is taken to repeat. A single week is too noisy."""
    return WEEK if hours >= 2 * WEEK else DAY


class History:
    """Looks at both ends of a trace. `clock` numbers each row's hour on the local clock.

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

    def notice_findings(self, ids: Sequence[str], oldest_row: int) -> None:
        """Tell the user what bears on a forecast that reads the rows from `oldest_row` on."""
        gaps = self._trace._gaps
        whole = self._busy & ~gaps.filled if gaps else self._busy
        faltering = _silent_sites(whole, self._clock, self._live[-DAY:])
        faltering[np.isfinite(self.stopped)] = np.inf
        began = np.where(self.began > oldest_row, self.began, np.inf)
        for rows, found, effect in (
            (self.stopped, "stopped reporting traffic", "is 0, so no RABS is sent there"),
            (faltering, "had only gaps or zeros of late", "still rests on earlier hours"),
            (began, "began late", "skips the zeros before that"),
        ):
            sites = sorted(np.flatnonzero(rows < np.inf).tolist(), key=lambda site: -rows[site])
            named = [f"{quoted(ids[at])} from {self._time(rows[at])}" for at in sites[:_MOST_NAMED]]
            if listed := ", ".join(named + ["..."] * (len(sites) > len(named))):
                notice(f"{counted(len(sites), 'site')} {found} ({listed}). The forecast {effect}.")
        self._notice_empty_tail(ids)

    def _notice_empty_tail(self, ids: Sequence[str]) -> None:
        # Each site counts for at most 1, or the loss of one large site would pass for that of all.
        traffic = self._trace.traffic * self._busy
        typical = traffic.sum(axis=0) / np.maximum(self._busy.sum(axis=0), 1)
        activity = np.minimum(traffic, typical, out=traffic) @ (1 / np.where(typical, typical, 1))
        if not (row := _quiet_from(activity, self._clock)):
            return
        tail, last = counted(len(activity) - row, "hour"), self._live[-1]
        fix = f"set until (--until {self._time(row)})" if self._trace.start else "drop those rows"
        notice(
            f"The trace is nearly empty for its last {tail}. Its last traffic is at site "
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
    slots = clock % period_of(len(clock))
    usual = np.bincount(slots, activity)[slots] / np.bincount(slots)[slots]
    row = int(np.argmax(np.r_[0, np.cumsum(activity - _QUIET_SHARE * usual)]))
    dispersion = np.square(activity - usual).sum() / (usual.sum() or 1)
    return row if usual[row:].sum() > max(_LEAST_EVIDENCE * dispersion, least_missed) else None
