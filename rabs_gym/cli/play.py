"""rabs play"""

import os
import sys
import warnings
import webbrowser
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from rabs_gym.agents import weights
from rabs_gym.agents.inference.agent import load_agent
from rabs_gym.baselines import solve, suite
from rabs_gym.baselines.oracles.comparators import share
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.baselines.scoring.evaluation import play_part, trajectory_of
from rabs_gym.baselines.scoring.policies import as_player
from rabs_gym.baselines.scoring.registry import ONLINE, default_baselines
from rabs_gym.cli.console import progress, say
from rabs_gym.cli.options import FILE, Subcommand, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.data import auckland
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.trajectory import replay
from rabs_gym.game.page import Episode, check_playable, check_size, page_html
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import demand_points
from rabs_gym.problem.scenarios.builder import make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.windows import disjoint_starts
from rabs_gym.support import files
from rabs_gym.support.checks import check_int
from rabs_gym.support.errors import RabsError, RabsNotice, notice
from rabs_gym.support.wording import counted

_MOST_EPISODES = 10
# Rivals are chosen on this many validation instances, or on fewer if those are large.
_TRIALS, _FEWEST_TRIALS, _TRIAL_VALUES = 50, 5, 600_000
# They are loaded by path, since a name would be ambiguous beside a training folder called so.
_SHIPPED = sorted(Path(weights.__file__).parent.glob("*.npz"))


@click.command("play", cls=Subcommand)
@click.option("--out", type=FILE, default="play.html", show_default=True, help="The page.")
@click.option("--no-open", is_flag=True, help="Only write the page.  [default: open it]")
@click.option("--episodes", default=3, show_default=True, help="How many there are to play.")
@click.option("--seed", default=0, show_default=True, help="Another seed gives other episodes.")
@scenario_options
def command(settings: dict[str, Any], out: Path, no_open: bool, episodes: int, seed: int) -> None:
    """Fly a RABS yourself, in a browser.

    It writes one HTML page that needs no server and no network, and opens it if there is a
    display. After each episode, you see your share of the optimum beside the best rule's and the
    shipped agent's.

    \b
    Example:
      rabs play --scenario hotspots --out hotspots.html
    """
    check_int("--episodes", episodes, least=1, most=_MOST_EPISODES)
    check_int("--seed", seed)
    if out.suffix.lower() not in (".html", ".htm"):
        raise RabsError(f"Cannot write {out} as a page. End the name in .html.")
    check_outputs([out], settings, inputs=_SHIPPED)
    scenario = make_scenario(**settings)
    check_playable(scenario)
    instances = _instances(scenario, episodes, seed)
    asked = click.get_current_context().get_parameter_source("episodes") != ParameterSource.DEFAULT
    if asked and len(instances) < episodes:
        notice(f"The trace has {counted(len(instances), 'validation window')}; using them all.")
    check_size(scenario, instances.values())

    with progress("Playing the rules and the agent") as report:
        rivals = _rivals(scenario, report)
        played = [_episode(scenario, each, flag, rivals) for flag, each in instances.items()]
    notes = {"rule": rivals["rule"].name}
    if "agent" in rivals:
        notes["agent"] = f"trained on {rivals['agent'].name}"
    else:
        docks = " with docks" * bool(scenario.docks)
        notice(f"No shipped agent takes this top_k and forecast{docks}, so the page has none.")
    packaged = settings.get("scenario") == "auckland" and "traffic" not in settings
    files.write_text(out, page_html(scenario, played, notes, auckland.CREDIT * packaged))

    say(f"Wrote {out} ({out.stat().st_size / 1e6:.2f} MB), with {counted(len(played), 'episode')}.")
    if no_open or not _has_display() or not webbrowser.open(out.resolve().as_uri()):
        say("Open it in a browser to play.")


def _instances(scenario: Scenario, count: int, seed: int) -> dict[str, Instance]:
    """Return the instances to play, by the flag that names each. None is in the test suite."""
    if not isinstance(scenario.traffic, Trace):
        return {f"--seed {each}": scenario.draw(each) for each in range(seed, seed + count)}
    starts = disjoint_starts(len(scenario.traffic.traffic), scenario.horizon, "validation")
    chosen = (starts[each % len(starts)] for each in range(seed, seed + count))
    return {f"--start {start}": scenario.window(start) for start in chosen}


def _rivals(scenario: Scenario, report: Callable[[int, int], None]) -> dict[str, Player]:
    """Return the "rule" and, if one fits, the "agent" with the best score in validation."""
    columns = max(len(scenario.sites), len(demand_points(scenario)))
    affordable = _TRIAL_VALUES // (scenario.horizon * columns)
    trials = list(suite(scenario, "validation")[: min(max(affordable, _FEWEST_TRIALS), _TRIALS)])
    optima = np.array([solve(each).upper_bound for each in trials])
    with warnings.catch_warnings(action="ignore", category=RabsNotice):  # It is about hindsight.
        rules = [name for name in default_baselines(scenario) if name in ONLINE]
    found = {"rule": [as_player(name, scenario, 0) for name in rules], "agent": _agents(scenario)}
    everyone, scores = [*found["rule"], *found["agent"]], {}
    for player in everyone:
        rows = play_part(player, scenario, trials, range(len(trials)))
        scores[player] = share(np.array([row["served"] for row in rows]), optima).mean()
        report(len(scores), len(everyone))
    return {role: max(each, key=scores.__getitem__) for role, each in found.items() if each}


def _agents(scenario: Scenario) -> list[Player]:
    """Return a named scenario's own agent, or else every shipped one that can play it."""
    fitting = {}
    for path in _SHIPPED:
        name, agent = path.stem, load_agent(path)
        if agent._interface == Interface.for_policy(scenario):
            fitting[name] = as_player(agent, scenario, 0)
            fitting[name].name = name
    return [fitting[scenario.name]] if scenario.name in fitting else list(fitting.values())


def _episode(
    scenario: Scenario, instance: Instance, flag: str, rivals: Mapping[str, Player]
) -> Episode:
    plan = solve(instance)
    routes = {role: trajectory_of(player, scenario, instance) for role, player in rivals.items()}
    routes["optimum"] = replay(instance, plan.actions)
    return Episode(instance, flag, routes, plan.upper_bound, plan.optimal)


def _has_display() -> bool:
    """Without one, Python would start a text browser, which cannot run the page."""
    if sys.platform in ("darwin", "win32"):
        return "SSH_CONNECTION" not in os.environ
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
