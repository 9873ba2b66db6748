"""A family of instances, and what a policy gets to see of them."""

import hashlib
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rabs_gym.data import Sites, Trace
from rabs_gym.data.limits import MAX_CELLS
from rabs_gym.problem.energy import EnergyModel
from rabs_gym.problem.instance import Instance, checked_limits, checked_sites
from rabs_gym.problem.traffic.synthetic import MODELS, Rng, TrafficSource
from rabs_gym.problem.traffic.windows import TraceTraffic
from rabs_gym.support.checks import Floats, number, one_of, whole
from rabs_gym.support.errors import RabsError

_MOST_FORECAST = 1000


def check_size(counts: dict[str, int]) -> None:
    """Refuse a table with these sides if it would not fit, before anything is allocated."""
    cells = math.prod(counts.values())
    if cells > MAX_CELLS:
        sides = " x ".join(f"{count:,} {what}" for what, count in counts.items())
        raise RabsError(
            f"{sides} is too large: {cells:,} values ({cells * 8 / 1e9:,.1f} GB), and the limit "
            f"is {MAX_CELLS:,}. Ask for fewer."
        )


def _grid() -> Floats:
    ticks = np.linspace(0, 2000, 11)
    return np.array([(x, y) for y in ticks for x in ticks])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """Checked settings from which instances are drawn. Get one from `make_scenario`.

    Attributes:
        name: A label for results.
        sites: Positions in metres, shape (sites, 2).
        traffic: "paper", "hotspots", or a trace with a column for each site.
        energy: The battery and the power draws.
        horizon: Epochs in an episode.
        sigma: Spread of log traffic between sites, for synthetic traffic.
        top_k: How many of an epoch's best sites the RABS may fly to.
        forecast: How many epochs after the current one a policy sees.
        forecast_noise: Spread of the forecast's log error one epoch ahead.
        start_site: Where the RABS starts. By default, at the first epoch's best site.
        traffic_scale: Overrides `scale`.
        site_ids: The id of each site, if they came from a site list.
    """

    name: str = "custom"
    sites: Floats = field(default_factory=_grid)
    traffic: str | Trace = "paper"
    energy: EnergyModel = field(default_factory=EnergyModel)
    horizon: int = 48
    sigma: float = 1.3
    top_k: int = 8
    forecast: int = 0
    forecast_noise: float = 0.0
    start_site: int | None = None
    traffic_scale: float | None = None
    site_ids: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        sites, horizon = checked_sites(self.sites), whole("horizon", self.horizon, least=1)
        check_size({"epochs": horizon, "sites": len(sites)})
        checked = checked_limits(self, len(sites), horizon) | {
            "sites": sites,
            "horizon": horizon,
            "sigma": number("sigma", self.sigma, most=20),
            "forecast": whole("forecast", self.forecast, most=_MOST_FORECAST),
            "forecast_noise": number("forecast_noise", self.forecast_noise, most=5),
        }
        if self.traffic_scale is not None:
            checked["traffic_scale"] = number("traffic_scale", self.traffic_scale, positive=True)
        if self.site_ids is not None:
            checked["site_ids"] = Sites(self.site_ids, sites).ids
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.forecast_noise and not self.forecast:
            raise RabsError("forecast_noise needs a forecast. Set forecast to 1 or more.")
        if not isinstance(self.traffic, Trace):
            one_of("traffic model", self.traffic, MODELS)
        elif self.traffic.traffic.shape[1] != len(sites):
            raise RabsError(
                f"The trace has {self.traffic.traffic.shape[1]} columns for {len(sites)} sites. "
                "Give the site list that belongs to it."
            )
        _ = self._source  # A trace shorter than the horizon fails here, not at the first reset.

    @cached_property
    def _source(self) -> TrafficSource:
        if isinstance(self.traffic, Trace):
            return TraceTraffic(self.traffic, self.horizon)
        return MODELS[self.traffic](self.sites, self.horizon, self.sigma)

    @cached_property
    def scale(self) -> float:
        """The traffic that earns a reward of 1: by default, that of a typical best site."""
        return self.traffic_scale or self._source.scale

    def draw(self, rng: Rng | int) -> Instance:
        """Draw an instance as the env does, from a generator or a seed.

        From a trace, it is a training window.
        """
        if not isinstance(rng, Rng):
            rng = np.random.default_rng(whole("seed", rng))
        traffic = np.empty((self.horizon, len(self.sites)))
        return self._instance(traffic, self._source.draw(rng, traffic))

    def window(self, start: int) -> Instance:
        """The instance that begins `start` hours after the first hour of the trace."""
        if not isinstance(self.traffic, Trace):
            raise RabsError("Only a trace has windows. Give a traffic file, or a seed instead.")
        last = len(self.traffic.traffic) - self.horizon
        if whole("start", start) > last:
            raise RabsError(
                f"A window of {self.horizon} hours from start {start} runs past the trace's "
                f"{len(self.traffic.traffic)} hours. The last start is {last}."
            )
        hours = slice(start, start + self.horizon)
        return self._instance(self.traffic.traffic[hours], self.traffic.hours[hours])

    def _instance(self, traffic: Floats, hours: Any) -> Instance:
        return Instance(self.sites, traffic, self.energy, self.top_k, self.start_site, hours)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.sites)} sites, {self.horizon} epochs>"


def describe(scenario: Scenario, *, instances_only: bool = False) -> dict[str, Any]:
    """The settings as JSON values, with checksums in place of the arrays.

    `instances_only` leaves out those that have no effect on the instances drawn.
    """
    dropped = ("name", "forecast", "forecast_noise", "traffic_scale") if instances_only else ()
    names = [name for name in Scenario.__dataclass_fields__ if name not in (*dropped, "site_ids")]
    traffic: Any = scenario.traffic
    if isinstance(traffic, Trace):
        traffic = {"hours": len(traffic.traffic), "sha256": sha256(traffic.traffic, traffic.hours)}
    settings = {name: getattr(scenario, name) for name in names}
    return settings | {"traffic": traffic} | describe_layout(scenario)


def describe_layout(problem: Instance | Scenario) -> dict[str, Any]:
    """The settings that a scenario and its instances have in common."""
    return {
        "sites": {"count": len(problem.sites), "sha256": sha256(problem.sites)},
        "energy": asdict(problem.energy),
        "horizon": problem.horizon,
        "start_site": problem.start_site,
    }


def sha256(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()
