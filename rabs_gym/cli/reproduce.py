"""rabs reproduce"""

import math
from pathlib import Path

import click

from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import FOLDER
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.problem.energy import EnergyModel
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support import files
from rabs_gym.support.wording import counted


@click.command("reproduce", context_settings={"show_default": True})
@click.option("--out", type=FOLDER, default="runs/paper", help="Folder for pictures and data.")
@click.option("--instances", default=1000, help="Random instances behind each figure.")
@click.option("--seed", default=0, help="Seed of the first instance; the others count up.")
@click.option("--sigma", default=Scenario.sigma, help="Sigma wherever the paper gives none.")
@click.option("--epoch-s", default=EnergyModel.epoch_s, help="Seconds billed for each epoch.")
def command(out: Path, instances: int, seed: int, sigma: float, epoch_s: float) -> None:
    """Redraw the paper's figures and compare its numbers with ours.

    \b
    Example:
      rabs reproduce --instances 200 --out figures
    """
    from rabs_gym.baselines.paper.experiments import findings, run
    from rabs_gym.baselines.paper.figures import save_figures

    table = out / "paper-findings.csv"
    check_outputs([table])
    with progress("Solving") as report:
        results = run(instances, seed, sigma, epoch_s, report)
    say("Resampling and drawing")
    found = findings(results)
    rows = []
    for figure, paper, ours, low, high, decimals in found:
        value = "none" if math.isnan(ours) else f"{ours:.{decimals}f}"
        interval = "-" if math.isnan(low) else f"{low:.{decimals}f} to {high:.{decimals}f}"
        rows.append((figure, "-" if paper is None else str(paper), value, interval))
    title = f"{counted(instances, 'instance')} from seed {seed}; ratios are ratios of means"
    print_table(("figure", "paper", "ours", "95% interval"), rows, title)
    header = ("figure", "paper", "ours", "low", "high")
    files.write_csv(table, header, (row[: len(header)] for row in found))
    save_figures(results, out)
    say(f"Wrote the pictures and their data to {out}")
