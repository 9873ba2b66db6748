"""One episode's part of a picture: the map, the battery and the timeline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rabs_gym.drawing.moment import NUMBERED_RANKS, Moment
from rabs_gym.drawing.scales import LEVELS, brief, joules, levels, total
from rabs_gym.drawing.style import (
    DOCK,
    FAINT,
    FONT,
    GREY,
    GROUND,
    INK,
    LEVEL_COLOURS,
    MUTED,
    PT_PER_PX,
    ROTORS,
    ROUTE,
    SPARE,
    Sheet,
    circles,
    deed_colours,
)
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.ranking import Ranks
from rabs_gym.support.checks import Floats, Ints

PANEL_WIDTH_PX, PANEL_HEIGHT_PX = 450, 528
LEFT_PX, _RIGHT_PX = 58, 436
_TITLE_PX, _MAP_PX = 240, 312
_MARGIN_PX = 20  # Room for the rotors over a site on the edge.
_BADGE_PX = 16
_DIGIT_PX = 9
_ROTORS_PX = 35
_DOCK_PX, _MOST_LARGE_DOCKS = 26, 16  # A large dock's corners show between the rotors.
# An older route fades, or a long one would bury the map. A fleet's does so sooner.
_RECENT_EPOCHS = 48
_LONE_SIDE_M = 200.0
_FIRST_DARK_LEVEL = 4
_STRIP = (-0.15, -0.05)  # The row of deeds under the bars, as a share of the tallest bar.
_NARROWEST_SPACED_PX = 4


class Panel:
    """One episode: its label and total, the map with the battery beside it, and the timeline."""

    def __init__(
        self, sheet: Sheet, x_px: int, y_px: int, layout: Instance, label: str, whole: bool
    ) -> None:
        left, right = x_px + LEFT_PX, x_px + _RIGHT_PX
        _set_title(sheet.text(left, y_px + 14, size=12, weight="bold", color=INK), label)
        self._served = sheet.changes(sheet.text(right, y_px + 15, size=10, color=INK, ha="right"))
        self._parts = (
            _SiteMap(sheet, left, y_px + 30, layout, whole),
            _Battery(sheet, left + _MAP_PX + 37, y_px + 30, layout.energy.battery_j, layout.fleet),
            _Timeline(sheet, left, y_px + _MAP_PX + 76, right - left, layout),
        )

    def show(self, moment: Moment) -> None:
        self._served.set_text(f"served {total(moment.served.sum())}")
        for part in self._parts:
            part.show(moment)


class _SiteMap:
    """The sites' traffic and ranks, the docks, the route and the RABS, from the south-west."""

    def __init__(self, sheet: Sheet, x_px: int, y_px: int, layout: Instance, whole: bool) -> None:
        sites_m, fleet = layout.sites, layout.fleet
        self._recent, self._keeps_old = max(_RECENT_EPOCHS // fleet**2, 1), fleet == 1 or whole
        shrink = 1.0 if fleet == 1 else 0.8 if fleet <= 32 else 0.5
        self._sheet, self._axes = sheet, sheet.axes(x_px, y_px, _MAP_PX, _MAP_PX)
        self._corner_m = sites_m.min(axis=0)
        side_m = float(np.ptp(sites_m, axis=0).max())
        side_m = side_m if side_m >= 1 else _LONE_SIDE_M
        unit, self._unit_m = ("km", 1000.0) if side_m >= 1000 else ("m", 1.0)
        self._sites = self._in_map_units(sites_m)
        self._px_per_unit = (_MAP_PX - 2 * _MARGIN_PX) / (side_m / self._unit_m)
        self._set_limits_and_ticks()
        sheet.axis_label(x_px + _MAP_PX / 2, y_px + _MAP_PX + 28, f"x ({unit})")
        sheet.axis_label(x_px - 44, y_px + _MAP_PX / 2, f"y ({unit})", upright=True)

        # Marks of one colour and size are stamped, which is far quicker than a scatter plot.
        sizes_px = _level_sizes_px(self._sites * self._px_per_unit)
        looks = list(zip(LEVEL_COLOURS, sizes_px, strict=True))
        self._dots = [self._marks(size, color=colour, mew=0) for colour, size in looks]
        dock_px = _DOCK_PX if len(layout.docks) <= _MOST_LARGE_DOCKS else _BADGE_PX
        docks = self._marks(dock_px, marker="D", mfc="none", mec=DOCK, mew=dock_px / 12)
        _move(docks, self._sites[list(layout.docks)])
        self._range, self._whole = (layout.range_m or 0) / self._unit_m, whole
        self._cells = self._line(color=ROUTE, lw=0.6 if whole else 1.1, ls="--")
        self._old_route = self._line(color=ROUTE, lw=0.8, alpha=0.2)
        self._route = self._line(color=ROUTE, lw=1.4, alpha=0.6, marker="o", ms=4, mew=0)
        self._flight = self._line(color=ROUTE, lw=2.8, solid_capstyle="round")
        self._rings = [self._marks(size + 1, mfc="none", mec=INK, mew=0.7) for _, size in looks]
        self._body = self._marks(shrink * (_BADGE_PX + 9), mfc="none", mec=ROUTE, mew=shrink * 2.2)
        self._rotors = [
            self._marks(shrink * _ROTORS_PX, marker=ROTORS, mfc=fill, mec=ROUTE, mew=shrink * 1.4)
            for fill in ("white", ROUTE, DOCK)
        ]
        self._badges = [
            self._marks(max(size, _BADGE_PX), mfc=colour, mec=INK, mew=0.7)
            for colour, size in looks
        ]
        self._numbers = [
            self._marks(_DIGIT_PX, marker=_digit(rank + 1), mew=0) for rank in range(NUMBERED_RANKS)
        ]
        self._crowded = self._marks(_BADGE_PX, marker="X", mfc=INK, mec="white", mew=0.8)

    def show(self, moment: Moment) -> None:
        level = levels(moment.traffic, moment.peak)
        numbered = self._numbered(moment.ranks)
        ringed = np.setdiff1d(moment.ranks, list(numbered.values()))
        for marks, sites in (
            (self._dots, np.arange(len(level))),
            (self._rings, ringed),
            (self._badges, np.array(list(numbered.values()), np.int64)),
        ):
            for each, line in enumerate(marks):
                _move(line, self._sites[sites[level[sites] == each]])
        for rank, number in enumerate(self._numbers):
            number.set_visible(rank in numbered)
            if rank in numbered:
                dark = level[numbered[rank]] >= _FIRST_DARK_LEVEL
                number.set_data(*self._sites[[numbered[rank]]].T)
                number.set_markerfacecolor("white" if dark else INK)

        route = self._in_map_units(moment.route_m)
        _move(self._old_route, _broken_line(route[: -self._recent * self._keeps_old]))
        _move(self._route, _broken_line(route[-self._recent - 1 :]))
        _move(self._flight, _broken_line(route[-2:]))
        _move(self._body, route[-1])
        # A route that is a point ahead of the deeds belongs to a RABS in mid-air.
        flying = len(route) > len(moment.deeds) + 1
        awake = moment.serving | (flying and (route[-1] != route[-2]).any(axis=1))
        for state, rotors in enumerate(self._rotors):
            _move(rotors, route[-1, np.where(awake, 1, 2 * moment.charging) == state])
        if self._range:
            perched = moment.serving & ~(flying & (route[-1] != route[-2:][0]).any(axis=1))
            cells_m = moment.served_from_m if self._whole else moment.route_m[-1, perched]
            _move(self._cells, circles(self._in_map_units(cells_m), self._range))
        unmarked = flying or self._range
        _move(self._crowded, route[0, :0] if unmarked else self._in_map_units(moment.crowded_m))

    def _in_map_units(self, xy_m: Floats) -> Floats:
        return (xy_m - self._corner_m) / self._unit_m

    def _set_limits_and_ticks(self) -> None:
        half = _MAP_PX / 2 / self._px_per_unit
        x, y = self._sites.max(axis=0) / 2
        self._axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), facecolor=GROUND)
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
        for axis, middle in ((self._axes.xaxis, x), (self._axes.yaxis, y)):
            places = [at for at in ticks.tick_values(0, 2 * half) if 0 <= at <= middle + half]
            axis.set_ticks(places, [brief(at) for at in places])

    def _numbered(self, ranks: Ranks) -> dict[int, int]:
        """The site of each rank that gets a number: none may cover that of a better rank."""
        chosen: dict[int, int] = {}
        for rank, site in enumerate(ranks[:NUMBERED_RANKS].tolist()):
            gaps = np.hypot(*(self._sites[list(chosen.values())] - self._sites[site]).T)
            if (gaps * self._px_per_unit >= _BADGE_PX).all():
                chosen[rank] = site
        return chosen

    def _line(self, **looks: object) -> Line2D:
        line = Line2D([], [])
        line.update(looks)
        return self._sheet.changes(self._axes.add_line(line))

    def _marks(self, size_px: float, **looks: object) -> Line2D:
        return self._line(**{"ls": "", "marker": "o", "ms": size_px * PT_PER_PX} | looks)


