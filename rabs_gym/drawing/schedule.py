"""A schedule in one picture: the route, beside the timetable, the traffic and the battery."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.ticker import PercentFormatter

from rabs_gym.drawing.overview import BRIEF, short_id
from rabs_gym.drawing.scales import total
from rabs_gym.drawing.style import (
    DOCK,
    FAINT,
    GREY,
    GROUND,
    INK,
    MUTED,
    PALETTE,
    circles,
    new_figure,
)
from rabs_gym.envs.trajectory import Timetable
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import counted

_MOST_NAMED_SITES = 36
_MOST_NAMED_RABS = 7
_MOST_TICKS = 9
_LEAST_MAP_M = 400.0
_MARKER_SHARE = 0.05  # Of the map's side, which a stop's marker needs for itself.

Times = Sequence[datetime] | Sequence[int]


def schedule_figure(
    instance: Instance,
    table: Timetable,
    fixed: Floats,
    ids: Sequence[str],
    times: Times,
    notes: Sequence[str],
) -> Figure:
    """Draw a timetable of the instance.

    For each hour, `fixed` has what fixed cells would serve, and `times` the local time or a number.
    """
    # The docks, then each RABS's sites in the order of its visits, so that its rows lie together.
    visited = np.array(list(dict.fromkeys([*instance.docks, *table.sites.T.ravel().tolist()])))
    rows = len(visited) if len(visited) <= _MOST_NAMED_SITES else instance.fleet
    rows_in = float(np.clip(0.17 * rows, 2.4, 0.17 * _MOST_NAMED_SITES))
    figure = new_figure(10.6 + rows_in, rows_in + 4.7)
    figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.08, rect=(0, 0, 0.99, 0.985))
    layout: Any = [["head", "head"], ["map", "stops"], ["map", "traffic"], ["map", "battery"]]
    panels = figure.subplot_mosaic(
        layout, width_ratios=(1, 1.45), height_ratios=(1.05, rows_in, 1.15, 0.9)
    )
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=MUTED, labelsize=9)
    _heading(panels["head"], table, times, notes)
    _map(panels["map"], instance, table, visited)
    _timetable(panels["stops"], instance, table, visited, ids)
    _traffic(panels["traffic"], table, fixed)
    _battery(panels["battery"], instance, table)
    for key in ("stops", "traffic", "battery"):
        _time_axis(panels[key], times, instance.hours.astype(np.int64), labelled=key == "battery")
    return figure


def _colour(rabs: int) -> str:
    return PALETTE[rabs % _MOST_NAMED_RABS]


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", size=10.5, weight="bold", color=INK)


def _legend(axes: Axes, handles: list[Artist]) -> None:
    """Put a key on the line of the panel's title, where it hides nothing."""
    looks: dict[str, Any] = {"borderaxespad": 0, "handlelength": 1.2, "columnspacing": 1.0}
    looks |= {"frameon": False, "fontsize": 8.5, "labelcolor": MUTED, "handletextpad": 0.4}
    axes.legend(
        handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(handles), **looks
    )


def _heading(axes: Axes, table: Timetable, times: Times, notes: Sequence[str]) -> None:
    (hours, fleet), first = table.serving.shape, times[0]
    when = f"hour {first:,}" if isinstance(first, int) else f"{first:%a %d %b %Y, %H:%M}"
    title = f"Schedule for {fleet} RABS: {counted(hours, 'hour')} from {when}"
    flying = "No flights"
    if flights := int(np.count_nonzero(np.diff(table.sites, axis=0))):
        flying = f"{counted(flights, 'flight')}, {table.flown_m.sum() / 1000:,.1f} km in all"
    summary = f"{flying}, for an expected traffic of {total(table.traffic.sum())}."
    lines = [" ".join([summary, *notes[:-2]]), *notes[-2:]]
    axes.axis("off")
    axes.text(0, 1, title, size=15, weight="bold", color=INK, va="top", parse_math=False)
    text = "\n".join(lines)
    axes.text(0, 0.66, text, size=9.5, color=MUTED, va="top", linespacing=1.5, parse_math=False)


