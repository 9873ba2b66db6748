"""rabs inspect"""

import json
from typing import Any

import click

from rabs_gym.baselines.scoring.survey import survey
from rabs_gym.cli.console import print_table
from rabs_gym.cli.options import Subcommand, scenario_options
from rabs_gym.problem.scenarios.builder import make_scenario


@click.command("inspect", cls=Subcommand)
@click.option("--json", "as_json", is_flag=True, help="Print the facts as one JSON object.")
@scenario_options
def command(settings: dict[str, Any], as_json: bool) -> None:
    """Say what was read, and how many fixed cells one RABS is worth there.

    \b
    Example:
      rabs inspect --scenario hotspots
      rabs inspect --sites cells.geojson --traffic load.csv
    """
    facts = survey(make_scenario(**settings))
    if as_json:
        click.echo(json.dumps(facts))
        return
    print_table(("scenario", facts["scenario"]), _rows(facts))
    if facts["gain"] is None:
        click.echo("\nThere is no traffic to serve.")
        return
    low, high = facts["gain_ci"]
    click.echo(
        f"\nOne RABS is worth {facts['fixed_cells']:.2f} fixed cells here.\n"
        f"It serves {facts['gain']:.2f} [{low:.2f}, {high:.2f}] times as much as the best one, "
        f"over {facts['episodes']:,} episodes of {facts['horizon']} hours.\n"
        "Both know the traffic in advance; the fixed cells have mains power."
    )


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    width_m, height_m = facts["extent_m"]
    rows = [
        ("sites", f"{facts['sites']:,}"),
        ("at a repeated position", f"{facts['repeated_positions']:,}"),
        ("extent (east x north)", f"{width_m:,.0f} m x {height_m:,.0f} m"),
    ]
    if trace := facts["trace"]:
        rows += [
            ("hours of traffic", f"{trace['hours']:,}"),
            ("first hour", trace["start"] or "not given"),
            ("gaps: whole hours", f"{trace['missing_hours']:,}"),
            ("gaps: values filled", f"{trace['missing_values']:,}"),
        ]
    else:
        rows.append(("traffic", "synthetic"))
    for key, label in (("sigma", "spread of log traffic"), ("persistence", "lag-1 correlation")):
        rows.append(
            (f"{key} ({label})", "undefined" if facts[key] is None else f"{facts[key]:z.2f}")
        )
    return rows
