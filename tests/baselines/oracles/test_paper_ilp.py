import math

import pytest

from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.integer.program import best_actions
from rabs_gym.baselines.oracles.p1 import paper_ilp
from rabs_gym.baselines.oracles.p1.paper_ilp import all_flights, p1_program
from rabs_gym.baselines.oracles.p1.route import nodes_of
from rabs_gym.baselines.paper.experiments import exact_p1
from rabs_gym.envs.trajectory import replay
from tests.problems import brute_force, drawn, play_in_env, small_instance, worked_example


def whole_program(instance):
    nodes = nodes_of(instance)
    return p1_program(nodes, all_flights(nodes, math.inf))


@pytest.mark.parametrize("seed", range(80))
def test_p1_equals_brute_force_and_the_plan_replays(seed):
    instance = small_instance(seed)
    plan, expected = solve(instance, "paper-ilp"), brute_force(instance, best_site_only=True)
    assert plan.served == pytest.approx(expected, rel=1e-12)
    assert (plan.optimal, plan.upper_bound, plan.problem) == (True, plan.served, "P1")
    assert play_in_env(instance, plan.actions) == (pytest.approx(plan.served), plan.energy_j, 0)
    assert exact_p1(instance).served == pytest.approx(expected, rel=1e-12)
    actions, _ = best_actions(instance, whole_program(instance), [0] * instance.horizon, math.inf)
    assert replay(instance, actions).served == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(15))
def test_the_exact_oracle_finds_the_same_p1_plan_at_full_size(seed):
    instance = drawn(seed=seed, start_site=seed if seed % 2 else None)
    plan, quick = solve(instance, "paper-ilp"), exact_p1(instance)
    assert (quick.served, quick.energy_j) == pytest.approx((plan.served, plan.energy_j), rel=1e-12)
    assert [bool(action) for action in quick.actions] == [bool(action) for action in plan.actions]


def test_the_optimum_does_not_depend_on_a_good_heuristic(monkeypatch):
    monkeypatch.setattr(paper_ilp, "improved_route", lambda nodes, steps, route, deadline: route)
    instance = drawn(horizon=24)
    assert solve(instance, "paper-ilp").served == pytest.approx(exact_p1(instance).served)


def test_p1_is_no_bound_for_the_env():
    assert solve(worked_example(), "paper-ilp").upper_bound == 290
    assert solve(worked_example()).served == 300


def test_the_program_has_the_variables_that_the_paper_counts():
    n = 12
    assert whole_program(drawn(horizon=n)).balance.shape == (2 * n + 2, n + 2 + math.comb(n + 2, 2))


@pytest.mark.parametrize("seed", range(5))
def test_the_linear_relaxation_bounds_p1_and_rounds_to_a_feasible_plan(seed):
    instance = drawn(seed=seed)
    plan = solve(instance, "paper-ilp", relax=True)
    assert 0 < plan.served <= exact_p1(instance).served < plan.upper_bound
    assert not plan.optimal
    assert play_in_env(instance, plan.actions) == (pytest.approx(plan.served), plan.energy_j, 0)
