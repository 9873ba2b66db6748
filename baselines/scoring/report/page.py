"""One self-contained HTML page about a leaderboard."""

import base64
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from rabs_gym.baselines.online.dp import MOST_ANCHORS, OnlineDP
from rabs_gym.baselines.oracles.exact.regret import regrets
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.plan import ROUNDING
from rabs_gym.baselines.scoring.leaderboard import GROUPS, Entry, Leaderboard
from rabs_gym.baselines.scoring.report import charts
from rabs_gym.baselines.scoring.result import compare
from rabs_gym.drawing.comparison import episode_figure
from rabs_gym.envs.trajectory import replay, timetable
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import rules_of
from rabs_gym.support.checks import Floats, Ints

# A regret takes a solve for each epoch, so its cost grows faster than the horizon squared.
_REGRET_EPISODES_AT_48 = 300
_FLEET_ACTIONS = 100 * 4 * 48  # How many of each policy's are replayed: 100 episodes of `fleet`.
_PLAN = "the oracle's plan"

Actions = Sequence[int | Sequence[int]]


class Profile(NamedTuple):
    """What a policy did in each epoch of one episode, or of several with a row for each."""

    hours: Ints
    served: Floats  # As a share of the optimum or bound.
    lost: Floats  # The regret or, for a fleet, the traffic served twice, in the same unit.
    spare: Floats  # As a share of a full battery's: at first, then after each epoch.
    charging: Floats  # The share of the fleet that is at a dock.
    forced: Floats  # The share that is there because its action was refused.


def render(
    board: Leaderboard,
    instances: Sequence[Instance],
    focus: str,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> str:
    """Return the page. It looks closely at the policy `focus`, beside the best online one."""
    subject = next(entry for entry in board.entries if entry.policy == focus)
    if not subject.runs[0].actions:
        subject = board.online[0]
    alike_first = sorted(board.online, key=lambda entry: entry.central != subject.central)
    rival = next((entry for entry in alike_first if entry is not subject), None)
    sample, episodes = instances[: _sample_size(instances)], []
    studied = [subject, rival] if rival else [subject]
    for index, instance in enumerate(sample):
        optimum, plan = subject.runs[0].optimum[index] or 1, _plan(board, instance, index)
        plays = [entry.runs[index % len(entry.runs)].actions[index] for entry in studied]
        row = [_profile(instance, actions, optimum) for actions in plays]
        episodes.append([*row, _profile(instance, plan, optimum, with_losses=False)])
        progress(index + 1, len(sample) + 1)
    profiles = [
        (name, Profile(*map(np.array, zip(*rows, strict=True))))
        for name, *rows in zip([*(e.policy for e in studied), _PLAN], *episodes, strict=True)
    ]
    worst_run = min(subject.runs, key=lambda run: run.shares.min())
    worst = int(worst_run.shares.argmin())
    figures, instance = _charts(board, profiles), instances[worst]
    if any(each.docks for each in sample):
        daily = [(name, _mean_by_hour(each.charging, each.hours)) for name, each in profiles]
        figures["charging"] = [charts.curves(daily, "Hour of day", "Charging (% of the time)")]
    figures["worst"] = [
        episode_figure(instance, {subject.policy: worst_run.actions[worst]}),
        episode_figure(instance, {_PLAN: _plan(board, instance, worst)}),
    ]
    pictures = {name: list(map(_data_url, each)) for name, each in figures.items()}
    progress(len(sample) + 1, len(sample) + 1)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template("page.html.jinja").render(
        board=board,
        subject=subject,
        rival=rival,
        lost=compare(rival.runs, subject.runs) if rival else None,
        ceiling=_has_ceiling(board.online),
        groups=GROUPS,
        profiles=profiles,
        worst=worst,
        sample_size=len(sample),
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
        and "range_m" not in settings  # Neighbouring sites then share their traffic.
        and settings["sites"]["count"] <= MOST_ANCHORS
        and all(compare(each.runs, dp.runs).low <= 0 for each in online[: online.index(dp)])
    )


def _sample_size(instances: Sequence[Instance]) -> int:
    """Return on how many instances the policies can be profiled in a few seconds."""
    horizon, fleet = instances[0].horizon, instances[0].fleet
    if fleet > 1:
        return max(_FLEET_ACTIONS // (fleet * horizon), 1)
    return max(int(_REGRET_EPISODES_AT_48 * (48 / horizon) ** 3), 1)


def _plan(board: Leaderboard, instance: Instance, index: int) -> Actions:
    """Return the oracle's actions, from its row if there is one, since fleets are slow to solve."""
    row = next((each for each in board.entries if each.hindsight and each.policy == "oracle"), None)
    return row.runs[0].actions[index] if row else solve(instance).actions


def _profile(
    instance: Instance, actions: Actions, optimum: float, with_losses: bool = True
) -> Profile:
    played = replay(instance, actions)
    served = played.traffic.reshape(instance.horizon, -1)
    spare_j = played.spare_j.reshape(instance.horizon + 1, -1).sum(axis=1)
    if not with_losses:
        lost = np.zeros(instance.horizon)
    elif instance.fleet == 1:
        lost = regrets(instance, played.actions)
    else:
        alone = np.take_along_axis(instance.site_traffic, played.sites[1:], axis=1)
        # With a range, a RABS that serves may be left with nothing.
        lost = (alone * timetable(instance, actions).serving - served).sum(axis=1)
        lost[lost < ROUNDING * served.sum(axis=1)] = 0.0
    full_j = instance.fleet * rules_of(instance).full_spare_mj / 1000
    shares = served.sum(axis=1) / optimum, lost / optimum, spare_j / (full_j or 1)
    at_dock = np.reshape([played.charging, played.charging & played.refused], (2, *served.shape))
    return Profile(instance.hours.astype(int), *shares, *at_dock.mean(axis=2))


def _charts(board: Leaderboard, profiles: list[tuple[str, Profile]]) -> dict[str, list[Figure]]:
    """Return each section's charts. The last profile is that of the oracle's plan."""
    hours, unit = profiles[0][1].hours, f"(% of the {board.yardstick})"
    served = [(name, each.served) for name, each in profiles]
    spare = [(name, each.spare.mean(axis=0)) for name, each in profiles]
    lost = [(name, each.lost) for name, each in profiles[:-1]]
    figures = {
        "distributions": [charts.distributions(board)],
        "gap": [charts.gap_split(board)],
        "served": charts.by_time(served, hours, f"Served {unit}"),
        "spare": [charts.curves(spare, "Epochs played", "Spare left (%)")],
    }
    if not board.of_fleet or any(shares.any() for _, shares in lost):
        loss = "Served twice" if board.of_fleet else "Regret"
        figures["lost"] = charts.by_time(lost, hours, f"{loss} {unit}")
    return figures


def _mean_by_hour(values: Floats, hours: Ints) -> Floats:
    """Return the mean of the values at each hour of day, or NaN at one that never occurs."""
    counts = np.bincount(hours.flat, minlength=24)
    return np.bincount(hours.flat, values.flat, 24) / np.where(counts, counts, np.nan)


def _data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=200)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
