"""One episode's problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.energy import ENERGY_KEYWORDS, EnergyModel
from rabs_gym.problem.layout import LAYOUT, Layout
from rabs_gym.problem.radio import at_sites, radio_of
from rabs_gym.problem.ranking import Ranks, ranks_of, start_sites
from rabs_gym.problem.rules import check_docks
from rabs_gym.problem.settings import stated, version_for
from rabs_gym.support import files
from rabs_gym.support.checks import Floats, frozen_floats
from rabs_gym.support.errors import RabsError

_MOST_TRAFFIC = 1e100
_ARRAYS = ("sites", "traffic", "hours", "reported", "points")


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Layout):
    """Sites, their traffic in every epoch, and a battery. The arrays are read-only copies.

    Attributes:
        sites: Positions in metres, shape (sites, 2).
        traffic: Non-negative traffic in any unit, shape (epochs, sites) or (epochs, points).
        energy: The battery and the power draws.
        top_k: How many of an epoch's best sites the RABS may fly to.
        start_site: Where the RABS starts. By default, at the first epoch's best site. For a
            fleet, one site for all or one for each; by default RABS i is at the i-th best.
        hours: Each epoch's hour of day, from 0 to under 24. By default 1, 2, ... as in the paper.
        fleet: How many RABS there are. Each has a battery of its own.
        reported: What a policy is told in place of `traffic`, in the same shape: a late report or
            a prediction. Ranks, default starts and observations come from it, and rewards and the
            optimum from `traffic`. By default, a policy is told the traffic itself.
        docks: The sites at which a RABS can recharge. With any, it starts at the first, has one
            more action that flies to the nearest, and always keeps the energy to get there.
        charge_w: The power at which a dock charges. A large one is a battery swap.
        reserve_j: What must still be in the battery on arrival at a dock.
        start_battery_j: The charge at the start, with docks. By default the battery is full.
        range_m: How far a RABS's cell reaches. With it, the traffic is demand at points, and each
            point goes to the nearest serving RABS in range.
        capacity: The most traffic that a RABS carries in an epoch, with a range.
        points: Where that demand is, in the sites' metres, shape (points, 2). By default it is at
            the sites.
    """

    sites: Floats
    traffic: Floats
    energy: EnergyModel = field(default_factory=EnergyModel)
    top_k: int = 8
    start_site: int | tuple[int, ...] | None = None
    hours: Floats = field(default=None)  # type: ignore[arg-type]
    fleet: int = 1
    reported: Floats | None = field(default=None, kw_only=True)

    if TYPE_CHECKING:  # The constructor takes more than the fields hold.

        def __init__(
            self,
            sites: ArrayLike,
            traffic: ArrayLike,
            energy: EnergyModel = ...,
            top_k: int = ...,
            start_site: int | Sequence[int] | None = ...,
            hours: ArrayLike | None = ...,
            fleet: int = ...,
            *,
            reported: ArrayLike | None = ...,
            docks: Sequence[int] = ...,
            charge_w: float = ...,
            reserve_j: float = ...,
            start_battery_j: float | None = ...,
            range_m: float | None = ...,
            capacity: float | None = ...,
            points: ArrayLike | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        traffic = checked_traffic(self.traffic, self._check_places())
        checked = {"traffic": traffic, "hours": _hours(self.hours, len(traffic))}
        if self.reported is not None:
            horizon, count = traffic.shape
            checked["reported"] = checked_traffic(self.reported, count, horizon, "reported")
        self._check_layout(**checked)
        if self.docks:
            check_docks(self, np.ones(len(self.sites), bool))
        if self.range_m is not None:  # A range that reaches no demand, or too much, fails here.
            radio_of(self)

    @property
    def horizon(self) -> int:
        """The number of epochs."""
        return len(self.traffic)

    @cached_property
    def site_traffic(self) -> Floats:
        """What a lone RABS serves, shape (epochs, sites). Without a range, it is `traffic`."""
        traffic = at_sites(self, self.traffic)
        traffic.flags.writeable = False
        return traffic

    @cached_property
    def ranks(self) -> Ranks:
        """Each epoch's best sites as reported, best first: shape (epochs, min(top_k, sites)).

        With a range, each next site is the one that adds the most to those before it.
        """
        ranks = ranks_of(self, seen_traffic(self), self.top_k)
        ranks.flags.writeable = False
        return ranks

    @property
    def start(self) -> int:
        """The site where the RABS starts, or the first of a fleet."""
        return self.starts[0]

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """The site where each RABS starts."""
        seen, ranks = seen_traffic(self)[None], self.ranks[None]
        (found,) = start_sites(self, seen, ranks)
        return tuple(found.tolist())

    def save(self, path: files.PathLike) -> None:
        """Write the instance as plain arrays in a versioned .npz file."""
        header, energy = stated(self, Instance), stated(self.energy)
        version = version_for([*header, *energy])  # The first that holds it.
        arrays = {name: header.pop(name) for name in _ARRAYS if name in header}
        header |= {"energy": energy} | ({"fleet": self.fleet} if version > 1 else {})
        files.save_arrays(path, "instance", version, header, arrays)

    @classmethod
    def load(cls, path: files.PathLike) -> "Instance":
        """Read a file written by `save`."""
        newest = version_for([*Instance.__dataclass_fields__, *ENERGY_KEYWORDS])
        header, arrays = files.load_arrays(path, "instance", newest)
        with files.reading(path, "instance"):
            version = header["format_version"]
            needed = ["top_k", "start_site", *["fleet"] * (version > 1)]
            for name in {*needed, *["reported"] * (version == 3)} - {*header, *arrays}:
                raise KeyError(name)
            settings = {name: header[name] for name in LAYOUT if name in header}
            settings["energy"] = EnergyModel(**header["energy"])
            return cls(**settings, **arrays)

    def _parts(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in Instance.__dataclass_fields__)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy goes through the constructor, or it would lose the read-only flags."""
        return partial(type(self), **stated(self, Instance)), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and all(
            map(np.array_equal, self._parts(), other._parts())
        )

    def __hash__(self) -> int:
        return hash((self.traffic.shape, float(self.traffic.sum()), self.energy, self.top_k))

    def __repr__(self) -> str:
        size = f"{len(self.sites)} sites, {self.horizon} epochs, top_k={self.top_k}"
        size += f", fleet={self.fleet}" * (self.fleet > 1)
        size += "" if self.range_m is None else f", range_m={self.range_m:g}"
        size += f", docks={self.docks}" * bool(self.docks)
        return f"<Instance: {size}{', with reported traffic' * (self.reported is not None)}>"


