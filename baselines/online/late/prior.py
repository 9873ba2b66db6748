"""What training traffic says about a scenario before an episode starts.

The model is `log(traffic / scale + offset) = mean + spread * deviation`, where the mean and the
spread belong to a site and an hour of day. The deviation has variance 1, and is the sum of

- a level, and the day's first four harmonics, whose weights last for the episode;
- a drift, which fades from hour to hour as a first-order autoregression;
- noise, which is new in each hour.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import cached_fit, traffic_key, training_instances
from rabs_gym.envs.order import hour_of
from rabs_gym.envs.units import units_of
from rabs_gym.problem.instance import Instance, seen_traffic
from rabs_gym.problem.radio import at_sites
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.windows import disjoint_starts
from rabs_gym.support.checks import Floats, Ints, check_int
from rabs_gym.support.errors import RabsError

Prior = Mapping[str, Any]  # As `prior_for` returns it.

HARMONICS = 4
_SAMPLED_VALUES = 4_000_000
_LONGEST_LAG = 48
_PERSISTENCES = (0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)
# A large offset keeps zeros and small counts from passing for large deviations.
_LOG_NORMAL_OFFSET, _COUNTS_OFFSET = 1e-5, 0.6
# A real city changes after its training hours. This is the spread of the log of the factor by which
# a site's traffic is taken to have changed, and how that falls on the level and the harmonics.
_CHANGE, _CHANGE_SHARES = 0.6, np.array([0.75, 0.1, 0.075, 0.05, 0.025])
_LEAST_SPREAD, _LEAST_NOISE = 0.01, 0.01


def prior_for(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's prior. It comes from training traffic alone, and is cached on disk.

    Returns:
        positions: Of the sites, as observations give them.
        hourly: Shape (3, 24, sites + 1). For each hour and site: the mean, the spread, and how far
            the log of the mean traffic lies above the mean of the log. The last column is for a
            site that is not on the list.
        shares: Of the deviation's variance: the level's, each harmonic's, the drift's and the
            noise's.
        persistence: The correlation of the drift from one hour to the next.
        offset: What is added to the traffic before the logarithm is taken.
        delay: The scenario's.
    """
    return cached_fit("prior", scenario, lambda each: [*traffic_key(each), each.scale], _estimate)


def check_prior(prior: Prior) -> None:
    """Refuse a prior that `prior_for` could not have returned, since kernels trust its shapes."""
    sites = len(prior["positions"])
    shapes = {"positions": (sites, 2), "hourly": (3, 24, sites + 1), "shares": (HARMONICS + 3,)}
    for name, shape in (shapes | {"persistence": (), "offset": (), "delay": ()}).items():
        if not sites or prior[name].shape != shape or not np.isfinite(prior[name]).all():
            raise RabsError(f"The prior's {name} must be finite numbers of shape {shape}.")
    check_int("The prior's delay", prior["delay"].item())
    positive = prior["hourly"][1].min(), prior["shares"][-1], prior["offset"]
    if min(positive) <= 0 or prior["shares"].min() < 0 or not 0 <= prior["persistence"] < 1:
        raise RabsError("The prior has a variance, an offset or a persistence that is impossible.")


def expected_traffic(hourly: Any, offset: Any, deviation: Any, variance: Any) -> Any:
    """Return the mean traffic, in units of `scale`, given a deviation's mean and variance."""
    mean, spread, excess = hourly
    return np.maximum(
        np.exp(np.minimum(mean + spread * deviation + excess * variance, 9)) - offset, 0
    )


def expected_from_report(prior: Prior, report: Any, sites: Any, hour: Any, epoch: Any) -> Any:
    """Return the traffic to expect at sites now, from one report of each and with no memory.

    Traffic is in raw units, so the prior must come with its `scale`. The other arguments are
    broadcast against each other.
    """
    lag, hourly, offset = np.minimum(epoch, prior["delay"]), prior["hourly"], prior["offset"]
    mean, spread, _ = hourly[:, hour_of(hour - lag), sites]
    kept = _correlations(lag, prior["persistence"]) @ prior["shares"]
    deviation = kept * (np.log(report / prior["scale"] + offset) - mean) / spread
    now = expected_traffic(hourly[:, hour_of(hour), sites], offset, deviation, 1 - kept**2)
    return np.where(lag == 0, report, now * prior["scale"])


def expected_at(instance: Instance, sites: Any, prior: Prior) -> Floats:
    """Return `expected_from_report` for a row of sites in each epoch."""
    report = np.take_along_axis(at_sites(instance, seen_traffic(instance)), sites, axis=1)
    hours, epochs = instance.hours[:, None], np.arange(instance.horizon)[:, None]
    return expected_from_report(prior, report, sites, hours, epochs)


