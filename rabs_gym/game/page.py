"""Writes the page: its script, its style, and tables of all that the script looks up.

The tables are worked out here, so that the script needs no rules.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from rabs_gym.envs.trajectory import Trajectory
from rabs_gym.problem.forecast import forecast_window
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.radio import at_sites
from rabs_gym.problem.ranking import ranked
from rabs_gym.problem.rules import cost_table, rules_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError

MOST_BYTES = 20_000_000
MOST_EPOCHS = 1000
_MAP_SIDE = 1000  # The longer side of the map's frame, in the page's unit of length.
_DOTS_ON_A_SIDE = 250  # Sites that are nearer to each other than this grid share a background dot.
_SAMPLE_SEEDS = range(2**32, 2**32 + 8)  # Not those played, or the frame would give them away.
_BUSY_RANKS = 8
_BYTES_PER_VALUE = 8 * 4 / 3  # A float64 in base64.
_FOLDER = Path(__file__).parent
# They become one script, so each may use the names of those before it.
_SCRIPTS = "episode elements ids storage repeats layout map timeline playing review main"


@dataclass(frozen=True)
class Episode:
    """An instance on the page, and what the others did there.

    Attributes:
        instance: What the person plays.
        flag: The flag with which `rabs solve` finds this instance, such as "--seed 3".
        routes: The routes of "optimum", "rule" and, if there is one, "agent".
        bound: What shares are measured against. No route serves more.
        proven: Whether the route of "optimum" reaches the bound.
    """

    instance: Instance
    flag: str
    routes: Mapping[str, Trajectory]
    bound: float
    proven: bool


def check_playable(scenario: Scenario) -> None:
    """Refuse a scenario that a person cannot play on the page."""
    if scenario.fleet > 1:
        raise RabsError(
            f"The page is for one RABS, but {scenario.name} has a fleet of {scenario.fleet}. "
            "Add --fleet 1, or watch the fleet with rabs render."
        )
    if scenario.horizon > MOST_EPOCHS:
        raise RabsError(
            f"An episode on the page has at most {MOST_EPOCHS:,} epochs, not "
            f"{scenario.horizon:,}. Lower --horizon."
        )


def check_size(scenario: Scenario, instances: Iterable[Instance]) -> None:
    """Refuse instances whose tables alone would not fit. Call it before long work."""
    values = 0
    for instance in instances:
        sites = len(_reachable(instance))
        traffic_tables = 1 + (instance.reported is not None) + _leads(scenario)
        values += sites * (sites + 1) // 2 + traffic_tables * instance.horizon * sites
        _check_bytes(values * _BYTES_PER_VALUE)


def page_html(
    scenario: Scenario, episodes: Sequence[Episode], notes: Mapping[str, str], credit: str = ""
) -> str:
    """Return the page. `notes` says who "rule" and "agent" are, and `credit` whose data it is."""
    corner_m, size_m = _frame_m(scenario)
    unit_m = float(size_m.max()) / _MAP_SIDE
    on_map = np.round((scenario.sites - corner_m) / (unit_m or 1.0), 1)
    # The grid widens away from the frame, since the map draws what is far off closer together.
    cells = np.rint(np.arcsinh(on_map / _MAP_SIDE) * _DOTS_ON_A_SIDE)
    rules = rules_of(scenario)
    game = {
        "dots": on_map[np.unique(cells, axis=0, return_index=True)[1]].tolist(),
        "extent": np.round(size_m / (unit_m or 1.0), 1).tolist(),
        "metresPerUnit": unit_m,
        "spareMj": rules.initial_spare_mj,
        "fullMj": rules.full_spare_mj,
        "sleepMj": rules.sleep_mj,
        "chargeMj": rules.charge_mj,
        "dockAction": rules.dock_action,
        "docks": on_map[list(scenario.docks)].tolist(),
        "typicalBest": scenario._typical_best,
        "delay": scenario.delay,
        "leads": _leads(scenario),
        "notes": dict(notes),
        "episodes": [_episode_tables(scenario, each, on_map) for each in episodes],
    }
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    html = pages.from_string(_read("page.html.jinja")).render(
        scenario=scenario,
        game=game,
        credit=credit,
        style=_read("style.css"),
        script="\n".join(_read(f"{name}.js") for name in _SCRIPTS.split()),
    )
    _check_bytes(len(html.encode()))
    return html


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _check_bytes(size: float) -> None:
    if size > MOST_BYTES:
        raise RabsError(
            f"The page would be larger than its limit of {MOST_BYTES / 1e6:g} MB. Lower "
            "--episodes, --horizon, --top-k or --forecast."
        )


def _frame_m(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the south-west corner and the size of the part of the map that is drawn to scale.

    It holds the sites within twice the busy sites' median distance from their middle, or all
    sites if leaving out the rest would enlarge the map by less than half.
    """
    samples = map(scenario.draw, _SAMPLE_SEEDS)
    ranks = [ranked(each.site_traffic.copy(), _BUSY_RANKS)[0] for each in samples]
    sites_m, busy = scenario.sites, np.ravel(ranks)
    away_m = np.abs(sites_m - np.median(sites_m[busy], axis=0)).max(axis=1)
    near_m = sites_m[away_m <= 2 * np.median(away_m[busy])]
    if 0 < 1.5 * np.ptp(near_m, axis=0).max() < np.ptp(sites_m, axis=0).max():
        sites_m = near_m
    return sites_m.min(axis=0), np.ptp(sites_m, axis=0)


