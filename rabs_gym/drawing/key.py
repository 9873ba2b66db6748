"""What the colours and marks mean."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from rabs_gym.drawing.moment import Deed
from rabs_gym.drawing.scales import LEVELS, brief, level_tops
from rabs_gym.drawing.sheet import (
    CROWDED,
    DEED_COLOURS,
    FAINT,
    FONT_PT,
    INK,
    LEVEL_COLOURS,
    MUTED,
    ROTORS,
    ROUTE,
    Sheet,
)

_STEP_PX = 52
_DEED_WORDS = {
    Deed.FLEW: "flew, served",
    Deed.STAYED: "stayed, served",
    Deed.SLEPT: "slept",
    Deed.REFUSED: "refused",
}


class ColourScale:
    """The traffic levels of the map, each labelled at its upper edge."""

    def __init__(self, sheet: Sheet, x_px: int, y_px: int, title: str) -> None:
        sheet.text(x_px, y_px + 8, title)
        axes = sheet.axes(x_px, y_px + 20, LEVELS * _STEP_PX, 10)
        axes.set_xlim(0, LEVELS)
        axes.set_axis_off()
        for level, colour in enumerate(LEVEL_COLOURS):
            axes.add_patch(Rectangle((level, 0), 1, 1, fc=colour))
        sheet.text(x_px, y_px + 41, "0", ha="center")
        self.edges = [
            sheet.text(x_px + (level + 1) * _STEP_PX, y_px + 41, ha="center")
            for level in range(LEVELS)
        ]

    def show(self, peak: float) -> None:
        for text, top in zip(self.edges, level_tops(peak), strict=True):
            text.set_text(brief(top))


def add_legend(sheet: Sheet, x_px: int, y_px: int, *, ranks: str, fleet: bool) -> None:
    """Three columns: the marks on the map, then the colours of the timeline.

    `ranks` is the label of a ranked site, or empty if none are drawn.
    """
    rank = Line2D([], [], ls="", marker="o", ms=9, mfc=LEVEL_COLOURS[2], mec=INK, mew=0.7)
    body = Line2D([], [], ls="", marker="o", ms=7, mfc="none", mec=ROUTE, mew=1.2)
    entries: dict[str, Any] = {
        "RABS": (body, Line2D([], [], ls="", marker=ROTORS, ms=11, color=ROUTE, mew=0)),
        "route": Line2D([], [], color=ROUTE, lw=1.8),
        ranks or " ": rank if ranks else Line2D([], [], ls=""),
        **{words: Patch(fc=DEED_COLOURS[deed]) for deed, words in _DEED_WORDS.items()},
        "best sites" if fleet else "best site": Patch(fc=FAINT),
    }
    if fleet:
        entries["served twice"] = Line2D([], [], ls="", marker="X", ms=9, mfc=CROWDED, mec="white")
    sheet.figure.legend(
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
        columnspacing=1.6,
    )
