"""rabs render"""

from pathlib import Path
from typing import Any

import click
import numpy as np

from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.comparators import share
from rabs_gym.baselines.scoring.evaluation import trajectory_of
from rabs_gym.baselines.scoring.policies import PolicyOptions
from rabs_gym.baselines.scoring.task import Task
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, instance_options, pick_instance, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.cli.policies import POLICY_HELP, load_policy, policy_options
from rabs_gym.problem.scenarios.scenario import VIEW_SETTINGS
from rabs_gym.support.checks import check_int
from rabs_gym.support.errors import RabsError

_DEFAULT_POLICIES = "online-dp; for a fleet, local or, with docks, central"


@click.command("render", cls=Subcommand)
@click.option("--policy", help=f"{POLICY_HELP} (default: {_DEFAULT_POLICIES})")
@policy_options
@click.option("--out", type=FILE, default="episode.gif", show_default=True, help="The GIF.")
@click.option("--label", help="The policy's name in the picture (default: --policy).")
@click.option("--epoch-ms", default=400, show_default=True, help="An epoch's time on screen.")
@instance_options
@scenario_options
def command(
    settings: dict[str, Any],
    policy: str | None,
    options: PolicyOptions,
    out: Path,
    label: str | None,
    epoch_ms: int,
    **choice: Any,
) -> None:
    """Animate a policy and the optimum side by side, as a GIF.

    Both play the same instance. The optimum knows all its traffic in advance. A fleet has the
    oracle's plan in its place, and shares are of the bound.

    \b
    Example:
      rabs render --policy price --seed 3 --out price.gif
    """
    from rabs_gym.drawing.comparison import gif_path, save_gif  # Keeps `rabs --help` quick.
    from rabs_gym.drawing.scales import total

    check_int("--epoch-ms", epoch_ms, least=20, most=60_000)  # Browsers slow down shorter frames.
    check_outputs(
        [gif_path(out)], settings, [policy, str(options.wrapper or "")], [choice["instance_file"]]
    )
    fixed = [name for name in settings if name not in ("scenario", *VIEW_SETTINGS)]
    if choice["instance_file"] and fixed:
        flag = f"--{fixed[0].replace('_', '-')}"
        raise RabsError(f"A saved instance holds its own sites, traffic and energy. Drop {flag}.")
    task = Task.of(**settings)
    instance = pick_instance(task.scenario, **choice)
    if choice["instance_file"]:
        task = Task.of_instances([instance], **settings)
    for_fleet = "central" if instance.docks else "local"
    policy = policy or ("online-dp" if instance.fleet == 1 else for_fleet)
    player = task.player(*load_policy(policy, options), seed=0)
    played = trajectory_of(player, task.scenario, instance)
    plan = solve(instance)

    rival = "optimum" if plan.optimal else "best plan found"
    label = label or policy
    if label == rival:
        label += " (policy)"
    yardstick = "optimum" if plan.optimal else "bound"
    served = np.array([played.served, plan.served])
    ours, theirs = (f"{each:.1%}" for each in share(served, np.full(2, plan.upper_bound)))
    ending = f"The policy served {ours} of the optimum, which knew all traffic in advance"
    if not plan.optimal:
        ending = f"The policy served {ours} of the bound, and the plan {theirs} with hindsight"
    plays = {label: played.actions.tolist(), rival: plan.actions}
    with progress("Drawing") as report:
        save_gif(out, instance, plays, epoch_ms=epoch_ms, ending=ending, report=report)
    rows = [(label, total(played.served), ours), (rival, total(plan.served), theirs)]
    print_table(("", "traffic served", f"share of the {yardstick}"), rows)
    say(f"Wrote {out} ({out.stat().st_size / 1e6:.2f} MB).")
