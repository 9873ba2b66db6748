"""Finds out whether energy is nearly free for a single RABS, as it is in many real cities."""

from dataclasses import replace
from statistics import fmean

from rabs_gym.baselines.online.tuning import training_instances
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.envs.units import units_of
from rabs_gym.problem.energy import spare_mj
from rabs_gym.problem.scenarios.scenario import Scenario

_INSTANCES = 16
_CUT = 0.1  # Of the spare.
_CHEAP = 0.25


def cheap_price(scenario: Scenario) -> float | None:
    """Return the traffic that a unit of energy is worth, or None if that is 0.25 or more.

    The worth is what the optimum of training instances loses without a tenth of the spare, in the
    units of the observation. Reward shaping assumes a price near 1, which is close enough
    unless energy is far cheaper. Then it would teach the RABS to sleep on a charged battery.
    """
    cut_mj = _CUT * spare_mj(scenario.energy, scenario.horizon)
    if cut_mj < 1:
        return None
    less = replace(scenario.energy, battery_j=scenario.energy.battery_j - cut_mj / 1000)
    losses = []
    for instance in training_instances(scenario, _INSTANCES, stream=4):
        losses.append(solve(instance).served - solve(replace(instance, energy=less)).served)
    price = fmean(losses) / scenario.scale * units_of(scenario).energy_mj / cut_mj
    return max(price, 0.0) if price < _CHEAP else None
