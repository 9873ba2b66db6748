"""Episodes of one layout side by side, as a figure or as a stream of frames."""

import math
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from numpy.typing import NDArray

from rabs_gym.drawing.gauges import Battery, Timeline
from rabs_gym.drawing.key import ColourScale, add_legend
from rabs_gym.drawing.moment import Moment
from rabs_gym.drawing.scales import total
from rabs_gym.drawing.sheet import INK, Sheet
from rabs_gym.drawing.site_map import SIDE_PX, SiteMap
from rabs_gym.drawing.style import DPI
from rabs_gym.problem.instance import Instance

Pixels = NDArray[np.uint8]

_PANEL_WIDTH_PX, _PANEL_HEIGHT_PX = 450, 528
_HEADER_PX, _KEY_PX = 34, 60
_LEFT_PX, _RIGHT_PX = 58, 436
_TITLE_PX = 240
_MOST_COLUMNS = 3


class _Panel:
    """One episode: its label and total, the map with the battery beside it, and the timeline."""

    def __init__(
        self, sheet: Sheet, x_px: int, y_px: int, layout: Instance, label: str, whole: bool
    ) -> None:
        left, right = x_px + _LEFT_PX, x_px + _RIGHT_PX
        _fit(sheet.text(left, y_px + 14, size=12, weight="bold", color=INK), label, _TITLE_PX)
        self._served = sheet.changes(sheet.text(right, y_px + 15, size=10, color=INK, ha="right"))
        self._parts = (
            SiteMap(sheet, left, y_px + 30, layout.sites, layout.fleet, whole),
            Battery(sheet, left + SIDE_PX + 37, y_px + 30, layout.energy.battery_j, layout.fleet),
            Timeline(sheet, left, y_px + SIDE_PX + 76, right - left, layout.horizon),
        )

    def show(self, moment: Moment) -> None:
        self._served.set_text(f"served {total(moment.served.sum())}")
        for part in self._parts:
            part.show(moment)


class Board:
    """A panel for each label. Of `layout` it reads the sites, horizon and battery, no traffic.

    With `whole`, the key is that of finished episodes: mean traffic, and no ranks.
    """

    def __init__(self, layout: Instance, labels: Sequence[str], *, whole: bool = False) -> None:
        rows = math.ceil(len(labels) / _MOST_COLUMNS)
        columns = math.ceil(len(labels) / rows)
        key_px = _HEADER_PX + rows * _PANEL_HEIGHT_PX
        legend_at = (_LEFT_PX, key_px + _KEY_PX)
        if columns > 1:
            legend_at = (_PANEL_WIDTH_PX + _LEFT_PX, key_px)
        title = f"{'Mean traffic' if whole else 'Traffic'} at a site (per hour, log scale)"
        # The user's own settings, such as a dark theme or a large font, must not reach a frame.
        with matplotlib.style.context("default"):
            self.sheet = sheet = Sheet(columns * _PANEL_WIDTH_PX, legend_at[1] + _KEY_PX)
            self._heading = sheet.changes(
                sheet.text(columns * _PANEL_WIDTH_PX / 2, 18, size=11, color=INK, ha="center")
            )
            self._panels = []
            for index, label in enumerate(labels):
                row, column = divmod(index, columns)
                corner = column * _PANEL_WIDTH_PX, _HEADER_PX + row * _PANEL_HEIGHT_PX
                self._panels.append(_Panel(sheet, *corner, layout, label, whole))
            self.scale = ColourScale(sheet, _LEFT_PX, key_px, title)
            ranks = "rank (1 is best)" if layout.reported is None else "reported rank"
            add_legend(sheet, *legend_at, ranks="" if whole else ranks, fleet=layout.fleet > 1)

    def show(self, moments: Sequence[Moment]) -> None:
        """Set every panel. The moments are of one epoch, and the first one gives the heading."""
        self._heading.set_text(moments[0].clock)
        self.scale.show(moments[0].peak)
        for panel, moment in zip(self._panels, moments, strict=True):
            panel.show(moment)


class Camera:
    """Turns moments into pixels. What never changes is drawn once and pasted under each frame."""

    def __init__(self, layout: Instance, labels: Sequence[str], zoom: float = 1.0) -> None:
        self._board = Board(layout, labels)
        sheet = self._board.sheet
        sheet.figure.set_dpi(DPI * zoom)
        self._canvas = FigureCanvasAgg(sheet.figure)
        for artist in (*sheet.changing, *self._board.scale.edges):
            artist.set_animated(True)
        with matplotlib.style.context("default"):
            self._canvas.draw()
        self._bare = self._backdrop = self._canvas.copy_from_bbox(sheet.figure.bbox)
        self._scale_top = ""

    def shoot(self, moments: Sequence[Moment]) -> Pixels:
        """A new RGB array."""
        self._board.show(moments)
        edges = self._board.scale.edges
        # Text takes most of a frame's time, and the colour scale's labels seldom change.
        if edges[-1].get_text() != self._scale_top:
            self._draw(self._bare, edges)
            self._backdrop = self._canvas.copy_from_bbox(self._canvas.figure.bbox)
            self._scale_top = edges[-1].get_text()
        self._draw(self._backdrop, self._board.sheet.changing)
        return np.asarray(self._canvas.buffer_rgba()).take((0, 1, 2), axis=2)

    def _draw(self, backdrop: object, artists: Sequence[Artist]) -> None:
        self._canvas.restore_region(backdrop)
        for artist in artists:
            artist.draw(self._canvas.get_renderer())


def _fit(text: Text, label: str, width_px: float) -> None:
    """Drop the middle of a label that is too wide: paths and names differ at their ends."""
    label = " ".join(label.split())
    text.set_text(label)
    keep = min(len(label) // 2, 20)
    while keep > 1 and text.get_window_extent().width > width_px:
        keep -= 1
        text.set_text(f"{label[:keep]}…{label[-keep:]}")
