"""Turns a caller's scenario, keywords and instances into the task that policies are set to play."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rabs_gym.baselines.players.rollout import Player
from rabs_gym.baselines.players.user_policy import PolicyLike, objects_behind
from rabs_gym.baselines.scoring.policies import PolicyOptions, as_player
from rabs_gym.baselines.scoring.suites import Suite, suite
from rabs_gym.baselines.scoring.unseen import _row_in
from rabs_gym.problem.energy import ENERGY_KEYWORDS
from rabs_gym.problem.instance import Instance, checked_instance, delayed, seen_traffic
from rabs_gym.problem.layout import LAYOUT, describe_layout, same_layout
from rabs_gym.problem.radio import at_sites
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.synthetic import typical_best
from rabs_gym.support.errors import RabsError, notice


class _Unnamed(str):
    """A default that can be told from the same name given by the caller."""


Described = dict[str, Any]  # A scenario as `describe` gives it.
UNNAMED = _Unnamed("paper")
# A keyword also settles these settings.
_IMPLIED = {"energy": ENERGY_KEYWORDS, "grid_m": ("sites",), "traffic": ("sigma",)}
_FAR_FROM_SCALE, _MOVED_SCALE = 30, 1.5


@dataclass(frozen=True)
class Task:
    """What `evaluate`, `play`, `write_dataset` and the commands put a policy to.

    Attributes:
        scenario: Says what a policy sees, and what baselines are fitted on.
        chosen: The settings that the caller chose, or None if naming a scenario chose them all.
        instances: Those to score, if they are known in advance.
        split: "test" or "validation" for a suite, and "given" for any other instances.
        scenario_is_placeholder: Whether the instances need not have its sites and traffic.
    """

    scenario: Scenario
    chosen: tuple[str, ...] | None
    instances: Sequence[Instance] = ()
    split: str = "given"
    scenario_is_placeholder: bool = False

    @classmethod
    def of(cls, /, scenario: ScenarioLike | None = None, **keywords: Any) -> Self:
        """Return the task of playing the scenario that `make_scenario` builds."""
        if scenario is None or scenario is UNNAMED:
            return cls(make_scenario("paper", **keywords), tuple(keywords))
        return cls(make_scenario(scenario, **keywords), None)

    def on_suite(self, split: str, episodes: int | None = None) -> Self:
        return replace(self, instances=suite(self.scenario, split, episodes), split=split)

    @classmethod
    def of_instances(
        cls, instances: Iterable[Instance], /, scenario: ScenarioLike | None = None, **keywords: Any
    ) -> Self:
        """Return the task of playing given instances, which set the number of actions and RABS."""
        if not isinstance(instances, Iterable):
            raise RabsError("instances must be a list of rabs_gym.Instance, such as [instance].")
        if not isinstance(instances, Suite):
            instances = [checked_instance(each) for each in instances]
        elif scenario is None:
            scenario = instances.scenario
        if not instances:
            raise RabsError("instances is empty. Give at least one.")
        first = instances[0]
        actions: dict[str, Any] = {"top_k": first.top_k, "fleet": first.fleet}
        if isinstance(scenario, Scenario):  # Keywords would build it anew, from its fields alone.
            actions = {key: each for key, each in actions.items() if each != getattr(scenario, key)}
        elif first.docks and (scenario is None or scenario is UNNAMED) and "sites" not in keywords:
            actions["docks"] = (0,)  # It only gives the default scenario the action.
        task = cls.of(scenario, **actions | keywords)
        is_default = task.chosen is not None and "traffic" not in keywords
        is_placeholder = is_default or not np.array_equal(task.scenario.sites, first.sites)
        chosen = None if task.chosen is None else (*keywords, *LAYOUT)
        return cls(task.scenario, chosen, instances, "given", is_placeholder)

    def player(
        self, policy: PolicyLike, options: PolicyOptions, seed: int, name: str | None = None
    ) -> Player:
        """Return a policy's player, with a notice if it seems to be meant for another task."""
        player = as_player(policy, self.scenario, seed, options, self.scenario_is_placeholder)
        player.name = name or player.name
        for mix in _training_mixes(player):
            if self.chosen is not None:
                _notice_other_scenario(player, mix, self.scenario, self.chosen)
            _notice_moved_scale(player, mix, self.scenario)
        return player

    def notice_other_unit(self) -> None:
        """Give a notice if given instances have traffic of another size than the scenario's."""
        if self.split != "given":
            return
        scenario, trace = self.scenario, self.scenario.traffic
        for index, each in enumerate(self._distinct_instances()):
            best = float(at_sites(each, seen_traffic(each)).max(axis=1).mean())
            if not best or 1 / _FAR_FROM_SCALE < best / scenario.scale < _FAR_FROM_SCALE:
                continue
            if isinstance(trace, Trace) and _row_in(trace, each) is not None:  # Just quiet hours.
                continue
            whose = f"Instance {index}" if index else "The first instance"
            notice(
                f"{whose}'s best sites have traffic of about {best:.3g}, but observations and fits "
                f"are for {scenario.name}, which has {scenario.scale:.3g}. Give the instances' own "
                "scenario or, for an agent, set traffic_scale."
            )
            return

    def _distinct_instances(self) -> Sequence[Instance]:
        """Return the instances that may differ in layout or unit. Those of a suite do not."""
        return self.instances[:1] if isinstance(self.instances, Suite) else self.instances

    def settings(self) -> dict[str, Any]:
        """Return the scenario's settings for a result, with the layout of any given instances.

        A setting is None if the instances differ in it, and `delay` is None if their reports are
        not those that the scenario's delay gives.
        """
        settings = describe(self.scenario)
        if self.split != "given" or not self.instances:
            return settings
        some = self._distinct_instances()
        layout = describe_layout(some[0])
        if not all(same_layout(some[0], each) for each in some):
            layout = dict.fromkeys(layout.keys() - {"fleet"})
        for each in some:
            if not np.array_equal(seen_traffic(each), delayed(each.traffic, self.scenario.delay)):
                return settings | layout | {"delay": None}
        return settings | layout


