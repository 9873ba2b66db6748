"""What the RABS of a fleet agree on beforehand: a home for each, and a price of energy."""

import json
from collections.abc import Mapping
from statistics import fmean
from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import cached_fit, traffic_key
from rabs_gym.baselines.online.fleet.territory import centres_of, split_map, usual_traffic
from rabs_gym.baselines.online.tuning import training_instances
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.envs.units import units_of
from rabs_gym.problem.scenarios.scenario import Scenario, describe

_PRICED_RABS = 64
_WITHOUT_EFFECT = {"name", "forecast", "forecast_noise", "link_m"}


def convention_for(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's convention, in the units of the observation.

    It comes from training instances alone, and is cached on disk.

    Returns:
        homes: A position for each RABS, shape (fleet, 2). They are the centres of parts of the map
            with equal traffic.
        blur: The root mean square distance from the traffic in a part to its home.
        price: A typical price of energy: the mean of those at which the pooled bound is reached.
    """
    return cached_fit("convention", scenario, lambda one: [*traffic_key(one), one.scale], _work_out)


def changed_settings(described: Any, scenario: Scenario) -> set[str]:
    """Return the settings that a convention depends on and that differ from a saved description."""
    then = described if isinstance(described, Mapping) else {}
    now = json.loads(json.dumps(describe(scenario)))
    return {key for key in {*then, *now} - _WITHOUT_EFFECT if then.get(key) != now.get(key)}


def _work_out(scenario: Scenario) -> dict[str, Any]:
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
