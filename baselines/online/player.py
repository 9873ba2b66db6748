"""All that an online baseline may know, and the base classes that hold it to that and fit it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from rabs_gym.baselines.online.fitting import (
    GRID_SEARCH,
    HILL_CLIMBING,
    Fit,
    Tuning,
    cached_fit,
    traffic_key,
)
from rabs_gym.baselines.online.late.prior import expected_from_report, prior_for
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import observe_locally
from rabs_gym.envs.local_observation import LocalObservation, decode_local_observation
from rabs_gym.envs.state import NO_SITE
from rabs_gym.problem.forecast import forecast_window
from rabs_gym.problem.layout import LAYOUT, Layout, same_layout
from rabs_gym.problem.ranking import Ranks, ranked
from rabs_gym.problem.rules import FLY, SLEEP, STAY
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Bools, Floats, Ints
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True)
class View:
    """One epoch of a batch of episodes, in raw units.

    There is a row for each RABS, and those of one episode are next to each other. There is a
    column for each action, sleep and docking included.

    Attributes:
        sites: Where each action ends.
        traffic: What it serves, as far as the player can tell; minus infinity if it is not allowed.
        cost_mj: What it takes, which for docking is mostly below 0; 0 if it is not allowed.
        forecast: For a row, the traffic of all sites from now to the end of the forecast, and the
            ranks in those epochs.
        demand: The reported traffic of each episode, at the points where it arises.
        local: What each RABS of a fleet observes.
        ranked: The columns of the flights.
    """

    epoch: int
    epochs_left: int
    spare_mj: Floats
    allowed: Bools
    sites: Ints
    traffic: Floats
    cost_mj: Floats
    forecast: Callable[[int], tuple[Floats, Ranks]]
    demand: Callable[[], Floats]
    fleet: int
    local: Callable[[], LocalObservation]
    ranked: slice

    @property
    def rest(self) -> int:
        """The action that serves nothing and is always allowed: docking, or else sleep."""
        return self.ranked.stop if self.allowed.shape[1] > self.ranked.stop else SLEEP


class OnlinePlayer(Player, ABC):
    """A baseline that decides from a `View` alone."""

    @abstractmethod
    def choose(self, view: View) -> Ints: ...

    def expect(self, reported: Floats, sites: Ints, hour: Floats, epoch: int) -> Floats:
        """Return the traffic that the view shows for the candidates: by default, their reports."""
        return reported

    def act(self, episodes: Episodes) -> Ints:
        epoch, allowed = int(episodes.state.epoch[0]), episodes.candidates.allowed.copy()
        scenario, candidates = episodes.scenario, episodes.candidates
        (sites, left_mj), spare_mj = episodes.outcomes(), episodes.state.spare_mj.copy()
        reported, hour = candidates.traffic, episodes.slots.hours[episodes.state.slot, epoch]
        expected = self.expect(reported, candidates.site, hour, epoch)
        traffic, flights = np.zeros(allowed.shape), slice(FLY, FLY + episodes.layout.top_k)
        traffic[:, STAY : flights.stop] = expected
        traffic = np.where(allowed, traffic, -np.inf)
        cost_mj = np.where(allowed, spare_mj[:, None] - left_mj, 0.0)

        def forecast(i: int) -> tuple[Floats, Ranks]:
            slot, noise = episodes.state.slot[i], scenario.forecast_noise
            window = forecast_window(episodes.slots.reported[slot], epoch, scenario.forecast, noise)
            ranks = episodes.slots.ranks[slot, epoch : epoch + len(window)].copy()
            if noise:
                ranks[1:] = ranked(window[1:], ranks.shape[1])[0]
            return window, ranks

        def demand() -> Floats:
            return episodes.slots.reported_demand[episodes.state.slot[:: episodes.fleet], epoch]

        def local() -> LocalObservation:
            obs = observe_locally(episodes)
            seen = decode_local_observation(obs, scenario.top_k, scenario.forecast)
            if expected is not reported:
                seen.own.traffic[:] = expected / scenario.scale
            return seen

        left, rows = episodes.horizon - epoch, (spare_mj, allowed, sites, traffic, cost_mj)
        return self.choose(
            View(epoch, left, *rows, forecast, demand, episodes.fleet, local, flights)
        )


class FittedPlayer(OnlinePlayer):
    """A baseline whose parameters are plain arrays, cached on disk for each scenario.

    If its fit holds a prior, it acts on the traffic to expect given a site's late report. That is
    a function of the site, the hour and the report, so all RABS of a fleet agree on it.
    """

    kind: ClassVar[str]
    scenario: Scenario | None = None
    fit: Fit

    @abstractmethod
    def make_fit(self, scenario: Scenario) -> Fit: ...

    @classmethod
    def using(cls, fit: Fit, scenario: Scenario) -> Self:
        """Return a player that has these parameters, and so needs no fitting."""
        player = cls()
        player.fit, player.scenario = fit, scenario
        return player

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        if self.scenario is None or not same_layout(self.scenario, episodes.layout):
            self.scenario = scenario = _with_layout(episodes.scenario, episodes.layout)
            self.fit = cached_fit(self.kind, scenario, self.fit_key, self.make_fit)

    def fit_key(self, scenario: Scenario) -> list[object]:
        """Return all that the fit depends on, as JSON values."""
        return traffic_key(scenario) + ([scenario.scale] if scenario.delay else [])

    def prior(self, scenario: Scenario) -> Fit:
        """Return the prior that belongs into the fit, with its unit, or none without a delay."""
        return prior_for(scenario) | {"scale": scenario.scale} if scenario.delay else {}

    def expect(self, reported: Floats, sites: Ints, hour: Floats, epoch: int) -> Floats:
        if "delay" not in self.fit:
            return reported
        expected = expected_from_report(self.fit, reported, sites, hour[:, None], epoch)
        return np.where(sites == NO_SITE, 0.0, expected)

    def tuning(self, scenario: Scenario) -> Tuning:
        """Return the way in which the parameters are chosen. Published scores depend on it."""
        return GRID_SEARCH if scenario.fleet == 1 else HILL_CLIMBING


def _with_layout(scenario: Scenario, layout: Layout) -> Scenario:
    """Return the scenario with the sites, horizon and battery of the instances being played."""
    if same_layout(scenario, layout):
        return scenario
    if isinstance(scenario.traffic, Trace) and not np.array_equal(scenario.sites, layout.sites):
        raise RabsError(
            "This baseline is fitted on the scenario's trace, which covers other sites than the "
            "instance. Give the scenario that the instance came from."
        )
    return replace(scenario, site_ids=None, **{name: getattr(layout, name) for name in LAYOUT})
