"""Turns observations of late reports into observations of the traffic to expect.

The result has the layout of an ordinary observation with a forecast, so whatever can fly by a
forecast can fly by it. Saved agents depend on every number here.
"""

from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.online.late.belief import Belief
from rabs_gym.baselines.online.late.prior import Prior
from rabs_gym.envs.observation import (
    NO_CANDIDATE_COST,
    Observation,
    decode_observation,
    observation_size,
)
from rabs_gym.envs.order import EpochOrder, hour_in
from rabs_gym.problem.ranking import ranked
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Bools, Float32s, Ints
from rabs_gym.support.errors import notice

LEADS = 12
_SHORTLIST = 4
_STATE_FIELDS = ("time_left", "urgency", "hour", "spare", "spare_per_epoch", "position")


def shortlist_size(top_k: int) -> int:
    """Return how many of the ranked sites an `Outlook` keeps."""
    return min(top_k, _SHORTLIST)


class Outlook(NamedTuple):
    """What a RABS expects, with a row for each episode.

    Attributes:
        obs: An observation of expected traffic, with a forecast of `LEADS` epochs. Its candidates
            are the current site and a shortlist of the most promising ranked ones.
        actions: The env's action for each action of `obs`.
        best: The most traffic that was expected at a ranked site, in this epoch and in each of the
            23 before it. It is 0 for those before the episode.
    """

    obs: Float32s
    actions: Ints
    best: Float32s

    @property
    def top_k(self) -> int:
        return self.actions.shape[1] - 2

    def decoded(self) -> Observation:
        return decode_observation(self.obs, self.top_k, LEADS)

    def masks(self, env_masks: Bools) -> Bools:
        """Return the masks of the actions of `obs`."""
        return np.take_along_axis(env_masks, self.actions, axis=1)

    def env_actions(self, chosen: Ints) -> Ints:
        """Return the env's action for an action of `obs` in each row."""
        return self.actions[np.arange(len(chosen)), chosen]


class Memory:
    """Follows a batch of episodes, and must be shown every epoch of each, in order."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self._delay = prior, int(prior["delay"])
        self._order, self._best = EpochOrder(), np.zeros((0, 24), np.float32)

    def observe(self, seen: Observation) -> Outlook:
        """Take in a batch of observations, and return what to expect now."""
        epoch, left, fresh, moved = self._order.follow(seen)
        if (rows := len(epoch)) != len(self._best):
            self._belief, self._best = Belief(self._prior, rows), np.zeros((rows, 24), np.float32)
        self._belief.forget(fresh)
        belief, lag = self._belief, np.minimum(epoch, self._delay)
        hour = hour_in(seen)
        places = self._places(seen)
        # Until the delay has passed, every report is that of the first epoch.
        with_new_report = np.flatnonzero(fresh | (moved & (epoch > self._delay)))
        belief.update(with_new_report, (hour - lag) % 24, places, seen.traffic)

        leads = np.arange(LEADS + 1)
        expected = belief.expected((hour[:, None] + leads) % 24, lag[:, None] + leads)
        expected *= (leads < left[:, None])[..., None]
        expected[..., 0] = 0
        at_candidates = np.take_along_axis(expected, places[:, None], axis=2)
        at_candidates *= _share_of_place(seen.traffic + belief.offset, places)[:, None]
        at_candidates[lag == 0, 0] = seen.traffic[lag == 0]

        self._best[fresh] = 0
        self._best[moved, 1:] = self._best[moved, :-1]
        self._best[:, 0] = at_candidates[:, 0, 1:].max(axis=1)
        obs, actions = _shortlisted(seen, at_candidates, expected, belief.positions)
        return Outlook(obs, actions, self._best.copy())

    def _places(self, seen: Observation) -> Ints:
        known = len(self._belief.positions)
        places = self._belief.places_at(seen.sites, seen.cost < NO_CANDIDATE_COST)
        if len(self._belief.positions) > known:
            notice(
                "The agent's prior is for other sites than these, so it starts from that of an "
                "average site. Give it the scenario that it plays: "
                "load_agent(..., scenario=env.unwrapped.scenario)."
            )
        return places


def _share_of_place(traffic: Float32s, places: Ints) -> Float32s:
    """Return each candidate's reported traffic over that of the busiest one at its place."""
    keys = (places + np.arange(len(places))[:, None] * (places.max() + 1)).ravel()
    most = np.zeros(keys.max() + 1, np.float32)
    np.maximum.at(most, keys, traffic.ravel())
    return traffic / most[keys].reshape(places.shape)


def _shortlisted(
    seen: Observation, at_candidates: Float32s, expected: Float32s, positions: Float32s
) -> tuple[Float32s, Ints]:
    """Return an outlook's `obs` and `actions`.

    `expected` has the traffic of all places, and `at_candidates` that of the candidates, both by
    episode and lead.
    """
    rows, top_k = len(at_candidates), shortlist_size(seen.traffic.shape[1] - 1)
    affordable = seen.cost <= (seen.spare_per_epoch / seen.urgency * 1.0001)[:, None]
    promise = (at_candidates[:, 0] + at_candidates[:, 1] / 2) * affordable
    kept = np.zeros((rows, 1 + top_k), np.int64)
    kept[:, 1:] = 1 + ranked(promise[:, 1:].astype(float), top_k)[0]

    obs = np.zeros((rows, observation_size(top_k, LEADS)), np.float32)
    new, each = decode_observation(obs, top_k, LEADS), np.arange(rows)[:, None]
    for name in _STATE_FIELDS:
        getattr(new, name)[:] = getattr(seen, name)
    at_candidates = np.take_along_axis(at_candidates, kept[:, None], axis=2)
    new.traffic[:], new.later_traffic[:] = at_candidates[:, 0], at_candidates[:, 1:]
    new.cost[:], new.sites[:] = seen.cost[each, kept], seen.sites[each, kept]
    best, traffic = ranked(expected[:, 1:].astype(float).reshape(rows * LEADS, -1), top_k)
    depth = best.shape[1]
    new.forecast_traffic[..., :depth] = traffic.reshape(rows, LEADS, depth)
    new.forecast_sites[:, :, :depth] = positions[best].reshape(rows, LEADS, depth, 2)
    return obs, np.column_stack([np.full(rows, SLEEP), kept + 1])
