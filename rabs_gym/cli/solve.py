"""rabs solve"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from rabs_gym.baselines.oracles.methods import METHODS, solve
from rabs_gym.cli.console import print_table
from rabs_gym.cli.options import FILE, Subcommand, instance_options, pick_instance, scenario_options
from rabs_gym.errors import RabsError
from rabs_gym.scenarios import make_scenario


@click.command("solve", cls=Subcommand)
@click.option("--method", type=click.Choice(METHODS), default="exact", show_default=True)
@click.option("--time-limit-s", type=float, help="Stop then, with the best plan and a bound.")
@click.option("--json", "as_json", is_flag=True, help="Print the plan as one JSON object.")
@click.option("--out", type=FILE, help="Save the plan (JSON).")
@click.option("--save-instance", type=FILE, help="Save the instance (.npz).")
@instance_options
@scenario_options
def command(
    settings: dict[str, Any],
    method: str,
    time_limit_s: float | None,
    as_json: bool,
    out: Path | None,
    save_instance: Path | None,
    **choice: Any,
) -> None:
    """Find the best plan for one instance, with hindsight.

    \b
    Example:
      rabs solve --scenario hotspots --seed 3
      rabs solve --sites cells.geojson --traffic load.csv --start 0 --horizon 48 --json
    """
    if choice["instance_file"] and settings:
        raise RabsError("A saved instance holds its own settings. Drop the scenario's flags.")
    instance = pick_instance(make_scenario(**settings), **choice)
    if save_instance:
        instance.save(save_instance)
    plan = solve(instance, method, time_limit_s=time_limit_s)
    if out:
        plan.save(out)
    if as_json:
        click.echo(json.dumps(asdict(plan)))
        return
    rows = [
        ("traffic served", f"{plan.served:,.10g}"),
        (f"upper bound ({plan.problem})", f"{plan.upper_bound:,.10g}"),
        (f"proven optimal ({plan.problem})", "yes" if plan.optimal else "no"),
        ("energy used (J)", f"{plan.energy_j:,.0f} of {instance.energy.battery_j:,.0f}"),
    ]
    print_table(("method", plan.method), rows)
    click.echo(f"actions: {' '.join(map(str, plan.actions))}")
