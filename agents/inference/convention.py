"""What the RABS of a fleet agree on before they learn: a home for each, and a price of energy."""

from statistics import fmean
from typing import Any

import numpy as np

from rabs_gym.baselines.online.fleet.territory import centres_of, split_map, usual_traffic
from rabs_gym.baselines.online.tuning import training_instances
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.scenarios.scenario import Scenario

_PRICED_RABS = 64


def convention_for(scenario: Scenario) -> dict[str, Any]:
    """In the units of the observation, and from training instances alone.

    Homes are the centres of parts of the map with equal traffic. The price is the mean of those
    at which the pooled bound is reached.
    """
    instances = list(training_instances(scenario, -(-_PRICED_RABS // scenario.fleet), stream=4))
    units = Episodes.of(instances[:1], scenario)
    positions, weights = units.positions[:-1].astype(float), usual_traffic(scenario)
    part_of = split_map(positions, weights, scenario.fleet)
    homes = centres_of(positions, part_of, weights)
    blur = np.average(((positions - homes[part_of]) ** 2).sum(axis=1), weights=weights) ** 0.5
    price = fmean(FleetBound(instance).lines[-1].price for instance in instances)
    price = price * units.unit_mj / scenario.scale
    found = {"homes": homes, "blur": blur, "price": price}
    return {name: np.array(values, np.float32) for name, values in found.items()}
