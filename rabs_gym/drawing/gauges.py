"""The battery and the timeline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rabs_gym.drawing.moment import Moment
from rabs_gym.drawing.scales import brief, joules
from rabs_gym.drawing.sheet import DEED_COLOURS, FAINT, GREY, GROUND, INK, MUTED, SPARE, Sheet
from rabs_gym.support.checks import Ints

_STRIP = (-0.15, -0.05)  # The row of deeds under the bars, as a share of the tallest bar.
_NARROWEST_SPACED_PX = 4


class Battery:
    """An upright cell: the reserve at the bottom, and the spare on top of it.

    A fleet's has a column for each RABS, and the amounts under it are means.
    """

    def __init__(
        self, sheet: Sheet, middle_px: int, y_px: int, battery_j: float, fleet: int
    ) -> None:
        self._battery_j = battery_j or 1.0
        sheet.text(middle_px, y_px + 8, "Battery" if fleet == 1 else "Batteries", ha="center")
        sheet.text(middle_px, y_px + 24, joules(battery_j), ha="center")
        half_px = 14 if fleet == 1 else 22
        axes = sheet.axes(middle_px - half_px, y_px + 44, 2 * half_px, 184)
        axes.set_axis_off()
        axes.add_patch(Rectangle((0.3, 1), 0.4, 0.025, color=MUTED, clip_on=False))
        axes.add_patch(Rectangle((0, 0), 1, 1, fc=GROUND, ec=MUTED, lw=1.2, clip_on=False))
        self._spare, self._reserve = (
            _patch(sheet, axes, colour, snap=fleet <= 16) for colour in (SPARE, GREY)
        )
        edges = np.linspace(0.11, 0.89, fleet + 1)
        self._sides = edges[:-1], edges[1:] - (0.025 if 1 < fleet <= 8 else 0)
        axes.set_ylim(0, 1)
        self._amounts = []
        for row_px, name, colour in ((y_px + 246, "spare", SPARE), (y_px + 286, "reserve", GREY)):
            patch = {"fc": colour, "lw": 0, "boxstyle": "round,pad=0.18"}
            sheet.text(middle_px, row_px, name, ha="center", color=INK, bbox=patch)
            amount = sheet.text(middle_px, row_px + 18, ha="center", color=INK)
            self._amounts.append(sheet.changes(amount))

    def show(self, moment: Moment) -> None:
        wall = 0.016
        share = (1 - 2 * wall) / self._battery_j
        level = wall + moment.reserve_j * share
        self._reserve.set_path(_boxes(*self._sides, wall, level))
        self._spare.set_path(_boxes(*self._sides, level, level + moment.spare_j * share))
        amounts_j = float(moment.spare_j.mean()), moment.reserve_j
        for text, value_j in zip(self._amounts, amounts_j, strict=True):
            text.set_text(joules(value_j))


class Timeline:
    """A bar for each epoch: the traffic served, in front of what the best sites had."""

    def __init__(self, sheet: Sheet, x_px: int, y_px: int, width_px: int, horizon: int) -> None:
        height_px = 92
        axes = sheet.axes(x_px, y_px, width_px, height_px)
        axes.set(xlim=(0, horizon), ylim=(_STRIP[0], 1), yticks=[])
        axes.xaxis.set_major_locator(
            MaxNLocator(8, steps=[1, 1.2, 2, 2.4, 3, 6, 10], integer=True, min_n_ticks=1)
        )
        axes.axhspan(0, 1, color=GROUND, lw=0)
        axes.axhspan(*_STRIP, color=GROUND, lw=0)
        zero_px = y_px + height_px / (1 - _STRIP[0])
        sheet.axis_label(x_px + width_px / 2, y_px + height_px + 28, "Time since the start (h)")
        sheet.axis_label(x_px - 44, y_px + 47, "Traffic / h", upright=True)
        sheet.text(x_px - 5, zero_px, "0", ha="right")
        self._top = sheet.changes(sheet.text(x_px - 5, y_px, ha="right"))

        # Bars under a pixel wide would vanish if they were snapped to whole pixels.
        spaced = width_px / horizon >= _NARROWEST_SPACED_PX
        self._gap = 0.08 if spaced else 0.0
        self._best = _patch(sheet, axes, FAINT, spaced)
        self._deeds = {
            deed: _patch(sheet, axes, each, spaced) for deed, each in DEED_COLOURS.items()
        }

    def show(self, moment: Moment) -> None:
        top = moment.tallest or 1.0
        self._top.set_text(brief(top))
        self._best.set_path(self._bars(np.arange(len(moment.best)), 0, moment.best / top))
        height, filled = np.zeros((2, len(moment.deeds)))  # A fleet's deeds are stacked.
        for deed, patch in self._deeds.items():
            doing = moment.deeds == deed
            epochs = np.flatnonzero(doing.any(axis=1))
            below = height[epochs], np.interp(filled[epochs], (0, 1), _STRIP)
            height += (moment.served * doing).sum(axis=1) / top
            filled += doing.mean(axis=1)
            above = height[epochs], np.interp(filled[epochs], (0, 1), _STRIP)
            bars = (self._bars(epochs, *ends) for ends in zip(below, above, strict=True))
            patch.set_visible(len(epochs) > 0)
            patch.set_path(Path.make_compound_path(*bars))

    def _bars(self, epochs: Ints, low: ArrayLike, high: ArrayLike) -> Path:
        return _boxes(epochs + self._gap, epochs + 1 - self._gap, low, high)


def _patch(sheet: Sheet, axes: Axes, colour: str, snap: bool) -> PathPatch:
    patch = PathPatch(Path(np.zeros((1, 2))), fc=colour, lw=0, snap=snap)
    axes.add_artist(patch)
    return sheet.changes(patch)


def _boxes(left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> Path:
    corners = np.broadcast_arrays(left, low, right, low, right, high, left, high)
    return Path.make_compound_path_from_polys(np.stack(corners, axis=1).reshape(-1, 4, 2))
