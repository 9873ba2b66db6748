"""What the scorer reads for one RABS of a fleet: a fixed function of its own observation.

Every RABS sees the same ranked sites, so all can work out the same assignment of sites to *homes*,
one fixed point for each index. That lets them keep apart without seeing each other. The homes and
a price of energy are the fleet's *convention*, which is agreed beforehand.

Saved agents depend on every number here.
"""

import json
from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np

from rabs_gym.agents.inference import features
from rabs_gym.agents.inference.features import LARGEST, FeatureConstants, Sizes, featurize
from rabs_gym.baselines.online.fitting import cached_fit, traffic_key, training_instances
from rabs_gym.baselines.online.fleet.local import claims_of, neighbours_claims, tie_breakers
from rabs_gym.baselines.online.fleet.territory import centres_of, split_map, usual_traffic
from rabs_gym.baselines.online.price import energy_price
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.local_observation import decode_local_observation
from rabs_gym.envs.observation import Observation, flight_cost
from rabs_gym.envs.units import units_of
from rabs_gym.problem.rules import FLY
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.checks import Bools, Float32s, Floats

SIZES = Sizes(*np.add(features.SIZES, (12, 24, 13)).tolist())
# Learning starts near a rule: pay the typical price, and keep off the sites agreed for others.
FIRST_LOG_GAINS = (-1.0,) * features.SIZES.worths + (2.0, 1.5, 0.5, 0.5, 0.5) + (-0.5,) * 8
_MOST_RIVAL_HOMES = 31
_HOME_PRICES = (0.7, 1.3)
_LEAST_PRICE = 0.15
_LEAST_HOME_PRICE = 0.25
_DOUBT = 1.0
_PRICED_RABS = 64
_WITHOUT_EFFECT = {"name", "forecast", "forecast_noise", "link_m"}


class _Agreement(NamedTuple):
    """The assignment of sites to homes, as one RABS sees it.

    Attributes:
        claim: For each candidate, what the other homes would lose if this RABS took it.
        regret: For each action, how far it falls short of the best one for this RABS's home.
    """

    claim: Floats
    regret: Floats

    @property
    def denied(self) -> Bools:
        """Whether each candidate is assigned to another home."""
        return (self.claim > 0) & (self.regret[:, 1:] < 0)


def featurize_fleet(
    obs: Float32s, top_k: int, forecast: int, constants: FeatureConstants
) -> Float32s:
    """Return the features of a batch of local observations: a single RABS's, and the fleet's."""
    seen, homes = decode_local_observation(obs, top_k, forecast), constants["homes"]
    own, price = seen.own, max(float(constants["price"]), _LEAST_PRICE)
    traffic, rule = own.traffic, {"base": price, "exponent": 1.0}
    own_price = np.minimum(energy_price(rule, own.spare, own.time_left), 9)
    plain = traffic - own_price[:, None] * own.cost

    distance = _distances(own.position[:, None], own.sites)[:, 0]
    from_others = _distances(seen.positions, own.sites) + 9 * (1 - seen.seen[:, :, None])
    nearest, beside = np.minimum(from_others.min(axis=1), 1), from_others[:, :, 0] == 0
    taken, behind = nearest == 0, nearest < distance
    claim = neighbours_claims(seen, rule, _DOUBT)
    in_sight = _regret(plain - claim)

    index, home_price = seen.rabs.astype(np.int64) % len(homes), max(price, _LEAST_HOME_PRICE)
    rivals = np.argsort(_distances(homes, homes), kind="stable")[:, 1 : 1 + _MOST_RIVAL_HOMES]
    home, other_homes = homes[index], homes[rivals[index]]
    from_home = _distances(home[:, None], own.sites)[:, 0]
    foreign = from_home - _distances(other_homes, own.sites).min(axis=1, initial=3)
    foreign = foreign.clip(-0.5, 0.5) * 2
    home_radius = float(constants["blur"])  # Saved agents hold it under this name.
    roving, homely = (
        _agree(own, from_home, other_homes, home_radius, each * home_price) for each in _HOME_PRICES
    )

    doubts = (roving.denied, taken, behind, np.minimum(distance, 1), foreign.clip(0))
    worths = [
        *(_serving(plain), _serving(-traffic * homely.denied)),
        *(in_sight, roving.regret, homely.regret, _serving(-claim), _serving(-homely.claim)),
        *(_serving(-traffic * each) for each in doubts),
        _perched(from_home[:, :1] - from_home) * price,
    ]
    scaled = np.array(worths, np.float32) * np.float32(0.75 / home_price)
    rank = np.broadcast_to(np.log1p(np.arange(top_k + 1)) / 3, traffic.shape)
    traits = [
        *scaled[:-1].clip(-LARGEST, LARGEST),
        *(each == 0 for each in (in_sight, roving.regret, homely.regret)),
        *map(_perched, (taken, behind, nearest * 2, from_home, foreign)),
        *map(_serving, (np.minimum(distance, 0.6) * 2, distance == 0, rank, tie_breakers(seen))),
    ]
    prospects = traffic * (in_sight[:, 1:] == 0), plain * ~homely.denied
    context = [
        *(seen.seen.sum(axis=1) / 3, beside.any(axis=1), nearest[:, 0] * 2, from_home[:, 0]),
        *((beside & (seen.spares > own.spare[:, None])).any(axis=1), (home**2).sum(axis=1)),
        *(foreign[:, 0], homely.denied[:, 0]),
        *(np.log(each.max(axis=1).clip(0) / home_price + 0.2) / 2 for each in prospects),
        np.log(np.maximum(own.spare, 1e-2) / np.maximum(own.time_left, 1e-2)),
        np.log1p((traffic[:, 1:] * (homely.regret[:, 2:] == 0)).max(axis=1)),
    ]

    alone = features.SIZES.split(featurize(obs, Interface(top_k, forecast)))
    joined = np.empty((len(obs), SIZES.total(top_k + FLY)), np.float32)
    ours = (context, traits, scaled.clip(-10 * LARGEST, 10 * LARGEST))
    for part, first, rest in zip(SIZES.split(joined), alone, ours, strict=True):
        part[..., : first.shape[-1]] = first
        part[..., first.shape[-1] :] = np.moveaxis(np.asarray(rest, np.float32), 0, -1)
    return joined


