"""Baselines with nothing to fit."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.player import OnlinePlayer, View
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.rules import STAY
from rabs_gym.support.checks import Ints


class Random(OnlinePlayer):
    """Takes each of the allowed actions with the same chance."""

    needs_scale = False

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        # A stream for each instance, so that scores do not depend on how they are batched.
        streams = (np.random.default_rng([self._seed, index]) for index in indices)
        self._draws = np.vstack(
            [each.random((episodes.fleet, episodes.horizon)) for each in streams]
        )

    def choose(self, view: View) -> Ints:
        counted = view.allowed.cumsum(axis=1)
        return (counted > self._draws[:, view.epoch, None] * counted[:, -1:]).argmax(axis=1)


class Stay(OnlinePlayer):
    """Serves where it is whenever the spare allows. Otherwise it docks, if it can."""

    needs_scale = False

    def choose(self, view: View) -> Ints:
        return np.where(view.allowed[:, STAY], STAY, view.rest)


class Greedy(OnlinePlayer):
    """Takes the most traffic that it can afford. If that is none, it docks, if it can."""

    needs_scale = False

    def choose(self, view: View) -> Ints:
        return np.where(view.traffic.max(axis=1) > 0, view.traffic.argmax(axis=1), view.rest)
