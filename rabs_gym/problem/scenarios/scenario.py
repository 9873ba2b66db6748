"""A family of instances, and what a policy gets to see of them."""

import copy
import hashlib
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, cast

import numpy as np

from rabs_gym.problem.coordinates import Coordinates
from rabs_gym.problem.energy import EnergyModel
from rabs_gym.problem.instance import Instance, checked_limits, checked_sites, delayed, instance_on
from rabs_gym.problem.sites import Sites, coordinates_of
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.own import FunctionTraffic, OwnTraffic, SubclassTraffic, TrafficModel
from rabs_gym.problem.traffic.synthetic import MODELS, Rng, TrafficSource
from rabs_gym.problem.traffic.windows import TraceTraffic
from rabs_gym.support.checks import Floats, check_int, check_nonnegative, check_size, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import is_import

# These settings say what a policy sees of an instance, and have no effect on the instance itself.
VIEW_SETTINGS = ("forecast", "forecast_noise", "traffic_scale", "link_m")
_MOST_FORECAST = 1000
_MOST_DELAY = 10**6


def _grid() -> Floats:
    ticks = np.linspace(0, 2000, 11)
    return np.array([(x, y) for y in ticks for x in ticks])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """Checked settings from which instances are drawn. Get one from `make_scenario`.

    Attributes:
        name: A label for results.
        sites: Positions in metres, shape (sites, 2).
        traffic: "paper", "hotspots", "commute", a trace with a column for each site, or your own
            `model(rng, sites_m, horizon)`, as it is or as "module:name".
        energy: The battery and the power draws.
        horizon: Epochs in an episode.
        sigma: Spread of log traffic between sites, for synthetic traffic.
        top_k: How many of an epoch's best sites the RABS may fly to.
        forecast: How many epochs after the current one a policy sees.
        forecast_noise: Spread of the forecast's log error one epoch ahead.
        start_site: Where the RABS starts. By default, at the first epoch's best site. For a
            fleet, one site for all or one for each; by default RABS i is at the i-th best.
        traffic_scale: Overrides `scale`.
        site_ids: The id of each site, if they came from a site list.
        fleet: How many RABS there are. Each has a battery of its own.
        link_m: How far a RABS of a fleet sees the others.
        delay: By how many epochs the traffic that a policy sees is late. The same seed draws the
            same traffic at any delay.
    """

    name: str = "custom"
    sites: Floats = field(default_factory=_grid)
    traffic: str | Trace | TrafficModel = "paper"
    energy: EnergyModel = field(default_factory=EnergyModel)
    horizon: int = 48
    sigma: float = 1.3
    top_k: int = 8
    forecast: int = 0
    forecast_noise: float = 0.0
    start_site: int | tuple[int, ...] | None = None
    traffic_scale: float | None = None
    site_ids: tuple[str, ...] | None = None
    fleet: int = 1
    link_m: float = 500.0
    delay: int = 0
    # The positions as the sites' file gives them, if `sites` was given as `Sites`.
    _coordinates = cast("Coordinates | None", None)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.draw is not Scenario.draw:
            cls.draw = _reporting_late(cls.draw)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        if isinstance(listed := self.sites, Sites):
            object.__setattr__(self, "sites", listed.xy_m)
            object.__setattr__(self, "_coordinates", coordinates_of(listed))
        sites, horizon = checked_sites(self.sites), check_int("horizon", self.horizon, least=1)
        check_size({"epochs": horizon, "sites": len(sites)})
        checked = checked_limits(self, len(sites), horizon) | {
            "sites": sites,
            "horizon": horizon,
            "sigma": check_nonnegative("sigma", self.sigma, most=20),
            "forecast": check_int("forecast", self.forecast, most=_MOST_FORECAST),
            "forecast_noise": check_nonnegative("forecast_noise", self.forecast_noise, most=5),
            "delay": check_int("delay", self.delay, most=_MOST_DELAY),
            "link_m": self.link_m
            if self.link_m == math.inf
            else check_nonnegative("link_m", self.link_m),
        }
        if self.traffic_scale is not None:
            checked["traffic_scale"] = check_nonnegative(
                "traffic_scale", self.traffic_scale, positive=True
            )
        if self.site_ids is not None:
            checked["site_ids"] = Sites(self.site_ids, sites).ids
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.forecast_noise and not self.forecast:
            raise RabsError("forecast_noise needs a forecast. Set forecast to 1 or more.")
        if self.delay and self.forecast:
            raise RabsError(
                f"With delay={self.delay} a policy does not see the present, so it cannot have a "
                "forecast. Set delay or forecast to 0."
            )
        if isinstance(self.traffic, Trace):
            self._check_trace(self.traffic)
        elif not is_own_model(self.traffic):
            one_of("traffic model", self.traffic, MODELS)
        _ = self._model  # A trace shorter than the horizon fails here, not at the first reset.

    def _check_trace(self, trace: Trace) -> None:
        if trace.traffic.shape[1] != len(self.sites):
            raise RabsError(
                f"The trace has {trace.traffic.shape[1]} columns for {len(self.sites)} sites. "
                "Give the site list that belongs to it."
            )
        if self._overrides("draw") or self._overrides("window"):
            raise RabsError(
                f"{type(self).__name__} overrides draw or window, but a trace's episodes are "
                "always its own hours. Change the Trace instead."
            )

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Scenario, method)

    @cached_property
    def _model(self) -> TrafficSource:
        """What `traffic` names."""
        if isinstance(self.traffic, Trace):
            return TraceTraffic(self.traffic, self.horizon)
        if isinstance(self.traffic, str) and self.traffic in MODELS:
            return MODELS[self.traffic](self.sites, self.horizon, self.sigma)
        return FunctionTraffic(self.traffic, self.sites, self.horizon)

    @cached_property
    def _source(self) -> TrafficSource:
        """What `draw` gives."""
        return SubclassTraffic(self) if self._overrides("draw") else self._model

    @cached_property
    def scale(self) -> float:
        """The traffic that earns a reward of 1: by default, that of a typical best site."""
        return self.traffic_scale or self._source.scale

    def draw(self, rng: Rng | int) -> Instance:
        """Draw an instance as the env does, from a generator or a seed.

        From a trace, it is a training window.
        """
        if not isinstance(rng, Rng):
            rng = np.random.default_rng(check_int("seed", rng))
        traffic = np.empty((self.horizon, len(self.sites)))
        return self._instance(traffic, self._model.draw(rng, traffic))

    def window(self, start: int) -> Instance:
        """The instance that begins `start` hours after the first hour of the trace."""
        if not isinstance(self.traffic, Trace):
            raise RabsError("Only a trace has windows. Give a traffic file, or a seed instead.")
        last = len(self.traffic.traffic) - self.horizon
        if check_int("start", start) > last:
            raise RabsError(
                f"A window of {self.horizon} hours from start {start} runs past the trace's "
                f"{len(self.traffic.traffic)} hours. The last start is {last}."
            )
        hours = slice(start, start + self.horizon)
        return self._instance(self.traffic.traffic[hours], self.traffic.hours[hours])

    def _instance(self, traffic: Floats, hours: Any) -> Instance:
        late = self.delay and not self._overrides("draw")  # A subclass may yet change the traffic.
        return instance_on(self, traffic, hours, delayed(traffic, self.delay) if late else None)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.sites)} sites, {self.horizon} epochs>"


