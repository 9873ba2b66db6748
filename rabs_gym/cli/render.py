"""rabs render"""

from pathlib import Path
from typing import Any

import click

from rabs_gym.baselines import play, solve
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, instance_options, pick_instance, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.cli.policies import POLICY_HELP, load_policy
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import whole
from rabs_gym.support.errors import RabsError

# These say what a policy sees. A saved instance holds all other settings itself.
_VIEW_SETTINGS = ("scenario", "forecast", "forecast_noise", "traffic_scale")


@click.command("render", cls=Subcommand)
@click.option("--policy", default="online-dp", show_default=True, help=POLICY_HELP)
@click.option("--out", type=FILE, default="episode.gif", show_default=True, help="The GIF.")
@click.option("--label", help="The policy's name in the picture (default: --policy).")
@click.option("--epoch-ms", default=400, show_default=True, help="An epoch's time on screen.")
@instance_options
@scenario_options
def command(
    settings: dict[str, Any],
    policy: str,
    out: Path,
    label: str | None,
    epoch_ms: int,
    **choice: Any,
) -> None:
    """Animate a policy and the optimum side by side, as a GIF.

    Both play the same instance. The optimum knows all its traffic in advance.

    \b
    Example:
      rabs render --policy price --seed 3 --out price.gif
    """
    from rabs_gym.drawing.comparison import gif_path, save_gif  # Keeps `rabs --help` quick.
    from rabs_gym.drawing.scales import total

    whole("--epoch-ms", epoch_ms, least=20, most=60_000)  # Browsers slow down shorter frames.
    check_outputs([gif_path(out)], settings, [policy], [choice["instance_file"]])
    player = load_policy(policy)
    scenario, instance = _problem(settings, choice)
    played = play(player, instance, scenario)
    plan = solve(instance)

    rival = "optimum" if plan.optimal else "best plan found"
    label = label or policy
    if label == rival:
        label += " (policy)"
    share = f"{played.served / plan.served if plan.served else 1:.1%}"
    with progress("Drawing") as report:
        save_gif(
            out,
            instance,
            {label: played.actions, rival: plan.actions},
            epoch_ms=epoch_ms,
            ending=f"The policy served {share} of the {rival}, which knew all traffic in advance",
            report=report,
        )
    rows = [(label, total(played.served), share), (rival, total(plan.served), "100.0%")]
    print_table(("", "traffic served", "share"), rows)
    say(f"Wrote {out} ({out.stat().st_size / 1e6:.2f} MB).")


def _problem(settings: dict[str, Any], choice: dict[str, Any]) -> tuple[Scenario, Instance]:
    fixed = [name for name in settings if name not in _VIEW_SETTINGS]
    if choice["instance_file"] and fixed:
        flag = f"--{fixed[0].replace('_', '-')}"
        raise RabsError(f"A saved instance holds its own sites, traffic and energy. Drop {flag}.")
    scenario = make_scenario(**settings)
    return scenario, pick_instance(scenario, **choice)