def _map(axes: Axes, instance: Instance, table: Timetable, visited: Ints) -> None:
    """Draw the part of the city that the route covers, with the other sites that lie in it."""
    low_m, high_m = instance.sites[visited].min(axis=0), instance.sites[visited].max(axis=0)
    range_m = instance.range_m or 0
    side_m = 1.2 * max((high_m - low_m).max() + 2 * range_m, _LEAST_MAP_M)
    if len(visited) == 1:  # With no route to show, show where the one site lies among the rest.
        low_m, high_m = instance.sites.min(axis=0), instance.sites.max(axis=0)
        side_m = 1.15 * max((high_m - low_m).max(), _LEAST_MAP_M)
    unit, unit_m = ("km", 1000) if side_m >= 2000 else ("m", 1)
    xy, side = (instance.sites - (low_m + high_m - side_m) / 2) / unit_m, side_m / unit_m
    demand = instance.site_traffic.sum(axis=0)
    shown = (np.abs(xy / side - 0.5) < 1).all(axis=1)
    largest = np.clip(30_000 / shown.sum(), 20, 420)
    sizes = largest * (0.06 + 0.94 * demand / (demand[shown].max() or 1))
    east, north = xy[shown].T
    axes.scatter(east, north, sizes[shown], FAINT, lw=0, rasterized=shown.sum() > 5000)
    for rabs in range(instance.fleet if range_m else 0):
        cells = xy[np.unique(table.sites[1:, rabs][table.serving[:, rabs]])]
        axes.plot(*circles(cells, range_m / unit_m).T, "--", color=_colour(rabs), lw=0.8)
    named = len(visited) <= _MOST_NAMED_SITES
    size_pt = 15 if named else 5
    if named:
        xy[visited] = _nudged_apart(xy[visited], side * _MARKER_SHARE)
    for rabs, route in enumerate(table.sites.T):
        legs = {(a, b) for a, b in pairwise(route) if (xy[a] != xy[b]).any()}
        for here, there in sorted(legs):
            # Bent, so that a flight and the flight back do not hide each other.
            looks: dict[str, Any] = {"connectionstyle": "arc3,rad=0.16", "arrowstyle": "-|>"}
            looks |= {"shrinkA": size_pt / 2, "shrinkB": size_pt / 2 + 1, "color": _colour(rabs)}
            looks |= {"mutation_scale": 12 if named else 6, "lw": 1.4 if named else 0.7}
            axes.add_artist(FancyArrowPatch(xy[here], xy[there], zorder=2, **looks))
    starts = table.sites[0].tolist()
    for number, site in reversed(list(enumerate(visited.tolist(), 1))):
        face, ink = (_colour(starts.index(site)), "white") if site in starts else ("white", INK)
        if site in instance.docks:
            axes.plot(*xy[site], "s", ms=size_pt + 7, mfc=DOCK, mec=INK, mew=0.8, zorder=1.5)
        axes.plot(*xy[site], "o", ms=size_pt, mfc=face, mec=INK, mew=0.8, zorder=3)
        if named:
            looks = {"ha": "center", "va": "center_baseline", "size": 8, "weight": "bold"}
            axes.text(xy[site, 0], xy[site, 1], _letters(number), color=ink, zorder=3, **looks)
    axes.set_facecolor(GROUND)
    # The square around the route grows to the panel's shape, and distant sites do not widen it.
    axes.dataLim.set_points(np.array([[0, 0], [side, side]]))
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_xlabel(f"east ({unit})", color=MUTED, size=9)
    axes.set_ylabel(f"north ({unit})", color=MUTED, size=9)
    _title(axes, "Route")
    dots = {"start": (_colour(0), INK), "stop": ("white", INK), "site, by traffic": (FAINT, FAINT)}
    handles: list[Artist] = [
        Line2D([], [], ls="", marker="o", ms=8, mfc=face, mec=edge, label=label)
        for label, (face, edge) in dots.items()
    ]
    dock = Line2D([], [], ls="", marker="s", ms=8, mfc=DOCK, mec=INK, label="dock")
    handles += [Line2D([], [], ls="--", lw=0.8, color=INK, label="range")] * bool(range_m)
    _legend(axes, [dock] * bool(instance.docks) + handles)


def _nudged_apart(xy: Floats, least: float) -> Floats:
    """Return the points, with those that are closer than `least` nudged apart."""
    turns = np.arange(len(xy))  # Points at one position need a direction to part in.
    xy = xy + 1e-3 * least * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(50):
        offsets = xy[:, None] - xy
        distances = (
            np.linalg.norm(offsets, axis=2, keepdims=True) + least * np.eye(len(xy))[..., None]
        )
        xy = xy + (offsets * np.maximum(least / distances - 1, 0)).sum(axis=1) / 3
    return xy


def _letters(number: int) -> str:
    """Return A for 1, Z for 26 and AA for 27. Numbers would be taken for ids."""
    rounds, letter = divmod(number - 1, 26)
    return (_letters(rounds) if rounds else "") + chr(ord("A") + letter)


