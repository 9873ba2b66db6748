"""The colours, the canvas and the file formats that every plot shares."""

import warnings
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rabs_gym.support import files
from rabs_gym.support.errors import RabsError

# Okabe and Ito's colours stay distinct under the common kinds of colour blindness. Yellow is
# last because it is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
DPI = 100
_SAVED_DPI = 150


def new_figure(width_in: float, height_in: float) -> Figure:
    """A white figure that pyplot knows nothing of, so it needs no display and no closing.

    Its layout is constrained: subplots, labels and legends make room for each other.
    """
    figure = Figure((width_in, height_in), dpi=DPI, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def picture_format(path: files.PathLike) -> str:
    suffix = Path(path).suffix.lower()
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
