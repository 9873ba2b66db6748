"""`python -m reference`: makes the published results, adds to them, and updates the docs."""

from pathlib import Path

import click

from rabs_gym.agents.training.runs import Run
from rabs_gym.agents.training.seeds import train_seeds
from rabs_gym.baselines import evaluate, load_results
from rabs_gym.baselines.scoring.leaderboard import best_rule
from rabs_gym.cli import PlainErrors
from rabs_gym.cli.console import progress, say
from rabs_gym.cli.options import worker_options
from rabs_gym.drawing.style import save_figure
from rabs_gym.problem.scenarios.presets import NAMED
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.workers import Workers
from reference import hindsight, scoring
from reference.curves import learning_curves
from reference.learners import LEARNERS, NAMES, Budget, train_all
from reference.rows import (
    REWARDS,
    SHIPPED,
    Training,
    load_rows,
    row_of,
    save_rows,
    scenario_of,
    slug,
)
from reference.tables import refreshed_pages

ROOT = Path(__file__).parents[1]
RESULTS = Path("reference", "results")
FIGURE = Path("docs", "images", "learning-curves.png")
BUDGET = Budget()
_FEWEST_SEEDS = 3


@click.group(cls=PlainErrors, help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option(
    "--scenario",
    "scenarios",
    type=click.Choice(list(NAMED)),
    multiple=True,
    help="May be repeated (default: all).",
)
@click.option(
    "--learner",
    type=click.Choice(list(NAMES)),
    help="Make only this learner's rows, and keep those of the baselines (default: all).",
)
@click.option(
    "--runs", type=click.Path(path_type=Path), default="runs/reference", show_default=True
)
@worker_options
def run(
    scenarios: tuple[str, ...],
    learner: str | None,
    runs: Path,
    workers: int | None,
    ray_address: str | None,
) -> None:
    """Tune, train and score everything, or that of some scenarios, and update the docs.

    The folder --runs keeps all finished work, so the same command goes on after Ctrl-C.
    """
    where, scenarios = Workers(workers, ray_address), scenarios or tuple(NAMED)
    learners = [
        each for each in LEARNERS if each.scenario in scenarios and learner in (None, each.key)
    ]
    if learner and not learners:
        raise RabsError(f"{learner} is not published on {', '.join(scenarios)}. Drop --scenario.")

    def train(stage: str, todo: list[Run]) -> None:
        with progress(stage) as report:
            train_seeds(todo, where, None, lambda done, total, _: report(done, total))

    train_all(learners, runs, BUDGET, train)
    for scenario in dict.fromkeys(each.scenario for each in learners) if learner else scenarios:
        if learner:
            rule = evaluate(load_rows(ROOT / RESULTS)[scenario, SHIPPED].best_rule, scenario)
        else:
            with progress(f"Scoring the baselines on {scenario}") as report:
                baselines = scoring.baseline_results(scenario, runs, where, report)
            save_rows(scoring.baseline_rows(scenario, baselines), ROOT / RESULTS, "baselines")
            rule = best_rule(baselines)
        rows = [
            scoring.learner_row(each, runs, BUDGET, rule)
            for each in learners
            if each.scenario == scenario
        ]
        if scenario == hindsight.SCENARIO and not learner:
            rows.append(hindsight.trained_row(runs, BUDGET.seeds, rule))
        for row in rows:
            say(f"Wrote {save_rows([row], ROOT / RESULTS, row.policy)}")
    _publish()


@main.command()
@click.argument("results", type=click.Path(path_type=Path))
@click.option("--name", required=True, help="The learner's name in the table.")
@click.option("--steps", required=True, type=int, help="Of each seed, counting each RABS's.")
@click.option("--reward", required=True, type=click.Choice(REWARDS), help="What it learnt from.")
@click.option("--command", required=True, help="What trains it again.")
@click.option("--tuning", required=True, help="What was tried on the validation suite.")
def add(results: Path, name: str, steps: int, reward: str, command: str, tuning: str) -> None:
    """Make a row from a file of `save_results` or `rabs benchmark`, with a result for each seed."""
    training = Training(steps=steps, reward=reward, command=command, tuning=tuning)
    runs, rows = load_results(results), load_rows(ROOT / RESULTS)
    scenario = scenario_of(runs)
    if len({each.policy for each in runs}) > 1 or len(runs) < _FEWEST_SEEDS:
        raise RabsError(
            f"{results} must hold one policy, with a result for each of {_FEWEST_SEEDS} or more "
            "training seeds. Give all the same name, and leave out the baselines."
        )
    if len({repr(each.actions) for each in runs}) < len(runs):
        raise RabsError(
            f"Two results in {results} have the same actions throughout. Score each training "
            "seed once."
        )
    untrained = [row.policy for row in rows.values() if not row.training]
    if slug(name) in map(slug, ["baselines", *NAMES.values(), hindsight.NAME, *untrained]):
        raise RabsError(f"The name {name} is taken. Choose another.")
    row = row_of(name, runs, evaluate(rows[scenario, SHIPPED].best_rule, scenario), training)
    say(f"Wrote {save_rows([row], ROOT / RESULTS, name)}")
    _publish(figure=False)


@main.command()
def publish() -> None:
    """Bring the docs' tables and the README's figure up to date with the files of results."""
    _publish()


def _publish(figure: bool = True) -> None:
    rows = load_rows(ROOT / RESULTS)
    for path, text in refreshed_pages(ROOT, rows).items():
        files.write_text(path, text)
        say(f"Updated {path}")
    if figure:
        save_figure(learning_curves(rows), ROOT / FIGURE)


if __name__ == "__main__":
    main()
