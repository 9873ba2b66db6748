"""One self-contained HTML page about a leaderboard."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from rabs_gym.baselines.oracles.exact.regret import regrets
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.leaderboard import Entry, Leaderboard
from rabs_gym.baselines.scoring.report import charts
from rabs_gym.baselines.scoring.result import Result, compare
from rabs_gym.drawing.comparison import episode_figure
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats

# A regret takes a solve for each epoch, so its cost grows faster than the horizon squared.
_REGRET_EPISODES_AT_48 = 300


def render(board: Leaderboard, instances: Sequence[Instance], focus: str, ceiling: str) -> str:
    """The page looks closely at the policy `focus`; `ceiling` estimates the online best."""
    by_name = {entry.policy: entry for entry in board.entries}
    limit, subject = by_name[ceiling], by_name[focus]
    if not subject.runs[0].actions:
        subject = limit
    first = subject.runs[0]
    horizon = first.scenario["horizon"]
    count = min(max(int(_REGRET_EPISODES_AT_48 * (48 / horizon) ** 3), 1), len(instances))
    studied = {entry.policy: entry for entry in (subject, limit)}
    curves = {name: _regret(entry, instances[:count]) for name, entry in studied.items()}
    by_hour, by_epoch = ({name: pair[i] for name, pair in curves.items()} for i in (0, 1))

    worst_run = min(subject.runs, key=lambda run: run.shares.min())
    worst = int(worst_run.shares.argmin())
    plays = {subject.policy: worst_run.actions[worst], "optimum": solve(instances[worst]).actions}
    online = [entry for entry in board.entries if not entry.hindsight]
    figures = {
        "distributions": charts.distributions(board),
        "gap": charts.gap_split(online, limit),
        "regret": charts.regret(by_hour, by_epoch),
        "worst": episode_figure(instances[worst], plays),
    }
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template("page.html.jinja").render(
        board=board,
        result=first,
        subject=subject,
        limit=limit,
        lost=compare(limit.runs, subject.runs) if subject is not limit else None,
        regret_episodes=count,
        worst=worst,
        worst_share=worst_run.shares[worst],
        pictures={name: _data_url(figure) for name, figure in figures.items()},
    )


def _regret(entry: Entry, instances: Sequence[Instance]) -> tuple[Floats, Floats]:
    """Mean regret as a share of the optimum, summed by hour of day and by epoch."""
    by_hour, by_epoch = np.zeros(24), np.zeros(instances[0].horizon)
    for index, instance in enumerate(instances):
        run: Result = entry.runs[index % len(entry.runs)]
        lost = regrets(instance, run.actions[index]) / (run.optimum[index] or 1) / len(instances)
        by_hour += np.bincount(instance.hours.astype(int), lost, minlength=24)
        by_epoch += lost
    return by_hour, by_epoch


def _data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
