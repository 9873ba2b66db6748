"""Checks that a policy with memory is shown each episode's observations in order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.envs.observation import DockObservation, Observation
from rabs_gym.support.checks import Bools, Ints
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted

_NOT_STARTED = -1


def hour_of(hours: ArrayLike) -> Ints:
    """Return the whole hour of day, from 0 to 23, of hours that may lie outside that range."""
    return np.floor(np.add(hours, 1e-3)).astype(np.int64) % 24


def hour_in(seen: Observation) -> Ints:
    """Return the whole hour of day in each observation of a batch."""
    return hour_of(np.arctan2(*seen.hour.T.astype(float)) * (12 / np.pi))


class Progress(NamedTuple):
    """Where each row of a batch is in its episode.

    A row that is neither `fresh` nor `moved` has ended, or shows its last observation again.

    Attributes:
        epoch: The epoch of its observation.
        left: The epochs that remain, this one included.
        fresh: Whether it starts here, so that what it remembered must be forgotten.
        moved: Whether it has moved on by one epoch.
    """

    epoch: Ints
    left: Ints
    fresh: Bools
    moved: Bools


class EpochOrder:
    """Follows a batch of episodes, each in its own row.

    An observation tells its epoch. So a row starts afresh whenever its episode does, and one that
    does not follow from the row's last observation is refused.
    """

    def __init__(self) -> None:
        self._epoch = np.empty(0, np.int64)

    def follow(self, seen: Observation) -> Progress:
        """Take in a batch. Its size may change only when every row starts an episode."""
        if not (len(seen.urgency) and (seen.urgency > 0).all() and (seen.traffic >= 0).all()):
            raise RabsError(
                "A policy with memory takes one or more observations as the env gives them. Leave "
                "out any wrapper that rescales them."
            )
        left = np.rint(1 / seen.urgency).astype(np.int64) * (seen.time_left > 0)
        epoch = np.rint(left / np.maximum(seen.time_left, 1e-9)).astype(np.int64) - left
        rows, known, running = len(epoch), len(self._epoch), left > 0
        if rows != known:
            if known and epoch.any():
                raise RabsError(
                    f"The policy remembers {counted(known, 'episode')}, but got "
                    f"{counted(rows, 'observation')}. Keep each episode in its row of the batch, "
                    "or call reset() to start anew."
                )
            self._epoch, self._last = np.full(rows, _NOT_STARTED), seen
        last = self._last
        fresh = running & ((epoch == 0) | (self._epoch == _NOT_STARTED))
        reachable = (last.sites == seen.position[:, None]).all(axis=2).any(axis=1)
        reachable &= seen.spare <= last.spare
        if isinstance(seen, DockObservation):
            reachable |= seen.dock_cost == 0
        moved = ~fresh & (epoch == self._epoch + 1) & reachable
        repeated = (epoch == self._epoch) & (seen.traffic == last.traffic).all(axis=1)
        for row in np.flatnonzero(running & ~(fresh | moved | repeated))[:1]:
            raise RabsError(
                f"The observation{f' in row {row}' * (rows > 1)}, of epoch {epoch[row]}, does not "
                f"follow from the one before it, of epoch {self._epoch[row]}. A policy with memory "
                "must see every epoch of an episode, in order and in the same row. Give each env "
                "a policy of its own, or call reset() to start anew."
            )
        if epoch[fresh].any():
            notice(
                "A policy with memory starts in the middle of an episode, so it knows nothing of "
                "the epochs before. Show it every epoch, and call reset() only between episodes."
            )
        self._epoch = np.where(running, epoch, _NOT_STARTED)
        self._last = Observation(*map(np.array, seen))  # The caller may write into its array.
        return Progress(epoch, left, fresh, moved & running)
