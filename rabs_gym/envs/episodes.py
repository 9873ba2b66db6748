"""A batch of running episodes: the state behind every env, replays and evaluation."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.actions import not_an_action, public_shape
from rabs_gym.envs.fused_step import fused_step
from rabs_gym.envs.local_observation import nearest_others, write_others
from rabs_gym.envs.observation import Float32s, observation_size, write_forecast, write_present
from rabs_gym.problem import energy as model
from rabs_gym.problem.instance import Instance, instance_on, seen_traffic
from rabs_gym.problem.ranking import rank_episodes, start_sites
from rabs_gym.problem.rules import (
    NO_SITE,
    cost_table,
    count_once,
    list_candidates,
    serve_actual,
    take_actions,
    used_j,
)
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import for_arguments, kernel

REWARDS = ("team", "own", "difference")
_NO_FORECAST = Scenario()
_MOST_TABULATED = 256  # A larger table of costs would fall out of the processor's cache.
_Group = tuple[Any, ...]


class Episodes:
    """`count` episodes with one layout. Each plays the traffic in one *slot*, which they may share.

    The state has a row for each RABS: those of episode `e` begin at row `e * fleet`. `layout`
    gives the sites, horizon, energy, fleet and start. `scenario` gives the forecast, the link and
    the traffic scale. Call `refresh` after `begin` or `act` to bring the candidates up to date.

    Candidates, ranks and observations come from `reported`, and only `served` from `traffic`.
    Unless it `has_reports`, the two are one array.
    """

    has_reports = False  # Users' older pickles do not have it.

    def __init__(
        self, layout: Instance | Scenario, scenario: Scenario, count: int, slots: int, reports: bool
    ) -> None:
        self.layout, self.scenario, self.count, self.has_reports = layout, scenario, count, reports
        self.horizon, self.fleet = horizon, fleet = layout.horizon, layout.fleet
        self.sites = np.array(layout.sites)  # Writable, so that copies run the same machine code.
        self.serve_mj = model.serve_mj(layout.energy)
        self.flight_mj_per_m = model.flight_mj_per_m(layout.energy)
        self.initial_spare_mj = model.spare_mj(layout.energy, horizon)
        self._idle_mj = model.idle_mj(layout.energy)

        low, high = self.sites.min(axis=0), self.sites.max(axis=0)
        half_side_m = float((high - low).max()) / 2
        self.positions = np.zeros((len(self.sites) + 1, 2), np.float32)
        self.positions[:-1] = np.clip((self.sites - (low + high) / 2) / (half_side_m or 1), -1, 1)
        self.unit_mj = max(self.serve_mj + half_side_m * self.flight_mj_per_m, 1.0)
        rows = count * fleet
        self._obs_shape = (rows, observation_size(layout.top_k, scenario.forecast))

        ranked = (slots, horizon, min(layout.top_k, len(self.sites)))
        self.traffic = np.empty((slots, horizon, len(self.sites)))
        self.ranks, self._ranked_traffic = np.empty(ranked, np.int32), np.empty(ranked)
        self._starts = np.empty((slots, fleet), np.int64)
        self._hours = np.full((slots, horizon), np.nan)
        self._clock = np.empty((slots, horizon + 1, 2), np.float32)

        self.slot, self.site = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
        self.epoch = np.full(rows, horizon, np.int64)
        self.spare_mj, self.served = np.zeros(rows), np.zeros(rows)
        self.crowd = np.zeros(rows, np.int64)  # How many served where this one just did, or 0.
        self.refused = np.zeros(rows, bool)
        self.history = np.zeros((horizon, rows), np.int16)
        self.fleet_served = self.served if fleet == 1 else np.zeros(count)
        self._serving = np.zeros(len(self.sites) if fleet > 1 else 0, np.int64)

        candidates = (rows, layout.top_k + 1)
        self.candidate_site = np.full(candidates, NO_SITE, np.int64)
        self.candidate_traffic = np.zeros(candidates)
        self.candidate_cost_mj = np.full(candidates, np.inf)
        self.allowed = np.zeros((rows, layout.top_k + 2), bool)
        self._actions = layout.top_k + 2

        # The kernels' arguments, in groups. No array is ever replaced.
        self._state: _Group = self.epoch, self.site, self.spare_mj
        self._outcome: _Group = self.served, self.crowd, self.refused, self.history
        self._candidates: _Group = (
            self.candidate_site,
            self.candidate_traffic,
            self.candidate_cost_mj,
        )
        self._acting: _Group = *self._candidates, self.allowed, *self._state, *self._outcome
        reported = np.empty_like(self.traffic) if reports else self.traffic
        self._world: _Group = self.sites, reported, self.ranks, self._ranked_traffic
        tabulated = len(self.sites) <= min(rows, _MOST_TABULATED)
        rates = self.serve_mj, self.flight_mj_per_m
        self._rates: _Group = *rates, cost_table(self.sites[: None if tabulated else 0], *rates)
        self._lone: Any = None

    @classmethod
    def of(cls, instances: Sequence[Instance], scenario: Scenario = _NO_FORECAST) -> "Episodes":
        """One episode for each instance, at its start. They must have the same layout."""
        reports = any(instance.reported is not None for instance in instances)
        episodes = cls(instances[0], scenario, len(instances), len(instances), reports)
        for slot, instance in enumerate(instances):
            episodes.traffic[slot] = instance.traffic
            if reports:
                episodes.reported[slot] = seen_traffic(instance)
        episodes.index_slots(slice(None), np.array([instance.hours for instance in instances]))
        everyone = np.arange(len(instances))
        episodes.begin(everyone, everyone)
        episodes.refresh()
        return episodes

    @property
    def reported(self) -> Floats:
        """The traffic that policies are shown, for each slot."""
        return self._world[1]

    def index_slots(self, slots: slice, hours: Floats) -> None:
        """Rank the reports that were just written to slots, and set their starts and clocks."""
        traffic, ranks = self.reported[slots], self.ranks[slots]
        rank_episodes(traffic, ranks, self._ranked_traffic[slots])
        self._starts[slots] = start_sites(traffic, ranks, self.fleet, self.layout.start_site)
        if (hours != self._hours[slots]).any():
            self._hours[slots] = hours
            angle = np.concatenate([hours, hours[..., -1:] + 1], axis=-1) * (np.pi / 12)
            self._clock[slots, :, 0], self._clock[slots, :, 1] = np.sin(angle), np.cos(angle)

    def begin(self, which: Ints, slots: Ints) -> None:
        """Put some episodes at the start of the given slots."""
        outcome: _Group = self.served, self.crowd, self.refused, self.fleet_served
        _begin(which, slots, self._starts, self.initial_spare_mj, self.slot, *self._state, *outcome)

    def act(self, actions: Ints) -> None:
        """Play an epoch of every unfinished episode, with an action for each row."""
        if not take_actions(actions, *self._acting):
            outside = (actions < 0) | (actions >= self.allowed.shape[1])
            raise not_an_action(int(actions[outside][0]), self.layout.top_k)
        if self.has_reports:
            self._serve_actual()
        if self.fleet > 1:
            count_once(self.site, self.served, self.crowd, self.fleet_served, self._serving)

    def _serve_actual(self) -> None:
        serve_actual(self.traffic, self.slot, self.epoch, self.site, self.crowd, self.served)

    def refresh(self) -> None:
        rows = self.slot, *self._state, *self._candidates, self.allowed
        list_candidates(*self._world, *self._rates, *rows)

    def observe(self) -> Float32s:
        """A new array with what every RABS would observe alone."""
        obs, rows = np.empty(self._obs_shape, np.float32), (self.slot, *self._state)
        write_present(obs, self.positions, self._clock, *self._units, *rows, *self._candidates)
        if self.scenario.forecast:
            self._add_forecast(obs)
        return obs

    def step_alone(self, action: int) -> tuple[Float32s, NDArray[np.int8], tuple[Any, ...]]:
        """`act`, `refresh` and `observe` for a batch of one RABS: see `fused_step`."""
        obs, mask = np.empty(self._obs_shape[1], np.float32), np.empty(self._actions, np.int8)
        if self._lone is None:
            rows = self.slot, *self._state, *self._outcome, *self._candidates, self.allowed
            numbers = *self._rates, *self._units, self._idle_mj
            fixed: _Group = *self._world, self.positions, self._clock, *rows, *numbers
            self._lone = partial(for_arguments(fused_step, *fixed, action, obs, mask), *fixed)
        outcome = self._lone(action, obs, mask)
        if self.has_reports:
            self._serve_actual()
            outcome = self.served.item(), *outcome[1:]
        if self.scenario.forecast:
            self._add_forecast(obs[None])
        return obs, mask, outcome

    @cached_property
    def _units(self) -> _Group:
        return float(self.scenario.scale), self.unit_mj, self.initial_spare_mj

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lone": None}  # It points at machine code.

    def _add_forecast(self, obs: Float32s) -> None:
        settings = self.scenario.scale, self.scenario.forecast, self.scenario.forecast_noise
        rows = self.slot, self.epoch, self.candidate_site
        write_forecast(obs, self.positions, self.reported, self.ranks, *settings, *rows)

    def hour_of_day(self) -> Floats:
        """Return the hour of day of each row's current epoch. No episode may have ended."""
        return self._hours[self.slot, self.epoch]

    def neighbours(self) -> Ints:
        """For each RABS, the rows of the others that it sees."""
        return nearest_others(self.sites, self.site, self.fleet, self.scenario.link_m)

    def observe_locally(self, own: Float32s | None = None) -> Float32s:
        """What every RABS of a fleet observes. `own` saves calling `observe` again."""
        return write_others(self.observe() if own is None else own, self.neighbours(), self.fleet)

    def rewards(self, kind: str) -> Floats:
        """Return each RABS's reward for the last epoch, of the kind "own" or "difference"."""
        served = self.served
        if kind == "difference":  # Without one of two at a site, the other would serve it all.
            served = served * (self.crowd == 1)
        return served / self.scenario.scale

    def used_j(self, epoch: Any, spare_mj: Any) -> Any:
        return used_j(self.initial_spare_mj, self._idle_mj, epoch, spare_mj)

    def instance(self, i: int) -> Instance:
        """The problem that episode `i` is playing."""
        slot = self.slot[i * self.fleet]
        reported = self.reported[slot] if self.has_reports else None
        return instance_on(self.layout, self.traffic[slot], self._hours[slot], reported)

    def actions(self, i: int) -> list[Any]:
        """What episode `i` has been asked to do so far; for a fleet, a row for each epoch."""
        first = i * self.fleet
        return public_shape(self.history[: self.epoch[first], first : first + self.fleet]).tolist()


@kernel
def _begin(
    which: Ints,
    slots: Ints,
    starts: Ints,
    initial_spare_mj: float,
    slot: Ints,
    epoch: Ints,
    site: Ints,
    spare_mj: Floats,
    served: Floats,
    crowd: Ints,
    refused: NDArray[np.bool_],
    fleet_served: Floats,
) -> None:
    for i, episode in enumerate(which):
        fleet_served[episode] = 0.0
        for rabs in range(starts.shape[1]):
            row = episode * starts.shape[1] + rabs
            slot[row], epoch[row], site[row] = slots[i], 0, starts[slots[i], rabs]
            spare_mj[row], served[row], crowd[row], refused[row] = initial_spare_mj, 0.0, 0, False
