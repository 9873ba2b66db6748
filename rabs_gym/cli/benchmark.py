"""rabs benchmark"""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import click

from rabs_gym.baselines.scoring.evaluation import Runner
from rabs_gym.baselines.scoring.leaderboard import Leaderboard
from rabs_gym.baselines.scoring.policies import PolicyOptions
from rabs_gym.baselines.scoring.registry import default_baselines, strongest_baselines
from rabs_gym.baselines.scoring.result import Result, results_suffix, save_results
from rabs_gym.baselines.scoring.resume import ResumableRun
from rabs_gym.baselines.scoring.suites import Suite
from rabs_gym.baselines.scoring.task import Task
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FILE, Subcommand, scenario_options, worker_options
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.cli.policies import POLICY_HELP, contenders, policy_options
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.problem.scenarios.parts import describe_parts
from rabs_gym.support import files
from rabs_gym.support.checks import check_int, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import out_of
from rabs_gym.support.workers import Workers

# Below this many episodes, starting processes takes longer than it saves.
_FEWEST_EPISODES_FOR_WORKERS = 4000


@click.command("benchmark", cls=Subcommand)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    help=f"{POLICY_HELP} May be repeated (default: the baselines and the shipped agent).",
)
@policy_options
@click.option("--baselines", is_flag=True, help="Add the baselines (default without --policy).")
@click.option("--against", help="Subtract this policy (default: the best online baseline).")
@click.option(
    "--split",
    type=click.Choice(["test", "validation"]),
    default="test",
    show_default=True,
    help="The suite to play. Tune on validation.",
)
@click.option("--episodes", type=int, help="Play only the first instances (default: all).")
@click.option("--seed", default=0, show_default=True, help="Seed of the random baseline.")
@click.option("--json", "as_json", is_flag=True, help="Print the leaderboard as one JSON object.")
@click.option(
    "--out", "outs", type=FILE, multiple=True, help="Save results: .json or .csv (default: none)."
)
@click.option("--figure", type=FILE, help="Draw the leaderboard: .png or .svg (default: none).")
@click.option(
    "--report",
    type=FILE,
    is_flag=False,
    flag_value="report.html",
    help="Write an HTML report, to report.html if no file is named (default: none).",
)
@click.option("--fresh", is_flag=True, help="Ignore what an interrupted run had finished.")
@worker_options
@scenario_options
def command(
    settings: dict[str, Any],
    policies: tuple[str, ...],
    options: PolicyOptions,
    baselines: bool,
    against: str | None,
    split: str,
    episodes: int | None,
    seed: int,
    as_json: bool,
    outs: tuple[Path, ...],
    figure: Path | None,
    report: Path | None,
    fresh: bool,
    workers: int | None,
    ray_address: str | None,
) -> None:
    """Score policies by their share of the proven optimum or, for a fleet, of a bound on it.

    \b
    Example:
      rabs benchmark --scenario forecast --report
      rabs benchmark --policy runs/mine --policy price --out results.json
    """
    for out in outs:
        results_suffix(out)
    if figure:
        one_of("--figure type", figure.suffix.lower(), (".png", ".svg"))
    check_outputs([*outs, figure, report], settings, [*policies, str(options.wrapper or "")])
    task = Task.of(**settings).on_suite(split, episodes)
    scenario, instances = task.scenario, cast(Suite, task.instances)
    if parts := describe_parts(scenario):
        say(parts)
    texts = list(policies or [name for name in NAMED if name == scenario.name])
    if baselines or not policies:
        texts += default_baselines(scenario)
    if report:
        texts += strongest_baselines(scenario)
    texts = list(dict.fromkeys(texts))
    if against is not None:
        one_of("--against policy", against, texts)
    entered = {text: list(contenders(text, options)) for text in texts}
    used = [each.options for seeds in entered.values() for each in seeds if each.needs_import]
    for_agents = not (options.central or options.per_rabs) and options.wrapper is not None
    if options not in (PolicyOptions(), *used) and not (for_agents and used):
        raise RabsError(
            "--wrapper, --batched, --central and --per-rabs need a --policy module:name. Give one."
        )
    with contextlib.redirect_stdout(sys.stderr):  # A user's prints are not results.
        everyone = [each for seeds in entered.values() for each in seeds]
        runner = Runner(everyone, task, check_int("--seed", seed))
    few = len(texts) * len(instances) * scenario.fleet < _FEWEST_EPISODES_FOR_WORKERS
    if few and workers is None and not ray_address:
        workers = 1

    with _scored(runner, Workers(workers, ray_address), fresh) as results:
        for out in outs:
            save_results(results, out)
            say(f"Wrote {out}")
        board = Leaderboard.of(results, against and entered[against][0].name)
        _show(board, as_json)
        if empty := int((results[0].optimum == 0).sum()):
            notice(
                f"On {out_of(empty, len(instances), 'instance')} a RABS can serve nothing, "
                "and every policy has a share of 1. Check the battery, and the trace's gaps."
            )
        if figure or report:
            chosen = policies or texts[0] in NAMED
            focus = results[0].policy if chosen else (board.online or board.entries)[0].policy
            _draw(board, instances, focus, figure, report)


