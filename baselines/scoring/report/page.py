"""One self-contained HTML page about a leaderboard."""

import base64
import io
import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from rabs_gym.baselines.online.dp import MOST_ANCHORS, OnlineDP
from rabs_gym.baselines.oracles.exact.regret import regrets
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.leaderboard import GROUPS, Entry, Leaderboard
from rabs_gym.baselines.scoring.report import charts
from rabs_gym.baselines.scoring.result import Result, compare
from rabs_gym.drawing.comparison import episode_figure
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats

# A regret takes a solve for each epoch, so its cost grows faster than the horizon squared.
_REGRET_EPISODES_AT_48 = 300
_FLEET_EPISODES = 100
_PICTURES = 4


def render(
    board: Leaderboard,
    instances: Sequence[Instance],
    focus: str,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> str:
    """The page looks closely at the policy `focus`, beside the best online one."""
    online = [entry for entry in board.entries if not entry.hindsight]
    best = board.online[0]
    subject = next(entry for entry in board.entries if entry.policy == focus)
    if not subject.runs[0].actions:
        subject = best
    alike_first = sorted(board.online, key=lambda entry: entry.central != subject.central)
    rival = next((entry for entry in alike_first if entry is not subject), None)
    first = subject.runs[0]
    horizon = first.scenario["horizon"]
    count = min(max(int(_REGRET_EPISODES_AT_48 * (48 / horizon) ** 3), 1), len(instances))
    count = min(len(instances), _FLEET_EPISODES) if board.of_fleet else count
    studied = [subject, rival] if rival else [subject]
    steps = itertools.count(1)

    def advance() -> None:
        progress(next(steps), count * len(studied) + _PICTURES)

    curves = {entry.policy: _losses(entry, instances[:count], advance) for entry in studied}
    by_hour, by_epoch = ({name: pair[i] for name, pair in curves.items()} for i in (0, 1))

    worst_run = min(subject.runs, key=lambda run: run.shares.min())
    worst = int(worst_run.shares.argmin())
    plan = "the oracle's plan" if board.of_fleet else "optimum"
    plays = {subject.policy: worst_run.actions[worst], plan: solve(instances[worst]).actions}
    loss = f"{'Served twice' if board.of_fleet else 'Regret'} (% of the {board.yardstick})"
    figures = {
        "distributions": charts.distributions(board),
        "gap": charts.gap_split(online, best, board.yardstick),
        "regret": charts.losses(by_hour, by_epoch, loss),
        "worst": episode_figure(instances[worst], plays),
    }
    pictures = {}
    for name, figure in figures.items():
        pictures[name] = _data_url(figure)
        advance()
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template("page.html.jinja").render(
        board=board,
        result=first,
        subject=subject,
        best=best,
        rival=rival,
        lost=compare(rival.runs, subject.runs) if rival else None,
        ceiling=_has_ceiling(board.online),
        groups=GROUPS,
        studied="the first instance" if count == 1 else f"the first {count} instances",
        worst=worst,
        worst_share=worst_run.shares[worst],
        pictures=pictures,
    )


def _has_ceiling(online: Sequence[Entry]) -> bool:
    """Whether the state of `online-dp` holds all that a policy can know, and no row refutes it.

    It does when traffic is new every hour, nothing is forecast, and each site is its own place.
    The traffic must also be seen as it is: `delay` is None for instances with their own reports.
    """
    settings = online[0].runs[0].scenario
    dp = next((entry for entry in online if entry.policy == OnlineDP.kind), None)
    return (
        dp is not None
        and (settings["traffic"], settings["forecast"], settings.get("delay", 0)) == ("paper", 0, 0)
        and settings["sites"]["count"] <= MOST_ANCHORS
        and all(compare(each.runs, dp.runs).low <= 0 for each in online[: online.index(dp)])
    )


def _losses(
    entry: Entry, instances: Sequence[Instance], advance: Callable[[], None]
) -> tuple[Floats, Floats]:
    """Mean regret, or a fleet's traffic served twice, as a share by hour of day and by epoch."""
    by_hour, by_epoch = np.zeros(24), np.zeros(instances[0].horizon)
    for index, instance in enumerate(instances):
        run: Result = entry.runs[index % len(entry.runs)]
        measure = regrets if instance.fleet == 1 else _served_twice
        lost = measure(instance, run.actions[index]) / (run.optimum[index] or 1) / len(instances)
        by_hour += np.bincount(instance.hours.astype(int), lost, minlength=24)
        by_epoch += lost
        advance()
    return by_hour, by_epoch


def _served_twice(instance: Instance, actions: Iterable[Any]) -> Floats:
    played = replay(instance, actions)
    alone = np.take_along_axis(instance.traffic, played.sites[1:], axis=1) * (played.traffic > 0)
    return (alone - played.traffic).sum(axis=1)


def _data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
