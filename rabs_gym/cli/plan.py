"""rabs plan"""

import json
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from rabs_gym.baselines.planning.backtest import backtest_json, in_words
from rabs_gym.baselines.planning.forecast import WEEK, Forecaster
from rabs_gym.baselines.planning.planner import plan_schedule, plannable_trace
from rabs_gym.baselines.planning.routing import skips_route_bound
from rabs_gym.baselines.planning.schedule import Schedule, check_format, site_ids
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.drawing.scales import total
from rabs_gym.problem.scenarios.builder import make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.wording import counted

_MOST_STOPS_SHOWN = 40


@click.command("plan", cls=Subcommand)
@click.option("--out", type=FILE, multiple=True, help="Save the schedule, as .csv or .geojson.")
@click.option("--figure", type=FILE, help="Draw the route and the timetable, as .png or .svg.")
@click.option(
    "--start-id",
    multiple=True,
    help="Id of the first site; for a fleet, repeat it (default: the dock, or the busiest).",
)
@click.option(
    "--from",
    "from_time",
    metavar="TIME",
    help="Start at this local time, such as 2024-03-14T06:00 (default: where the trace ends).",
)
@click.option("--no-backtest", is_flag=True, help="Plan without testing the method on the past.")
@click.option(
    "--time-limit-s",
    type=float,
    help="Stop each solve then, with the best plan so far (default: no limit).",
)
@click.option("--json", "as_json", is_flag=True, help="Print everything as one JSON object.")
@scenario_options
def command(
    settings: dict[str, Any],
    out: tuple[Path, ...],
    figure: Path | None,
    start_id: tuple[str, ...],
    from_time: str | None,
    no_backtest: bool,
    time_limit_s: float | None,
    as_json: bool,
) -> None:
    """Plan the hours after a trace's end from its history, and compare with fixed cells.

    \b
    Example:
      rabs plan --scenario recharge --sites cells.geojson --traffic load.csv --dock 9.195,45.463
      rabs plan --sites cells.geojson --traffic load.csv --out schedule.csv
      rabs plan --sites cells.geojson --traffic load.csv --fleet 3 --out fleet.geojson
      rabs plan --scenario auckland --horizon 24 --figure tomorrow.png
    """
    for path in out:
        check_format(path)
    if figure:
        from rabs_gym.drawing.style import picture_format

        picture_format(figure)
    check_outputs((*out, figure), settings)
    scenario = make_scenario(**settings)
    plannable_trace(scenario)
    for path in out:
        check_format(path, scenario)
    with progress("Planning") as report:
        schedule = plan_schedule(
            scenario,
            start_id=start_id or None,
            from_time=from_time,
            backtest=not no_backtest,
            time_limit_s=time_limit_s,
            progress=report if scenario.fleet > 1 else None,
            # It matters to the planner whether these two were given.
            **{name: settings[name] for name in ("top_k", "start_site") if name in settings},
        )
    for path in out:
        schedule.save(path)
    if figure:
        schedule.save_figure(figure)
    facts = _summary(scenario, schedule)
    if as_json:
        click.echo(json.dumps(facts))
    else:
        _show(facts, scenario, schedule)
    for path in filter(None, (*out, figure)):
        say(f"Wrote {path}")


def _summary(scenario: Scenario, schedule: Schedule) -> dict[str, Any]:
    trace, instance, plan = plannable_trace(scenario), schedule.instance, schedule.plan
    forecaster, first = Forecaster(trace, scenario.horizon), len(trace.traffic)
    return {
        "scenario": scenario.name,
        "fleet": scenario.fleet,
        "horizon": scenario.horizon,
        "forecast": {
            "period": "week" if forecaster.period(first) == WEEK else "day",
            "history_hours": first - forecaster.rows_read(first).start,
        },
        "sites": len(instance.sites),
        "top_k": instance.ranks.shape[1],
        "start_ids": [site_ids(scenario)[site] for site in instance.starts],
        "docks": [site_ids(scenario)[site] for site in instance.docks],
        "expected_traffic": plan.served,
        "upper_bound": plan.upper_bound,
        "optimal": plan.optimal,
        "energy": asdict(instance.energy),
        "backtest": schedule.backtest and backtest_json(schedule.backtest),
        "schedule": schedule.rows,
    }


def _show(facts: dict[str, Any], scenario: Scenario, schedule: Schedule) -> None:
    rows, forecast = facts["schedule"], facts["forecast"]
    stops = _stops(rows, scenario.fleet)
    title = f"Schedule for {scenario.fleet} RABS: {counted(scenario.horizon, 'hour')}"
    header = ("from", "rabs", "site", "state", "hours", "flown (m)", "expected", "battery (J)")
    print_table(header, stops[:_MOST_STOPS_SHOWN], title)
    if (more := len(stops) - _MOST_STOPS_SHOWN) > 0:
        click.echo(f"... and {counted(more, 'more line')}. --out saves the whole schedule.")
    best = "the most that the forecast allows"
    if not facts["optimal"]:
        best = f"and no plan for the forecast exceeds {total(facts['upper_bound'])}"
    choice = f"all {facts['sites']:,}"
    if facts["top_k"] < facts["sites"]:
        choice = f"each hour's best {facts['top_k']:,} of {facts['sites']:,}"
        if scenario.range_m is not None:  # A close neighbour of a ranked site may be left out.
            choice, best = f"{choice}, spread out", f"{best} with those sites"
    if (
        scenario.range_m is not None
        and skips_route_bound(schedule.instance)
        and not facts["optimal"]
    ):
        best += " (a loose bound, which ignores overlap)"
    lines = [
        "",
        f"Start: {', '.join(facts['start_ids'])}. Sites to fly to: {choice}.",
        f"Forecast: the mean for each hour of the {forecast['period']}, over the trace's last "
        f"{counted(forecast['history_hours'], 'hour')}.",
        f"Expected traffic: {total(facts['expected_traffic'])}, {best}.",
        *schedule._notes,
    ]
    if schedule.backtest:
        lines += ["", in_words(schedule.backtest, scenario)]
    click.echo("\n".join(lines))


def _stops(rows: list[dict[str, Any]], fleet: int) -> list[list[str]]:
    """Return a line for each run of hours in which a RABS does the same thing at one site."""
    lines = []
    for rabs in range(fleet):
        for (site, state), group in groupby(rows[rabs::fleet], lambda r: (r["site"], r["state"])):
            first, *_ = run = list(group)
            time = first["time"]
            when = f"hour {time:,}" if isinstance(time, int) else time[:16].replace("T", " ")
            expected = total(sum(row["expected_traffic"] for row in run))
            flown, battery = f"{first['flown_m']:,.0f}", f"{run[-1]['battery_j']:,.0f}"
            lines.append([when, str(rabs), site, state, str(len(run)), flown, expected, battery])
    return lines
