"""One episode's problem."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.energy import EnergyModel, spare_mj
from rabs_gym.problem.ranking import Ranks, ranked, start_sites
from rabs_gym.support import files
from rabs_gym.support.checks import Floats, check_int, frozen_floats
from rabs_gym.support.errors import RabsError

MOST_TOP_K = 1024
MOST_FLEET = 256
LAYOUT = ("sites", "horizon", "energy", "top_k", "start_site", "fleet")
_MOST_TRAFFIC = 1e100
_FARTHEST_M = 1e9
# Version 2 added `fleet`, and 3 `reported`. An instance is saved in the first that holds it.
_FORMAT_VERSION = 3


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Sites, their traffic in every epoch, and a battery. The arrays are read-only copies.

    Attributes:
        sites: Positions in metres, shape (sites, 2).
        traffic: Non-negative traffic in any unit, shape (epochs, sites).
        energy: The battery and the power draws.
        top_k: How many of an epoch's best sites the RABS may fly to.
        start_site: Where the RABS starts. By default, at the first epoch's best site. For a
            fleet, one site for all or one for each; by default RABS i is at the i-th best.
        hours: Each epoch's hour of day, from 0 to under 24. By default 1, 2, ... as in the paper.
        fleet: How many RABS there are. Each has a battery of its own.
        reported: What a policy is told in place of `traffic`, in the same shape: a late report or
            a prediction. Ranks, default starts and observations come from it, and rewards and the
            optimum from `traffic`. By default, a policy is told the traffic itself.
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
        ) -> None: ...

    def __post_init__(self) -> None:
        sites = checked_sites(self.sites)
        traffic = checked_traffic(self.traffic, len(sites))
        checked = {"sites": sites, "traffic": traffic, "hours": _hours(self.hours, len(traffic))}
        if self.reported is not None:
            horizon, count = traffic.shape
            checked["reported"] = checked_traffic(self.reported, count, horizon, "reported")
        for name, value in (checked | checked_limits(self, len(sites), len(traffic))).items():
            object.__setattr__(self, name, value)

    @property
    def horizon(self) -> int:
        """The number of epochs."""
        return len(self.traffic)

    @cached_property
    def ranks(self) -> Ranks:
        """Each epoch's best sites as reported, best first: shape (epochs, min(top_k, sites))."""
        ranks, _ = ranked(seen_traffic(self), self.top_k)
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
        (found,) = start_sites(seen, ranks, self.fleet, self.start_site)
        return tuple(found.tolist())

    def save(self, path: files.PathLike) -> None:
        """Write the instance as plain arrays in a versioned .npz file."""
        header = {"energy": asdict(self.energy), "top_k": self.top_k, "start_site": self.start_site}
        arrays = {"sites": self.sites, "traffic": self.traffic, "hours": self.hours}
        version = 2 if self.fleet > 1 else 1
        if self.reported is not None:
            version, arrays["reported"] = 3, self.reported
        if version > 1:
            header["fleet"] = self.fleet
        files.save_arrays(path, "instance", version, header, arrays)

    @classmethod
    def load(cls, path: files.PathLike) -> "Instance":
        """Read a file written by `save`."""
        header, arrays = files.load_arrays(path, "instance", _FORMAT_VERSION)
        with files.reading(path, "instance"):
            energy = EnergyModel(**header["energy"])
            fleet = header["fleet"] if header["format_version"] > 1 else 1
            top_k, start_site = header["top_k"], header["start_site"]
            if header["format_version"] > 2 and "reported" not in arrays:
                raise KeyError("reported")
            return cls(energy=energy, top_k=top_k, start_site=start_site, fleet=fleet, **arrays)

    def _parts(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in Instance.__dataclass_fields__)

    def __reduce__(self) -> tuple[Any, ...]:
        *others, reported = self._parts()  # Copies would otherwise lose the read-only flags.
        make = type(self) if reported is None else partial(type(self), reported=reported)
        return make, tuple(others)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and all(
            map(np.array_equal, self._parts(), other._parts())
        )

    def __hash__(self) -> int:
        return hash((self.traffic.shape, float(self.traffic.sum()), self.energy, self.top_k))

    def __repr__(self) -> str:
        size = f"{len(self.sites)} sites, {self.horizon} epochs, top_k={self.top_k}"
        size += f", fleet={self.fleet}" * (self.fleet > 1)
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
    layout: Any, traffic: Floats, hours: Any, reported: Floats | None = None
) -> Instance:
    """Return this traffic on the layout of an instance or a scenario."""
    settings = {name: getattr(layout, name) for name in LAYOUT if name != "horizon"}
    return Instance(traffic=traffic, hours=hours, reported=reported, **settings)


def same_layout(a: Any, b: Any) -> bool:
    """Whether instances or scenarios differ in nothing but traffic, and so fit in one batch."""
    alike = all(getattr(a, name) == getattr(b, name) for name in LAYOUT if name != "sites")
    return alike and np.array_equal(a.sites, b.sites)


def checked_instance(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        raise RabsError(
            f"Expected a rabs_gym.Instance, such as env.unwrapped.instance, not a "
            f"{type(instance).__name__}."
        )
    return instance


def checked_sites(values: ArrayLike) -> Floats:
    sites = frozen_floats("sites", values)
    if sites.size == 0:
        raise RabsError("The site list is empty. Give at least one (x, y) position in metres.")
    if sites.ndim != 2 or sites.shape[1] != 2:
        raise RabsError(f"sites must have shape (sites, 2), x and y in metres, not {sites.shape}.")
    if np.abs(sites).max() > _FARTHEST_M:
        raise RabsError(f"sites are in metres and must lie within {_FARTHEST_M:g} m of (0, 0).")
    return sites


def checked_limits(problem: Any, site_count: int, horizon: int) -> dict[str, Any]:
    """Check the fields that instances and scenarios share, and return them as plain values."""
    if not isinstance(problem.energy, EnergyModel):
        raise RabsError(f"energy must be a rabs_gym.EnergyModel, not {problem.energy!r}.")
    spare_mj(problem.energy, horizon)
    fleet = check_int("fleet", problem.fleet, least=1, most=MOST_FLEET)
    if fleet > site_count:
        raise RabsError(
            f"A fleet of {fleet} is larger than the list of {site_count} sites. Set fleet to "
            f"{site_count} or less."
        )
    return {
        "top_k": check_int("top_k", problem.top_k, least=1, most=MOST_TOP_K),
        "start_site": _checked_start(problem.start_site, fleet, site_count),
        "fleet": fleet,
    }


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
            f"and a column for each site, not {traffic.shape}."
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
