"""The paper's pictures, redrawn. Each comes with the table of what it shows."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rabs_gym.baselines.paper.experiments import HORIZON, LONGEST, Results
from rabs_gym.drawing.style import PALETTE, new_figure, save_figure
from rabs_gym.problem.traffic.synthetic import daily_volume
from rabs_gym.support import files

Tables = dict[str, dict[str, ArrayLike]]  # By file name, then by column.

_NOON = 12
_MAPPED_SIGMAS = (1.3, 3.6)
_HORIZON_LABEL = "Horizon N (hours)"
_SERVED_LABEL = "Mean traffic served (thousands of model units)"


def save_figures(results: Results, folder: Path) -> None:
    """Write `paper-NAME.png` for each picture, and its data as CSV."""
    for name, (draw, size_in) in _PICTURES.items():
        figure = new_figure(*size_in)
        tables = draw(figure, results)
        save_figure(figure, folder / f"paper-{name}.png")
        for table, columns in tables.items():
            rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
            files.write_csv(folder / f"paper-{table}.csv", list(columns), rows)


def _draw_traffic(figure: Figure, results: Results) -> Tables:
    day, *maps = figure.subplots(1, 3, width_ratios=(1.2, 1, 1))
    hours = np.arange(1, 25)
    day.plot(hours, daily_volume(hours), marker="o", markersize=3, color=PALETTE[0])
    day.set(title="Daily volume V(n)", xlabel="Hour of day", ylabel="Traffic (model units)")
    day.set(xticks=range(0, 25, 6), ylim=(0, None))
    scenario, side = results.scenario, round(len(results.scenario.sites) ** 0.5)
    noon = {
        sigma: replace(scenario, sigma=sigma).draw(results.seed).traffic[_NOON - 1]
        for sigma in _MAPPED_SIGMAS
    }
    norm = LogNorm(np.min(list(noon.values())), np.max(list(noon.values())))
    x_km, y_km = scenario.sites.T.reshape(2, side, side) / 1000
    for axes, (sigma, traffic) in zip(maps, noon.items(), strict=True):
        mesh = axes.pcolormesh(x_km, y_km, traffic.reshape(side, side), norm=norm, cmap="viridis")
        axes.set(title=f"Noon, sigma {sigma}", xlabel="x (km)", ylabel="y (km)", aspect=1)
        axes.set(xticks=range(3), yticks=range(3))
    figure.colorbar(mesh, ax=maps, label="Traffic (model units)")
    by_site = {f"noon_sigma_{sigma}": traffic for sigma, traffic in noon.items()}
    return {
        "traffic-day": {"hour": hours, "volume": daily_volume(hours)},
        "traffic-sites": {"x_m": scenario.sites[:, 0], "y_m": scenario.sites[:, 1], **by_site},
    }


def _draw_fixed_cells(figure: Figure, results: Results) -> Tables:
    sweep, axes = results.main, figure.subplots()
    means = {"rabs": sweep.rabs.mean(axis=0), "unlimited": sweep.unlimited.mean(axis=0)}
    means |= {f"fixed_{cells}": served.mean(axis=0) for cells, served in sweep.fixed.items()}
    horizons = sweep.horizons[:HORIZON]
    shown = {name: mean[:HORIZON] / 1000 for name, mean in means.items()}
    for cells in sweep.fixed:
        line, label = shown[f"fixed_{cells}"], "Fixed cells" if cells == 1 else None
        axes.plot(horizons, line, color="0.55", linewidth=1, label=label)
        text = f"{cells} cell{'s' * (cells > 1)}"
        axes.text(HORIZON + 0.5, line[-1], text, va="center", color="0.3")
    axes.plot(horizons, shown["rabs"], color=PALETTE[0], linewidth=2, label="RABS (P1)")
    axes.plot(horizons, shown["unlimited"], "--", color=PALETTE[1], label="RABS, unlimited battery")
    axes.set(xlabel=_HORIZON_LABEL, ylabel=_SERVED_LABEL, xlim=(0, HORIZON + 6), ylim=(0, None))
    axes.set(title=f"One RABS against fixed cells, sigma {results.scenario.sigma:g}")
    axes.set_xticks(range(0, HORIZON + 1, 6))
    axes.legend()
    return {"fixed-cells": {"horizon": sweep.horizons, **means}}


def _draw_sigma(figure: Figure, results: Results) -> Tables:
    axes, columns = figure.subplots(), {}
    for colour, (sigma, sweep) in zip(PALETTE, results.by_sigma.items(), strict=False):
        for name, label, served, style in (
            ("rabs", "RABS (P1)", sweep.rabs, "o-"),
            ("fixed_1", "One fixed cell", sweep.fixed[1], "s--"),
        ):
            mean = columns[f"{name}_sigma_{sigma}"] = served.mean(axis=0)
            label = f"{label}, sigma {sigma}"
            axes.plot(sweep.horizons, mean / 1000, style, color=colour, markersize=4, label=label)
    axes.set(title="Uneven traffic favours the RABS", xlabel=_HORIZON_LABEL, ylabel=_SERVED_LABEL)
    axes.set(xticks=sweep.horizons, ylim=(0, None))
    axes.legend()
    return {"sigma": {"horizon": sweep.horizons, **columns}}


def _draw_energy(figure: Figure, results: Results) -> Tables:
    sweep, axes = results.main, figure.subplots()
    horizons = list(range(12, LONGEST + 1, 12))
    shown, below = [sweep.horizons.index(each) for each in horizons], np.zeros(len(horizons))
    means_j = {use: energy_j.mean(axis=0) for use, energy_j in sweep.energy_j.items()}
    colours = PALETTE[5], PALETTE[3], PALETTE[4]
    for colour, (use, mean_j) in zip(colours, means_j.items(), strict=True):
        percent = (100 * mean_j / sweep.total_j.mean(axis=0))[shown]
        bars = axes.bar(horizons, percent, 8, below, color=colour, label=use.capitalize())
        axes.bar_label(bars, fmt="%.0f", label_type="center", fontsize=9)
        below = below + percent
    axes.set(title="Where the battery goes", xlabel=_HORIZON_LABEL, xticks=horizons)
    axes.set(ylabel="Share of the energy used (%)", ylim=(0, 102))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return {"energy": {"horizon": sweep.horizons, **{f"{use}_j": j for use, j in means_j.items()}}}


def _draw_lagrangian(figure: Figure, results: Results) -> Tables:
    plan, (price, bound) = results.example, figure.subplots(1, 2)
    price.plot(plan.multipliers, color=PALETTE[0])
    price.set(title="Price of energy", xlabel="Iteration", ylabel="Multiplier (model units per J)")
    bound.plot(np.array(plan.bounds) / 1000, color=PALETTE[0], label="Bound of the iteration")
    for served, label, colour, style in (
        (plan.upper_bound, "Linear relaxation", PALETTE[6], ":"),
        (results.methods["P1"][0], "Optimum of P1", PALETTE[2], "--"),
        (plan.served, "After the published repair", PALETTE[1], "-."),
    ):
        bound.axhline(served / 1000, color=colour, linestyle=style, label=label)
    bound.set(title="Bound on P1", xlabel="Iteration", ylabel="Traffic (thousands of model units)")
    bound.set_ylim(0.98 * plan.served / 1000, 1.1 * plan.upper_bound / 1000)  # Iterate 0 is far up.
    bound.legend()
    steps = {"multiplier_per_j": plan.multipliers, "bound": plan.bounds}
    return {"lagrangian": {"iteration": range(len(plan.bounds)), **steps}}


_PICTURES = {  # Each name has a function that draws it, and a size in inches.
    "traffic": (_draw_traffic, (9.5, 3.0)),
    "fixed-cells": (_draw_fixed_cells, (6.4, 4.4)),
    "sigma": (_draw_sigma, (6.4, 4.2)),
    "energy": (_draw_energy, (6.4, 4.2)),
    "lagrangian": (_draw_lagrangian, (8.5, 3.4)),
}
