"""A layout: all of a problem but its traffic. Episodes with the same layout fit in one batch."""

import hashlib
import json
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.energy import EnergyModel, spare_mj
from rabs_gym.problem.settings import check_settings, stated, version_for
from rabs_gym.support.checks import Floats, check_int, frozen_floats
from rabs_gym.support.errors import RabsError

MOST_TOP_K = 1024
MOST_FLEET = 256
_FARTHEST_M = 1e9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Layout:
    """The base class of `Instance` and `Scenario`. A setting that both have is declared here.

    The six below are the exception: each class declares them itself, in its own order of arguments.
    """

    if TYPE_CHECKING:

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

    def _check_layout(self, **checked: object) -> None:
        """Store the values that a subclass has checked, and then check all the settings."""
        self._store(**checked)
        check_settings(self)
        if not isinstance(self.energy, EnergyModel):
            raise RabsError(f"energy must be a rabs_gym.EnergyModel, not {self.energy!r}.")
        spare_mj(self.energy, self.horizon)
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


def same_layout(a: Layout, b: Layout) -> bool:
    """Return whether instances or scenarios differ in nothing but their traffic."""
    alike = all(getattr(a, name) == getattr(b, name) for name in LAYOUT if name != "sites")
    return alike and np.array_equal(a.sites, b.sites)


def describe_layout(layout: Layout) -> dict[str, Any]:
    """Return a layout as JSON values, with a checksum in place of the sites."""
    described = {
        "sites": {"count": len(layout.sites), "sha256": sha256(layout.sites)},
        "energy": stated(layout.energy),
        "horizon": layout.horizon,
        "start_site": layout.start_site,
    }
    described |= ({"fleet": layout.fleet} if layout.fleet > 1 else {}) | stated(layout, Layout)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in described.items()}


def layout_numbers(layout: Layout, starts: tuple[int, ...]) -> list[float]:
    """Return the settings as numbers for a checksum. Those of later versions come last, as text."""
    settings = stated(layout.energy) | stated(layout, Layout)
    later = {name: settings.pop(name) for name in sorted(settings) if version_for([name]) > 1}
    return [layout.top_k, *starts, *settings.values(), *(json.dumps(later).encode() * bool(later))]


def sha256(*arrays: ArrayLike) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def checked_sites(values: ArrayLike) -> Floats:
    sites = frozen_floats("sites", values)
    if sites.size == 0:
        raise RabsError("The site list is empty. Give at least one (x, y) position in metres.")
    if sites.ndim != 2 or sites.shape[1] != 2:
        raise RabsError(f"sites must have shape (sites, 2), x and y in metres, not {sites.shape}.")
    if np.abs(sites).max() > _FARTHEST_M:
        raise RabsError(f"sites are in metres and must lie within {_FARTHEST_M:g} m of (0, 0).")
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
