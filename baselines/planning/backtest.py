"""What schedules from history would have served in the trace's test windows."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_sites
from rabs_gym.baselines.planning.forecast import SILENT_HOURS, Forecaster
from rabs_gym.baselines.planning.routing import forecast_instance, solve_forecast
from rabs_gym.baselines.scoring.statistics import ratio_of_means, with_interval
from rabs_gym.envs.trajectory import Timetable, timetable
from rabs_gym.problem.layout import Layout
from rabs_gym.problem.radio import NOBODY, at_sites, radio_of
from rabs_gym.problem.rules import rules_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.windows import disjoint_starts, split_hours
from rabs_gym.support.checks import Bools, Floats, Ints
from rabs_gym.support.errors import notice
from rabs_gym.support.wording import counted, spelled

_LEAST_GAIN = 1.01  # Any less is not worth a flight.
_LEAST_WINDOWS = 5  # Fewer all favour flying by luck alone in over one case in twenty.
# One hour of a RABS and of a fixed cell. The first four fields have a value for each of the two.
_PAIR = np.dtype(
    [
        ("real", float, 2),  # Its measured demand, before any capacity.
        ("expected", float, 2),  # The forecast of that.
        ("hidden", float, 2),  # The forecast of its other demand.
        ("blind", float, 2),  # The share of it with a gap and with no whole hour to forecast from.
        ("skipped", bool),  # Either has a gap.
        ("tied", bool),  # They serve the same site.
    ]
)
_SIDED = "real", "expected", "hidden", "blind"


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """What schedules would have gained over fixed cells in a trace's own past.

    Each of the trace's test windows is planned from earlier hours alone. With docks, each window
    starts where the one before flew home to, with the charge that was left.

    Attributes:
        gain: The traffic that the schedules served, over that of as many mains-powered fixed
            cells at the sites that the same forecasts favoured. It is None if the trace has no
            test window, if the fixed cells served nothing, or if too little was measured.
        gain_ci: Its 95% interval, from resampling the windows. One window gives None.
        pays: Whether flying gains at least 1%, with an interval above 1, over at least 5 windows.
            It counts traffic alone, and no costs.
        verdict: What follows from these, in words.
        served: The traffic that the schedule served in each window.
        fixed_cells_serve: The traffic that the fixed cells served in each window.
        skipped_hours: Hours of one RABS with a gap at its site or at that of its fixed cell. Both
            sides' traffic is estimated for those or, with a range, that of the points with a gap.
        windows_cut_short: How many windows' solves the time limit stopped, which lowers the gain.
    """

    gain: float | None
    gain_ci: tuple[float, float] | None
    pays: bool
    verdict: str
    served: tuple[float, ...]
    fixed_cells_serve: tuple[float, ...]
    skipped_hours: int
    windows_cut_short: int = 0

    @property
    def windows(self) -> int:
        """The number of test windows."""
        return len(self.served)


def run_backtest(
    scenario: Scenario,
    top_k: int | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Plan each test window of the scenario's trace as if the trace ended just before it."""
    trace, horizon = scenario.traffic, scenario.horizon
    assert isinstance(trace, Trace)
    has_test = split_hours(len(trace.traffic), horizon)["test"]
    starts = disjoint_starts(len(trace.traffic), horizon, "test") if has_test else range(0)
    forecaster, cut_short = Forecaster(trace, horizon), 0
    pairs = np.zeros((len(starts), horizon, scenario.fleet), _PAIR)
    for window, first in enumerate(starts):
        # All windows have the same sites. One that stops too late to be left out has a gap.
        forecast = forecaster.forecast(first, stopped_by=starts[0] - SILENT_HOURS)
        rows = np.arange(first, first + horizon)
        gaps = (rows[:, None] >= forecaster.history.stopped) & (forecast > 0)
        if trace._gaps:
            gaps |= trace._gaps.filled[rows]
        instance = forecast_instance(scenario, forecast, forecaster.hours_of_day(first), top_k)
        cells = np.array(instance.starts)  # By default they are the same.
        if scenario.start_site is not None or scenario.docks:
            # A fleet's solver is swayed by the order of the starts.
            keys = [cells] if scenario.range_m is None else scenario.sites[cells].T
            instance = replace(instance, start_site=tuple(cells[np.lexsort(keys)].tolist()))
            cells = fixed_sites(scenario, forecast, scenario.fleet)
        deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
        plan = solve_forecast(instance, time_limit_s)
        cut_short += not plan.optimal and time.monotonic() >= deadline
        table = timetable(instance, plan.actions)
        blind = gaps & forecaster.never_measured(first)
        pairs[window] = _paired(scenario, cells, table, forecast, trace.traffic[rows], gaps, blind)
        if scenario.docks:  # A full battery in each window would be a charge that takes no time.
            rules, last = rules_of(instance), table.sites[-1]
            left_j = (table.battery_j[-1] - rules.home_mj[last] / 1000).min()
            scenario = replace(scenario, start_site=rules.dock_of[last], start_battery_j=left_j)
        if progress:
            progress(window + 1, len(starts))
    return _scored(pairs, cut_short, scenario.capacity)


