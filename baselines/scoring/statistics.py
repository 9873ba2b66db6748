"""Averages of shares, and their bootstrap intervals."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.share import share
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


def mean(values: Floats) -> Any:
    return values.mean(axis=-1)


def interquartile_mean(values: Floats) -> Any:
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def estimate(
    statistic: Callable[[Floats], Any], shares: Floats, minus: Floats | None = None
) -> Estimate:
    """A statistic of shares, shape (runs, instances), or its difference between two policies.

    Each resample draws instances, the same for all runs and both policies, and then draws each
    policy's runs. So the interval covers the luck of the suite and the luck of training.
    """
    tables = [shares] if minus is None else [shares, minus]

    def of(drawn: list[Floats]) -> Any:
        return statistic(drawn[0]) - sum(map(statistic, drawn[1:]))

    return _bootstrap(of, tables)


def ratio_of_means(above: Floats, below: Floats) -> Estimate:
    """Of two measurements on the same instances. Where both are 0, they count as equal."""

    def of(drawn: list[Floats]) -> Any:
        return share(*map(mean, drawn))

    return _bootstrap(of, [above[None], below[None]])


def _bootstrap(statistic: Callable[[list[Floats]], Any], tables: list[Floats]) -> Estimate:
    """SciPy's bootstrap resamples along one axis; runs and instances need two."""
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