def _timetable(
    axes: Axes, instance: Instance, table: Timetable, visited: Ints, ids: Sequence[str]
) -> None:
    """Draw a row for each site, with a bar where a RABS serves or charges, and its flights.

    With too many sites to name, each RABS gets a row, whose bars break where it flies.
    """
    row_of = {site: row for row, site in enumerate(visited.tolist())}
    (hours, fleet), named = table.serving.shape, len(visited) <= _MOST_NAMED_SITES
    for rabs, route in enumerate(table.sites.T.tolist()):
        rows = np.array([row_of[site] if named else rabs for site in route])
        serving, colour = table.serving[:, rabs], _colour(rabs)
        if named:
            axes.vlines(range(hours), rows[:-1], rows[1:], colour, lw=0.8, alpha=0.6, zorder=2)
        asleep, docked = np.flatnonzero(~serving), np.flatnonzero(table.charging[:, rabs])
        # Charging is a narrower bar on top, since another RABS may serve the dock's site.
        axes.hlines(rows[docked + 1], docked, docked + 1, DOCK, lw=5, zorder=4)
        axes.hlines(rows[asleep + 1], asleep, asleep + 1, colour, lw=1.2, zorder=2)
        # One bar for each unbroken run, since bars that touch show seams.
        changes = (np.diff(route[1:]) != 0) | (serving[1:] != serving[:-1])
        edges = np.r_[0, np.flatnonzero(changes) + 1, hours]
        runs = serving[edges[:-1]]
        firsts, lengths = edges[:-1][runs], np.diff(edges)[runs]
        axes.barh(
            rows[firsts + 1],
            lengths,
            0.62,
            firsts,
            fc=colour,
            ec="white",
            lw=0 if named else 1,
            zorder=3,
        )
    if named:
        names = [f"{short_id(ids[site])}  ({_letters(row + 1)})" for site, row in row_of.items()]
        axes.set_yticks(range(len(visited)), names, parse_math=False, color=INK)
        axes.grid(axis="y", color=GROUND, lw=1)
    else:
        labelled = range(0, fleet, -(-fleet // _MOST_NAMED_SITES))
        axes.set_yticks(labelled, [f"RABS {rabs}" for rabs in labelled], color=INK)
    count = len(visited) if named else fleet
    padding = 0.7 + max(5 - count, 0) / 2
    axes.set_ylim(count - 1 + padding, -padding)
    _title(axes, "Timetable" if named else "Timetable: a new bar for each flight")
    colour = _colour(0) if fleet == 1 else MUTED
    handles: list[Artist] = [Patch(color=colour, label="serving")]
    if named and 1 < fleet <= _MOST_NAMED_RABS:
        handles = [Patch(color=_colour(rabs), label=f"RABS {rabs}") for rabs in range(fleet)]
    handles += [Line2D([], [], color=DOCK, lw=4, label="charging")] * bool(instance.docks)
    _legend(axes, [*handles, Line2D([], [], color=colour, lw=1.2, label="asleep")])


def _traffic(axes: Axes, table: Timetable, fixed: Floats) -> None:
    fleet, edges = table.sites.shape[1], np.arange(len(table.sites))
    colour = _colour(0) if fleet == 1 else MUTED
    served = table.traffic.sum(axis=1)
    label = f"best fixed cell{'s' * (fleet > 1)}"
    handles: list[Artist] = [
        axes.stairs(served, edges, fill=True, color=colour, alpha=0.35, lw=0, label="schedule"),
        axes.stairs(fixed, edges, baseline=None, color=INK, lw=1, label=label),
    ]
    axes.set_ylim(0, 1.08 * max(served.max(), fixed.max()) or 1)
    axes.yaxis.set_major_formatter(BRIEF)
    _title(axes, "Expected traffic in each hour")
    _legend(axes, handles)


def _battery(axes: Axes, instance: Instance, table: Timetable) -> None:
    for rabs, share in enumerate(table.battery_j.T / (instance.energy.battery_j or 1)):
        axes.plot(share, color=_colour(rabs), lw=1.5, clip_on=False)
    axes.set(ylim=(0, 1), yticks=(0, 0.5, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _title(axes, "Battery left")


def _time_axis(axes: Axes, times: Times, hours: Ints, *, labelled: bool) -> None:
    """Put ticks on round hours of the local clock, with the date under each midnight."""
    step = next((h for h in (1, 2, 3, 6, 12) if len(times) <= h * _MOST_TICKS), 24)
    ticks = np.flatnonzero(hours % step == 0).tolist() or [0]
    ticks = ticks[:: -(-len(ticks) // _MOST_TICKS)]
    dated = [tick for tick in ticks if hours[tick] == 0] or ticks[:1]
    labels = []
    for tick in ticks:
        time = times[tick]
        if isinstance(time, int):
            labels.append(f"{time:,}")
        else:
            labels.append(f"{time:%H:%M}" + f"\n{time:%a %d %b}" * (tick in dated))
    axes.set_xticks(ticks, labels)
    axes.tick_params(labelbottom=labelled)
    axes.set_xlim(-0.004 * len(times), len(times))
    axes.set_axisbelow(True)
    axes.grid(axis="x", color=FAINT, lw=0.5)
    if labelled and isinstance(times[0], int):
        axes.set_xlabel("hours from the trace's first", color=MUTED, size=9)