def _paired(
    layout: Layout,
    cells: Ints,
    table: Timetable,
    forecast: Floats,
    real: Floats,
    gaps: Bools,
    blind: Bools,
) -> np.ndarray:
    """Return a `_PAIR` for each hour and fixed cell. Each side counts a point's demand once."""
    own = np.where(table.serving, table.sites[1:], NOBODY)
    partners = np.array([*map(partial(_partners, cells), own, at_sites(layout, forecast))])
    pairs, radio = np.zeros(own.shape, _PAIR), radio_of(layout)._replace(capacity=np.inf)
    pairs["tied"] = np.take_along_axis(own, partners, axis=1) == cells

    def loads(demand: Floats | Bools) -> Floats:
        fixed = radio.served(demand.astype(float), np.broadcast_to(cells, own.shape))
        flying = np.take_along_axis(radio.served(demand.astype(float), own), partners, axis=1)
        # The same sites serve alike, whichever RABS is first for a point midway between two.
        return np.dstack([np.where(pairs["tied"].all(axis=1, keepdims=True), fixed, flying), fixed])

    pairs["skipped"], weights = loads(gaps).any(axis=2), np.ones(forecast.shape)
    if layout.range_m is None:  # A gap at either site hides the whole pair.
        whole = ~pairs["skipped"][..., None]
        parts = loads(real) * whole, loads(forecast) * whole, loads(forecast) * ~whole
    else:  # Most cells may have a gap at some point, so their other points still count.
        parts = loads(real * ~gaps), loads(forecast * ~gaps), loads(forecast * gaps)
        weights *= forecast.mean(axis=0)
    pairs["real"], pairs["expected"], pairs["hidden"] = parts
    pairs["blind"] = loads(weights * blind) / np.where(usual := loads(weights), usual, 1)
    return pairs


def _partners(cells: Ints, sites: Ints, expected: Floats) -> Ints:
    """Return the RABS that stands against each fixed cell in an hour.

    A cell ties if any RABS serves its site. The other cells get the other sites that are served,
    the best with the best, so the order of the RABS plays no part. A cell that is left over stands
    against a RABS that sleeps, or that shares a site.
    """
    served, first = np.unique(sites, return_index=True)
    tied, elsewhere = np.isin(cells, served), ~np.isin(served, [NOBODY, *cells])
    others = first[elsewhere][np.argsort(-expected[served[elsewhere]], kind="stable")]
    partners = np.empty(len(cells), np.int64)
    partners[tied] = first[np.searchsorted(served, cells[tied])]
    partners[~tied] = [*others, *np.setdiff1d(np.arange(len(sites)), first[served != NOBODY])]
    return partners


def _scored(pairs: np.ndarray, cut_short: int, capacity: float | None = None) -> Backtest:
    """Add up the pairs, whose shape is (windows, hours, fleet), and judge the gain.

    Leaving out what gaps hide would shift the weight between the pairs that tie and those that
    differ, and the bare forecast would flatter flying. So each side takes its forecast for that,
    scaled by how that side's forecast fared where pairs of the same kind were measured. A blind
    side has no forecast to speak of, and scales the pair's larger one.
    """
    totals, widening = np.zeros((2, len(pairs), 2))
    larger, enough = (pairs["expected"] + pairs["hidden"]).max(axis=-1), True
    for side, tied in product(range(2), (True, False)):
        kind = pairs["tied"] == tied
        real, expected, hidden, blind = (pairs[name][..., side] * kind for name in _SIDED)
        scale = _scale(expected, real)
        whole = kind & ~pairs["skipped"]
        guessed = blind * larger * _scale(larger * whole, real * whole)
        demand = real + hidden * scale * (blind < 1) + guessed
        totals[:, side] += demand.clip(max=capacity or np.inf).sum(axis=(1, 2))
        # Estimates have no noise, so for the interval the measured errors stand for theirs too.
        seen, unseen = expected.sum(), hidden.sum()
        errors = (real - expected * scale).sum(axis=(1, 2))
        widening[:, side] += errors * (unseen / seen if seen else 0)
        enough &= tied or seen >= unseen
    measured = ~pairs["skipped"] | pairs["expected"].any(axis=-1)
    gain, interval, pays = None, None, False
    verdict = "The backtest shows nothing, since its fixed cells had no traffic to serve."
    if not len(pairs):
        verdict = "The trace is too short for a backtest, which needs twice the horizon."
    elif not enough:
        verdict = "The backtest gives no verdict: gaps hide most of what flying would have changed."
    elif totals[:, 1].any():
        gain, low, high = ratio_of_means(*(totals + widening).T)
        interval = (low, high) if len(pairs) > 1 else None
        pays, verdict = _judged(gain, interval, measured.any(axis=(1, 2)).sum())
    if cut_short:
        cut = f"The time limit cut {cut_short} of {counted(len(pairs), 'window')} short"
        verdict += f" {cut}."
        notice(f"{cut}, so the backtest's gain may be too low. Raise {spelled('time_limit_s')}.")
    return Backtest(
        gain=gain,
        gain_ci=interval,
        pays=pays,
        verdict=verdict,
        served=tuple(totals[:, 0].tolist()),
        fixed_cells_serve=tuple(totals[:, 1].tolist()),
        skipped_hours=int(pairs["skipped"].sum()),
        windows_cut_short=cut_short,
    )


def _scale(expected: Floats, real: Floats) -> float:
    """Return the factor that makes a forecast's total right."""
    return real.sum() / expected.sum() if expected.any() else 1


def _judged(gain: float, interval: tuple[float, float] | None, windows: int) -> tuple[bool, str]:
    """Return whether the gain is clear, and the words for it. `windows` counts those with data."""
    low, high = interval or (gain, gain)
    amount = f"{abs(gain - 1):.0%} {'more' if gain > 1 else 'less'} traffic than"
    doubt = ""
    if 1 / _LEAST_GAIN <= gain < _LEAST_GAIN:
        amount = "about as much traffic as"
    elif low <= 1 <= high:
        doubt = ", which chance could explain"
    elif windows < _LEAST_WINDOWS:
        doubt = f", but it takes {_LEAST_WINDOWS} measured windows to be sure"
    words = f"In the backtest, flying served {amount} fixed cells{doubt}. Costs are not counted."
    return gain >= _LEAST_GAIN and not doubt, words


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
