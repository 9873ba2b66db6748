"""The `central` baseline: one controller assigns every RABS to a site in each epoch."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.fleet.assignment import assign
from rabs_gym.baselines.online.player import View
from rabs_gym.baselines.online.price import PriceRule
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.radio import NOBODY, Radio
from rabs_gym.problem.rules import FLY, SLEEP, STAY
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

_MOST_ROUNDS = 4


class Central(PriceRule):
    """Takes the joint action with the most traffic less priced energy.

    With a range, that assignment ignores overlap. So the RABS then take turns to choose the action
    that adds the most to the others, from the demand at every point.
    """

    kind, central = "central", True

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        super().begin(episodes, indices)
        self._radio = None if episodes.layout.range_m is None else episodes.radio

    def choose(self, view: View) -> Ints:
        # A RABS that gets no site takes the better of sleep and docking, so a site must beat that.
        worth, served = self.worth(view), slice(view.ranked.stop)
        resting = np.where(worth[:, view.rest] > worth[:, SLEEP], view.rest, SLEEP)
        gains = worth[:, served] - np.take_along_axis(worth, resting[:, None], axis=1)
        actions = best_for_all(gains, np.ascontiguousarray(view.sites[:, served]), view.fleet)
        actions = np.where(actions == SLEEP, resting, actions)
        return actions if self._radio is None else _take_turns(self._radio, view, worth, actions)


def _take_turns(radio: Radio, view: View, worth: Floats, actions: Ints) -> Ints:
    """Improve the actions until no RABS wants another."""
    demand, shape = view.demand(), (-1, view.fleet, worth.shape[1])
    serves = view.traffic > 0
    sites = np.where(serves, view.sites, NOBODY).reshape(shape)
    traffic, worth = (view.traffic.clip(0)).reshape(shape), worth.reshape(shape)
    actions, nobody = actions.reshape(shape[:2]), np.empty((len(demand), 0), np.int64)
    # Under a delay, the traffic to expect at a site differs from its report.
    alone = radio.added(demand, nobody, 0, sites.reshape(len(demand), -1)).reshape(shape)
    expected = np.divide(traffic, alone, out=np.ones(alone.shape), where=alone > 0)
    for _ in range(_MOST_ROUNDS):
        before = actions.copy()
        for rabs in range(view.fleet):
            chosen = np.take_along_axis(sites, actions[..., None], axis=2)[..., 0]
            overlap = alone[:, rabs] - radio.added(demand, chosen, rabs, sites[:, rabs])
            actions[:, rabs] = (worth[:, rabs] - overlap * expected[:, rabs]).argmax(axis=1)
        if (actions == before).all():
            break
    return actions.ravel()


@kernel
def best_for_all(worth: Floats, sites: Ints, fleet: int) -> Ints:
    """Return the actions with the highest total worth in which no two RABS serve one site.

    `worth` and `sites` are laid out as in `View`, and each `fleet` rows are solved by themselves.
    """
    top_k, actions = worth.shape[1] - FLY, np.full(len(worth), SLEEP)
    gains, stay = np.empty((fleet, top_k + fleet)), np.empty(fleet, np.int64)
    for first in range(0, len(worth), fleet):
        # A column for each ranked site, then one for each other site that a RABS is at.
        gains[:] = 0.0
        for rabs in range(fleet):
            row = first + rabs
            stay[rabs] = top_k + rabs
            for other in range(rabs):
                if sites[first + other, STAY] == sites[row, STAY]:
                    stay[rabs] = stay[other]
            for k in range(top_k):
                gains[rabs, k] = max(worth[row, FLY + k], 0.0)
                if sites[row, FLY + k] == sites[row, STAY]:
                    stay[rabs] = k
            gains[rabs, stay[rabs]] = max(worth[row, STAY], 0.0)
        for rabs, column in enumerate(assign(gains)):
            if gains[rabs, column] > 0:
                actions[first + rabs] = STAY if column == stay[rabs] else FLY + column
    return actions
