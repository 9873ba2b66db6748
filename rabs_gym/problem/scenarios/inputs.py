"""The keywords that name data: reading it, and joining the sites to their traffic."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.data import Sites, Trace, read_sites, read_trace
from rabs_gym.data.demand.pairing import Placing, pair, spelled
from rabs_gym.data.formats.paths import is_pattern
from rabs_gym.data.options import SITE_OPTIONS, TRAFFIC_SITE_OPTIONS, Option
from rabs_gym.data.sites.projection import Coordinates
from rabs_gym.data.sites.reader import load_sites
from rabs_gym.data.traces.events import Events
from rabs_gym.data.traces.reader import open_traffic
from rabs_gym.data.values import coordinates_of, renamed, with_coordinates
from rabs_gym.problem.instance import checked_sites
from rabs_gym.problem.scenarios.presets import Packaged
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model
from rabs_gym.problem.traffic.synthetic import MODELS
from rabs_gym.problem.traffic.windows import split_hours
from rabs_gym.support.checks import check_int, known_keywords, one_of, reject_unknown
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import expanded

FILE_KEYWORDS = ("sites", "traffic", "traffic_sites")
PLACE_KEYWORDS = tuple(Placing.__dataclass_fields__)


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


def read_data(settings: dict[str, Any], inherited: Coordinates | None) -> Coordinates | None:
    """Replace what the settings say about sites and traffic by the fields of a `Scenario`.

    Returns the sites' own coordinates. `inherited` has those of sites from another scenario.
    """
    asked = {key: value for key in PLACE_KEYWORDS if (value := settings.pop(key, None)) is not None}
    placing = Placing(**asked | {"traffic_sites": None})
    given, traffic = settings.pop("sites", None), settings.get("traffic", "paper")
    if given is not None and "grid_m" in asked:
        raise RabsError(
            f"{spelled('grid_m')} makes sites where there is no list. Drop it, or drop sites "
            f"(--sites). If that list says where the traffic was measured, give it as "
            f"{spelled('traffic_sites')}."
        )
    sites, listed = _sites("sites", given, SITE_OPTIONS, settings.get("site_ids"))
    if sites is not None and inherited is not None:
        with_coordinates(sites, inherited)
    if is_model(traffic):
        for key in asked.keys() - {"spacing_m"}:
            raise RabsError(f"{spelled(key)} needs measured demand. Give traffic (--traffic) too.")
        if asked:
            sites = placing.thin(sites or _numbered(Scenario().sites))
    else:
        if sites is None and "grid_m" not in asked:
            raise RabsError(
                "A trace needs the sites it was measured at. Give sites (--sites) too, or make "
                f"them with {spelled('grid_m')}."
            )
        horizon = check_int("horizon", settings.get("horizon", Scenario.horizon), least=1)
        places, named = _sites("traffic_sites", asked.get("traffic_sites"), TRAFFIC_SITE_OPTIONS)
        joined_by, by_id = (places, named) if places else (sites, listed)
        ids = set(joined_by.ids if joined_by else ()) if by_id or asked else None
        with opened(traffic, ids, by_id=by_id) as demand:
            if isinstance(demand, Events) or asked or by_id:
                if isinstance(demand, Trace) and not by_id:
                    demand = renamed(demand, None)  # Arrays are matched by position.
                placing = replace(placing, traffic_sites=places)
                sites, demand = pair(sites, demand, placing, lambda n: _training(n, horizon))
        settings["traffic"] = demand
    if sites is not None:
        settings["sites"] = sites.xy_m
        if listed or given is None or settings.get("site_ids") is not None:
            settings["site_ids"] = sites.ids
    return None if sites is None else coordinates_of(sites)


def _training(hour_count: int, horizon: int) -> int:
    return len(split_hours(hour_count, horizon)["train"])


def _sites(
    what: str, value: Any, options: tuple[Option, ...], ids: Any = None
) -> tuple[Sites | None, bool]:
    """The sites, and whether they came with ids to join by."""
    if isinstance(value, Packaged):
        value = value.load()
    if value is None or isinstance(value, Sites):
        return value, value is not None
    if keywords := _reader_keywords(read_sites, what, value):
        return load_sites(options, keywords), True
    xy = checked_sites(value)
    if 0 < np.ptp(xy, axis=0).max() < 1 < np.abs(xy).max() <= 180:
        notice("The sites span under 1 m. Arrays are in metres; read degrees with read_sites.")
    return (_numbered(xy) if ids is None else Sites(ids, xy)), False


def _numbered(xy_m: Any) -> Sites:
    return Sites(tuple(str(site + 1) for site in range(len(xy_m))), xy_m)


@contextmanager
def opened(
    traffic: Any, site_ids: set[str] | None, *, by_id: bool = True
) -> Iterator[Trace | Events]:
    """The demand that the `traffic` keyword names."""
    if isinstance(traffic, Packaged):
        yield traffic.load()
    elif isinstance(traffic, Mapping) and "traffic" in traffic:  # As an env's spec holds it.
        known_keywords(traffic, Trace.__dataclass_fields__)
        yield Trace(**traffic)
    elif keywords := _reader_keywords(read_trace, "traffic", traffic):
        with open_traffic(keywords, site_ids, by_id=by_id) as demand:
            yield demand
    else:
        yield traffic if isinstance(traffic, Trace) else Trace(traffic=traffic)


def _reader_keywords(reader: Callable[..., Any], what: str, value: Any) -> dict[str, Any] | None:
    """All the keywords of a reader, if the value names a file."""
    parameters = inspect.signature(reader).parameters
    if not isinstance(value, Mapping):
        if not paths_in(value):
            return None
        value = {"path": value}
    reject_unknown(f"{what} option", value, parameters)
    if "path" not in value:
        raise RabsError(f"The {what} options name no file. Add its path.")
    return {name: value.get(name, parameter.default) for name, parameter in parameters.items()}
