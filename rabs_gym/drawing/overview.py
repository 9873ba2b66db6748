"""What was read, in one picture. A wrong column shows on the map, and a wrong zone on the clock."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, PercentFormatter

from rabs_gym.drawing.scales import brief
from rabs_gym.drawing.style import DOCK, GREY, GROUND, LEVEL_COLOURS, PALETTE, ROUTE, new_figure
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints

_LETTERS = "ABCDEFGH"  # One for each of the sites that are most often the busiest.
_MOST_BARS = 25
_NAME_LENGTH = 24
_SHADES = LinearSegmentedColormap.from_list("demand", LEVEL_COLOURS)
_SHARES = LinearSegmentedColormap.from_list("share", (GROUND, *LEVEL_COLOURS[2:]))
_HALO = withStroke(linewidth=3, foreground="white")
BRIEF = FuncFormatter(lambda value, _: brief(value))


def overview(
    title: str,
    trace: Trace,
    sites_m: Floats | None,
    docks: Sequence[int] = (),
    by_point: Trace | None = None,
) -> Figure:
    """Demand by site, the daily curve, and the busiest site by hour of day.

    Without `sites_m` there is no map, and the busiest sites are drawn as bars. With a range,
    `trace` has what a lone RABS serves, and the daily curve counts the demand `by_point` once.
    """
    figure = new_figure(12, 6.4)
    figure.suptitle(title, parse_math=False, fontweight="bold")
    panels = figure.subplot_mosaic([["sites", "day"], ["sites", "busiest"]])
    ids = trace.ids or [str(site + 1) for site in range(trace.traffic.shape[1])]
    demand, wins = trace.traffic.mean(axis=0), _days_busiest(trace)
    leaders = np.argsort(-wins.sum(axis=1), kind="stable")[: len(_LETTERS)]
    leaders = leaders[wins[leaders].any(axis=1)]
    if sites_m is None:
        _bars(panels["sites"], demand, ids)
    else:
        _map(panels["sites"], sites_m, demand, leaders, list(docks))
    _daily_curve(panels["day"], by_point or trace)
    if by_point:
        panels["sites"].set_title("What a lone RABS would serve at each site")
        panels["day"].set_ylabel("demand at all points")
    marks = [f" ({_LETTERS[row]})" * (sites_m is not None) for row in range(len(leaders))]
    names = [short_id(ids[site]) + mark for site, mark in zip(leaders, marks, strict=True)]
    _busiest(panels["busiest"], wins, leaders, names)
    return figure


def _days_busiest(trace: Trace) -> Floats:
    """On how many days each site is the busiest, for each hour of day. Ties are shared."""
    wins = np.zeros((trace.traffic.shape[1], 24))
    for hour in range(24):
        traffic = trace.traffic[trace.hours == hour]
        best = (traffic == traffic.max(axis=1, keepdims=True)) & (traffic > 0)
        wins[:, hour] = (best / np.maximum(best.sum(axis=1, keepdims=True), 1)).sum(axis=0)
    return wins


def short_id(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    half = _NAME_LENGTH // 2  # Long ids often differ only at one end.
    return name if len(name) <= _NAME_LENGTH else f"{name[: half - 1]}…{name[-half:]}"


def _map(axes: Axes, sites_m: Floats, demand: Floats, leaders: Ints, docks: list[int]) -> None:
    unit, unit_m = ("km", 1000) if np.ptp(sites_m, axis=0).max() >= 1000 else ("m", 1)
    xy, order = (sites_m - sites_m.min(axis=0)) / unit_m, np.argsort(demand)
    peak, largest = demand.max() or 1.0, np.clip(30_000 / len(xy), 12, 300)
    sizes = largest * (0.12 + 0.88 * demand[order] / peak)
    east, north = xy[order].T
    dots = axes.scatter(
        east, north, sizes, demand[order], cmap=_SHADES, vmin=0, vmax=peak, lw=0.3, ec=GREY
    )
    dots.set_rasterized(len(xy) > 5000)
    axes.figure.colorbar(dots, ax=axes, shrink=0.6, format=BRIEF, label="mean demand in an hour")
    if docks:
        axes.plot(*xy[docks].T, "D", ms=13, mfc="none", mec=DOCK, mew=2, label="dock")
        axes.figure.legend(loc="outside lower left", frameon=False, markerscale=0.6)
    # Close neighbours share a label, or one would hide the other.
    letters: dict[int, str] = {}
    near = np.ptp(xy, axis=0).max() / 30
    for row, site in enumerate(leaders):
        first = next((at for at in letters if np.hypot(*(xy[at] - xy[site])) <= near), site)
        letters[first] = letters.get(first, "") + _LETTERS[row]
    for site, text in letters.items():
        label = axes.annotate(" ".join(text), xy[site], (5, 5), textcoords="offset points")
        label.set(color=ROUTE, weight="bold", path_effects=[_HALO])
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set(title="Sites and their demand", xlabel=f"east ({unit})", ylabel=f"north ({unit})")


def _bars(axes: Axes, demand: Floats, ids: Sequence[str]) -> None:
    shown = np.argsort(-demand, kind="stable")[:_MOST_BARS]
    axes.barh(np.arange(len(shown)), demand[shown], color=PALETTE[0])
    axes.set_yticks(range(len(shown)), [short_id(ids[site]) for site in shown], parse_math=False)
    axes.xaxis.set_major_formatter(BRIEF)
    title = "Demand by site" + f": the top {len(shown)} of {len(ids):,}" * (len(shown) < len(ids))
    axes.set(title=title, xlabel="mean demand in an hour", ylim=(max(len(shown), 8) - 0.4, -0.6))
    axes.set_xlim(left=0)


def _daily_curve(axes: Axes, trace: Trace) -> None:
    totals, curves = trace.traffic.sum(axis=1), np.full((3, 24), np.nan)
    for hour in np.unique(trace.hours):
        days = totals[trace.hours == hour]
        curves[:, hour] = days.mean(), *np.percentile(days, (10, 90))
    axes.plot(curves[0], color=PALETTE[0], marker="o", ms=3, label="mean")
    axes.fill_between(range(24), *curves[1:], color=PALETTE[0], alpha=0.2, label="80% of days")
    axes.legend(frameon=False, fontsize="small")
    axes.yaxis.set_major_formatter(BRIEF)
    axes.set(title="The daily curve", ylabel="demand at all sites", ylim=(0, None))
    _hour_axis(axes)


def _busiest(axes: Axes, wins: Floats, leaders: Ints, names: list[str]) -> None:
    rows, others = wins[leaders], np.delete(wins, leaders, axis=0).sum(axis=0)
    if others.any() or not len(leaders):
        rows, names = np.vstack([rows, others]), [*names, "another site"]
    days = wins.sum(axis=0)
    shares = np.divide(rows, days, out=np.full(rows.shape, np.nan), where=days > 0)
    image = axes.imshow(shares, _SHARES, aspect="auto", interpolation="nearest", vmin=0, vmax=1)
    axes.figure.colorbar(image, ax=axes, label="share of days", format=PercentFormatter(1))
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_title("The busiest site, by hour")
    _hour_axis(axes)


def _hour_axis(axes: Axes) -> None:
    axes.set(xlabel="hour of day", xlim=(-0.5, 23.5), xticks=range(0, 24, 3))
