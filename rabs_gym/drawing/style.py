"""The colours, the canvases and the file formats that pictures share."""

import warnings
from pathlib import PurePath
from typing import TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text

from rabs_gym.drawing.moment import Deed
from rabs_gym.problem.layout import Layout
from rabs_gym.support import files
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError

# Okabe and Ito's colours stay distinct under the common kinds of colour blindness. Yellow is
# last because it is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
DPI = 100
_SAVED_DPI = 150
INK, MUTED, GREY, FAINT, GROUND = "#1F2933", "#52606D", "#9AA5B1", "#CDD4DC", "#F1F4F8"
ROUTE, SPARE = PALETTE[1], PALETTE[3]
DOCK = PALETTE[4]  # Docks, and the epochs spent charging at one.
# One hue that darkens steadily reads the same to every eye, and leaves orange to the route.
LEVEL_COLOURS = ("#C9D6E3", "#B0CFE8", "#89BBE0", "#5AA0D2", "#2A7DBC", "#0F5799", "#082F63")
FONT, FONT_PT = "DejaVu Sans", 9.0  # The font that matplotlib brings to every machine.
PT_PER_PX = 72 / DPI
# Four rotors around an open middle, through which the site and its rank stay visible.
ROTORS = Path.make_compound_path(*(Path.circle((x, y), 0.48) for x in (-1, 1) for y in (-1, 1)))

AnyArtist = TypeVar("AnyArtist", bound=Artist)


def deed_colours(layout: Layout) -> dict[Deed, str]:
    """The colour of each deed that the layout allows."""
    usual = {Deed.FLEW: ROUTE, Deed.STAYED: PALETTE[2], Deed.SLEPT: GREY, Deed.REFUSED: INK}
    return usual | ({Deed.CHARGED: DOCK, Deed.FORCED: "#7A2456"} if layout.docks else {})


def flat_colours(layout: Layout) -> list[str]:
    """Every colour that fills an area of a frame."""
    return ["white", GROUND, FAINT, MUTED, SPARE, *deed_colours(layout).values(), *LEVEL_COLOURS]


def circles(centres: Floats, radius: float) -> Floats:
    """Return the points of one line that draws a circle about each centre, broken between them."""
    turns = np.append(np.linspace(0, 2 * np.pi, 65), np.nan)
    return (centres[:, None] + radius * np.c_[np.cos(turns), np.sin(turns)]).reshape(-1, 2)


def new_figure(width_in: float, height_in: float) -> Figure:
    """A white figure that pyplot knows nothing of, so it needs no display and no closing.

    Its layout is constrained: subplots, labels and legends make room for each other.
    """
    figure = Figure((width_in, height_in), dpi=DPI, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def picture_format(path: files.PathLike) -> str:
    suffix = PurePath(path).suffix.lower()
    if suffix not in (".png", ".svg"):
        raise RabsError(f"Cannot write {path} as a picture. End the name in .png or .svg.")
    return suffix[1:]


def save_figure(figure: Figure, path: files.PathLike) -> None:
    """Write a PNG or an SVG, as the suffix says."""
    kind = picture_format(path)
    with files.atomic(path) as scratch, warnings.catch_warnings():
        # One for each letter of an id that the font lacks, where the picture shows a box.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(scratch, format=kind, dpi=_SAVED_DPI, metadata={"Date": None})


class Sheet:
    """Places artists by pixels from the top left corner, and lists those that change."""

    def __init__(self, width_px: int, height_px: int) -> None:
        self.figure = new_figure(width_px / DPI, height_px / DPI)
        self.figure.set_layout_engine("none")
        self.changing: list[Artist] = []
        self._size_px = np.array([width_px, height_px])

    def changes(self, artist: AnyArtist) -> AnyArtist:
        """Mark an artist as one that differs between frames. They are drawn in this order."""
        artist.set_zorder(10 + len(self.changing))
        self.changing.append(artist)
        return artist

    def point(self, x_px: float, y_px: float) -> tuple[float, float]:
        """A pixel as fractions of the figure."""
        x, y = (x_px, y_px) / self._size_px
        return x, 1 - y

    def axes(self, x_px: float, y_px: float, width_px: float, height_px: float) -> Axes:
        width, height = (width_px, height_px) / self._size_px
        axes = self.figure.add_axes((*self.point(x_px, y_px + height_px), width, height))
        axes.spines[:].set_visible(False)
        axes.tick_params(length=2.5, pad=2, color=GREY, labelcolor=MUTED, labelsize=FONT_PT)
        axes.set_autoscale_on(False)
        return axes

    def text(self, x_px: float, y_px: float, words: str = "", **looks: object) -> Text:
        """Text whose dollar signs and backslashes are shown as they are."""
        usual = {"family": FONT, "size": FONT_PT, "color": MUTED, "va": "center_baseline"}
        x, y = self.point(x_px, y_px)
        return self.figure.text(x, y, words, usual | looks, parse_math=False, usetex=False)

    def axis_label(self, x_px: float, y_px: float, words: str, *, upright: bool = False) -> None:
        """At a fixed place, so that the labels of different axes line up."""
        self.text(x_px, y_px, words, ha="center", va="center", rotation=90 * upright)
