"""The price of energy in the shaped reward, which is measured on training instances."""

from dataclasses import replace
from statistics import fmean

from rabs_gym.agents.inference.fleet_features import convention_for
from rabs_gym.baselines.online.fitting import training_instances
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.envs.units import units_of
from rabs_gym.problem.rules import rules_of
from rabs_gym.problem.scenarios.scenario import Scenario

_INSTANCES = 16
_CUT, _DOCK_CUT = 0.1, 0.75  # Of the spare.
_CHEAP = 0.25


def shaping_price(scenario: Scenario, usual: float = 1.0) -> float:
    """Return the traffic that the shaped reward takes a unit of energy to be worth."""
    if scenario.fleet > 1 and not scenario.docks:
        return float(convention_for(scenario)["price"])
    price = cheap_price(scenario)
    return usual if price is None else float(price)


def cheap_price(scenario: Scenario) -> float | None:
    """Return the traffic that a unit of energy is worth, or None if that is 0.25 or more.

    The worth is what the optimum of training instances loses without a tenth of the spare, in the
    units of the observation. Reward shaping assumes a price near 1, which is close enough
    unless energy is far cheaper. Then it would teach the RABS to sleep on a charged battery.
    With docks it is mostly cheap. Its worth is then always returned, and is that of the charge with
    which one RABS leaves its dock.
    """
    cut_mj = (_DOCK_CUT if scenario.docks else _CUT) * rules_of(scenario).full_spare_mj
    if cut_mj < 1:
        return None
    less_j, losses = scenario.energy.battery_j - cut_mj / 1000, []
    for instance in training_instances(scenario, _INSTANCES, stream=4):
        if scenario.docks:
            instance = replace(instance, fleet=1, start_site=None, start_battery_j=None)
            less = replace(instance, start_battery_j=less_j)
        else:
            less = replace(instance, energy=replace(scenario.energy, battery_j=less_j))
        losses.append(solve(instance).served - solve(less).served)
    price = fmean(losses) / scenario.scale * units_of(scenario).energy_mj / cut_mj
    return max(price, 0.0) if price < _CHEAP or scenario.docks else None
