"""The baselines by name, and which of them a leaderboard shows for a scenario."""

from collections.abc import Callable, Sequence

from rabs_gym.baselines.online.dp import OnlineDP
from rabs_gym.baselines.online.fleet.central import Central
from rabs_gym.baselines.online.fleet.dead_reckoning import DeadReckoning
from rabs_gym.baselines.online.fleet.local import Local
from rabs_gym.baselines.online.fleet.territory import Territory
from rabs_gym.baselines.online.late.rhythm import Rhythm
from rabs_gym.baselines.online.mpc import ModelPredictive
from rabs_gym.baselines.online.price import Price
from rabs_gym.baselines.online.simple import Greedy, Random, Stay
from rabs_gym.baselines.players.rollout import FixedCell, Planned, Player
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError, notice

# Each takes the seed of the run.
ONLINE: dict[str, Callable[[int], Player]] = {
    "random": Random,
    "stay": lambda _seed: Stay(),
    "greedy": lambda _seed: Greedy(),
    "price": lambda _seed: Price(),
    "online-dp": lambda _seed: OnlineDP(),
    "mpc": lambda _seed: ModelPredictive(),
    "rhythm": lambda _seed: Rhythm(),
    "local": lambda _seed: Local(),
    "territory": lambda _seed: Territory(),
    "dead-reckoning": lambda _seed: DeadReckoning(),
    "central": lambda _seed: Central(),
}
# "oracle" is `exact` by a name that suits a fleet, whose plan falls short of the bound.
BASELINES = (*ONLINE, "fixed-cell", "lagrangian", "paper-ilp", "exact", "oracle")
_FOR_ONE_RABS = ("online-dp", "mpc", "rhythm", "lagrangian", "paper-ilp")
_FOR_ONE_CHARGE = ("rhythm", "local", "dead-reckoning", "lagrangian", "paper-ilp")
_LONGEST_HORIZON_FOR_ILP = 100


def baseline(name: str, scenario: Scenario, seed: int) -> Player:
    """Return the player of the baseline with this name, if it can play the scenario."""
    if name in NAMED:
        raise RabsError(f"For the shipped agent, pass rabs_gym.agents.load_agent({name!r}).")
    one_of("policy", name, BASELINES)
    if name not in (able := _able(BASELINES, scenario)):
        fleet = scenario.fleet > 1 and name in _FOR_ONE_RABS
        cause = "is for one RABS. A fleet has" if fleet else "cannot use docks. Choose from"
        raise RabsError(f"The baseline {name} {cause} {', '.join(able)}.")
    if name in ONLINE:
        return ONLINE[name](seed)
    return FixedCell() if name == "fixed-cell" else Planned("exact" if name == "oracle" else name)


def _able(names: Sequence[str], scenario: Scenario) -> list[str]:
    """Return those of the baselines that can play the scenario."""
    unable = _FOR_ONE_RABS * (scenario.fleet > 1) + _FOR_ONE_CHARGE * bool(scenario.docks)
    return [name for name in names if name not in unable]


def strongest_baselines(scenario: Scenario) -> list[str]:
    """Return the baselines that a report always compares a policy with."""
    if scenario.fleet > 1:
        return _able(["local", "territory", "dead-reckoning", "central", "oracle"], scenario)
    if scenario.delay:
        return _able(["online-dp", "rhythm"], scenario)
    return ["mpc" if scenario.forecast else "online-dp"]


def default_baselines(scenario: Scenario) -> list[str]:
    """Return the baselines of the scenario's leaderboard."""
    if scenario.fleet > 1:
        *online, oracle = strongest_baselines(scenario)
        return ["random", "price", *online, "fixed-cell", oracle]
    names = ["random", "stay", "greedy", "price", "online-dp", "fixed-cell", "lagrangian"]
    if scenario.forecast:
        names.append("mpc")
    if scenario.delay:
        names.append("rhythm")
    if scenario.horizon <= _LONGEST_HORIZON_FOR_ILP or scenario.docks:
        return _able([*names, "paper-ilp"], scenario)
    notice("Leaving out paper-ilp, which is slow at this horizon; --policy paper-ilp adds it.")
    return names