def _episode_tables(scenario: Scenario, episode: Episode, on_map: Floats) -> dict[str, object]:
    """Return an instance and the routes of other players through it, as JSON values.

    Only the sites that a RABS can ever be at are listed, and every site number is a place in that
    list. This keeps a city's page small. Tables of floats are packed, and keep every bit.
    """
    instance, reported = episode.instance, episode.instance.reported
    sites, ids = _reachable(instance), scenario.site_ids
    rules = rules_of(instance).at(sites)
    costs_mj = cost_table(rules)
    minutes = (instance.hours * 60).astype(int)
    return {
        "ids": [ids[site] if ids else str(site) for site in sites],
        "positions": on_map[sites].tolist(),
        "start": int(np.searchsorted(sites, instance.start)),
        "clock": [f"{each // 60:02}:{each % 60:02}" for each in minutes],
        "ranks": np.searchsorted(sites, instance.ranks).tolist(),
        "costsMj": _packed(costs_mj[np.tril_indices(len(sites))]),  # Both ways cost the same.
        "dockOf": rules.dock_of.tolist(),
        "homeMj": rules.home_mj.tolist(),
        "traffic": _packed(instance.site_traffic[:, sites]),
        "reported": None if reported is None else _packed(at_sites(instance, reported)[:, sites]),
        "forecast": _forecast(scenario, instance, sites, on_map) if _leads(scenario) else None,
        "routes": {name: _route(each, sites) for name, each in episode.routes.items()},
        "flag": episode.flag,
        "bound": episode.bound,
        "proven": episode.proven,
    }


def _reachable(instance: Instance) -> Ints:
    return np.union1d(instance.ranks, [instance.start, *instance.docks])


def _leads(scenario: Scenario) -> int:
    return min(scenario.forecast, scenario.horizon - 1)


def _packed(values: Floats) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()


def _forecast(
    scenario: Scenario, instance: Instance, sites: Ints, on_map: Floats
) -> dict[str, str]:
    """Return the forecast that a policy gets in each epoch, with the same errors.

    `traffic` is indexed by epoch, lead and site. `best` holds the position and the traffic of
    each lead's best site, which errors can put outside `sites`.
    """
    leads, traffic = _leads(scenario), np.array(instance.site_traffic)
    seen, best = (np.zeros((instance.horizon, leads, width)) for width in (len(sites), 3))
    for epoch in range(instance.horizon - 1):
        later = forecast_window(traffic, epoch, leads, scenario.forecast_noise)[1:]
        seen[epoch, : len(later)] = later[:, sites]
        best[epoch, : len(later)] = np.c_[on_map[later.argmax(axis=1)], later.max(axis=1)]
    return {"traffic": _packed(seen), "best": _packed(best)}


def _route(trajectory: Trajectory, sites: Ints) -> dict[str, object]:
    return {
        "actions": trajectory.actions.tolist(),
        "refused": trajectory.refused.tolist(),
        "charging": trajectory.charging.tolist(),
        "traffic": trajectory.traffic.tolist(),
        "sites": np.searchsorted(sites, trajectory.sites).tolist(),
        "spareMj": np.rint(trajectory.spare_j * 1000).tolist(),
        "served": trajectory.served,
    }
