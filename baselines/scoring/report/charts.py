"""Charts of a leaderboard."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from rabs_gym.baselines.scoring.leaderboard import GROUPS, Entry, Leaderboard
from rabs_gym.drawing.style import PALETTE, new_figure
from rabs_gym.support.checks import Floats

_WIDTH_IN = 9.0
_ONLINE, _LOST, _CENTRAL, _MEMORY, _HINDSIGHT = *PALETTE[:4], "#9a9a9a"
_COLOURS = dict(zip(GROUPS, (_ONLINE, _MEMORY, _CENTRAL, _HINDSIGHT), strict=True))
_LONGEST_LABEL = 44


def scores(board: Leaderboard) -> Figure:
    value, low, high = np.array([entry.score for entry in board.entries]).T
    interval = ", with its 95% interval" * (board.instances > 1)
    figure, axes = _rows(board.entries, f"Score: mean share of the {board.yardstick}{interval}")
    if not interval:
        low = high = value
    rows = np.arange(len(value))
    axes.barh(rows, value, 0.65, color=[_COLOURS[entry.group] for entry in board.entries])
    axes.hlines(rows, low, high, color="black", linewidth=1.5)
    for row in rows:
        axes.annotate(
            f"{value[row]:.3f}", (high[row], row), (5, 0), textcoords="offset points", va="center"
        )
    axes.set_xlim(0, max(1.0, high.max()) * 1.08)
    axes.set_title(board.title, loc="left", fontsize=11, parse_math=False)
    return figure


def distributions(board: Leaderboard) -> Figure:
    figure, axes = _rows(board.entries, f"Share of the {board.yardstick} on one instance")
    rng = np.random.default_rng(0)
    for row, entry in enumerate(board.entries):
        shares = np.concatenate([run.shares for run in entry.runs])
        heights = row + rng.uniform(-0.3, 0.3, len(shares))
        few = len(shares) < 100
        size, alpha = (22, 0.8) if few else (7, 0.25)
        axes.scatter(shares, heights, size, _COLOURS[entry.group], alpha=alpha, linewidths=0)
        low, middle, high = np.quantile(shares, [0.25, 0.5, 0.75])
        axes.plot([low, high], [row, row], color="black", linewidth=2)
        axes.plot(middle, row, "o", color="white", markeredgecolor="black")
    axes.set_xlim(left=0)
    return figure


def gap_split(entries: Sequence[Entry], best: Entry, yardstick: str) -> Figure:
    figure, axes = _rows(entries, f"Share of the {yardstick}")
    reached, limit = np.array([entry.score.value for entry in entries]), best.score.value
    lost = np.maximum(limit - reached, 0)
    parts = {
        "served": (reached, _ONLINE),
        f"behind {_short(best.policy)}": (lost, _LOST),
        "reached by no online row": (1 - reached - lost, _HINDSIGHT),
    }
    left = np.zeros(len(entries))
    for widths, colour in parts.values():
        bars = axes.barh(np.arange(len(entries)), widths, 0.65, left, color=colour)
        labels = [f"{width:.3f}" if width > 0.06 else "" for width in widths]
        axes.bar_label(bars, labels, label_type="center", color="white", fontweight="bold")
        left += widths
    handles = [Patch(color=colour, label=label) for label, (_, colour) in parts.items()]
    _as_text(figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False))
    axes.set_xlim(0, 1)
    return figure


def losses(by_hour: Mapping[str, Floats], by_epoch: Mapping[str, Floats], y_label: str) -> Figure:
    """A share that each policy loses, by hour of day and by epoch."""
    figure = new_figure(_WIDTH_IN, 3.6)
    left, right = figure.subplots(1, 2)
    for axes, curves, label in ((left, by_hour, "Hour of day"), (right, by_epoch, "Epoch")):
        for curve, colour, marker in zip(curves.values(), PALETTE, "os^Dv", strict=False):
            axes.plot(100 * curve, color=colour, marker=marker, markersize=3.5, linewidth=1.4)
        axes.set(xlabel=label, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    left.set(ylabel=y_label, xticks=range(0, 24, 3))
    labels = [_short(name) for name in by_hour]
    _as_text(figure.legend(left.lines, labels, loc="outside upper center", ncols=3, frameon=False))
    return figure


def _as_text(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set_parse_math(False)


def _rows(entries: Sequence[Entry], x_label: str) -> tuple[Figure, Axes]:
    """Axes with a labelled row for each entry, and a line at 1."""
    figure = new_figure(_WIDTH_IN, 1.2 + 0.36 * len(entries))
    axes = figure.subplots()
    axes.set_yticks(range(len(entries)), [_short(e.label) for e in entries], parse_math=False)
    axes.set(xlabel=x_label, ylim=(len(entries) - 0.4, -0.6))
    axes.axvline(1, color="black", linestyle=":", linewidth=1)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return figure, axes


def _short(label: str) -> str:
    """Long labels are paths, whose end says the most."""
    return label if len(label) <= _LONGEST_LABEL else f"...{label[3 - _LONGEST_LABEL :]}"