def _training_mixes(player: Player) -> Iterator[list[Described]]:
    """Yield the scenarios that each agent behind a player was trained on."""
    for policy in objects_behind(player.policy):
        training = getattr(policy, "training", None)
        if isinstance(training, dict) and isinstance(training.get("scenario"), dict):
            yield training.get("mix") or [training["scenario"]]


def _notice_other_scenario(
    player: Player, mix: list[Described], scenario: Scenario, chosen: Sequence[str]
) -> None:
    """Give a notice if settings that the caller left at their defaults differ from training."""
    settled = {"name", *chosen, *(key for each in chosen for key in _IMPLIED.get(each, ()))}
    now = _by_keyword(describe(scenario))
    differences = [
        [key for key in now if key in then and key not in settled and then[key] != now[key]]
        for then in map(_by_keyword, mix)
    ]
    if differing := min(differences, key=len):
        notice(
            f"{player.name} was trained on {', '.join(str(each.get('name')) for each in mix)}, but "
            f"is played on {scenario.name}, which differs in {', '.join(differing)}. Give the "
            "scenario or the flags of its training, or name a scenario (--scenario) if you mean "
            "this."
        )


def _notice_moved_scale(player: Player, mix: list[Described], scenario: Scenario) -> None:
    """Give a notice if an agent meets its own built-in traffic model in quite another unit."""
    if scenario.traffic_scale or not isinstance(scenario.traffic, str):
        return
    alike = [then for then in mix if then.get("traffic") == scenario.traffic]
    if any(then.get("sigma") == scenario.sigma and not then.get("traffic_scale") for then in alike):
        return  # The model is as it was in training, if perhaps on another map.
    scales = [_scale_then(then, scenario) for then in alike]
    factors = {max(old / scenario.scale, scenario.scale / old): old for old in scales}
    if factors and min(factors) > _MOVED_SCALE:
        trained = factors[min(factors)]
        notice(
            f"{player.name} was trained with traffic in units of {trained:.4g}, and sees it here "
            f"in units of {scenario.scale:.4g}. The new unit tells it how the traffic has changed. "
            f"To test generalisation, set traffic_scale={trained:.4g} (--traffic-scale)."
        )


def _scale_then(then: Described, scenario: Scenario) -> float:
    """Return the scale of a described scenario that has the same traffic model as `scenario`."""
    if then.get("traffic_scale"):
        return float(then["traffic_scale"])
    if then.get("range_m") is None:
        return typical_best(then["sites"]["count"], then["sigma"])
    return replace(scenario, sigma=then["sigma"]).scale  # A cell's traffic has no formula.


def _by_keyword(settings: dict[str, Any]) -> dict[str, Any]:
    """Return described settings by their keywords, with the two defaults that go unsaid there."""
    energy = settings.get("energy")
    others = {key: value for key, value in settings.items() if key != "energy"}
    return {"fleet": 1, "delay": 0} | others | (energy if isinstance(energy, dict) else {})
