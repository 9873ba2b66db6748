"""Points out an agent that is scored on the default scenario, but was trained on another."""

from collections.abc import Collection
from typing import Any

from rabs_gym.baselines.players.policy_memory import objects_behind
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.problem.energy import ENERGY_KEYWORDS
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.errors import notice


class _Unnamed(str):
    """A default that can be told from the same name given by the caller."""


UNNAMED = _Unnamed("paper")
# A keyword also settles these settings.
_IMPLIED = {"energy": ENERGY_KEYWORDS, "grid_m": ("sites",), "traffic": ("sigma",)}


def notice_other_scenario(
    player: Player, named: object, keywords: Collection[str], scenario: Scenario
) -> None:
    """Give a notice if settings that the caller left at their defaults differ from training.

    Args:
        player: What is being played.
        named: The `scenario` argument. Whoever names one has chosen all of its settings.
        keywords: The settings that the caller gave.
        scenario: The scenario that results from both.
    """
    if named is not None and named is not UNNAMED:
        return
    chosen = {"name", *keywords, *(key for each in keywords for key in _IMPLIED.get(each, ()))}
    for policy in objects_behind(player.policy):
        training = getattr(policy, "training", None)
        if not (isinstance(training, dict) and isinstance(training.get("scenario"), dict)):
            continue
        then, now = _flat(training["scenario"]), _flat(describe(scenario))
        left = [key for key in now if key in then and key not in chosen]
        if differing := [key for key in left if then[key] != now[key]]:
            notice(
                f"{player.name} was trained on {then.get('name')}, but is played on "
                f"{scenario.name}, which differs in {', '.join(differing)}. Give the scenario or "
                "the flags of its training, or name a scenario (--scenario) if you mean this."
            )


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings by their keywords. A description leaves out these two defaults."""
    energy = settings.get("energy")
    others = {key: value for key, value in settings.items() if key != "energy"}
    return {"fleet": 1, "delay": 0} | others | (energy if isinstance(energy, dict) else {})