def seen_traffic(instance: Instance) -> Floats:
    """Return the traffic that a policy is shown: the report if there is one."""
    return instance.traffic if instance.reported is None else instance.reported


def delayed(traffic: Floats, delay: int) -> Floats:
    """Return the reports of an episode, or of a batch, if each is `delay` epochs late.

    Until the first report is due, that of the first epoch stands in.
    """
    return traffic.take(np.maximum(np.arange(traffic.shape[-2]) - delay, 0), axis=-2)


def instance_on(
    layout: Layout, traffic: Floats, hours: ArrayLike, reported: Floats | None = None
) -> Instance:
    """Return this traffic on the layout of an instance or a scenario."""
    settings = {name: getattr(layout, name) for name in LAYOUT if name != "horizon"}
    return Instance(traffic=traffic, hours=hours, reported=reported, **settings)


def checked_instance(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        raise RabsError(
            f"Expected a rabs_gym.Instance, such as env.unwrapped.instance, not a "
            f"{type(instance).__name__}."
        )
    return instance


def default_hours(horizon: int) -> Floats:
    return np.arange(1.0, horizon + 1) % 24


def checked_traffic(
    values: ArrayLike, site_count: int, horizon: int | None = None, name: str = "traffic"
) -> Floats:
    traffic = frozen_floats(name, values)
    if (
        traffic.ndim != 2
        or not len(traffic)
        or traffic.shape != (horizon or len(traffic), site_count)
    ):
        raise RabsError(
            f"{name} must have shape ({horizon or 'epochs'}, {site_count}), at least one row "
            f"and a column for each site (or point), not {traffic.shape}."
        )
    if traffic.min() < 0:
        epoch, site = np.argwhere(traffic < 0)[0]
        raise RabsError(f"{name}[{epoch}, {site}] is negative: {traffic[epoch, site]:g}.")
    if traffic.max() > _MOST_TRAFFIC:
        raise RabsError(f"{name} can be at most {_MOST_TRAFFIC:g}. Give it in a larger unit.")
    return traffic


def _hours(values: ArrayLike | None, horizon: int) -> Floats:
    hours = frozen_floats("hours", default_hours(horizon) if values is None else values)
    if hours.shape != (horizon,) or hours.min() < 0 or hours.max() >= 24:
        raise RabsError(f"hours must hold {horizon} hours of day, each from 0 to under 24.")
    return hours
