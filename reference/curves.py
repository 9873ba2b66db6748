"""The README's figure: each learner's validation score as it trains, beside the best rule's."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rabs_gym.drawing.style import PALETTE, new_figure
from rabs_gym.problem.scenarios.presets import NAMED
from reference.learners import NAMES
from reference.tables import Rows, learner_rows

_RULE = {"color": "#444444", "linestyle": "--", "linewidth": 1.2}
_COLOURS = dict(zip(NAMES.values(), PALETTE, strict=False))


def learning_curves(rows: Rows) -> Figure:
    """Return a panel for each scenario. A line is the seeds' mean, and its band their range."""
    figure = new_figure(4.7, 4.2)  # So narrow that its labels can be read on a phone.
    grid = figure.subplots(len(NAMED) // 3 + 1, 3, sharey="row").ravel()
    panels = dict(zip(NAMED, grid, strict=False))
    for row in learner_rows(rows):
        if not (row.training and row.training.curve and row.policy in _COLOURS):
            continue
        axes, colour, curve = panels[row.scenario], _COLOURS[row.policy], row.training.curve
        millions, scores = np.array(curve)[:, 0] / 1e6, np.array(curve)[:, 1:]
        axes.plot(millions, scores.mean(axis=1), color=colour, linewidth=1.5)
        axes.fill_between(millions, scores.min(1), scores.max(1), color=colour, alpha=0.2, lw=0)
        axes.axhline(row.training.rule_on_validation, **_RULE)
    for scenario, axes in panels.items():
        axes.set_title(scenario, loc="left", fontsize=9, family="monospace")
        axes.set(xlim=(0, None), ylim=(None, 1.02), xticks=(0, 1))
        axes.locator_params(axis="y", nbins=4, steps=(1, 2, 5, 10))
        axes.tick_params(labelsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.25)
    grid[len(panels) - 2].set_xlabel("Millions of steps", fontsize=9)
    figure.supylabel("Validation score", fontsize=9)
    keys = [Line2D([], [], color=colour, label=name) for name, colour in _COLOURS.items()]
    keys.append(Line2D([], [], label="Best rule", **_RULE))  # type: ignore[arg-type]
    for unused in grid[len(panels) :]:
        unused.set_axis_off()
    legend = grid[-2].legend(handles=keys, loc="center", ncols=2, frameon=False, fontsize=9)
    legend.set_in_layout(False)
    return figure
