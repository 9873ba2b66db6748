"""A batch of running episodes, which stands behind every env, replay and score."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rabs_gym.envs import state as kernels
from rabs_gym.envs.actions import not_an_action, public_shape
from rabs_gym.envs.slots import Slots
from rabs_gym.envs.state import NO_SITE, Candidates, State
from rabs_gym.envs.units import Units, units_of
from rabs_gym.problem.instance import Instance, instance_on, seen_traffic
from rabs_gym.problem.layout import Layout
from rabs_gym.problem.radio import Radio, radio_of
from rabs_gym.problem.rules import cost_table, rules_of, spare_after, spare_after_docking
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import unchecked

_NO_FORECAST = Scenario()
_MOST_TABULATED = 256  # A larger table of costs would fall out of the processor's cache.
_begin, _list_candidates = unchecked(kernels.begin), unchecked(kernels.list_candidates)
_take_actions, _count_once = unchecked(kernels.take_actions), unchecked(kernels.count_once)
_serve_actual = unchecked(kernels.serve_actual)


class Episodes:
    """`count` episodes with one layout. A single RABS is a fleet of one.

    Call `refresh` after `begin` or `act` to bring the candidates up to date. The arrays are
    changed in place, and never replaced.

    Attributes:
        scenario: It says what a policy sees: the forecast, the link and the unit of traffic.
        fleet_served: What each episode's whole fleet served in the last epoch.
    """

    def __init__(self, layout: Layout, scenario: Scenario, count: int, slots: Slots) -> None:
        self.layout, self.scenario, self.count, self.slots = layout, scenario, count, slots
        self.horizon, self.fleet, self.rules = layout.horizon, layout.fleet, rules_of(layout)
        rows, sites = count * layout.fleet, len(layout.sites)
        self.state, self.candidates = State.ended(layout, rows), Candidates.none(layout, rows)
        self.fleet_served = self.state.served if layout.fleet == 1 else np.zeros(count)
        tabulated = sites <= min(rows, _MOST_TABULATED)
        self.costs_mj = cost_table(self.rules) if tabulated else np.empty((0, 0))
        self._serving = np.zeros(sites if layout.fleet > 1 else 0, np.int64)

    @classmethod
    def of(cls, instances: Sequence[Instance], scenario: Scenario = _NO_FORECAST) -> "Episodes":
        """Return an episode for each instance, at its start. They must have the same layout."""
        layout, reports = instances[0], any(each.reported is not None for each in instances)
        slots = Slots.empty(layout, len(instances), reports=reports)
        for slot, instance in enumerate(instances):
            slots.demand[slot] = instance.traffic
            if reports:
                slots.reported_demand[slot] = seen_traffic(instance)
        slots.prepare(layout, slice(None), np.array([instance.hours for instance in instances]))
        episodes, everyone = cls(layout, scenario, len(instances), slots), np.arange(len(instances))
        episodes.begin(everyone, everyone)
        episodes.refresh()
        return episodes

    @cached_property
    def units(self) -> Units:
        """They wait until they are needed, since a user's traffic model takes long to measure."""
        return units_of(self.layout, self.scenario.scale)

    @cached_property
    def radio(self) -> Radio:
        return radio_of(self.layout)

    def begin(self, which: Ints, slots: Ints) -> None:
        """Put some episodes at the start of the given slots."""
        _begin(self.rules, self.slots.starts, self.state, _contiguous(which), _contiguous(slots))
        self.fleet_served[which] = 0.0

    def act(self, actions: Ints) -> None:
        """Play an epoch of every unfinished episode, with an action for each RABS."""
        if not _take_actions(self.rules, self.state, self.candidates, _contiguous(actions)):
            outside = (actions < 0) | (actions >= self.candidates.allowed.shape[1])
            raise not_an_action(int(actions[outside][0]), self.layout)
        if self.slots.has_reports:
            self.serve_actual()
        if self.fleet > 1 and self.layout.range_m is None:
            _count_once(self.state, self.fleet_served, self._serving)
        elif self.fleet > 1:
            served = self.radio.served(*self.last_epoch())
            self.state.served[:], self.fleet_served[:] = served.ravel(), served.sum(axis=1)

    def last_epoch(self) -> tuple[Floats, Ints]:
        """Return each episode's demand in the epoch just played, and where its RABS served."""
        state, first = self.state, slice(None, None, self.fleet)
        sites = np.where(state.servers_at_site > 0, state.site, NO_SITE).reshape(-1, self.fleet)
        return self.slots.demand[state.slot[first], state.epoch[first] - 1], sites

    def serve_actual(self) -> None:
        """Correct what was served. The rules run on the reports, so that no policy sees more."""
        _serve_actual(self.slots.traffic, self.state)

    def refresh(self) -> None:
        _list_candidates(self.rules, self.costs_mj, self.slots, self.state, self.candidates)

    def outcomes(self) -> tuple[Ints, Floats]:
        """Return the site and the spare that each allowed action would leave each RABS."""
        rules, here, spare_mj = self.rules, self.state.site[:, None], self.state.spare_mj[:, None]
        sites = [here, self.candidates.site]
        left_mj = [spare_after(spare_mj, mj) for mj in (rules.sleep_mj, self.candidates.cost_mj)]
        if self.layout.docks:
            sites.append(rules.dock_of[here])
            left_mj.append(spare_after_docking(rules, spare_mj, here))
        return np.concatenate(sites, axis=1), np.concatenate(left_mj, axis=1)

    def instance(self, i: int) -> Instance:
        """Return the problem that episode `i` is playing."""
        slots, slot = self.slots, self.state.slot[i * self.fleet]
        reported = slots.reported_demand[slot] if slots.has_reports else None
        return instance_on(self.layout, slots.demand[slot], slots.hours[slot], reported)

    def actions(self, i: int) -> list[Any]:
        """Return what episode `i` has been asked to do; for a fleet, a row for each epoch."""
        rows = slice(i * self.fleet, (i + 1) * self.fleet)
        return public_shape(self.state.history[: self.state.epoch[rows.start], rows]).tolist()


def _contiguous(values: Ints) -> Ints:
    """Return a caller's whole numbers in the one form that an `unchecked` kernel may get."""
    return np.ascontiguousarray(values, np.int64)
