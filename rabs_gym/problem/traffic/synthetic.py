"""The built-in traffic: the paper's model, lasting hotspots, or daily rhythms."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.instance import default_hours
from rabs_gym.support.checks import Floats
from rabs_gym.support.kernels import long_kernel

Rng = np.random.Generator | np.random.RandomState

# Hotspots: half of the variance lasts, and the rest has a lag-1 correlation of 0.8, so log
# traffic has 0.9. In space the moving part fades like a Gaussian of this length.
_LASTING_SHARE = 0.5
_PERSISTENCE = 0.8
_CORRELATION_LENGTH_M = 300.0
_WAVES = 32
# Commute: the shares of the variance of log traffic. The rest is new in each hour.
_LEVEL_SHARE, _RHYTHM_SHARE = 0.3, 0.6
_HARMONICS = 4


class TrafficSource(Protocol):
    """Draws episodes of one horizon on one site list."""

    @property
    def scale(self) -> float:
        """The typical traffic at an epoch's best site."""

    def draw(self, rng: Rng, traffic: Floats) -> Floats:
        """Fill `traffic`, shape (epochs, sites), and return each epoch's hour of day."""


def daily_volume(hour: ArrayLike) -> Floats:
    """Return the paper's V(n), the level of traffic at an hour of day."""
    angle = np.pi / 12 * np.asarray(hour)
    return (
        173.29
        + 89.83 * np.sin(angle + 3.08)
        + 52.6 * np.sin(2 * angle + 2.08)
        + 16.68 * np.sin(3 * angle + 1.13)
    )


def typical_best(site_count: int, sigma: float) -> float:
    """Return the typical traffic of an epoch's best site, in any of the built-in models."""
    largest_normal = NormalDist().inv_cdf((site_count - 0.375) / (site_count + 0.25))  # Blom
    return 173.29 * math.exp(sigma * (largest_normal - 0.5))


class PaperTraffic:
    """Draws log-normal traffic around the daily volume, anew for every site and epoch."""

    def __init__(self, sites: Floats, horizon: int, sigma: float) -> None:
        self._sigma = sigma
        self._hours = default_hours(horizon)
        # As printed in the paper. The mean-preserving form has sigma squared, which would only
        # multiply all traffic by a constant.
        self._log_mean = np.log(daily_volume(self._hours))[:, None] - sigma / 2
        self.scale = typical_best(len(sites), sigma)

    def draw(self, rng: Rng, traffic: Floats) -> Floats:
        return self.draw_many([rng], traffic[None])

    def draw_many(self, rngs: Sequence[Rng], traffic: Floats) -> Floats:
        """Fill in an episode for each generator, in few calls that release the GIL."""
        self._write_normals(rngs, traffic)
        traffic *= self._sigma
        traffic += self._log_mean
        np.exp(traffic, out=traffic)
        return self._hours

    def _write_normals(self, rngs: Sequence[Rng], out: Floats) -> None:
        """Write a standard normal into each cell. These are independent; subclasses mix them."""
        for rng, row in zip(rngs, out, strict=True):
            if isinstance(rng, np.random.Generator):
                rng.standard_normal(out=row)
            else:
                row[:] = rng.standard_normal(row.shape)


class HotspotTraffic(PaperTraffic):
    """Draws the paper's marginals from a lasting level for each site and a field that drifts.

    The field is a sum of plane waves with random weights. That gives every site unit variance
    and needs no sites-by-sites covariance matrix.
    """

    def __init__(self, sites: Floats, horizon: int, sigma: float) -> None:
        super().__init__(sites, horizon, sigma)
        wave = np.arange(_WAVES) + 0.5
        number = np.sqrt(-2 * np.log(wave / _WAVES)) / _CORRELATION_LENGTH_M
        heading = wave * np.pi * (3 - math.sqrt(5))  # The golden angle spreads them evenly.
        phase = (number * np.stack([np.cos(heading), np.sin(heading)])).T @ sites.T
        weight = math.sqrt((1 - _LASTING_SHARE) / _WAVES)
        self._waves = np.concatenate([np.cos(phase), np.sin(phase)]) * weight

    def _write_normals(self, rngs: Sequence[Rng], out: Floats) -> None:
        count, horizon, sites = out.shape
        drawn = np.empty((count, sites + horizon * len(self._waves)))
        super()._write_normals(rngs, drawn)
        weights = drawn[:, sites:].reshape(count, horizon, -1).copy()
        _correlate_in_time(weights)
        np.matmul(weights, self._waves, out=out)
        out += drawn[:, None, :sites] * math.sqrt(_LASTING_SHARE)


class CommuteTraffic(PaperTraffic):
    """Draws the paper's marginals from a level and a daily rhythm that each site keeps.

    A rhythm is a sum of the day's first four harmonics, with independent normal weights.
    """

    def __init__(self, sites: Floats, horizon: int, sigma: float) -> None:
        super().__init__(sites, horizon, sigma)
        angles = np.outer(self._hours, np.arange(1, _HARMONICS + 1)) * (np.pi / 12)
        waves = np.hstack([np.cos(angles), np.sin(angles)]) * math.sqrt(_RHYTHM_SHARE / _HARMONICS)
        self._habits = np.column_stack([np.full(horizon, math.sqrt(_LEVEL_SHARE)), waves])

    def _write_normals(self, rngs: Sequence[Rng], out: Floats) -> None:
        (count, horizon, sites), terms = out.shape, self._habits.shape[1]
        drawn = np.empty((count, terms + horizon, sites))
        super()._write_normals(rngs, drawn)
        np.matmul(self._habits, drawn[:, :terms], out=out)
        out += drawn[:, terms:] * math.sqrt(1 - _LEVEL_SHARE - _RHYTHM_SHARE)


@long_kernel
def _correlate_in_time(normals: Floats) -> None:
    fresh = math.sqrt(1 - _PERSISTENCE**2)
    for each in normals:
        for epoch in range(1, len(each)):
            for i in range(each.shape[1]):
                each[epoch, i] = _PERSISTENCE * each[epoch - 1, i] + fresh * each[epoch, i]


MODELS = {"paper": PaperTraffic, "hotspots": HotspotTraffic, "commute": CommuteTraffic}
