"""The `local` baseline."""

from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import Fit
from rabs_gym.baselines.online.fleet.assignment import rivals_claims
from rabs_gym.baselines.online.price import Price, prices_to_try
from rabs_gym.baselines.online.view import View
from rabs_gym.envs.local_observation import LocalObservation
from rabs_gym.problem.rules import SLEEP
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

_DOUBTS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_TIE_BREAK = 1e-4


class Local(Price):
    """Each RABS solves the assignment among those that it sees, and plays its own part.

    It reads its own observation and nothing else. A far site may be taken by a RABS out of sight,
    so traffic counts for `exp(-doubt * distance)`.
    """

    kind = "local"

    def choices(self, scenario: Scenario) -> dict[str, Any]:
        base = prices_to_try(scenario._source.scale / scenario.scale, scenario.fleet)
        return super().choices(scenario) | {"base": base, "doubt": _DOUBTS}

    def fit_key(self, scenario: Scenario) -> list[Any]:
        return [*super().fit_key(scenario), str(scenario.link_m), scenario.scale]

    def choose(self, view: View) -> Ints:
        seen, fit = view.local(), self.fit
        own, doubt = seen.own, float(fit["doubt"])
        distance = np.linalg.norm(own.sites - own.position[:, None], axis=-1)
        worth = np.zeros(view.allowed.shape)
        worth[:, 1:] = own.traffic * np.exp(-doubt * distance)
        worth[:, 1:] -= price_for(fit, own.spare[:, None], own.time_left[:, None]) * own.cost
        worth[:, 1:] -= neighbours_claims(seen, fit, doubt)
        # Two at one site with the same spare would otherwise never part.
        worth[:, 1:] += _TIE_BREAK * own.traffic * tie_breakers(seen)
        worth[:, SLEEP] = 0.0
        return np.where(view.allowed, worth, -np.inf).argmax(axis=1)


def price_for(fit: Fit, spare: Any, time_left: Any) -> Any:
    """The rule of `price`, from the shares of the spare and of the horizon that are left."""
    return fit["base"] * (time_left / np.maximum(spare, 1e-6)) ** fit["exponent"]


def tie_breakers(seen: LocalObservation) -> Floats:
    """Numbers from -1 to 1 that differ with the RABS, the epoch and the candidate."""
    turns = np.arange(1, seen.own.traffic.shape[1] + 1) * 0.7548776662466927
    turns = (seen.rabs[:, None] + 1.0) * (turns + 31.4 * seen.own.time_left[:, None].astype(float))
    return 2 * (turns % 1) - 1


def neighbours_claims(seen: LocalObservation, fit: Fit, doubt: float) -> Floats:
    """For each RABS and candidate, what those in sight would lose if it took that site."""
    own = seen.own
    initial = own.spare_per_epoch / own.urgency / np.maximum(own.spare, 1e-9)
    prices = price_for(fit, seen.spares, own.time_left[:, None])
    rivals = np.dstack([seen.positions, prices, seen.spares * initial[:, None]])
    return claims_of(own, rivals, seen.seen.sum(axis=1), 0.0, doubt)


def claims_of(own: Any, rivals: Any, counts: Any, blur: float, doubt: float) -> Floats:
    """`rivals_claims` for a batch of observations, each with the first `counts` of its rivals."""
    arrays = (own.traffic, own.sites, own.cost[:, 0], rivals)
    traffic, sites, serve, rivals = (np.ascontiguousarray(each, float) for each in arrays)
    return _claims_of(traffic, sites, serve, rivals, counts.astype(np.int64), blur, doubt)


@kernel
def _claims_of(
    traffic: Floats,
    sites: Floats,
    serve: Floats,
    rivals: Floats,
    counts: Ints,
    blur: float,
    doubt: float,
) -> Floats:
    found = np.zeros(traffic.shape)
    for i, count in enumerate(counts):
        if count:
            claim = rivals_claims(traffic[i], sites[i], serve[i], rivals[i, :count], blur, doubt)
            for c in range(len(claim)):
                found[i, c] = claim[c]
    return found