def _reporting_late(draw: Callable[..., Instance]) -> Callable[..., Instance]:
    """Wrap a subclass's `draw`, so that the scenario's delay applies to what that returns."""

    @wraps(draw)
    def wrapped(scenario: Scenario, *arguments: Any, **keywords: Any) -> Instance:
        instance = draw(scenario, *arguments, **keywords)
        if type(scenario).draw is not wrapped or not isinstance(instance, Instance):
            return instance
        if instance.reported is not None:
            raise RabsError(
                f"{type(scenario).__name__}.draw sets reported, but a scenario's reports follow "
                "from its delay. Play such instances with evaluate(policy, instances=...) or "
                'reset(options={"instance": ...}).'
            )
        if not scenario.delay:
            return instance
        return replace(instance, reported=delayed(instance.traffic, scenario.delay))

    return wrapped


def up_to_date(scenario: Scenario) -> Scenario:
    """Return the scenario or, if its traffic model has changed, a copy that follows the change."""
    sources = {scenario._model, scenario._source}
    if not any(each.has_changed() for each in sources if isinstance(each, OwnTraffic)):
        return scenario
    fresh = copy.copy(scenario)  # A subclass may have attributes that are not fields.
    for name in ("_model", "_source", "scale"):
        vars(fresh).pop(name, None)
    _ = fresh._model
    return fresh


def is_own_model(traffic: object) -> bool:
    return callable(traffic) or is_import(traffic)


def describe(scenario: Scenario, *, instances_only: bool = False) -> dict[str, Any]:
    """The settings as JSON values, with checksums in place of the arrays.

    `instances_only` leaves out those that have no effect on the instances drawn. Results and
    caches are keyed by these settings, so a traffic model that has changed since is refused.
    """
    unsaid = ["site_ids", "fleet", "link_m", *["delay"] * (not scenario.delay)]
    unsaid += ["name", *VIEW_SETTINGS] * instances_only
    names = [name for name in Scenario.__dataclass_fields__ if name not in unsaid]
    settings = {name: getattr(scenario, name) for name in names} | describe_layout(scenario)
    if isinstance(trace := scenario.traffic, Trace):
        digest = sha256(trace.traffic, trace.hours)
        settings["traffic"] = {"hours": len(trace.traffic), "sha256": digest}
    elif isinstance(own := scenario._source, OwnTraffic):
        if own.has_changed():
            raise RabsError(
                f"The traffic model {own.name} changed while it was in use, so its scale, fits "
                "and scores no longer belong together. Change it only between calls."
            )
        settings["traffic"] = {"model": own.name, "sha256": own.digest}
    if scenario.fleet > 1 and not instances_only:
        settings["link_m"] = scenario.link_m if math.isfinite(scenario.link_m) else "unlimited"
    return settings


def describe_layout(problem: Instance | Scenario) -> dict[str, Any]:
    """The settings that a scenario and its instances have in common. A fleet of one goes unsaid."""
    start = problem.start_site
    return {
        "sites": {"count": len(problem.sites), "sha256": sha256(problem.sites)},
        "energy": asdict(problem.energy),
        "horizon": problem.horizon,
        "start_site": list(start) if isinstance(start, tuple) else start,
    } | ({"fleet": problem.fleet} if problem.fleet > 1 else {})


def sha256(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()
