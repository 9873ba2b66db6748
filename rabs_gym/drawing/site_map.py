"""The map: every site's traffic, the ranked sites, the route and the RABS."""

from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree

from rabs_gym.drawing.moment import NUMBERED_RANKS, Moment
from rabs_gym.drawing.scales import LEVELS, brief, levels
from rabs_gym.drawing.sheet import (
    CROWDED,
    FONT,
    GROUND,
    INK,
    LEVEL_COLOURS,
    PT_PER_PX,
    ROTORS,
    ROUTE,
    Sheet,
)
from rabs_gym.problem.ranking import Ranks
from rabs_gym.support.checks import Floats

SIDE_PX = 312
_MARGIN_PX = 20  # Room for the rotors over a site on the edge.
_BADGE_PX = 16
_DIGIT_PX = 9
_ROTORS_PX = 35
# An older route fades, or a long one would bury the map. A fleet's does so sooner.
_RECENT_EPOCHS = 48
_LONE_SIDE_M = 200.0
_FIRST_DARK_LEVEL = 4


class SiteMap:
    """Positions are measured from the south-west corner of the sites."""

    def __init__(
        self, sheet: Sheet, x_px: int, y_px: int, sites_m: Floats, fleet: int, whole: bool
    ) -> None:
        self._recent, self._keeps_old = max(_RECENT_EPOCHS // fleet**2, 1), fleet == 1 or whole
        shrink = 1.0 if fleet == 1 else 0.8 if fleet <= 32 else 0.5
        self._sheet, self._axes = sheet, sheet.axes(x_px, y_px, SIDE_PX, SIDE_PX)
        self._corner_m = sites_m.min(axis=0)
        side_m = float(np.ptp(sites_m, axis=0).max())
        side_m = side_m if side_m >= 1 else _LONE_SIDE_M
        unit, self._unit_m = ("km", 1000.0) if side_m >= 1000 else ("m", 1.0)
        self._sites = self._placed(sites_m)
        self._px_per_unit = (SIDE_PX - 2 * _MARGIN_PX) / (side_m / self._unit_m)
        self._frame()
        sheet.axis_label(x_px + SIDE_PX / 2, y_px + SIDE_PX + 28, f"x ({unit})")
        sheet.axis_label(x_px - 44, y_px + SIDE_PX / 2, f"y ({unit})", upright=True)

        # Marks of one colour and size are stamped, which is far quicker than a scatter plot.
        sizes_px = _level_sizes_px(self._sites * self._px_per_unit)
        looks = list(zip(LEVEL_COLOURS, sizes_px, strict=True))
        self._dots = [self._marks(size, color=colour, mew=0) for colour, size in looks]
        self._old_route = self._line(color=ROUTE, lw=0.8, alpha=0.2)
        self._route = self._line(color=ROUTE, lw=1.4, alpha=0.6, marker="o", ms=4, mew=0)
        self._flight = self._line(color=ROUTE, lw=2.8, solid_capstyle="round")
        self._rings = [self._marks(size + 1, mfc="none", mec=INK, mew=0.7) for _, size in looks]
        self._body = self._marks(shrink * (_BADGE_PX + 9), mfc="none", mec=ROUTE, mew=shrink * 2.2)
        self._rotors = [
            self._marks(shrink * _ROTORS_PX, marker=ROTORS, mfc=fill, mec=ROUTE, mew=shrink * 1.4)
            for fill in ("white", ROUTE)
        ]
        self._badges = [
            self._marks(max(size, _BADGE_PX), mfc=colour, mec=INK, mew=0.7)
            for colour, size in looks
        ]
        self._numbers = [
            self._marks(_DIGIT_PX, marker=_digit(rank + 1), mew=0) for rank in range(NUMBERED_RANKS)
        ]
        self._crowded = self._marks(_BADGE_PX, marker="X", mfc=CROWDED, mec="white", mew=0.8)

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

        route = self._placed(moment.route_m)
        _move(self._old_route, _apart(route[: -self._recent * self._keeps_old]))
        _move(self._route, _apart(route[-self._recent - 1 :]))
        _move(self._flight, _apart(route[-2:]))
        _move(self._body, route[-1])
        # A route that is a point ahead of the deeds belongs to a RABS in mid-air.
        flying = len(route) > len(moment.deeds) + 1
        awake = moment.serving | (flying and (route[-1] != route[-2]).any(axis=1))
        for state, rotors in enumerate(self._rotors):
            _move(rotors, route[-1, awake == state])
        _move(self._crowded, route[0, :0] if flying else self._placed(moment.crowded_m))

    def _placed(self, xy_m: Floats) -> Floats:
        return (xy_m - self._corner_m) / self._unit_m

    def _frame(self) -> None:
        half = SIDE_PX / 2 / self._px_per_unit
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

    def _line(self, **looks: Any) -> Line2D:
        return self._sheet.changes(self._axes.add_line(Line2D([], [], **looks)))

    def _marks(self, size_px: float, **looks: Any) -> Line2D:
        return self._line(**{"ls": "", "marker": "o", "ms": size_px * PT_PER_PX} | looks)


def _move(line: Line2D, points: Floats) -> None:
    line.set_data(*points.T)
    line.set_visible(len(points) > 0)


def _apart(routes: Floats) -> Floats:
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
    gap_px = max(gap_px, 0.6 * SIDE_PX / len(distinct) ** 0.5)  # A few clusters leave room.
    largest = float(np.clip(0.92 * gap_px, 9, 24))
    smallest = max(min(gap_px, largest) / 3.5, 2)
    bend = 1 if gap_px >= largest else 2  # In a crowd, only the busiest sites may cover others.
    return smallest + (largest - smallest) * np.linspace(0, 1, LEVELS) ** bend
