"""The numbers that the paper states, beside ours with 95% bootstrap intervals."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import DegenerateDataWarning, bootstrap

from rabs_gym.baselines.paper.experiments import HORIZON, Results, Sweep
from rabs_gym.support.checks import Floats

_RESAMPLES = 2000
_PUBLISHED_PERCENT = {
    (24, "flight"): 66,
    (24, "communication"): 30,
    (72, "flight"): 26,
    (72, "communication"): 61,
}
_PUBLISHED_GAIN = {1.0: 3.0, 1.5: 3.8}


class Finding(NamedTuple):
    """A row of the table. `paper` is None if it states no figure, and ours NaN if we find none."""

    figure: str
    paper: float | None
    ours: float
    low: float
    high: float
    decimals: int


def findings(results: Results) -> list[Finding]:
    main, rows = results.main, []
    for (horizon, use), percent in _PUBLISHED_PERCENT.items():
        share = ratio(100 * main.at(main.energy_j[use], horizon), main.at(main.total_j, horizon))
        rows.append(Finding(f"{use.capitalize()}, % of energy, N={horizon}", percent, *share, 1))
    for sigma, sweep in results.by_sigma.items():
        gain = ratio(sweep.at(sweep.rabs, HORIZON), sweep.at(sweep.fixed[1], HORIZON))
        name = f"Gain over one fixed cell, N={HORIZON}, sigma {sigma}"
        rows.append(Finding(name, _PUBLISHED_GAIN[sigma], *gain, 2))
    for name, published, lead, end in (
        ("Beats five fixed cells from N", 16, main.rabs - main.fixed[5], 0),
        ("Beats five fixed cells up to N", 41, main.rabs - main.fixed[5], -1),
        ("Unlimited battery beats six fixed cells from N", 24, main.unlimited - main.fixed[6], 0),
    ):
        rows.append(Finding(name, published, *window_end(main, lead, end), 0))
    p1 = results.methods["P1"]
    for name, served in results.methods.items():
        if name != "P1":
            rows.append(Finding(f"{name} / P1, N={HORIZON}", None, *ratio(served, p1), 3))
    return rows


def ratio(above: Floats, below: Floats) -> tuple[float, float, float]:
    """Return a ratio of means and its interval. The two arrays are paired by instance."""
    return _with_interval(np.stack([above, below], axis=1), lambda means: means[0] / means[1])


def window_end(sweep: Sweep, lead: Floats, end: int) -> tuple[float, float, float]:
    """Return the first (0) or last (-1) horizon with a positive mean lead, and its interval."""

    def horizon(means: Floats) -> float:
        ahead = np.flatnonzero(means > 0)
        return sweep.horizons[ahead[end]] if len(ahead) else math.nan

    return _with_interval(lead, horizon)


def _with_interval(rows: Floats, of_means: Callable[[Floats], float]) -> tuple[float, float, float]:
    """Resample whole instances, the rows, since each one's columns share its traffic."""
    # A resample without a window makes the interval NaN, and scipy would warn of it.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DegenerateDataWarning)
        interval = bootstrap(
            (np.arange(len(rows)),),
            lambda picked: float(of_means(rows[picked].mean(axis=0))),
            vectorized=False,
            n_resamples=_RESAMPLES,
            batch=100,
            method="percentile",
            rng=np.random.default_rng(0),
        ).confidence_interval
    return float(of_means(rows.mean(axis=0))), float(interval.low), float(interval.high)
