"""What schedules from history would have served in the trace's test windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rabs_gym.baselines.planning.forecast import Forecaster
from rabs_gym.baselines.planning.routing import fixed_sites, forecast_instance, solve_forecast
from rabs_gym.baselines.scoring.statistics import ratio_of_means, with_interval
from rabs_gym.envs.timetable import timetable
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.windows import disjoint_starts, split_hours
from rabs_gym.support.checks import Ints
from rabs_gym.support.wording import counted

_LEAST_GAIN = 1.01  # Any less is not worth a flight.
_LEAST_WINDOWS = 5  # Fewer all favour flying by luck alone in over one case in twenty.


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """What schedules would have gained over fixed cells in a trace's own past.

    Each of the trace's test windows is planned from earlier hours alone.

    Attributes:
        gain: The traffic that the schedules served, over that of as many mains-powered fixed
            cells at the sites that the same forecasts favoured. It is None if the trace has no
            test window, or if the fixed cells served nothing.
        gain_ci: Its 95% interval, from resampling the windows. One window gives None.
        pays: Whether flying gains at least 1%, with an interval above 1, over at least 5 windows.
        verdict: What follows from these, in a sentence.
        served: The traffic that the schedule served in each window.
        fixed_cells_serve: The traffic that the fixed cells served in each window.
        skipped_hours: Hours of one RABS that count for neither side, since the trace has no value
            at its site or at that of its fixed cell.
    """

    gain: float | None
    gain_ci: tuple[float, float] | None
    pays: bool
    verdict: str
    served: tuple[float, ...]
    fixed_cells_serve: tuple[float, ...]
    skipped_hours: int

    @property
    def windows(self) -> int:
        """The number of test windows."""
        return len(self.served)


def run_backtest(
    scenario: Scenario,
    top_k: int | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Backtest:
    """Plan each test window of the scenario's trace as if the trace ended just before it."""
    trace, horizon = scenario.traffic, scenario.horizon
    assert isinstance(trace, Trace)
    has_test = split_hours(len(trace.traffic), horizon)["test"]
    starts = disjoint_starts(len(trace.traffic), horizon, "test") if has_test else range(0)
    forecaster, totals = Forecaster(trace, horizon), []
    for first in starts:
        forecast = forecaster.forecast(first)
        instance = forecast_instance(scenario, forecast, forecaster.hours_of_day(first), top_k)
        table = timetable(instance, solve_forecast(instance, time_limit_s).actions)
        cells = fixed_sites(forecast, scenario.fleet)
        totals.append(_served(trace, first, table.sites[1:], table.serving, cells))
        progress(len(totals), len(starts))
    served, fixed, skipped = np.reshape(totals, (-1, 3)).T
    gain = interval = None
    if fixed.any():
        gain, low, high = ratio_of_means(served, fixed)
        interval = (low, high) if len(starts) > 1 else None
    pays, verdict = _judged(gain, interval, len(starts))
    return Backtest(
        gain=gain,
        gain_ci=interval,
        pays=pays,
        verdict=verdict,
        served=tuple(served.tolist()),
        fixed_cells_serve=tuple(fixed.tolist()),
        skipped_hours=int(skipped.sum()),
    )


def _served(
    trace: Trace, first: int, sites: Ints, serving: np.ndarray, cells: Ints
) -> tuple[float, float, int]:
    """Return the real traffic of the RABS and of the fixed cells, and the hours left out.

    A missing value is unknown, and not 0: a sensor that fails under a fixed cell would otherwise
    make flying look good. So RABS i and cell i are compared only in hours that have both values.
    """
    rows = first + np.arange(len(sites))[:, None]
    known = np.ones(sites.shape, bool)
    if gaps := trace._gaps:
        known = ~(gaps.empty[rows, sites] & serving) & ~gaps.empty[rows, cells]
    covered = np.zeros((len(sites), trace.traffic.shape[1]), bool)  # A site counts once an hour.
    covered[np.nonzero(serving & known)[0], sites[serving & known]] = True
    served = trace.traffic[rows[:, 0]][covered].sum()
    return served, trace.traffic[rows, cells][known].sum(), int((~known).sum())


def _judged(
    gain: float | None, interval: tuple[float, float] | None, windows: int
) -> tuple[bool, str]:
    """Return whether flying pays, and the words for it."""
    if not windows:
        return False, "The trace is too short for a backtest, which needs twice the horizon."
    if gain is None:
        return False, "The backtest shows nothing, since its fixed cells had no traffic to serve."
    if gain < _LEAST_GAIN:
        highest = interval[1] if interval else gain
        how = "more" if highest < 1 / _LEAST_GAIN else "about as much"
        return False, f"Flying does not pay here: fixed cells serve {how}."
    if interval and interval[0] <= 1:
        return False, "Flying does not pay here by more than chance could explain."
    if windows < _LEAST_WINDOWS:
        return False, f"Flying may pay, but it takes {_LEAST_WINDOWS} test windows to be sure."
    return True, f"Flying pays here: it serves {gain - 1:.0%} more than fixed cells."


def in_words(backtest: Backtest, scenario: Scenario) -> str:
    """Return the gain and the verdict as lines for a person to read."""
    if backtest.gain is None:
        return backtest.verdict
    estimate = (backtest.gain, *(backtest.gain_ci or [backtest.gain] * 2))
    fleet = scenario.fleet
    who, cells = ("one RABS", "a fixed cell")
    if fleet > 1:
        who, cells = f"{fleet} RABS", f"{fleet} fixed cells"
    return (
        f"Planned from history alone, {who} served "
        f"{with_interval(estimate, backtest.windows, '.2f')} times as much as {cells}\nchosen from "
        f"the same forecast, over {counted(backtest.windows, 'test window')} of "
        f"{counted(scenario.horizon, 'hour')}.\n{backtest.verdict}"
    )


def backtest_json(backtest: Backtest) -> dict[str, object]:
    """Return the backtest as the commands print it under --json."""
    return {"windows": backtest.windows} | vars(backtest)
