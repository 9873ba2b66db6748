"""The keywords that name data: reading it, and joining the sites to their traffic.

The readers are imported where they are used, so that an env without files loads none of them.
"""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rabs_gym.problem.coordinates import Coordinates
from rabs_gym.problem.layout import checked_sites
from rabs_gym.problem.scenarios.dock_sites import dock_indices, is_index, with_idle_sites
from rabs_gym.problem.scenarios.presets import Packaged
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model
from rabs_gym.problem.sites import Sites, with_coordinates
from rabs_gym.problem.trace import Trace, renamed
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.problem.traffic.windows import split_hours
from rabs_gym.support.checks import Floats, check_int, known_keywords, one_of, reject_unknown
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import expanded, is_pattern
from rabs_gym.support.wording import spelled

if TYPE_CHECKING:
    from rabs_gym.data.traces.events import Events

FILE_KEYWORDS = ("sites", "traffic", "traffic_sites")
PLACE_KEYWORDS = ("traffic_sites", "reach_m", "spacing_m", "grid_m")


def paths_in(value: Any) -> list[Any]:
    """The paths or patterns in the value of a keyword, if it has any."""
    path = value.get("path") if isinstance(value, Mapping) else value
    paths = list(path) if isinstance(path, list | tuple) else [path]
    return paths if all(isinstance(each, str | os.PathLike) for each in paths) else []


def is_model(traffic: Any) -> bool:
    """Whether traffic is made up and not measured. A name that is neither is refused."""
    if isinstance(traffic, type):
        raise RabsError(f"{traffic.__name__} is a class. Pass an object: {traffic.__name__}().")
    if is_own_model(traffic) or not isinstance(traffic, str):
        return is_own_model(traffic)
    if not (Path(traffic).suffix or is_pattern(traffic) or expanded(traffic).exists()):
        one_of("traffic model or file", traffic, MODELS)
    return traffic in MODELS


def read_data(settings: dict[str, Any], inherited: Coordinates | None) -> None:
    """Replace what the settings say about sites and traffic by the fields of a `Scenario`.

    `inherited` has the map coordinates of sites that come from another scenario.
    """
    asked = {key: value for key in PLACE_KEYWORDS if (value := settings.pop(key, None)) is not None}
    given, traffic = settings.pop("sites", None), settings.get("traffic", "paper")
    if given is not None and "grid_m" in asked:
        raise RabsError(
            f"{spelled('grid_m')} makes sites where there is no list. Drop it, or drop sites "
            f"(--sites). If that list says where the traffic was measured, give it as "
            f"{spelled('traffic_sites')}."
        )
    sites, has_ids = _sites("sites", given, settings.get("site_ids"))
    if sites is not None and inherited is not None:
        with_coordinates(sites, inherited)
    listed, range_m, has_points = sites, settings.get("range_m"), settings.get("points") is not None
    if not is_model(traffic) and has_points:  # Its columns belong to the points, in their order.
        with opened(traffic, None, by_id=False) as demand:
            settings["traffic"] = traffic = demand
        if not isinstance(traffic, Trace):
            raise RabsError("Events have positions of their own. Drop points.")
    if not is_model(traffic) and not has_points:
        horizon = check_int("horizon", settings.get("horizon", Scenario.horizon), least=1)
        paired = _paired(sites, has_ids, traffic, asked, horizon, range_m)
        sites, settings["traffic"], settings["points"] = paired
    elif asked:
        from rabs_gym.data.demand.pairing import Placing

        for key in asked.keys() - {"spacing_m"}:
            raise RabsError(f"{spelled(key)} needs measured demand. Give traffic (--traffic) too.")
        sites = Placing(**asked).thin(sites or _numbered(Scenario().sites))
    docks = settings.get("docks", ())
    if isinstance(docks, list | tuple) and not all(map(is_index, docks)):
        sites = _with_docks(settings, sites, listed, named=has_ids or bool(asked))
    if sites is not None:
        settings["sites"] = sites
        if has_ids or given is None or settings.get("site_ids") is not None:
            settings["site_ids"] = sites.ids


def _with_docks(
    settings: dict[str, Any], kept: Sites | None, listed: Sites | None, *, named: bool
) -> Sites | None:
    """Turn the docks' ids and positions into indices, and return the sites with any new ones."""
    sites = kept or _numbered(Scenario().sites)
    trace = settings.get("traffic") if settings.get("points") is None else None
    if isinstance(trace, Trace) and trace.ids and not named and settings.get("site_ids") is None:
        sites = replace(sites, ids=trace.ids) if len(trace.ids) == len(sites.ids) else sites
    settings["docks"], grown = dock_indices(settings["docks"], sites, listed or sites)
    if grown is sites:
        return kept
    if isinstance(trace, Trace):
        settings["traffic"] = with_idle_sites(trace, grown)
    return grown


