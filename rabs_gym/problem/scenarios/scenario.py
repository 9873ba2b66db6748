"""A family of instances, and what a policy gets to see of them."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.coordinates import Coordinates
from rabs_gym.problem.energy import EnergyModel
from rabs_gym.problem.instance import Instance, delayed, instance_on
from rabs_gym.problem.layout import Layout, demand_points, describe_layout, sha256
from rabs_gym.problem.radio import at_sites, radio_of
from rabs_gym.problem.rules import check_docks
from rabs_gym.problem.settings import setting, settings_in, stated
from rabs_gym.problem.sites import Sites, coordinates_of
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.own import FunctionTraffic, OwnTraffic, SubclassTraffic, TrafficModel
from rabs_gym.problem.traffic.synthetic import MODELS, Rng, TrafficSource
from rabs_gym.problem.traffic.windows import TraceTraffic
from rabs_gym.support.checks import Floats, check_int, check_nonnegative, check_size, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import is_import

_SAMPLED_HOURS = 1000


def _site_indices(text: str) -> int | list[int]:
    try:
        sites = [int(site) for site in text.split(",")]
    except ValueError:
        raise ValueError("give a site's index, or one for each RABS with commas") from None
    return sites if len(sites) > 1 else sites[0]


def _check_distance(name: str, value: object) -> float:
    return math.inf if value == math.inf else check_nonnegative(name, value)


def _grid() -> Floats:
    ticks = np.linspace(0, 2000, 11)
    return np.array([(x, y) for y in ticks for x in ticks])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Layout):
    """Checked settings from which instances are drawn. Get one from `make_scenario`.

    Attributes:
        name: A label for results.
        sites: Positions in metres, shape (sites, 2).
        traffic: "paper", "hotspots", "commute", a trace with a column for each site or point, or
            your own `model(rng, sites_m, horizon)`, as it is or as "module:name".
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

    name: str = "custom"
    sites: Floats = field(default_factory=_grid)
    traffic: str | Trace | TrafficModel = "paper"
    energy: EnergyModel = field(default_factory=EnergyModel)
    horizon: int = setting(48, "Epochs in an episode.")
    sigma: float = setting(
        1.3, "Spread of synthetic traffic between sites.", partial(check_nonnegative, most=20)
    )
    top_k: int = setting(8, "How many of an epoch's best sites the RABS may fly to.")
    forecast: int = setting(
        0, "How many later epochs a policy sees.", partial(check_int, most=1000), only_seen=True
    )
    forecast_noise: float = setting(
        0.0,
        "Spread of the forecast's log error one epoch ahead.",
        partial(check_nonnegative, most=5),
        only_seen=True,
    )
    start_site: int | tuple[int, ...] | None = setting(
        None,
        "Index of the first site among those kept; for a fleet, I,J,K (default: the busiest).",
        parse=_site_indices,
    )
    traffic_scale: float | None = setting(
        None,
        "The traffic that earns a reward of 1 (default: that of a typical best site).",
        partial(check_nonnegative, positive=True),
        only_seen=True,
    )
    site_ids: tuple[str, ...] | None = None
    fleet: int = setting(1, "How many RABS there are.")
    link_m: float = setting(
        500.0, "How far a RABS of a fleet sees the others.", _check_distance, only_seen=True
    )
    delay: int = setting(
        0, "By how many epochs a policy sees the traffic late.", partial(check_int, most=10**6)
    )
    # The positions as the sites' file gives them, if `sites` was given as `Sites`.
    _coordinates = cast("Coordinates | None", None)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.draw is not Scenario.draw:
            cls.draw = _reporting_late(cls.draw)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        if isinstance(listed := self.sites, Sites):
            self._store(sites=listed.xy_m, _coordinates=coordinates_of(listed))
        columns, horizon = self._check_places(), check_int("horizon", self.horizon, least=1)
        check_size({"epochs": horizon, "sites": max(len(sites := self.sites), columns)})
        ids = None if self.site_ids is None else Sites(self.site_ids, sites).ids
        self._check_layout(horizon=horizon, site_ids=ids)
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
        if self.docks:  # A dock that can serve only itself is a mistake, unless it has demand.
            worth_serving = ~np.isin(np.arange(len(sites)), self.docks)
            if isinstance(self.traffic, Trace):
                worth_serving = at_sites(self, self.traffic.traffic.sum(axis=0)) > 0
            check_docks(self, worth_serving)
        if self.range_m is not None:  # A range that reaches no demand, or too much, fails here.
            radio_of(self)
        _ = self._model  # A trace shorter than the horizon fails here, not at the first reset.

    def _check_trace(self, trace: Trace) -> None:
        if trace.traffic.shape[1] != (count := len(demand_points(self))):
            what = "sites" if self.points is None else "points"
            raise RabsError(
                f"The trace has {trace.traffic.shape[1]} columns for {count} {what}. "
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
            return MODELS[self.traffic](demand_points(self), self.horizon, self.sigma)
        return FunctionTraffic(self.traffic, demand_points(self), self.horizon)

    @cached_property
    def _source(self) -> TrafficSource:
        """What `draw` gives."""
        return SubclassTraffic(self) if self._overrides("draw") else self._model

    @cached_property
    def _typical_best(self) -> float:
        """What a RABS serves at an epoch's best site, on average over training traffic."""
        if self.range_m is None:
            return self._source.scale
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(4,)))
        if isinstance(self._source, TraceTraffic):
            known = self._source.known_hours
            samples = [known[rng.permutation(len(known))[:_SAMPLED_HOURS]]]
        else:
            samples = [self.draw(rng).traffic for _ in range(-(-_SAMPLED_HOURS // self.horizon))]
        return float(np.mean([at_sites(self, each).max(axis=1) for each in samples])) or 1.0

    @cached_property
    def scale(self) -> float:
        """The traffic that earns a reward of 1: by default, that of a typical best site."""
        return self.traffic_scale or self._typical_best

    def draw(self, rng: Rng | int) -> Instance:
        """Draw an instance as the env does, from a generator or a seed.

        From a trace, it is a training window.
        """
        if not isinstance(rng, Rng):
            rng = np.random.default_rng(check_int("seed", rng))
        traffic = np.empty((self.horizon, len(demand_points(self))))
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

    def _instance(self, traffic: Floats, hours: ArrayLike) -> Instance:
        late = self.delay and not self._overrides("draw")  # A subclass may yet change the traffic.
        return instance_on(self, traffic, hours, delayed(traffic, self.delay) if late else None)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.sites)} sites, {self.horizon} epochs>"


# These settings say what a policy sees of an instance, and have no effect on the instance itself.
VIEW_SETTINGS = tuple(name for name, each in settings_in(Scenario).items() if each.only_seen)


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
    for name in ("_model", "_source", "_typical_best", "scale"):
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
    unsaid = ["site_ids", "fleet", "link_m", *["name", *VIEW_SETTINGS] * instances_only]
    settings = {name: v for name, v in stated(scenario, Scenario).items() if name not in unsaid}
    settings |= describe_layout(scenario)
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
