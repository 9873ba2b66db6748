"""The battery and the timeline."""

import numpy as np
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
    """An upright cell: the reserve at the bottom, and the spare on top of it."""

    def __init__(self, sheet: Sheet, middle_px: int, y_px: int, battery_j: float) -> None:
        self._battery_j = battery_j or 1.0
        sheet.text(middle_px, y_px + 8, "Battery", ha="center")
        sheet.text(middle_px, y_px + 24, joules(battery_j), ha="center")
        axes = sheet.axes(middle_px - 14, y_px + 44, 28, 184)
        axes.set_axis_off()
        axes.add_patch(Rectangle((0.3, 1), 0.4, 0.025, color=MUTED, clip_on=False))
        axes.add_patch(Rectangle((0, 0), 1, 1, fc=GROUND, ec=MUTED, lw=1.2, clip_on=False))
        self._spare, self._reserve = (
            sheet.changes(axes.add_patch(Rectangle((0.11, 0), 0.78, 0, fc=colour)))
            for colour in (SPARE, GREY)
        )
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
        self._reserve.set(y=wall, height=moment.reserve_j * share)
        self._spare.set(y=wall + moment.reserve_j * share, height=moment.spare_j * share)
        for text, value_j in zip(self._amounts, (moment.spare_j, moment.reserve_j), strict=True):
            text.set_text(joules(value_j))


class Timeline:
    """A bar for each epoch: the traffic served, in front of what the best site had."""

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

        def bars(colour: str) -> PathPatch:
            patch = PathPatch(Path(np.zeros((1, 2))), fc=colour, lw=0, snap=spaced)
            axes.add_artist(patch)
            return sheet.changes(patch)

        self._best = bars(FAINT)
        self._deeds = {deed: bars(colour) for deed, colour in DEED_COLOURS.items()}

    def show(self, moment: Moment) -> None:
        top = moment.peak or 1.0
        self._top.set_text(brief(top))
        self._best.set_path(self._bars(np.arange(len(moment.best)), 0, moment.best / top))
        for deed, patch in self._deeds.items():
            epochs = np.flatnonzero(moment.deeds == deed)
            served = self._bars(epochs, 0, moment.served[epochs] / top)
            patch.set_visible(len(epochs) > 0)
            patch.set_path(Path.make_compound_path(served, self._bars(epochs, *_STRIP)))

    def _bars(self, epochs: Ints, low: float, high: ArrayLike) -> Path:
        corners = np.full((len(epochs), 4, 2), float(low))
        corners[:, :, 0] = epochs[:, None] + np.array([self._gap, 1 - self._gap])[[0, 1, 1, 0]]
        corners[:, 2, 1] = corners[:, 3, 1] = high
        return Path.make_compound_path_from_polys(corners)
