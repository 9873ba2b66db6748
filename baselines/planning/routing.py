"""Turns a forecast into an instance, and solves it without needless flights."""

from collections.abc import Iterator

import numpy as np

from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.plan import ROUNDING, Plan, played_plan
from rabs_gym.envs.trajectory import replay, timetable
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import MOST_TOP_K
from rabs_gym.problem.rules import FLY, SLEEP, STAY, flight_mj, is_allowed, rules_of, spare_after
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

# A fleet's solver slows with the square of the sites that it may fly to.
_LEAST_FLEET_TOP_K, _RANKS_FOR_EACH_RABS = 128, 4


def fixed_sites(traffic: Floats, count: int) -> Ints:
    """Return the best sites for fixed cells, best first: those with the most traffic in all."""
    return np.argsort(-traffic.sum(axis=0), kind="stable")[:count]


def forecast_instance(
    scenario: Scenario, forecast: Floats, hours: Ints, top_k: int | None
) -> Instance:
    """Return the problem of serving a forecast, by default from its best fixed sites.

    The scenario's own `top_k` limits what a policy sees, and a planner sees everything. So without
    a `top_k` here, a RABS may fly to as many sites as the solver can take.
    """
    start, fleet = scenario.start_site, scenario.fleet
    if start is None:
        start = tuple(fixed_sites(forecast, fleet).tolist())
    if top_k is None:
        most = MOST_TOP_K if fleet == 1 else max(_LEAST_FLEET_TOP_K, _RANKS_FOR_EACH_RABS * fleet)
        top_k = min(len(scenario.sites), most)
        if top_k < len(scenario.sites):  # Sites that are out of range must not use up the ranks.
            forecast = forecast * _in_range(scenario, np.unique(start))
    return Instance(scenario.sites, forecast, scenario.energy, top_k, start, hours, fleet)


def _in_range(scenario: Scenario, starts: Ints) -> np.ndarray:
    """Return which sites the spare can reach from one of the starts."""
    rules = rules_of(scenario)
    dx_m, dy_m = rules.places[:, starts, None] - rules.places[:, None]
    return is_allowed(rules.initial_spare_mj, flight_mj(rules, dx_m, dy_m)).any(axis=0)


def solve_forecast(instance: Instance, time_limit_s: float | None) -> Plan:
    """Return a plan that serves as much as the solver's, without needless flights or sleep.

    The solvers count forecast traffic alone. So with energy to spare, two RABS may swap sites for
    nothing, and one may sleep through an hour whose forecast of 0 may well be wrong.
    """
    solved = solve(instance, time_limit_s=time_limit_s)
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
    rules, table = rules_of(instance), timetable(instance, plan.actions)
    actions = np.reshape(plan.actions, table.serving.shape)
    left_mj = np.rint(table.battery_j[-1] * 1000)
    for epoch, rabs in np.argwhere(~table.serving):
        sites = table.sites[epoch + 1]
        covered = sites[rabs] in sites[actions[epoch] != SLEEP]
        if not covered and is_allowed(left_mj[rabs], rules.serve_mj):
            actions[epoch, rabs] = STAY
            left_mj[rabs] = spare_after(left_mj[rabs], rules.serve_mj)
    return actions.reshape(np.shape(plan.actions))


def _simpler_actions(instance: Instance, plan: Plan) -> Iterator[Ints]:
    """Yield the actions of staying put, and those of the plan with its sites shared out again."""
    staying = np.where(instance.traffic[:, list(instance.starts)] > 0, STAY, SLEEP)
    yield staying.reshape(np.shape(plan.actions))
    if instance.fleet > 1:
        yield _with_shortest_flights(instance, plan)


def _with_shortest_flights(instance: Instance, plan: Plan) -> Ints:
    """Return actions that serve the plan's sites in each hour with that hour's shortest flights."""
    from scipy.optimize import linear_sum_assignment

    played = replay(instance, plan.actions)
    here, actions = np.array(instance.starts), np.full(played.actions.shape, SLEEP)
    for epoch, ranks in enumerate(instance.ranks):
        wanted = np.unique(played.sites[epoch + 1][played.traffic[epoch] > 0])
        distances_m = np.linalg.norm(instance.sites[here, None] - instance.sites[wanted], axis=2)
        # Of equally short ways, take one in which a RABS that is already there stays.
        movers, targets = linear_sum_assignment(distances_m + 1e-3 * (here[:, None] != wanted))
        for rabs, site in zip(movers, wanted[targets], strict=True):
            if site == here[rabs]:
                actions[epoch, rabs] = STAY
            elif site in ranks:
                actions[epoch, rabs], here[rabs] = FLY + np.argmax(ranks == site), site
    return actions
