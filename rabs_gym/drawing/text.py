"""The `ansi` view. It is plain ASCII, so that it survives logs and any terminal."""

import textwrap

import numpy as np

from rabs_gym.drawing.moment import NUMBERED_RANKS, Deed, Moment
from rabs_gym.drawing.scales import brief, joules, level_tops, levels, total
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats, Ints

_STEPS = np.array([40, 20])  # Columns and rows: a character is twice as tall as it is wide.
_SHADES = ".:-=+*#"
_DEEDS = {Deed.SLEPT: "_", Deed.STAYED: "S", Deed.FLEW: "F", Deed.REFUSED: "x"}
_BATTERY_WIDTH = 20
_TIMELINE_WIDTH = 60


def as_text(instance: Instance, moment: Moment) -> str:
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
    lines = [
        moment.clock,
        *_map(instance.sites, moment),
        f"Map       {width_m:,.0f} m x {height_m:,.0f} m; {marks}",
        f"Traffic   up to  {'  '.join(shades)}",
        f"Ranks     {'  '.join(ranked)}",
        f"Served    {total(moment.served.sum())}",
        *(f"Battery   {battery}" for battery in batteries),
        "Timeline  F flew and served, S stayed and served, _ slept, x refused",
        *(" " * 10 + line for timeline in timelines for line in timeline),
    ]
    return "\n".join(lines) + "\n"


def _map(sites: Floats, moment: Moment) -> list[str]:
    low, side_m = sites.min(axis=0), np.ptp(sites, axis=0).max() or 1.0

    def cells(xy_m: Floats) -> Ints:
        return np.rint((xy_m - low) / side_m * _STEPS).astype(np.int64)

    x, y = cells(sites).T
    busiest = np.full((y.max() + 1, x.max() + 1), -1)
    np.maximum.at(busiest, (y, x), levels(moment.traffic, moment.peak))
    grid = np.array([*_SHADES, " "])[busiest]
    flown_m = np.linspace(moment.route_m[:-1], moment.route_m[1:], _STEPS.max() + 1)
    route_x, route_y = cells(flown_m.reshape(-1, 2)).T
    grid[route_y, route_x] = "o"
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
