"""The `dead-reckoning` baseline: each RABS works out from memory what `central` would do."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.fitting import HILL_CLIMBING, Tuning
from rabs_gym.baselines.online.fleet.central import best_for_all
from rabs_gym.baselines.online.player import View
from rabs_gym.baselines.online.price import Choices, PriceRule, energy_price
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.local_observation import LocalObservation
from rabs_gym.envs.observation import Observation, flight_cost
from rabs_gym.envs.state import NO_SITE
from rabs_gym.problem.rules import FLY, SLEEP, STAY
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Bools, Floats, Ints

_ALLOWANCES = (0.0, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_ROUNDING = 1e-6  # Observations are float32.


class DeadReckoning(PriceRule):
    """Each RABS keeps track of all the others without seeing them, and plays its own part.

    All RABS see the same ranked sites and know where everyone starts. So each can apply the rule
    of `central` to the whole fleet, and update every position and spare as if the others obeyed.

    Only a RABS itself sees the traffic at a site that does not rank, so the common plan leaves
    such sites out. A RABS that the plan does not need may still serve where it is. It pays from
    an `allowance`, a part of its spare that the plan never counts on.

    In a fleet larger than `top_k`, the last RABS start at sites that do not rank, and nobody else
    can see where. They are left out of the plan, and serve only at their starts.
    """

    kind, memory = "dead-reckoning", True

    def tuning(self, scenario: Scenario) -> Tuning:
        return HILL_CLIMBING

    def choices(self, scenario: Scenario) -> Choices:
        return self.price_choices(scenario, scenario.scale) | {"allowance": _ALLOWANCES}

    def fit_key(self, scenario: Scenario) -> list[object]:
        return [*super().fit_key(scenario), scenario.scale]

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        super().begin(episodes, indices)
        self._fleet, self._horizon = episodes.fleet, episodes.horizon
        given = episodes.layout.start_site  # A setting of the scenario, which every RABS knows.
        self._starts = (
            None if given is None else episodes.units.positions[np.full(self._fleet, given)]
        )

    def choose(self, view: View) -> Ints:
        return self.decide(view.epoch, view.local(), view.allowed, view.fleet)

    def decide(self, epoch: int, seen: LocalObservation, allowed: Bools, group: int) -> Ints:
        """Return an action for each row of local observations and masks.

        The plan reads only those parts of an observation that are the same for a whole fleet. So
        each `group` of rows from one fleet shares a single copy of it, which saves time and
        changes no action.
        """
        own, common = seen.own, Observation(*(part[::group] for part in seen.own))
        if epoch == 0:
            self._remember_start(common)
        plan = self._advance(common).repeat(group, axis=0)
        positions, spares = (each.repeat(group, axis=0) for each in (self._positions, self._spares))

        rows, rabs = np.arange(len(plan)), seen.rabs.astype(np.int64)
        planned_for, column = rabs < plan.shape[1], np.minimum(rabs, plan.shape[1] - 1)
        actions = np.where(planned_for, plan[rows, column], SLEEP)

        # Of several RABS at one site, the planned one serves or, if there is none, the first.
        beside = (positions == own.position[:, None]).all(axis=2)
        taken = (beside & ((plan != SLEEP) | (np.arange(plan.shape[1]) < rabs[:, None]))).any(1)
        serve = own.cost[:, 0]
        allowance = own.spare * self._initial.repeat(group) - planned_for * spares[rows, column]
        worthwhile = own.traffic[:, 0] > energy_price(self.fit, own.spare, own.time_left) * serve
        actions[(actions == SLEEP) & ~taken & worthwhile & (allowance >= serve - _ROUNDING)] = STAY
        return np.where(allowed[rows, actions], actions, SLEEP)

    def _remember_start(self, first: Observation) -> None:
        """Set the position and spare of each RABS in the plan, in the observation's units."""
        starts = first.sites[:, 1 : 1 + self._fleet] if self._starts is None else self._starts
        self._positions = np.broadcast_to(starts, (len(first.sites), *starts.shape[-2:])).copy()
        self._initial = first.spare_per_epoch.astype(float) * self._horizon
        always_serving = np.minimum(first.cost[:, 0] * self._horizon, self._initial)
        self._budget = (self._initial - self.fit["allowance"] * always_serving)[:, None]
        self._spares: Floats = self._budget.repeat(starts.shape[-2], axis=1)

    def _advance(self, common: Observation) -> Ints:
        """Return the plan's action for each fleet and RABS, and move them all accordingly."""
        positions, spares = self._positions, self._spares
        ranked, serve = common.sites[:, 1:], common.cost[:, :1, None]
        dx, dy = (ranked[:, None, :, axis] - positions[:, :, None, axis] for axis in (0, 1))
        cost = serve + flight_cost(np.sqrt(dx * dx + dy * dy), serve)
        left = spares / np.maximum(self._budget, _ROUNDING)
        price = energy_price(self.fit, left, common.time_left[:, None])

        # A RABS stays at a ranked site by flying to it, so the column for staying has no worth.
        fleets, members, top_k = cost.shape
        worth = np.zeros((fleets, members, FLY + top_k))
        gain = common.traffic[:, None, 1:] - price[..., None] * cost
        worth[..., FLY:] = gain * (cost <= spares[..., None] + _ROUNDING)
        sites = np.tile([NO_SITE] * FLY + [*range(top_k)], (fleets * members, 1))
        plan = best_for_all(worth.reshape(sites.shape), sites, members).reshape(fleets, members)

        fleet, member = np.nonzero(plan != SLEEP)
        rank = plan[fleet, member] - FLY
        positions[fleet, member] = ranked[fleet, rank]
        spares[fleet, member] -= cost[fleet, member, rank]
        return plan