@contextlib.contextmanager
def _scored(runner: Runner, workers: Workers, fresh: bool) -> Iterator[list[Result]]:
    """Yield the runner's results. Its finished parts are kept until the block has ended."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            run = ResumableRun(runner, fresh)
        if done := len(run.done):
            say(f"Going on from {done} of {len(runner.jobs)} parts; --fresh would start again.")
        with contextlib.redirect_stdout(sys.stderr), progress("Scoring") as report:
            results = run.finish(workers, report)
        yield results
    except KeyboardInterrupt:
        say("Interrupted. Run the same command again to go on from the finished parts.")
        raise SystemExit(130) from None
    run.delete()


def _draw(
    board: Leaderboard, instances: Suite, focus: str, figure: Path | None, report: Path | None
) -> None:
    from rabs_gym.baselines.scoring.report import charts, page
    from rabs_gym.drawing.style import save_figure

    if figure:
        save_figure(charts.scores(board), figure)
        say(f"Wrote {figure}")
    if report:
        with progress("Drawing the report") as drawn:
            files.write_text(report, page.render(board, instances, focus, drawn))
        say(f"Wrote {report}")


def _show(board: Leaderboard, as_json: bool) -> None:
    if not as_json:
        starts, title = board.group_starts, board.title
        if {"memory", "central"} & set(starts.values()):
            title += f"\nRows are grouped by what they may use: {', '.join(starts.values())}"
        print_table(*board.score_table(), title, starts)
        click.echo()
        last = "refusals, and traffic lost to two at one site" if board.of_fleet else "and refusals"
        print_table(*board.detail_table(), f"Mean traffic, where the energy went, {last}", starts)
        return
    first = board.entries[0].runs[0]
    about = {key: getattr(first, key) for key in ("scenario", "split", "checksum", "versions")}
    entries = [
        {
            "policy": entry.policy,
            "hindsight": entry.hindsight,
            "group": entry.group,
            "per_rabs": entry.runs[0].per_rabs,
            "runs": len(entry.runs),
            "score": entry.score.value,
            "ci": entry.score[1:],
            "iqm": entry.iqm.value,
            "iqm_ci": entry.iqm[1:],
            "difference": entry.difference.value,
            "difference_ci": entry.difference[1:],
            "served": entry.served,
            "energy_split": entry.energy_split,
            "refused_rate": entry.refused_rate,
        }
        | ({"central": entry.central, "lost": entry.lost} if board.of_fleet else {})
        for entry in board.entries
    ]
    about |= {"instances": len(first.served), "against": board.reference}
    click.echo(json.dumps(about | {"policies": entries}))