def _paired(
    sites: Sites | None,
    has_ids: bool,
    traffic: object,
    asked: dict[str, Any],
    horizon: int,
    range_m: float | None,
) -> tuple[Sites, Trace, Floats | None]:
    """Read measured demand, and pair it with the sites: by place, by id, or else in order."""
    from rabs_gym.data.demand.pairing import Placing, pair

    placing = Placing(**asked | {"traffic_sites": None}, range_m=range_m)
    if sites is None and "grid_m" not in asked:
        raise RabsError(
            "A trace needs the sites it was measured at. Give sites (--sites) too, or make "
            f"them with {spelled('grid_m')}."
        )
    places, places_have_ids = _sites("traffic_sites", asked.get("traffic_sites"))
    joined_by, by_id = (places, places_have_ids) if places else (sites, has_ids)
    ids = set(joined_by.ids if joined_by else ()) if by_id or asked else None
    with opened(traffic, ids, by_id=by_id) as demand:
        if isinstance(demand, Trace) and not by_id:
            if sites and not asked:
                return sites, demand, None
            unnamed = sites and not places and sites.ids == _numbered(sites.xy_m).ids
            if sites and unnamed and demand.ids and len(demand.ids) == len(sites.ids):
                sites = replace(sites, ids=demand.ids)  # As a schedule names them without thinning.
            demand = renamed(demand, None)  # Arrays are matched by position.
        placing = replace(placing, traffic_sites=places)
        return pair(sites, demand, placing, lambda n: len(split_hours(n, horizon)["train"]))


def _sites(what: str, value: Any, ids: Any = None) -> tuple[Sites | None, bool]:
    """Return the sites, and whether they came with ids to join by."""
    if isinstance(value, Packaged):
        value = value.load()
    if value is None or isinstance(value, Sites):
        return value, value is not None
    if _names_file(value):
        from rabs_gym.data.options import SITE_OPTIONS, TRAFFIC_SITE_OPTIONS
        from rabs_gym.data.sites.reader import load_sites, read_sites

        options = SITE_OPTIONS if what == "sites" else TRAFFIC_SITE_OPTIONS
        return load_sites(options, _reader_keywords(read_sites, what, value)), True
    xy = checked_sites(value)
    if 0 < np.ptp(xy, axis=0).max() < 1 < np.abs(xy).max() <= 180:
        notice("The sites span under 1 m. Arrays are in metres; read degrees with read_sites.")
    return (_numbered(xy) if ids is None else Sites(ids, xy)), False


def _numbered(xy_m: Floats) -> Sites:
    """Give each site its index as its id, as schedules do for sites without ids."""
    return Sites(tuple(map(str, range(len(xy_m)))), xy_m)


@contextmanager
def opened(
    traffic: Any, site_ids: set[str] | None, *, by_id: bool = True
) -> Iterator["Trace | Events"]:
    """Yield the demand that the `traffic` keyword names."""
    if isinstance(traffic, Packaged):
        yield traffic.load()
    elif isinstance(traffic, Mapping) and "traffic" in traffic:  # As an env's spec holds it.
        known_keywords(traffic, Trace.__dataclass_fields__)
        yield Trace(**traffic)
    elif _names_file(traffic):
        from rabs_gym.data.traces.reader import open_traffic, read_trace

        keywords = _reader_keywords(read_trace, "traffic", traffic)
        with open_traffic(keywords, site_ids, by_id=by_id) as demand:
            yield demand
    else:
        yield traffic if isinstance(traffic, Trace) else Trace(traffic=traffic)


def _names_file(value: object) -> bool:
    return isinstance(value, Mapping) or bool(paths_in(value))


def _reader_keywords(reader: Callable[..., object], what: str, value: object) -> dict[str, Any]:
    """Return all the keywords of a reader, from a path or from a dict of its options."""
    parameters = inspect.signature(reader).parameters
    given = value if isinstance(value, Mapping) else {"path": value}
    reject_unknown(f"{what} option", given, parameters)
    if "path" not in given:
        raise RabsError(f"The {what} options name no file. Add its path.")
    return {name: given.get(name, parameter.default) for name, parameter in parameters.items()}
