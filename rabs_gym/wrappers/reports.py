"""What each RABS has been told of each site so far in its episode."""

import numpy as np

from rabs_gym.envs.observation import Observation
from rabs_gym.envs.order import EpochOrder, hour_in
from rabs_gym.support.checks import Float32s, Ints
from rabs_gym.wrappers.adapters import Columns

_NO_POSITION = -1  # These bits are two NaNs.


class Reports:
    """Follows a batch of episodes, and must be shown every epoch of each, in order.

    An observation names a site only by its position, so this keeps a *place* for each position
    that it meets. A place that an epoch does not list counts as a report of 0.
    """

    def __init__(self, delay: int) -> None:
        self._delay, self._order = delay, EpochOrder()
        self._positions = np.empty(0, np.int64)  # Sorted. Each holds the bits of an x and a y.
        self._latest = np.zeros((0, 3, 0), np.float32)  # By episode, age and place.

    def add(self, seen: Observation) -> None:
        """Take in a batch of observations."""
        _, _, fresh, moved = self._order.follow(seen)
        if len(fresh) != len(self._latest):
            self._latest = np.zeros((len(fresh), 3, len(self._positions)), np.float32)
            self._sums = np.zeros((len(fresh), len(self._positions), 24), np.float32)
            self._counts = np.zeros((len(fresh), 24), np.float32)
        self._latest[fresh] = self._sums[fresh] = self._counts[fresh] = 0
        self._hour = hour_in(seen)
        new = np.flatnonzero(fresh | moved)
        report = np.sqrt(self.by_place(seen.sites, seen.traffic)[new])
        self._latest[new] = np.hstack([report[:, None], self._latest[new, :-1]])
        about = (self._hour[new] - self._delay) % 24
        self._sums[new, :, about] += report
        self._counts[new, about] += 1

    def places(self, sites: Float32s) -> Ints:
        """Return the place of each position. A new position renumbers the places."""
        keys = np.ascontiguousarray(sites).view(np.int64)[..., 0]
        found = np.searchsorted(self._positions, keys)
        unknown = np.append(self._positions, _NO_POSITION)[found] != keys
        if not unknown.any():
            return found
        new = np.unique(keys[unknown])
        at = np.searchsorted(self._positions, new)
        self._positions = np.insert(self._positions, at, new)
        self._latest, self._sums = (
            np.insert(self._latest, at, 0, 2),
            np.insert(self._sums, at, 0, 1),
        )
        return np.searchsorted(self._positions, keys)

    def by_place(self, sites: Float32s, values: np.ndarray) -> Float32s:
        """Spread a value for each listed site over all places. A place keeps its largest."""
        places = self.places(sites)
        spread = np.zeros((len(places), len(self._positions)), np.float32)
        np.maximum.at(spread, (np.arange(len(places))[:, None], places), values)
        return spread

    def columns(self, places: Ints, hours: Ints) -> Columns:
        """Return the past of some places in each episode, with their means `hours` from now."""
        each, of_day = np.arange(len(places))[:, None], (self._hour[:, None] + hours) % 24
        sums, counts = self._sums[each, places], np.maximum(self._counts[each, of_day], 1)
        by_hour = sums[each, :, of_day] / counts[..., None]
        epochs = np.maximum(self._counts.sum(axis=1, keepdims=True), 1)
        return {
            "root_report_1_ago": self._latest[each, 1, places],
            "root_report_2_ago": self._latest[each, 2, places],
            "weeks_seen": self._counts[each, self._hour[:, None]] / 7,
            "usual": np.einsum("bph->bp", sums) / epochs,
        } | {f"usual_in_{hour}": by_hour[:, at] for at, hour in enumerate(hours)}
