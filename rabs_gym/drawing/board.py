"""Episodes of one layout side by side over their key, as a figure or as a stream of frames."""

import math
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from rabs_gym.drawing.moment import Deed, Moment
from rabs_gym.drawing.panel import LEFT_PX, PANEL_HEIGHT_PX, PANEL_WIDTH_PX, Panel
from rabs_gym.drawing.scales import LEVELS, brief, level_tops
from rabs_gym.drawing.style import (
    DOCK,
    DPI,
    FAINT,
    FONT_PT,
    INK,
    LEVEL_COLOURS,
    MUTED,
    ROTORS,
    ROUTE,
    Sheet,
    deed_colours,
)
from rabs_gym.problem.instance import Instance

Pixels = NDArray[np.uint8]

_HEADER_PX, _KEY_PX, _KEY_ROW_PX = 34, 60, 18
_LEVEL_WIDTH_PX = 52
_DEED_WORDS = {
    Deed.FLEW: "flew, served",
    Deed.STAYED: "stayed, served",
    Deed.SLEPT: "slept",
    Deed.REFUSED: "refused",
    Deed.CHARGED: "charged",
    Deed.FORCED: "had to charge",
}
_MOST_COLUMNS = 3


class Board:
    """A panel for each label. Of `layout` it reads no traffic.

    With `whole`, the key is that of finished episodes: mean traffic, and no ranks.
    """

    def __init__(self, layout: Instance, labels: Sequence[str], *, whole: bool = False) -> None:
        rows = math.ceil(len(labels) / _MOST_COLUMNS)
        columns = math.ceil(len(labels) / rows)
        key_px = _HEADER_PX + rows * PANEL_HEIGHT_PX
        legend_at = (LEFT_PX, key_px + _KEY_PX)
        if columns > 1:
            legend_at = (PANEL_WIDTH_PX + LEFT_PX, key_px)
        height_px = legend_at[1] + _KEY_PX + _KEY_ROW_PX * bool(layout.docks)
        title = f"{'Mean traffic' if whole else 'Traffic'} at a site (per hour, log scale)"
        # The user's own settings, such as a dark theme or a large font, must not reach a frame.
        with matplotlib.style.context("default"):
            self.sheet = sheet = Sheet(columns * PANEL_WIDTH_PX, height_px)
            self._heading = sheet.changes(
                sheet.text(columns * PANEL_WIDTH_PX / 2, 18, size=11, color=INK, ha="center")
            )
            self._panels = []
            for index, label in enumerate(labels):
                row, column = divmod(index, columns)
                corner = column * PANEL_WIDTH_PX, _HEADER_PX + row * PANEL_HEIGHT_PX
                self._panels.append(Panel(sheet, *corner, layout, label, whole))
            self.scale = _ColourScale(sheet, LEFT_PX, key_px, title)
            ranks = "rank (1 is best)" if layout.reported is None else "reported rank"
            _add_legend(sheet, *legend_at, layout, ranks="" if whole else ranks)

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


class _ColourScale:
    """The traffic levels of the map, each labelled at its upper edge."""

    def __init__(self, sheet: Sheet, x_px: int, y_px: int, title: str) -> None:
        sheet.text(x_px, y_px + 8, title)
        axes = sheet.axes(x_px, y_px + 20, LEVELS * _LEVEL_WIDTH_PX, 10)
        axes.set_xlim(0, LEVELS)
        axes.set_axis_off()
        for level, colour in enumerate(LEVEL_COLOURS):
            axes.add_patch(Rectangle((level, 0), 1, 1, fc=colour))
        sheet.text(x_px, y_px + 41, "0", ha="center")
        self.edges = [
            sheet.text(x_px + (level + 1) * _LEVEL_WIDTH_PX, y_px + 41, ha="center")
            for level in range(LEVELS)
        ]

    def show(self, peak: float) -> None:
        for text, top in zip(self.edges, level_tops(peak), strict=True):
            text.set_text(brief(top))


def _add_legend(sheet: Sheet, x_px: int, y_px: int, layout: Instance, *, ranks: str) -> None:
    """Three columns: the marks on the map, then the colours of the timeline.

    `ranks` is the label of a ranked site, or empty if none are drawn.
    """
    rank = Line2D([], [], ls="", marker="o", ms=9, mfc=LEVEL_COLOURS[2], mec=INK, mew=0.7)
    body = Line2D([], [], ls="", marker="o", ms=7, mfc="none", mec=ROUTE, mew=1.2)
    entries: dict[str, Artist | tuple[Artist, ...]] = {
        "RABS": (body, Line2D([], [], ls="", marker=ROTORS, ms=11, color=ROUTE, mew=0)),
        "route": Line2D([], [], color=ROUTE, lw=1.8),
    }
    if layout.range_m:
        entries[f"range, {layout.range_m:,.0f} m"] = Line2D([], [], color=ROUTE, lw=1.1, ls="--")
    if layout.docks:
        entries["dock"] = Line2D([], [], ls="", marker="D", ms=7, mfc="none", mec=DOCK, mew=1.6)
    entries[ranks or " "] = rank if ranks else Line2D([], [], ls="")
    entries |= {_DEED_WORDS[deed]: Patch(fc=each) for deed, each in deed_colours(layout).items()}
    entries["best sites" if layout.fleet > 1 else "best site"] = Patch(fc=FAINT)
    if layout.fleet > 1 and not layout.range_m:  # With a range, overlapping circles show it.
        entries["served twice"] = Line2D([], [], ls="", marker="X", ms=9, mfc=INK, mec="white")
    sheet.figure.legend(  # type: ignore[call-overload]  # The stubs leave out tuples of handles.
        entries.values(),
        entries.keys(),
        loc="upper left",
        bbox_to_anchor=sheet.point(x_px, y_px),
        ncols=3,
        frameon=False,
        fontsize=FONT_PT,
        labelcolor=MUTED,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.5,
        labelspacing=0.4,
        columnspacing=1.2 if layout.docks else 1.6,
    )
