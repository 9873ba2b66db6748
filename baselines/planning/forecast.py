"""Forecasts each site's traffic by its mean at the same local hour in earlier weeks."""

import numpy as np

from rabs_gym.baselines.planning.history import DAY, WEEK, History, period_of
from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.support.checks import Floats, Ints

LOOKBACK_HOURS = 8 * WEEK


class Forecaster:
    """Forecasts `horizon` hours from any row of a trace, or from its end."""

    def __init__(self, trace: Trace, horizon: int) -> None:
        self._trace, self._horizon = trace, horizon
        times = local_times(trace, range(len(trace.traffic) + horizon))
        # Hours on the local clock, which stands still or jumps where daylight saving time changes.
        self._clock = np.array([time.toordinal() * DAY + time.hour for time in times])
        self.history = History(trace, self._clock[: len(trace.traffic)])

    def hours_of_day(self, first: int) -> Ints:
        return self._clock[first : first + self._horizon] % DAY

    def rows_read(self, first: int) -> slice:
        """Return the rows that a forecast from row `first` reads. They all come before it."""
        oldest = self._clock[first] - LOOKBACK_HOURS
        return slice(int(np.argmax(self._clock[: first + 1] >= oldest)), first)

    def period(self, first: int) -> int:
        """Return the hours after which traffic is taken to repeat: a week, or else a day."""
        return period_of(self._clock[first] - self._clock[0])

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
        for expected, hour in zip(forecast, self._clock[first:], strict=False):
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
