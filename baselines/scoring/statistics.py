"""Averages of shares, and their bootstrap intervals."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.comparators import share
from rabs_gym.support.checks import Floats

_RESAMPLES = 4000
_MOST_VALUES_AT_ONCE = 2_000_000


class Estimate(NamedTuple):
    """A value and its 95% interval.

    Attributes:
        value: The estimate itself.
        low: The lower end of the interval.
        high: The upper end of the interval.
    """

    value: float
    low: float
    high: float


def with_interval(estimate: Sequence[float], instances: int, form: str = "z.3f") -> str:
    """Return "0.891 [0.889, 0.894]", or the value alone if it is from a single instance."""
    value, low, high = (format(each, form) for each in estimate)
    return f"{value} [{low}, {high}]" if instances > 1 else value


def mean(values: Floats) -> Floats:
    return values.mean(axis=-1)


def interquartile_mean(values: Floats) -> Floats:
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def estimate(
    statistic: Callable[[Floats], Floats], shares: Floats, minus: Floats | None = None
) -> Estimate:
    """Return a statistic of shares, shape (runs, instances), less that of any `minus`.

    Each resample draws instances, the same for all runs and both policies, and then draws each
    policy's runs. So the interval covers the luck of the suite and the luck of training.
    """
    tables = [shares] if minus is None else [shares, minus]
    return _bootstrap(lambda drawn: statistic(drawn[0]) - sum(map(statistic, drawn[1:])), tables)


def ratio_of_means(above: Floats, below: Floats) -> Estimate:
    """Return the ratio of two measurements on the same instances. It is 1 where both are 0."""
    return _bootstrap(lambda drawn: share(*map(mean, drawn)), [above[None], below[None]])


def _bootstrap(statistic: Callable[[list[Floats]], Floats], tables: list[Floats]) -> Estimate:
    """Resample both runs and instances. SciPy's bootstrap would resample along one axis only."""
    from scipy.special import ndtr, stdtrit

    count, rng = tables[0].shape[1], np.random.default_rng(0)
    batch = min(max(_MOST_VALUES_AT_ONCE // sum(table.size for table in tables), 1), _RESAMPLES)
    resampled = []
    for _ in range(math.ceil(_RESAMPLES / batch)):
        instances = rng.integers(count, size=(batch, 1, count))
        drawn = [t[rng.integers(len(t), size=(batch, len(t), 1)), instances] for t in tables]
        resampled.append(statistic([each.reshape(batch, -1) for each in drawn]))
    # Plain percentiles are too narrow for a trace's few windows: widen them as Student's t would.
    tail = ndtr(math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.025)) if count > 1 else 0.025
    low, high = np.quantile(np.concatenate(resampled), [tail, 1 - tail])
    value = statistic([table.reshape(1, -1) for table in tables])[0]
    return Estimate(float(value), float(low), float(high))
