"""rabs inspect"""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rabs_gym.baselines.planning.backtest import backtest_json, in_words, run_backtest
from rabs_gym.baselines.scoring.statistics import with_interval
from rabs_gym.baselines.scoring.survey import sample_traffic, survey, survey_trace
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, scenario_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.drawing.scales import total
from rabs_gym.problem.radio import at_sites
from rabs_gym.problem.scenarios.builder import make_scenario, trace_without_sites
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.support.wording import counted


@click.command("inspect", cls=Subcommand)
@click.option("--figure", type=FILE, help="Draw the sites and their demand, as .png or .svg.")
@click.option("--json", "as_json", is_flag=True, help="Print the facts as one JSON object.")
@scenario_options
def command(settings: dict[str, Any], figure: Path | None, as_json: bool) -> None:
    """Say what was read, and how many fixed cells one RABS is worth there.

    On a trace, the gain with hindsight stands beside that of `rabs plan`, from history alone.
    With --fleet N, also what 1 to N RABS serve beside as many fixed cells.

    \b
    Example:
      rabs inspect --scenario hotspots
      rabs inspect --fleet 4 --top-k 16
      rabs inspect --traffic load.csv
      rabs inspect --sites cells.geojson --traffic load.csv --figure city.png
    """
    if figure:
        from rabs_gym.drawing.style import picture_format

        picture_format(figure)
        check_outputs([figure], settings)
    if alone := trace_without_sites(**settings):
        _show(survey_trace(*alone), as_json)
        if figure:
            _draw(figure, *alone, None)
        return
    scenario = make_scenario(**settings)
    with _progress("Solving", scenario) as report:
        facts = survey(scenario, report)
    if scenario.docks:
        say("With hindsight, each episode's first charge takes no time, which favours the RABS.")
    backtest = None
    if facts["trace"]:
        with _progress("Backtesting", scenario) as report:
            backtest = run_backtest(scenario, settings.get("top_k"), progress=report)
    _show(facts | {"backtest": backtest and backtest_json(backtest)}, as_json)
    if backtest and facts["gain"] is not None and not as_json:
        click.echo("\nNobody has such hindsight, and `rabs plan` needs none.")
        click.echo(in_words(backtest, scenario))
    if figure:
        _draw(figure, scenario.name, sample_traffic(scenario), scenario)


def _progress(label: str, scenario: Scenario) -> AbstractContextManager[Callable[..., None]]:
    """Show progress only for a fleet, since one RABS takes a moment."""
    return progress(label) if scenario.fleet > 1 else nullcontext(lambda *_: None)


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(facts))
        return
    print_table(("scenario", facts["scenario"]), _rows(facts))
    click.echo(f"\n{_verdict(facts)}")
    if facts.get("fleets") and facts["gain"] is not None:
        _show_fleets(facts["fleets"], facts["fleet_episodes"], facts["top_k"])
        if "range_m" in facts:
            say("These bounds ignore overlap, so they are loose. `rabs solve` finds a tighter one.")


def _show_fleets(fleets: list[dict[str, Any]], episodes: int, top_k: int) -> None:
    rows = [
        [
            str(each["fleet"]),
            *(total(each[key]) for key in ("served", "bound", "fixed_cells_serve")),
            with_interval((each["gain"], *each["gain_ci"]), episodes, ".2f"),
        ]
        for each in fleets
    ]
    click.echo()
    header = ("RABS", "they serve", "bound", "as many fixed cells", "times as much")
    print_table(header, rows, f"Mean traffic in an episode, over {counted(episodes, 'episode')}")
    if top_k < 2 * fleets[-1]["fleet"]:
        fix = "A larger --top-k may serve more."
        say(f"They may fly only to each hour's {top_k} best sites. {fix}")


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("sites", f"{facts['sites']:,}")]
    if "range_m" in facts:
        rows += [("points of demand", f"{facts['points']:,}"), ("range", f"{facts['range_m']:g} m")]
    if "extent_m" in facts:
        rows += [
            ("at a repeated position", f"{facts['repeated_positions']:,}"),
            ("extent (east x north)", "{:,.0f} m x {:,.0f} m".format(*facts["extent_m"])),
        ]
    if trace := facts["trace"]:
        rows += [
            ("hours of traffic", f"{trace['hours']:,}"),
            ("first hour", trace["start"] or "not given"),
            ("total traffic", f"{trace['total']:,.10g}"),
            ("gaps: whole hours", f"{trace['missing_hours']:,}"),
            ("gaps: values filled", f"{trace['missing_values']:,}"),
        ]
    else:
        rows.append(("traffic", "synthetic"))
    for key, label in (("sigma", "spread of log traffic"), ("persistence", "lag-1 correlation")):
        value = "undefined" if facts[key] is None else f"{facts[key]:z.2f}"
        rows.append((f"{key} ({label})", value))
    return rows


def _verdict(facts: dict[str, Any]) -> str:
    if "gain" not in facts:
        return "To see what a RABS is worth here, add --sites, or --grid-m for a log of events."
    if facts["gain"] is None:
        return "There is no traffic to serve."
    gain = with_interval((facts["gain"], *facts["gain_ci"]), facts["episodes"], ".2f")
    return (
        f"One RABS is worth {facts['fixed_cells']:.2f} fixed cells here.\n"
        f"It serves {gain} times as much as the best one, "
        f"over {counted(facts['episodes'], 'episode')} of {counted(facts['horizon'], 'hour')}.\n"
        "Both know the traffic in advance; the fixed cells have mains power."
    )


def _draw(path: Path, name: str, demand: Trace, scenario: Scenario | None) -> None:
    from rabs_gym.drawing.overview import overview
    from rabs_gym.drawing.style import save_figure

    if scenario is None:
        figure = overview(name, demand, None)
    else:
        ids = scenario.site_ids or (demand.ids if scenario.points is None else None)
        trace = replace(demand, traffic=at_sites(scenario, demand.traffic), ids=ids)
        by_point = None if scenario.range_m is None else demand
        figure = overview(name, trace, scenario.sites, scenario.docks, by_point)
    save_figure(figure, path)
    say(f"Wrote {path}")
