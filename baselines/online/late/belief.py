"""A Kalman filter of each site's traffic, for a batch of episodes.

It follows the model in `prior.py`, and reads nothing but observations. They give the traffic at
the ranked sites and at the RABS's own, and show that every other site was below the last rank.
That bound enters by moment matching, which is known as assumed density filtering.

Saved agents depend on every number here.
"""

import math

import numpy as np

from rabs_gym.baselines.online.late.prior import HARMONICS, Prior, expected_traffic
from rabs_gym.support.checks import Bools, Float32s, Ints, check_size
from rabs_gym.support.kernels import kernel

# A site's state is its level, a cosine and a sine weight for each harmonic, and its drift.
_TERMS = 2 * HARMONICS + 2
_DRIFT = _TERMS - 1
_PAIR_ROW, _PAIR_COLUMN = np.triu_indices(_TERMS)  # A covariance keeps only its upper triangle.
VALUES_FOR_A_SITE = _TERMS + len(_PAIR_ROW)
_ANGLES = np.outer(np.arange(24), np.arange(1, HARMONICS + 1)) * (np.pi / 12)
# For each hour of day, the factor of each term in the deviation.
_FACTORS = np.c_[np.ones(24), np.cos(_ANGLES), np.sin(_ANGLES), np.ones(24)].astype(np.float32)


class Belief:
    """The mean and covariance of the state of each *place*, in each of some episodes.

    Observations tell sites apart by position alone. So the sites at one position are one place,
    which has the traffic of the busiest. Place 0 stands for all sites that the prior does not list
    and that have not yet ranked.

    Attributes:
        positions: Of the places, shape (places, 2).
    """

    def __init__(self, prior: Prior, rows: int) -> None:
        self._persistence, self.offset = float(prior["persistence"]), np.float32(prior["offset"])
        level, *waves, drift, self._noise = map(float, prior["shares"])
        self._variances = np.array([level, *waves, *waves, drift], np.float32)
        positions, hourly = prior["positions"], prior["hourly"]
        site_keys = _position_keys(positions)
        keys, first, place = np.unique(site_keys, return_index=True, return_inverse=True)
        self._keys, self._place_of_key = keys, np.arange(1, len(keys) + 1)
        self.positions = np.vstack([np.zeros((1, 2), np.float32), positions[first]])
        # In each hour, a place has the prior of the site there with the highest mean.
        order = np.lexsort((-hourly[0, :, :-1], np.broadcast_to(place, (24, len(place)))))
        busiest = order[:, np.searchsorted(np.sort(place), np.arange(len(keys)))]
        columns = np.column_stack([np.full(24, len(place)), busiest])
        self._hourly: Float32s = np.take_along_axis(hourly, columns[None], axis=2)
        check_size({"episodes": rows, "sites": len(keys), "values in memory": VALUES_FOR_A_SITE})
        self._mean: Float32s = np.empty((rows, _TERMS, len(keys) + 1), np.float32)
        self._covariance: Float32s = np.empty((rows, len(_PAIR_ROW), len(keys) + 1), np.float32)
        self.forget(slice(None))

    def forget(self, rows: Bools | slice) -> None:
        """Put some episodes back to the prior."""
        self._mean[rows] = 0
        self._covariance[rows] = np.diag(self._variances)[_PAIR_ROW, _PAIR_COLUMN, None]

    def places_at(self, positions: Float32s, real: Bools) -> Ints:
        """Return the place at each position, after adding any new one; 0 where not `real`."""
        keys = _position_keys(positions)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        if (unknown := real & (self._keys[at] != keys)).any():
            self._add_places(np.unique(positions[unknown] + np.float32(0), axis=0))
            return self.places_at(positions, real)
        return self._place_of_key[at] * real

    def _add_places(self, positions: Float32s) -> None:
        """Add places as copies of place 0, since they too were below the ranks until now."""
        columns: Ints = np.r_[: len(self.positions), np.zeros(len(positions), np.int64)]
        self._hourly, self._mean, self._covariance = (
            each.take(columns, axis=2) for each in (self._hourly, self._mean, self._covariance)
        )
        self.positions = np.vstack([self.positions, positions])
        keys = _position_keys(self.positions[1:])
        self._keys, self._place_of_key = np.sort(keys), np.argsort(keys) + 1

    def update(self, rows: Ints, hour: Ints, places: Ints, traffic: Float32s) -> None:
        """Move some episodes on by an hour, and take in their candidates' reported traffic.

        `hour` is the hour of day that each report is about. The arrays cover all episodes.
        """
        model = self._hourly, _FACTORS, self._variances[_DRIFT], self._persistence, self._noise
        logs, last_is_zero = np.log(traffic + self.offset), traffic[:, -1] == 0
        _update(self._mean, self._covariance, *model, rows, hour, places, logs, last_is_zero)

    def expected(self, hour: Ints, lag: Ints) -> Float32s:
        """Return the expected traffic of each place, by episode, column and place.

        The arguments have a row for each episode, and a column for each time that is asked about:
        its hour of day, and how many hours after the last report it lies.
        """
        factors, kept = _FACTORS[hour], (self._persistence**lag).astype(np.float32)
        factors[..., _DRIFT] = kept
        pairs = factors[..., _PAIR_ROW] * factors[..., _PAIR_COLUMN]
        pairs[..., _PAIR_ROW != _PAIR_COLUMN] *= 2
        variance = pairs @ self._covariance
        variance += (self._noise + self._variances[_DRIFT] * (1 - kept**2))[..., None]
        hourly = self._hourly.take(hour, axis=1)
        return expected_traffic(hourly, self.offset, factors @ self._mean, variance)


