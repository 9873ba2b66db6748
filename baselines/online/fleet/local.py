"""The `local` baseline: each RABS shares out the sites with the neighbours that it sees."""

import numpy as np

from rabs_gym.baselines.online.fitting import Fit
from rabs_gym.baselines.online.fleet.assignment import rivals_claims
from rabs_gym.baselines.online.player import View
from rabs_gym.baselines.online.price import Choices, PriceRule, energy_price
from rabs_gym.envs.local_observation import LocalObservation
from rabs_gym.envs.observation import Observation
from rabs_gym.problem.rules import SLEEP
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

_DOUBTS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_TIE_BREAK = 1e-4


class Local(PriceRule):
    """Each RABS solves the assignment among those that it sees, and plays its own part.

    It reads its own observation and nothing else. A far site may be taken by a RABS out of sight,
    so its traffic is discounted by the factor `exp(-doubt * distance)`.
    """

    kind = "local"

    def choices(self, scenario: Scenario) -> Choices:
        prices = self.price_choices(scenario, scenario.scale)
        return super().choices(scenario) | prices | {"doubt": _DOUBTS}

    def fit_key(self, scenario: Scenario) -> list[object]:
        return [*super().fit_key(scenario), str(scenario.link_m), scenario.scale]

    def choose(self, view: View) -> Ints:
        seen, fit = view.local(), self.fit
        own, doubt = seen.own, float(fit["doubt"])
        distance = np.linalg.norm(own.sites - own.position[:, None], axis=-1)
        worth = np.zeros(view.allowed.shape)
        worth[:, 1:] = own.traffic * np.exp(-doubt * distance)
        worth[:, 1:] -= energy_price(fit, own.spare[:, None], own.time_left[:, None]) * own.cost
        worth[:, 1:] -= neighbours_claims(seen, fit, doubt)
        # Two at one site with the same spare would otherwise never part.
        worth[:, 1:] += _TIE_BREAK * own.traffic * tie_breakers(seen)
        worth[:, SLEEP] = 0.0
        return np.where(view.allowed, worth, -np.inf).argmax(axis=1)


def tie_breakers(seen: LocalObservation) -> Floats:
    """Return fixed numbers from -1 to 1 that differ with the RABS, the epoch and the candidate."""
    turns = np.arange(1, seen.own.traffic.shape[1] + 1) * 0.7548776662466927
    turns = (seen.rabs[:, None] + 1.0) * (turns + 31.4 * seen.own.time_left[:, None].astype(float))
    return 2 * (turns % 1) - 1


def neighbours_claims(seen: LocalObservation, fit: Fit, doubt: float) -> Floats:
    """Return what a RABS's neighbours would lose if it took a site, for each row and candidate."""
    own = seen.own
    initial = own.spare_per_epoch / own.urgency / np.maximum(own.spare, 1e-9)
    prices = energy_price(fit, seen.spares, own.time_left[:, None])
    rivals = np.dstack([seen.positions, prices, seen.spares * initial[:, None]])
    return claims_of(own, rivals, seen.seen.sum(axis=1), 0.0, doubt)


def claims_of(
    own: Observation, rivals: np.ndarray, counts: np.ndarray, home_radius: float, doubt: float
) -> Floats:
    """Return `rivals_claims` for a batch of observations. Row i has `counts[i]` rivals."""
    arrays = (own.traffic, own.sites, own.cost[:, 0], rivals)
    traffic, sites, serve, rivals = (np.ascontiguousarray(each, float) for each in arrays)
    return _claims_of(traffic, sites, serve, rivals, counts.astype(np.int64), home_radius, doubt)


@kernel
def _claims_of(
    traffic: Floats,
    sites: Floats,
    serve: Floats,
    rivals: Floats,
    counts: Ints,
    home_radius: float,
    doubt: float,
) -> Floats:
    found = np.zeros(traffic.shape)
    for i, count in enumerate(counts):
        if count:
            claim = rivals_claims(
                traffic[i], sites[i], serve[i], rivals[i, :count], home_radius, doubt
            )
            for c in range(len(claim)):
                found[i, c] = claim[c]
    return found