def _correlations(lag: Any, persistence: Any) -> Floats:
    """Return how much each part of the deviation keeps after a lag, along a new last axis."""
    lag = np.asarray(lag)[..., None]
    lasting = np.cos(lag * np.arange(HARMONICS + 1) * (np.pi / 12))
    return np.concatenate([lasting, persistence**lag, lag == 0], axis=-1)


def _estimate(scenario: Scenario) -> dict[str, Any]:
    """Fit the model by the method of moments."""
    count = int(np.clip(_SAMPLED_VALUES // (scenario.horizon * len(scenario.sites)), 8, 400))
    if measured := isinstance(scenario.traffic, Trace):
        starts = disjoint_starts(len(scenario.traffic.traffic), scenario.horizon, "train")
        instances = [scenario.window(start) for start in starts[-4 * count :]]
    else:
        instances = list(training_instances(scenario, count, stream=5))
    traffic = np.array([each.site_traffic / scenario.scale for each in instances], np.float32)
    hours = hour_of([each.hours for each in instances])
    offset = _COUNTS_OFFSET if measured or not traffic.all() else _LOG_NORMAL_OFFSET
    logs = np.log(traffic + np.float32(offset))

    # The days of a drawn episode may all be alike, so it counts as one sample.
    hourly = _hourly(logs, hours, most_samples=np.inf if measured else count)
    if measured:
        changing = _CHANGE * (1 - offset / np.exp(hourly[0]))
        hourly[1] = np.hypot(hourly[1], changing)
    deviations = (logs - hourly[0, hours, :-1]) / hourly[1, hours, :-1]
    shares, persistence = _split_variance(deviations, weights=traffic.mean(axis=(0, 1)) + 1e-9)
    if measured:  # The variance that training does not show is that of the change.
        shares[: HARMONICS + 1] += max(1 - shares.sum(), 0) * _CHANGE_SHARES
    shares[-1] = max(shares[-1], _LEAST_NOISE * shares.sum(), 1e-4)
    return {
        "positions": units_of(scenario).positions[:-1],
        "hourly": hourly,
        "shares": shares / shares.sum(),
        "persistence": np.array(persistence),
        "offset": np.array(offset, np.float32),
        "delay": np.array(scenario.delay),
    }


def _hourly(logs: Any, hours: Ints, most_samples: float) -> Any:
    """Return the prior's tables, from logs of shape (episodes, epochs, sites).

    Each site's values are shrunk towards those of all sites, as far as chance explains how they
    differ. This is the James-Stein estimator.
    """
    own, pooled = np.empty((3, 24, logs.shape[2])), np.empty((3, 24, 1))
    between = by_chance = 0.0
    for hour in range(24):
        rows = logs[hours == hour] if hour in hours else logs[:, 0]
        rows = rows.astype(float)
        for table, axis in ((own, 0), (pooled, None)):
            mean = rows.mean(axis)
            table[:, hour] = np.reshape(
                [mean, rows.var(axis), np.log(np.exp(rows).mean(axis)) - mean], (3, -1)
            )
        between += own[0, hour].var()
        by_chance += own[1, hour].mean() / max(min(len(rows), most_samples) - 1, 1)
        # A site's variance gets two more samples, at the mean of all sites' variances.
        own[1, hour] += (own[1, hour].mean() - own[1, hour]) * 2 / (len(rows) + 2)
    trust = max(1 - by_chance / between, 0.0) if between else 0.0
    tables = np.concatenate([pooled + trust * (own - pooled), pooled], axis=2)
    tables[1] = np.maximum(np.sqrt(tables[1]), _LEAST_SPREAD)
    return tables.astype(np.float32)


def _split_variance(deviations: Any, weights: Any) -> tuple[Floats, float]:
    """Return each part's variance and the persistence that best fit the autocovariance.

    Busy sites have more weight, and so do short lags, since they decide where a RABS flies.
    """
    from scipy.optimize import nnls

    horizon = deviations.shape[1]
    lags = np.arange(min(horizon, _LONGEST_LAG + 1))
    weighted = deviations * (weights / weights.sum())
    products = (
        np.einsum("ets,ets->e", weighted[:, n:], deviations[:, : horizon - n]) for n in lags
    )
    found = np.array([each.mean() for each in products]) / (horizon - lags)
    emphasis = (1.0 + lags) ** -0.5
    fits: list[Any] = [
        (*nnls(_correlations(lags, each) * emphasis[:, None], found * emphasis, maxiter=999), each)
        for each in _PERSISTENCES
    ]
    shares, _, persistence = min(fits, key=lambda fit: fit[1])
    return shares, persistence
