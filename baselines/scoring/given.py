"""Instances that the caller brings, in place of a scenario's suite."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.scoring.suites import Suite
from rabs_gym.baselines.scoring.trained_on import UNNAMED
from rabs_gym.problem.instance import Instance, checked_instance, delayed, same_layout, seen_traffic
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, describe_layout
from rabs_gym.support.errors import RabsError, notice

_FAR_FROM_SCALE = 30


def listed(instances: Iterable[Instance]) -> Sequence[Instance]:
    if not isinstance(instances, Iterable):
        raise RabsError("instances must be a list of rabs_gym.Instance, such as [instance].")
    found = instances if isinstance(instances, Sequence) else list(instances)
    if not found:
        raise RabsError("instances is empty. Give at least one.")
    for instance in () if isinstance(found, Suite) else found:
        checked_instance(instance)
    return found


def own_scenario(instances: Sequence[Instance]) -> ScenarioLike:
    """Return the scenario of instances that `suite` made, and the default for any others."""
    return instances.scenario if isinstance(instances, Suite) else UNNAMED


def scenario_for(
    instances: Sequence[Instance], scenario: ScenarioLike, keywords: dict[str, Any]
) -> Scenario:
    """The scenario that says what a policy sees. It takes the instances' `top_k` and `fleet`."""
    actions = {name: getattr(instances[0], name) for name in ("top_k", "fleet")}
    if isinstance(scenario, Scenario):  # Keywords would build it anew, from its fields alone.
        actions = {name: each for name, each in actions.items() if each != getattr(scenario, name)}
    return make_scenario(scenario, **actions | keywords)


def is_placeholder(
    scenario: Scenario, named: object, keywords: Collection[str], instance: Instance
) -> bool:
    """Return whether the scenario is a mere default, or has other sites than a given instance."""
    unnamed = (named is None or named is UNNAMED) and "traffic" not in keywords
    return unnamed or not np.array_equal(scenario.sites, instance.sites)


def layout_played(instances: Sequence[Instance], scenario: Scenario) -> dict[str, Any]:
    """Return the settings that are the instances' own, for the record; None if they differ.

    `delay` is None if their reports are not those that the scenario's delay gives.
    """
    first = instances[0]
    alike = isinstance(instances, Suite) or all(same_layout(first, each) for each in instances)
    layout = describe_layout(first)
    layout = layout if alike else dict.fromkeys(layout.keys() - {"fleet"})
    some = [first] if isinstance(instances, Suite) else instances
    as_delayed = all(
        np.array_equal(seen_traffic(each), delayed(each.traffic, scenario.delay)) for each in some
    )
    return layout if as_delayed else layout | {"delay": None}


def notice_other_unit(scenario: Scenario, instance: Instance) -> None:
    best = float(seen_traffic(instance).max(axis=1).mean())
    if best and not 1 / _FAR_FROM_SCALE < best / scenario.scale < _FAR_FROM_SCALE:
        notice(
            f"The first instance's best sites have traffic of about {best:.3g}, but observations "
            f"and fits are for {scenario.name}, which has {scenario.scale:.3g}. Give the "
            "instances' own scenario or, for an agent, set traffic_scale."
        )