def agreed_traffic(joined: Float32s) -> Float32s:
    """Return the traffic of the site that is assigned to each RABS's home, from its features.

    It does not depend on the policy, so training can subtract it from the reward as noise.
    """
    return np.expm1(joined[:, SIZES.context - 1])


def _agree(
    own: Observation, from_home: Float32s, homes: Float32s, home_radius: float, price: float
) -> _Agreement:
    """Assign the sites as if each RABS flew from its home. `homes` are those of the others."""
    terms = np.broadcast_to([price, np.inf], homes.shape)
    counts = np.full(len(homes), homes.shape[1])
    claim = claims_of(own, np.dstack([homes, terms]), counts, home_radius, 0.0)
    serve = own.cost[:, :1]
    cost = serve + flight_cost(np.sqrt(from_home**2 + home_radius**2), serve)
    worth = own.traffic - price * cost - claim
    # The others know nothing of a current site that does not rank, so it is never assigned.
    ranked = (worth[:, 1:] == worth[:, :1]).any(axis=1)
    worth[~ranked, 0] = np.minimum(worth[~ranked, 0], 0)
    return _Agreement(claim, _regret(worth))


def _distances(starts: Float32s, ends: Float32s) -> Float32s:
    dx, dy = (starts[..., :, None, axis] - ends[..., None, :, axis].copy() for axis in (0, 1))
    return np.sqrt(dx * dx + dy * dy)


def _serving(values: np.ndarray) -> np.ndarray:
    """Turn a value for each candidate into one for each action. Sleep gets 0."""
    return np.concatenate([np.zeros((len(values), 1), np.float32), values], axis=1)


def _perched(values: np.ndarray) -> np.ndarray:
    """Turn a value for each candidate into one for each action. Sleep gets the current site's."""
    return np.concatenate([values[:, :1], values], axis=1)


def _regret(worth: np.ndarray) -> np.ndarray:
    """Return each action's worth less that of the best action, from a worth for each candidate."""
    worth = _serving(worth)
    return worth - worth.max(axis=1, keepdims=True)


def convention_for(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return a scenario's convention, in the units of the observation.

    It comes from training instances alone, and is cached on disk.

    Returns:
        homes: A position for each RABS, shape (fleet, 2). They are the centres of parts of the map
            with equal traffic.
        blur: The root mean square distance from the traffic in a part to its home.
        price: A typical price of energy: the mean of those at which the pooled bound is reached.
    """
    return cached_fit(
        "convention", scenario, lambda one: [*traffic_key(one), one.scale], _fit_convention
    )


def changed_settings(described: object, scenario: Scenario) -> set[str]:
    """Return the settings that a convention depends on and that differ from a saved description."""
    then = described if isinstance(described, Mapping) else {}
    now = json.loads(json.dumps(describe(scenario)))
    return {key for key in {*then, *now} - _WITHOUT_EFFECT if then.get(key) != now.get(key)}


def _fit_convention(scenario: Scenario) -> dict[str, np.ndarray]:
    instances = list(training_instances(scenario, -(-_PRICED_RABS // scenario.fleet), stream=4))
    units = units_of(scenario)
    positions, weights = units.positions[:-1].astype(float), usual_traffic(scenario)
    part_of = split_map(positions, weights, scenario.fleet)
    homes = centres_of(positions, part_of, weights)
    blur = np.average(((positions - homes[part_of]) ** 2).sum(axis=1), weights=weights) ** 0.5
    price = fmean(FleetBound(instance).lines[-1].price for instance in instances)
    price = price * units.energy_mj / scenario.scale
    found = {"homes": homes, "blur": blur, "price": price}
    return {name: np.array(values, np.float32) for name, values in found.items()}
