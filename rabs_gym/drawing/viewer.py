"""What `env.render()` returns or shows."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.drawing.moment import NUMBERED_RANKS, Deed, Moment, latest_moment
from rabs_gym.drawing.scales import brief, joules, level_tops, levels, total
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import same_layout
from rabs_gym.support.checks import Floats, Ints, check_nonnegative, one_of
from rabs_gym.support.errors import RabsError, require

if TYPE_CHECKING:
    from pygame import Surface

    from rabs_gym.drawing.board import Camera, Pixels

_MAP_CELLS = np.array([40, 20])  # Columns and rows: a character is twice as tall as it is wide.
_SHADES = ".:-=+*#"
_DEEDS = dict(zip(Deed, "_SFxC!", strict=True))
_BATTERY_WIDTH = 20
_TIMELINE_WIDTH = 60


class Viewer:
    """Draws the state that actions lead to. One viewer can serve many episodes in any order."""

    def __init__(self, mode: str, fps: float) -> None:
        self._mode = one_of("render_mode", mode, ("rgb_array", "human", "ansi"))
        self._window = _Window(check_nonnegative("fps", fps)) if mode == "human" else None
        self._cached: tuple[Instance, Camera] | None = None

    def render(self, instance: Instance, actions: Iterable[ArrayLike]) -> "Pixels | str | None":
        """The frame after `actions`: an array, a string, or nothing if it goes to the window."""
        if self._window is not None and self._window.dismissed:
            return None
        moment = latest_moment(instance, replay(instance, actions))
        if self._mode == "ansi":
            return _as_text(instance, moment)
        frame = self._camera(instance).shoot([moment])
        if self._window is None:
            return frame
        self._window.show(frame)
        return None

    def close(self) -> None:
        self._cached = None
        if self._window is not None:
            self._window.close()

    def _camera(self, instance: Instance) -> "Camera":
        if self._cached is None or not _same_board(self._cached[0], instance):
            from rabs_gym.drawing.board import Camera  # The text view needs no matplotlib.

            label = "RABS" if instance.fleet == 1 else "Fleet"
            self._cached = instance, Camera(instance, [label])
        return self._cached[1]


class _Window:
    """pygame's one window. Once the user closes it, the episodes run on unseen."""

    def __init__(self, fps: float) -> None:
        self._pygame = require("pygame", "render", 'render_mode="human"')
        self._clock, self._fps = self._pygame.time.Clock(), fps
        self._open = self.dismissed = False

    def show(self, frame: "Pixels") -> None:
        pygame, size = self._pygame, frame.shape[1::-1]
        self._screen(size).blit(pygame.image.frombuffer(frame.tobytes(), size, "RGB"), (0, 0))
        pygame.display.flip()
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.dismissed = True
            self.close()
        self._clock.tick(self._fps)

    def close(self) -> None:
        if self._open:
            self._pygame.display.quit()
            self._open = False

    def _screen(self, size: tuple[int, ...]) -> "Surface":
        display = self._pygame.display
        screen = display.get_surface()  # Another env may have opened or closed it.
        if screen is None or screen.get_size() != size:
            try:
                display.init()
                screen = display.set_mode(size)
            except self._pygame.error as error:
                raise RabsError(
                    f'Cannot open a window: {error}. Use render_mode="rgb_array" or "ansi".'
                ) from error
            display.set_caption("rabs-gym")
        self._open = True
        return screen


def _same_board(one: Instance, other: Instance) -> bool:
    """The legend says whether the ranks are those of a report."""
    return same_layout(one, other) and (one.reported is None) == (other.reported is None)


def _as_text(instance: Instance, moment: Moment) -> str:
    """The `ansi` view. It is plain ASCII, so that it survives logs and any terminal."""
    width_m, height_m = np.ptp(instance.sites, axis=0)
    ranks = moment.ranks[:NUMBERED_RANKS]
    ranked = (f"{n}:{brief(moment.traffic[site])}" for n, site in enumerate(ranks, 1))
    tops = level_tops(moment.peak)
    shades = (f"{shade} {brief(top)}" for shade, top in zip(_SHADES, tops, strict=True))
    deeds = ("".join(map(_DEEDS.__getitem__, each)) for each in moment.deeds.T)
    timelines = (
        textwrap.wrap(each.ljust(instance.horizon, "."), _TIMELINE_WIDTH) for each in deeds
    )
    batteries = (_battery(instance.energy.battery_j, moment.reserve_j, j) for j in moment.spare_j)
    marks = "@ RABS, o route, digits rank the sites" + ", X served twice" * (instance.fleet > 1)
    key = "F flew and served, S stayed and served, _ slept, x refused"
    if instance.docks:
        marks, key = f"{marks}, D dock", f"{key}, C charged, ! had to charge"
    lines = [
        moment.clock,
        *_text_map(instance.sites, list(instance.docks), moment),
        f"Map       {width_m:,.0f} m x {height_m:,.0f} m; {marks}",
        f"Traffic   up to  {'  '.join(shades)}",
        f"Ranks     {'  '.join(ranked)}",
        f"Served    {total(moment.served.sum())}",
        *(f"Battery   {battery}" for battery in batteries),
        f"Timeline  {key}",
        *(" " * 10 + line for timeline in timelines for line in timeline),
    ]
    return "\n".join(lines) + "\n"


def _text_map(sites: Floats, docks: list[int], moment: Moment) -> list[str]:
    low, side_m = sites.min(axis=0), np.ptp(sites, axis=0).max() or 1.0

    def cells(xy_m: Floats) -> Ints:
        return np.rint((xy_m - low) / side_m * _MAP_CELLS).astype(np.int64)

    x, y = cells(sites).T
    busiest = np.full((y.max() + 1, x.max() + 1), -1)
    np.maximum.at(busiest, (y, x), levels(moment.traffic, moment.peak))
    grid = np.array([*_SHADES, " "])[busiest]
    flown_m = np.linspace(moment.route_m[:-1], moment.route_m[1:], _MAP_CELLS.max() + 1)
    route_x, route_y = cells(flown_m.reshape(-1, 2)).T
    grid[route_y, route_x] = "o"
    grid[y[docks], x[docks]] = "D"
    # Worst first, so that the better rank shows where two share a character.
    for number, site in reversed(list(enumerate(moment.ranks[:NUMBERED_RANKS], 1))):
        grid[y[site], x[site]] = str(number)
    for mark, places_m in (("@", moment.route_m[-1]), ("X", moment.crowded_m)):
        here_x, here_y = cells(places_m).T
        grid[here_y, here_x] = mark
    edge = f"+{'-' * (grid.shape[1] + 2)}+"
    return [edge, *(f"| {''.join(row)} |" for row in grid[::-1]), edge]


def _battery(battery_j: float, reserve_j: float, spare_j: float) -> str:
    per_j = _BATTERY_WIDTH / (battery_j or 1.0)
    reserve = "=" * round(reserve_j * per_j)
    bar = reserve.ljust(round((reserve_j + spare_j) * per_j), "#")
    amounts = f"reserve {joules(reserve_j)}, spare {joules(spare_j)}"
    return f"[{bar:{_BATTERY_WIDTH}}] {amounts}"