class _Battery:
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


class _Timeline:
    """A bar for each epoch: the traffic served, in front of what the best sites had."""

    def __init__(self, sheet: Sheet, x_px: int, y_px: int, width_px: int, layout: Instance) -> None:
        height_px, horizon = 92, layout.horizon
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
            deed: _patch(sheet, axes, each, spaced) for deed, each in deed_colours(layout).items()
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


def _set_title(text: Text, label: str) -> None:
    """Drop the middle of a label that is too wide: paths and names differ at their ends."""
    label = " ".join(label.split())
    text.set_text(label)
    keep = min(len(label) // 2, 20)
    while keep > 1 and text.get_window_extent().width > _TITLE_PX:
        keep -= 1
        text.set_text(f"{label[:keep]}…{label[-keep:]}")


def _move(line: Line2D, points: Floats) -> None:
    line.set_data(*points.T)
    line.set_visible(len(points) > 0)


def _broken_line(routes: Floats) -> Floats:
    """The routes of all RABS as the points of one line, broken between them."""
    gap = np.full((1, *routes.shape[1:]), np.nan)
    return np.concatenate([routes, gap]).swapaxes(0, 1).reshape(-1, 2)[:-1]


def _digit(number: int) -> Path:
    """A digit as a mark, centred on its site: stamping it is quicker than setting text."""
    outline = TextPath(
        (0, 0), str(number), prop=FontProperties(family=FONT, weight="bold"), size=10
    )
    middle = outline.get_extents().get_points().mean(axis=0)
    return outline.transformed(Affine2D().translate(*-middle))


def _level_sizes_px(sites_px: Floats) -> Floats:
    """Marks grow with traffic, up to the usual gap between sites unless that is too small."""
    distinct = np.unique(sites_px, axis=0)
    gap_px = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    gap_px = max(gap_px, 0.6 * _MAP_PX / len(distinct) ** 0.5)  # A few clusters leave room.
    largest = float(np.clip(0.92 * gap_px, 9, 24))
    smallest = max(min(gap_px, largest) / 3.5, 2)
    bend = 1 if gap_px >= largest else 2  # In a crowd, only the busiest sites may cover others.
    return smallest + (largest - smallest) * np.linspace(0, 1, LEVELS) ** bend


def _patch(sheet: Sheet, axes: Axes, colour: str, snap: bool) -> PathPatch:
    patch = PathPatch(Path(np.zeros((1, 2))), fc=colour, lw=0, snap=snap)
    axes.add_artist(patch)
    return sheet.changes(patch)


def _boxes(left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> Path:
    corners = np.broadcast_arrays(left, low, right, low, right, high, left, high)
    return Path.make_compound_path_from_polys(np.stack(corners, axis=1).reshape(-1, 4, 2))
