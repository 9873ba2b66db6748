"""Turns a forecast into an instance, and solves it without needless flights."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_sites
from rabs_gym.baselines.oracles.methods import solve, solve_quickly
from rabs_gym.baselines.oracles.plan import ROUNDING, Plan, played_plan
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance, instance_on
from rabs_gym.problem.layout import MOST_TOP_K
from rabs_gym.problem.radio import NOBODY, radio_of
from rabs_gym.problem.rules import FLY, SLEEP, STAY, home_mj, is_allowed, move_mj, rules_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

# With a fleet or with docks, the solver slows with the square of the sites that it may fly to.
_NARROW_TOP_K, _RANKS_FOR_EACH_RABS = 128, 4
_MOST_TOLLED = 4_000_000  # RABS times hours times points, for which the route bound takes a minute.


def forecast_instance(
    scenario: Scenario, forecast: Floats, hours: Ints, top_k: int | None
) -> Instance:
    """Return the problem of serving a forecast, by default from a dock or its best fixed sites.

    The scenario's own `top_k` limits what a policy sees, and a planner sees everything. So without
    a `top_k` here, a RABS may fly to as many sites as the solver can take.
    """
    start, fleet = scenario.start_site, scenario.fleet
    if start is None and scenario.docks:
        start = scenario.docks[0]
    elif start is None:
        start = tuple(fixed_sites(scenario, forecast, fleet).tolist())
    if top_k is None:
        narrow = max(_NARROW_TOP_K, _RANKS_FOR_EACH_RABS * fleet)
        top_k = min(len(scenario.sites), narrow if fleet > 1 or scenario.docks else MOST_TOP_K)
        if top_k < len(scenario.sites):  # Sites that are out of range must not use up the ranks.
            _, points = radio_of(scenario).at(np.flatnonzero(_in_range(scenario, np.unique(start))))
            forecast = forecast * np.isin(np.arange(forecast.shape[1]), points)
    return replace(instance_on(scenario, forecast, hours), top_k=top_k, start_site=start)


def _in_range(scenario: Scenario, starts: Ints) -> np.ndarray:
    """Return which sites can be served from a start, or from a dock that a RABS can get to."""
    rules, sites = rules_of(scenario), np.arange(len(scenario.sites))

    def served_from(origins: Ints, spare_mj: float) -> np.ndarray:
        costs_mj = move_mj(rules, origins[:, None], sites)
        return is_allowed(spare_mj, costs_mj, home_mj(rules, sites)).any(axis=0)

    reached, docks = served_from(starts, rules.initial_spare_mj), starts[:0]
    while scenario.docks and len(
        more := np.setdiff1d(rules.dock_of[np.r_[starts, sites[reached]]], docks)
    ):
        reached, docks = reached | served_from(more, rules.full_spare_mj), np.r_[docks, more]
    return reached


def skips_route_bound(instance: Instance) -> bool:
    """Return whether a schedule makes do with a looser bound, to save minutes."""
    large = instance.range_m is not None and instance.fleet * instance.traffic.size > _MOST_TOLLED
    return instance.fleet > 1 and (large or bool(instance.docks))


def solve_forecast(instance: Instance, time_limit_s: float | None, quick: bool = True) -> Plan:
    """Return a plan that serves as much as the solver's, without needless flights or sleep.

    The solvers count forecast traffic alone. So with energy to spare, two RABS may swap sites for
    nothing, and one may sleep through an hour whose forecast of 0 may well be wrong.
    """
    solved = (solve_quickly if quick else solve)(instance, time_limit_s=time_limit_s)
    plans = [
        played_plan(instance, actions, solved.upper_bound, method=solved.method)
        for actions in _simpler_actions(instance, solved)
    ]
    most = max(plan.served for plan in (solved, *plans))
    best = (plan for plan in (solved, *plans) if plan.served >= most * (1 - ROUNDING))
    actions = _serve_with_leftover_battery(instance, min(best, key=lambda plan: plan.energy_j))
    return played_plan(instance, actions, solved.upper_bound, method=solved.method)


def _serve_with_leftover_battery(instance: Instance, plan: Plan) -> Ints:
    """Return the actions with each sleep turned into service, as far as the battery allows."""
    rules, played = rules_of(instance), replay(instance, plan.actions)
    tables = plan.actions, played.sites[1:], np.rint(played.spare_j[1:] * 1000), played.charging
    actions, sites, spare_mj, charging = (np.reshape(each, (-1, instance.fleet)) for each in tables)
    extra_mj = rules.serve_mj - rules.sleep_mj
    for epoch, rabs in np.argwhere(actions == SLEEP):
        serving = (actions[epoch] != SLEEP) & ~charging[epoch]
        later_mj, kept_mj = spare_mj[epoch:, rabs], home_mj(rules, sites[epoch:, rabs])
        covered = sites[epoch, rabs] in sites[epoch, serving]
        if covered or not is_allowed(later_mj, extra_mj, kept_mj).all():
            continue
        if instance.capacity:  # It may draw more from the others than it can carry.
            others, own = [np.where(serving, sites[epoch], NOBODY)], sites[[epoch]][:, [rabs]]
            if radio_of(instance).added(instance.traffic[[epoch]], others, rabs, own).item() < 0:
                continue
        actions[epoch, rabs] = STAY
        later_mj -= extra_mj
    return actions.reshape(np.shape(plan.actions))


def _simpler_actions(instance: Instance, plan: Plan) -> Iterator[Ints]:
    """Yield the actions of staying put, and those of the plan with its sites shared out again."""
    staying = np.where(instance.site_traffic[:, list(instance.starts)] > 0, STAY, SLEEP)
    yield staying.reshape(np.shape(plan.actions))
    if instance.fleet > 1:
        yield _with_shortest_flights(instance, plan)


def _with_shortest_flights(instance: Instance, plan: Plan) -> Ints:
    """Return actions that serve the plan's sites in each hour with that hour's shortest flights."""
    from scipy.optimize import linear_sum_assignment

    played, dock_of = replay(instance, plan.actions), rules_of(instance).dock_of
    here, actions = np.array(instance.starts), np.where(played.charging, played.actions, SLEEP)
    for epoch, (ranks, docked) in enumerate(zip(instance.ranks, played.charging, strict=True)):
        here[docked], free = dock_of[here[docked]], np.flatnonzero(~docked)
        wanted = np.unique(played.sites[epoch + 1][played.traffic[epoch] > 0])
        distances_m = np.linalg.norm(
            instance.sites[here[free], None] - instance.sites[wanted], axis=2
        )
        # Of equally short ways, take one in which a RABS that is already there stays.
        movers, targets = linear_sum_assignment(distances_m + 1e-3 * (here[free, None] != wanted))
        for rabs, site in zip(free[movers], wanted[targets], strict=True):
            if site == here[rabs]:
                actions[epoch, rabs] = STAY
            elif site in ranks:
                actions[epoch, rabs], here[rabs] = FLY + np.argmax(ranks == site), site
    return actions
