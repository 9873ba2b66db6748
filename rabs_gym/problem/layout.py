"""A layout: all of a problem but its traffic. Episodes with the same layout fit in one batch."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.energy import EnergyModel, spare_mj
from rabs_gym.problem.settings import check_settings, setting, stated, version_for
from rabs_gym.support.checks import Floats, check_int, check_nonnegative, frozen_floats
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import spelled

MOST_TOP_K = 1024
MOST_FLEET = 256
DOCK_SETTINGS = ("charge_w", "reserve_j", "start_battery_j")  # They mean nothing without docks.
RADIO_SETTINGS = ("capacity", "points")  # They mean nothing without a range.
_MOST_DOCKS = 256
_FARTHEST_M = 1e9


def _check_docks(name: str, value: object) -> tuple[int, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise RabsError(f"{name} must list the indices of sites, such as (0,), not {value!r}.")
    docks = tuple(dict.fromkeys(check_int("Each dock", each) for each in value))
    check_int("The number of docks", len(docks), most=_MOST_DOCKS)
    return docks


_AMOUNT = partial(check_nonnegative, most=1e12)
_DISTANCE = partial(check_nonnegative, most=_FARTHEST_M)
_CAPACITY = partial(check_nonnegative, positive=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Layout:
    """The base class of `Instance` and `Scenario`. A setting that both have is declared here."""

    docks: tuple[int, ...] = setting(
        (),
        "A dock, as a site's id or as X,Y in the site list's coordinates. Repeat it for more "
        "(default: the scenario's).",
        _check_docks,
        parse=str,
    )
    charge_w: float = setting(100.0, "Watts at which a dock charges.", _AMOUNT)
    reserve_j: float = setting(0.0, "Joules that must be left on arrival at a dock.", _AMOUNT)
    start_battery_j: float | None = setting(
        None, "Joules on board at the start, with docks (default: a full battery).", _AMOUNT
    )

    range_m: float | None = setting(
        None, "How far a RABS's cell reaches (default: it serves its own site alone).", _DISTANCE
    )
    capacity: float | None = setting(
        None, "The most traffic that a cell carries in an epoch (default: no limit).", _CAPACITY
    )
    points: Floats | None = None

    if TYPE_CHECKING:  # Each subclass declares these itself, in its own order of arguments.

        @property
        def sites(self) -> Floats: ...
        @property
        def horizon(self) -> int: ...
        @property
        def energy(self) -> EnergyModel: ...
        @property
        def top_k(self) -> int: ...
        @property
        def start_site(self) -> int | tuple[int, ...] | None: ...
        @property
        def fleet(self) -> int: ...

    def _check_places(self) -> int:
        """Store the checked sites and points, and return how many columns the traffic has."""
        points = None if self.points is None else checked_sites(self.points, "points")
        self._store(sites=checked_sites(self.sites), points=points)
        return len(demand_points(self))

    def _check_layout(self, **checked: object) -> None:
        """Store the values that a subclass has checked, and then check all the settings."""
        self._store(**checked)
        check_settings(self)
        if not isinstance(self.energy, EnergyModel):
            raise RabsError(f"energy must be a rabs_gym.EnergyModel, not {self.energy!r}.")
        if self.docks:
            check_int("Each dock", max(self.docks), most=len(self.sites) - 1)
        else:
            spare_mj(self.energy, self.horizon)
            for name in stated(self, Layout).keys() & DOCK_SETTINGS:
                raise RabsError(f"{spelled(name)} needs a dock. Give docks (--dock), or drop it.")
        for name in RADIO_SETTINGS if self.range_m is None else ():
            if getattr(self, name) is not None:
                raise RabsError(
                    f"{name} needs a radio range. Give {spelled('range_m')}, or drop it."
                )
        fleet, count = check_int("fleet", self.fleet, least=1, most=MOST_FLEET), len(self.sites)
        if fleet > count:
            raise RabsError(
                f"A fleet of {fleet} is larger than the list of {count} sites. Set fleet to "
                f"{count} or less."
            )
        top_k = check_int("top_k", self.top_k, least=1, most=MOST_TOP_K)
        self._store(top_k=top_k, start_site=_checked_start(self.start_site, fleet, count))
        self._store(fleet=fleet)

    def _store(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


_SHARED = tuple(each.name for each in fields(Layout))
LAYOUT = ("sites", "horizon", "energy", "top_k", "start_site", "fleet", *_SHARED)
_PLACES = ("sites", "points")


def demand_points(layout: Layout) -> Floats:
    """Return the position of each column of the traffic."""
    return layout.sites if layout.points is None else layout.points


def action_count(top_k: int, docks: object = ()) -> int:
    """Return the number of actions: sleep, stay, the flights and, if there are docks, docking."""
    return top_k + (3 if docks else 2)


def same_layout(a: Layout, b: Layout) -> bool:
    """Return whether instances or scenarios differ in nothing but their traffic."""
    alike = all(getattr(a, name) == getattr(b, name) for name in LAYOUT if name not in _PLACES)
    return alike and all(np.array_equal(getattr(a, name), getattr(b, name)) for name in _PLACES)


def describe_layout(layout: Layout) -> dict[str, Any]:
    """Return a layout as JSON values, with checksums in place of the positions."""
    described = {
        "sites": _in_brief(layout.sites),
        "energy": stated(layout.energy),
        "horizon": layout.horizon,
        "start_site": layout.start_site,
    }
    described |= ({"fleet": layout.fleet} if layout.fleet > 1 else {}) | stated(layout, Layout)
    return {name: _in_brief(value) for name, value in described.items()}


def _in_brief(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"count": len(value), "sha256": sha256(value)}
    return list(value) if isinstance(value, tuple) else value


def layout_numbers(layout: Layout, starts: tuple[int, ...]) -> list[float]:
    """Return the settings as numbers for a checksum. Those of later versions come last, as text."""
    settings = stated(layout.energy) | stated(layout, Layout)
    later = {name: settings.pop(name) for name in sorted(settings) if version_for([name]) > 1}
    text = json.dumps(later, default=_in_brief).encode() * bool(later)
    return [layout.top_k, *starts, *settings.values(), *text]


def sha256(*arrays: ArrayLike) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def checked_sites(values: ArrayLike, name: str = "sites") -> Floats:
    sites = frozen_floats(name, values)
    if sites.size == 0:
        raise RabsError(
            f"The {name[:-1]} list is empty. Give at least one (x, y) position in metres."
        )
    if sites.ndim != 2 or sites.shape[1] != 2:
        raise RabsError(
            f"{name} must have shape ({name}, 2), x and y in metres, not {sites.shape}."
        )
    if np.abs(sites).max() > _FARTHEST_M:
        raise RabsError(f"{name} are in metres and must lie within {_FARTHEST_M:g} m of (0, 0).")
    return sites


def _checked_start(start: Any, fleet: int, site_count: int) -> int | tuple[int, ...] | None:
    if isinstance(start, str) or not np.iterable(start):
        return None if start is None else check_int("start_site", start, most=site_count - 1)
    starts = tuple(check_int("start_site", each, most=site_count - 1) for each in start)
    if len(starts) != fleet:
        raise RabsError(
            f"start_site lists {len(starts)} sites for a fleet of {fleet}. Give one for each RABS, "
            "or one number for all."
        )
    return starts if fleet > 1 else starts[0]
