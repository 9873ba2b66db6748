"""Charts of a leaderboard. Those of the report are narrow enough to be read on a phone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rabs_gym.baselines.scoring.leaderboard import GROUPS, Entry, Leaderboard
from rabs_gym.drawing.style import PALETTE, new_figure
from rabs_gym.support.checks import Floats, Ints

_WIDE_IN, _NARROW_IN = 9.0, 4.5
_ONLINE, _LOST, _CENTRAL, _MEMORY, _HINDSIGHT = *PALETTE[:4], "#9a9a9a"
_COLOURS = dict(zip(GROUPS, (_ONLINE, _MEMORY, _CENTRAL, _HINDSIGHT), strict=True))
_LINES = (_ONLINE, "-"), (_LOST, "-."), ("#444444", "--")
_LONGEST_LABEL = 44


def scores(board: Leaderboard) -> Figure:
    value, low, high = np.array([entry.score for entry in board.entries]).T
    interval = ", with its 95% interval" * (board.instances > 1)
    figure = new_figure(_WIDE_IN, 1.2 + 0.36 * len(value))
    axes = _rows(figure, board.entries, f"Score: mean share of the {board.yardstick}{interval}")
    if not interval:
        low = high = value
    rows = np.arange(len(value))
    axes.barh(rows, value, 0.65, color=[_COLOURS[entry.group] for entry in board.entries])
    axes.hlines(rows, low, high, color="black", linewidth=1.5)
    for row, end in enumerate(high):
        text = f"{value[row]:.3f}"
        axes.annotate(text, (end, row), (5, 0), textcoords="offset points", va="center")
    axes.set_xlim(0, max(1.0, high.max()) * 1.08)
    axes.set_title(board.title, loc="left", fontsize=11, parse_math=False)
    return figure


def distributions(board: Leaderboard) -> Figure:
    figure, axes = _narrow_rows(board.entries, f"Share of the {board.yardstick} on one instance")
    rng = np.random.default_rng(0)
    for row, entry in enumerate(board.entries):
        shares = np.concatenate([run.shares for run in entry.runs])
        heights = row + rng.uniform(-0.18, 0.18, len(shares))
        few = len(shares) < 100
        size, alpha = (22, 0.8) if few else (7, 0.25)
        axes.axhspan(row - 0.23, row + 0.23, color="#f0f2f5", zorder=0)
        axes.scatter(shares, heights, size, _COLOURS[entry.group], alpha=alpha, linewidths=0)
        low, middle, high = np.quantile(shares, [0.25, 0.5, 0.75])
        axes.plot([low, high], [row, row], color="black", linewidth=2)
        axes.plot(middle, row, "o", color="white", markeredgecolor="black")
    axes.set_xlim(left=0)
    return figure


def gap_split(board: Leaderboard) -> Figure:
    entries, best = [entry for entry in board.entries if not entry.hindsight], board.online[0]
    figure, axes = _narrow_rows(entries, f"Share of the {board.yardstick}")
    reached, limit = np.array([entry.score.value for entry in entries]), best.score.value
    lost = np.maximum(limit - reached, 0)
    parts = {
        "served": (reached, _ONLINE),
        f"behind {_short(best.policy)}": (lost, _LOST),
        "reached by no online row": (1 - reached - lost, _HINDSIGHT),
    }
    left = np.zeros(len(entries))
    for widths, colour in parts.values():
        bars = axes.barh(np.arange(len(entries)), widths, 0.46, left, color=colour)
        labels = [f"{width:.3f}" if width > 0.095 else "" for width in widths]
        axes.bar_label(bars, labels, label_type="center", color="white", fontsize=9)
        left += widths
    _add_legend(figure, axes.patches[:: len(entries)], list(parts))
    axes.set_xlim(0, 1)
    return figure


def curves(shares: Sequence[tuple[str, Floats]], x_label: str, y_label: str) -> Figure:
    """Draw up to three named curves in percent. The third is grey, as a reference."""
    figure = new_figure(_NARROW_IN, 3.5)
    axes = figure.subplots()
    for (_, curve), (colour, dashes) in zip(shares, _LINES, strict=False):
        axes.plot(100 * curve, dashes, color=colour, marker="." * (len(curve) < 26))
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    _add_legend(figure, axes.lines, [_short(name) for name, _ in shares])
    return figure


def by_time(shares: Sequence[tuple[str, Floats]], hours: Ints, y_label: str) -> list[Figure]:
    """Draw means by hour of day and by epoch, from arrays of shape (episodes, epochs)."""
    count = np.where(np.isin(np.arange(24), hours), len(hours), np.nan)  # NaN leaves a gap.
    by_hour = [(name, np.bincount(hours.flat, each.flat, 24) / count) for name, each in shares]
    by_epoch = [(name, each.mean(axis=0)) for name, each in shares]
    return [curves(by_hour, "Hour of day", y_label), curves(by_epoch, "Epoch", y_label)]


def _add_legend(figure: Figure, handles: Sequence[Artist], labels: list[str]) -> None:
    # Older releases of matplotlib leave out a label that begins with an underscore.
    legend = figure.legend(handles, ["?"] * len(labels), loc="outside upper left", frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _rows(figure: Figure, entries: Sequence[Entry], x_label: str) -> Axes:
    """Add axes with a labelled row for each entry, and a line at 1."""
    axes = figure.subplots()
    axes.set_yticks(range(len(entries)), [_short(e.label) for e in entries], parse_math=False)
    axes.set(xlabel=x_label, ylim=(len(entries) - 0.4, -0.6))
    axes.axvline(1, color="black", linestyle=":", linewidth=1)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return axes


def _narrow_rows(entries: Sequence[Entry], x_label: str) -> tuple[Figure, Axes]:
    """Return a figure of rows with each label above its row, which leaves the data the width."""
    figure = new_figure(_NARROW_IN, 1.4 + 0.48 * len(entries))
    axes = _rows(figure, entries, x_label)
    labels = [each.get_text() for each in axes.get_yticklabels()]
    axes.set_yticks(np.arange(len(entries)) - 0.42, labels, ha="left", parse_math=False)
    axes.tick_params(axis="y", pad=0)
    return figure, axes


def _short(label: str) -> str:
    """Long labels are paths, whose end says the most."""
    return label if len(label) <= _LONGEST_LABEL else f"...{label[3 - _LONGEST_LABEL :]}"
