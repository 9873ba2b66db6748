"""rabs solve"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
import numpy as np

from rabs_gym.baselines.oracles.deadline import stopping_at_ctrl_c
from rabs_gym.baselines.oracles.integer.mps import save_mps
from rabs_gym.baselines.oracles.methods import METHODS, solve
from rabs_gym.baselines.oracles.p1.lagrangian import BETA, ITERATIONS, REPAIRS, R
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.baselines.planning.schedule import (
    Schedule,
    check_format,
    notice_short_hours,
    return_in_words,
    ways_home,
)
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, instance_options, pick_instance, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import rules_of
from rabs_gym.problem.scenarios.builder import make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted

# A method without a program of its own exports that of the problem it solves.
_PROGRAMS = {"exact": "ilp", "branch-and-price": "ilp", "lagrangian": "paper-ilp"}


@click.command("solve", cls=Subcommand)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="exact",
    show_default=True,
    help="branch-and-price proves a fleet's optimum. paper-ilp and lagrangian serve only each "
    "epoch's best site.",
)
@click.option(
    "--time-limit-s",
    type=float,
    help="Stop then, with the best plan and a bound, as Ctrl-C does (default: no limit).",
)
@click.option("--json", "as_json", is_flag=True, help="Print the plan as one JSON object.")
@click.option("--out", type=FILE, help="Save the plan (JSON).")
@click.option(
    "--schedule", type=FILE, help="On a trace, save it as `rabs plan` does (.csv, .geojson)."
)
@click.option("--save-instance", type=FILE, help="Save the instance (.npz).")
@click.option("--mps", type=FILE, help="Save the integer program, before solving.")
@click.option("--relax", is_flag=True, default=None, help="paper-ilp: solve the linear relaxation.")
@click.option("--beta", type=float, help=f"lagrangian: step rule, at least 1 (default: {BETA:g}).")
@click.option("--r", type=float, help=f"lagrangian: step rule, between 0 and 1 (default: {R:g}).")
@click.option("--iterations", type=int, help=f"lagrangian: most steps (default: {ITERATIONS}).")
@click.option(
    "--repair", type=click.Choice(REPAIRS), help="lagrangian: last step (default: paper)."
)
@instance_options
@scenario_options
def command(
    settings: dict[str, Any],
    method: str,
    time_limit_s: float | None,
    as_json: bool,
    out: Path | None,
    schedule: Path | None,
    save_instance: Path | None,
    mps: Path | None,
    seed: int | None,
    start: int | None,
    instance_file: Path | None,
    **options: Any,
) -> None:
    """Find the best plan for one instance, with hindsight; for a fleet, a plan and a bound.

    \b
    Example:
      rabs solve --scenario hotspots --seed 3
      rabs solve --scenario fleet
      rabs solve --scenario fleet --seed 1 --method branch-and-price --time-limit-s 60
      rabs solve --method lagrangian --repair improved --out plan.json
      rabs solve --sites cells.geojson --traffic load.csv --start 0 --horizon 48 --json
      rabs solve --sites cells.geojson --traffic load.csv --schedule hindsight.csv
    """
    if instance_file and settings:
        raise RabsError("A saved instance holds its own settings. Drop the scenario's flags.")
    check_outputs((out, schedule, save_instance, mps), settings, inputs=[instance_file])
    scenario = make_scenario(**settings)
    if schedule:
        if seed is not None or not isinstance(scenario.traffic, Trace):
            raise RabsError(
                "--schedule needs the times and ids of a trace. Give --sites and --traffic, and "
                "choose the window with --start, not with --seed or --instance."
            )
        check_format(schedule, scenario)
    if out and out.suffix.lower() in (".csv", ".geojson"):
        notice(f"--out saves the plan as JSON, also in {out}. For a timetable, use --schedule.")
    instance = pick_instance(scenario, seed, start, instance_file)
    if save_instance:
        instance.save(save_instance)
    if mps:
        save_mps(instance, mps, _PROGRAMS.get(method, method))
    given = {name: value for name, value in options.items() if value is not None}
    with stopping_at_ctrl_c() as interrupted, _progress_options(method) as showing:
        plan = solve(instance, method, time_limit_s=time_limit_s, **given, **showing)
        stopped = interrupted.is_set()
    if stopped:
        notice("Stopped by Ctrl-C. This is the best plan so far, and its bound is valid.")
    if out:
        plan.save(out)
    if schedule:
        (timed := Schedule(instance, plan, None, scenario, start or 0)).save(schedule)
        say("\n".join(timed._notes))
        notice_short_hours(instance.energy)
    _print_plan(plan, instance, scenario, as_json)
    if stopped:
        raise SystemExit(130)  # As shells report Ctrl-C, so that no script takes it for the end.


def _print_plan(plan: Plan, instance: Instance, scenario: Scenario, as_json: bool) -> None:
    ids = scenario.site_ids or [str(site) for site in range(len(instance.sites))]
    played = replay(instance, plan.actions)
    sites, last_sites = np.array(ids, object)[played.sites], np.ravel(played.sites[-1])
    facts = asdict(plan) | {"sites": sites[1:].tolist()}
    supply = f"of {instance.fleet * instance.energy.battery_j:,.0f}"
    if instance.docks:
        facts["charging"] = played.charging.tolist()
        facts["flights_home"] = ways_home(instance, last_sites, ids)
        supply = f"with {counted(played.charging.sum(), 'epoch')} at a dock"
    if as_json:
        click.echo(json.dumps(facts))
        return
    rows = [
        ("traffic served", f"{plan.served:,.10g}"),
        (f"upper bound ({plan.problem})", f"{plan.upper_bound:,.10g}"),
        (f"proven optimal ({plan.problem})", "yes" if plan.optimal else "no"),
        ("energy used (J)", f"{plan.energy_j:,.0f} {supply}"),
    ]
    if instance.range_m is not None:
        limit = f", for at most {instance.capacity:g} in an epoch" if instance.capacity else ""
        rows.append(("range (m)", f"{instance.range_m:g}{limit}"))
    print_table(("method", plan.method), rows)
    tables = (np.reshape(each, (-1, instance.fleet)).T.tolist() for each in (plan.actions, sites))
    for rabs, (actions, route) in enumerate(zip(*tables, strict=True)):
        whose = f"rabs_{rabs} " * (instance.fleet > 1)
        click.echo(f"{whose}actions: {' '.join(map(str, actions))}")
        flights = (f"{to} (epoch {t})" for t, (at, to) in enumerate(pairwise(route)) if at != to)
        click.echo(f"{whose}route: {' -> '.join([route[0], *flights])}")
    if instance.docks:
        click.echo(f"Action {rules_of(instance).dock_action} charges at the nearest dock.")
        click.echo(return_in_words(instance, last_sites, ids))


@contextmanager
def _progress_options(method: str) -> Iterator[dict[str, Any]]:
    """Yield the options that make a method show how much of its first gap it has closed."""
    if method != "branch-and-price":
        yield {}
        return
    widest = 0.0
    with progress("Closing the gap") as report:

        def show(served: float, bound: float, nodes: int) -> None:
            nonlocal widest
            gap = 1 - served / bound
            if widest := max(widest, gap):
                note = f"({gap:.4%} left; plan {served:,.8g}, bound {bound:,.8g}, node {nodes:,})"
                report(widest - gap, widest, note)

        yield {"progress": show}
