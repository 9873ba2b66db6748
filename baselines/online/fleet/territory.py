"""The `territory` baseline: each RABS keeps to its own part of the map."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.fitting import training_instances
from rabs_gym.baselines.online.fleet.assignment import assign
from rabs_gym.baselines.online.player import View
from rabs_gym.baselines.online.price import Choices, PriceRule
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.rules import FLY, SLEEP, STAY
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

_SAMPLED_VALUES = 2_000_000


class Territory(PriceRule):
    """The map is split once into equal parts, and each RABS plays `price` within its own.

    Parts are matched to the starts, which every RABS knows, and it remembers its part for the rest
    of the episode. The fit chooses between equal numbers of sites and equal traffic, and whether a
    RABS may go on serving at a start that lies outside its part (`lingers`).
    """

    kind, memory = "territory", True

    def choices(self, scenario: Scenario) -> Choices:
        splits = [np.ones(len(scenario.sites)), usual_traffic(scenario)]
        parts = [split_map(scenario.sites, weights, scenario.fleet) for weights in splits]
        return super().choices(scenario) | {"part_of": parts, "lingers": (False, True)}

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        super().begin(episodes, indices)
        sites = episodes.layout.sites
        centres = centres_of(sites, self.fit["part_of"], np.ones(len(sites)))
        starts = sites[episodes.state.site].reshape(-1, episodes.fleet, 1, 2)
        nearness = -np.linalg.norm(starts - centres, axis=-1)
        self._part = np.concatenate([assign(each) for each in nearness])

    def choose(self, view: View) -> Ints:
        own = self.fit["part_of"][view.sites] == self._part[:, None]
        own[:, STAY] |= bool(self.fit["lingers"]) or view.epoch == 0
        if view.epoch == 0:  # The others' starts are known, and are theirs to serve.
            starts = view.sites[:, STAY].reshape(-1, view.fleet).repeat(view.fleet, axis=0)
            own[:, FLY:] &= (view.sites[:, FLY:, None] != starts[:, None]).all(axis=2)
        own[:, [SLEEP, view.rest]] = True
        return np.where(own, self.worth(view), -np.inf).argmax(axis=1)


def usual_traffic(scenario: Scenario) -> Floats:
    """Return a weight for each site: its training traffic in the epochs in which it ranks."""
    total = np.zeros(len(scenario.sites))
    count = int(np.clip(_SAMPLED_VALUES // (scenario.horizon * len(total)), 4, 400))
    for instance in training_instances(scenario, count, stream=3):
        ranked = np.take_along_axis(instance.site_traffic, instance.ranks, axis=1)
        total += np.bincount(instance.ranks.ravel(), ranked.ravel(), len(total))
    return total / (total.max() or 1.0) + 1e-9


def split_map(sites: Floats, weights: Floats, parts: int) -> Ints:
    """Return the part that each site belongs to, for parts of about equal weight.

    This is recursive bisection: it cuts across the longer side, and then splits each half.
    """
    part_of = np.zeros(len(sites), np.int64)
    if parts > 1:
        sides = np.ptp(sites, axis=0)
        order = np.lexsort(sites.T[:: 1 if sides[1] > sides[0] else -1])
        first, summed = parts // 2, weights[order].cumsum()
        cut = 1 + np.abs(summed - summed[-1] * first / parts).argmin()
        low, high = np.split(order, [np.clip(cut, first, len(sites) - (parts - first))])
        part_of[low] = split_map(sites[low], weights[low], first)
        part_of[high] = first + split_map(sites[high], weights[high], parts - first)
    return part_of


def centres_of(sites: Floats, part_of: Ints, weights: Floats) -> Floats:
    """Return the weighted mean position of the sites in each part."""
    sums = [np.bincount(part_of, weights * along) for along in sites.T]
    return np.stack(sums, axis=1) / np.bincount(part_of, weights)[:, None]