def _position_keys(positions: Float32s) -> Ints:
    """Return one integer for each position. Adding 0 makes -0.0 the same as 0.0."""
    return np.ascontiguousarray(positions + np.float32(0), np.float32).view(np.int64)[..., 0]


@kernel
def _update(
    means: Float32s,
    covariances: Float32s,
    hourly: Float32s,
    factors: Float32s,
    drift_variance: float,
    persistence: float,
    noise: float,
    rows: Ints,
    hours: Ints,
    places: Ints,
    logs: Float32s,
    last_is_zero: Bools,
) -> None:
    """Apply the filter's prediction and correction to some rows, in place."""
    count = means.shape[2]
    cross = np.empty((_TERMS, count), np.float32)  # The covariance of each term and the report.
    scratch = np.empty((5, count), np.float32)
    seen, predicted, variance = scratch[0], scratch[1], scratch[2]
    shift, shrink = scratch[3], scratch[4]
    for row in rows:
        mean, covariance, hour = means[row], covariances[row], hours[row]
        factor = factors[hour]
        _fade_drift(mean, covariance, np.float32(persistence), drift_variance)
        cross[:], predicted[:], variance[:], pair = 0, 0, noise, 0
        for i in range(_TERMS):
            for j in range(i, _TERMS):
                _add_scaled(cross[i], covariance[pair], factor[j])
                if j > i:
                    _add_scaled(cross[j], covariance[pair], factor[i])
                pair += 1
            _add_scaled(predicted, mean[i], factor[i])
            _add_scaled(variance, cross[i], factor[i])

        seen[:] = -np.inf
        for candidate, place in enumerate(places[row]):
            if place:
                seen[place] = max(seen[place], logs[row, candidate])
        for place in range(count):
            exact = seen[place] > -np.inf
            value = seen[place] if exact else logs[row, -1]
            surprise = (value - hourly[0, hour, place]) / hourly[1, hour, place] - predicted[place]
            if exact or last_is_zero[row]:  # Traffic that is at most 0 is exactly 0.
                shift[place], shrink[place] = surprise / variance[place], 1 / variance[place]
            else:
                shift[place], shrink[place] = _update_below_bound(surprise, variance[place])

        pair = 0
        for i in range(_TERMS):
            for place in range(count):
                mean[i, place] += cross[i, place] * shift[place]
                seen[place] = -cross[i, place] * shrink[place]
            for j in range(i, _TERMS):
                target, other = covariance[pair], cross[j]
                for place in range(count):
                    target[place] += seen[place] * other[place]
                pair += 1


@kernel
def _fade_drift(mean: Float32s, covariance: Float32s, kept: np.float32, variance: float) -> None:
    pair = -1
    for i in range(_TERMS):
        pair += _TERMS - i
        for place in range(mean.shape[1]):
            covariance[pair, place] *= kept
    for place in range(mean.shape[1]):
        mean[_DRIFT, place] *= kept
        covariance[pair, place] = kept * covariance[pair, place] + variance * (1 - kept**2)


@kernel
def _add_scaled(total: Float32s, values: Float32s, factor: float) -> None:
    for i in range(len(total)):
        total[i] += values[i] * factor


@kernel
def _update_below_bound(bound: float, variance: float) -> tuple[float, float]:
    """Return the Kalman update that matches the moments of a normal that is below a bound.

    The normal has mean 0. Its mean moves by `variance` times the first value, and its variance
    falls by `variance ** 2` times the second.
    """
    spread = math.sqrt(variance)
    z = bound / spread
    if z > 5:
        return 0.0, 0.0
    if z < -20:  # The tail would underflow, and the value is all but at the bound.
        return bound / variance, 1 / variance
    hazard = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return -hazard / spread, hazard * (hazard + z) / variance
