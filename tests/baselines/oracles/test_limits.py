import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import EnergyModel, RabsNotice, replay
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.integer import program
from rabs_gym.baselines.oracles.p1 import lagrangian, paper_ilp
from rabs_gym.baselines.paper.experiments import exact_p1
from tests.problems import brute_force, drawn, subset_sum, worked_example

SOLVERS = [
    ("exact", {}),
    ("ilp", {}),
    ("paper-ilp", {}),
    ("paper-ilp", {"relax": True}),
    ("lagrangian", {}),
    ("lagrangian", {"repair": "improved"}),
]
every_solver = pytest.mark.parametrize(("method", "options"), SOLVERS)


def assert_honest(plan, instance, optimum):
    played = replay(instance, plan.actions)
    assert len(plan.actions) == instance.horizon
    assert not played.refused.any()
    assert (played.served, played.energy_j) == pytest.approx((plan.served, plan.energy_j))
    assert plan.served * (1 - 1e-12) <= optimum <= plan.upper_bound * (1 + 1e-12) < np.inf
    assert not plan.optimal or plan.served == pytest.approx(optimum, rel=1e-12)


@every_solver
def test_with_no_time_a_solver_still_has_a_plan_and_a_bound(method, options):
    instance = subset_sum(12)
    plan = solve(instance, method, time_limit_s=0, **options)
    assert_honest(plan, instance, solve(instance).served)
    assert plan.served > 0
    assert not plan.optimal


@pytest.mark.parametrize("method", ["exact", "ilp"])
def test_a_bound_holds_when_the_busiest_site_does_not_rank_first(method):
    example = worked_example()
    instance = replace(example, reported=example.traffic.max() - example.traffic, top_k=3)
    assert_honest(solve(instance, method, time_limit_s=0), instance, brute_force(instance))


@every_solver
@pytest.mark.parametrize("looks", [2, 5, 12, 30])
def test_a_deadline_may_strike_at_any_stage(monkeypatch, method, options, looks):
    instance = drawn(horizon=10, top_k=2, battery_j=90_000)
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", itertools.count().__next__)
        plan = solve(instance, method, time_limit_s=looks, **options)
    assert_honest(plan, instance, brute_force(instance, plan.problem == "P1"))


@pytest.mark.parametrize("method", ["ilp", "paper-ilp"])
@pytest.mark.parametrize("limit", ["nodes", "time"])
def test_highs_gives_up_on_a_subset_sum_with_a_valid_bound(monkeypatch, method, limit):
    instance = subset_sum(17)
    monkeypatch.setattr(program, "MOST_NODES", 1 if limit == "nodes" else 2000)
    plan = solve(instance, method, time_limit_s=0.2 if limit == "time" else None)
    assert_honest(plan, instance, solve(instance).served)
    assert not plan.optimal


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"horizon": 720, "battery_j": 5e6},
        {"sites": np.random.default_rng(0).uniform(0, 2000, (20_000, 2))},
        {"top_k": 121},
    ],
)
def test_an_ilp_too_large_to_build_gives_a_heuristic_plan(settings):
    instance = drawn(**settings)
    with pytest.warns(RabsNotice, match="more than 75,000 arcs"):
        plan = solve(instance, "ilp")
    assert_honest(plan, instance, solve(instance).served)
    assert plan.served > 0.5 * solve(instance).served
    assert not plan.optimal


@pytest.mark.parametrize(
    ("module", "limit", "method", "options"),
    [(lagrangian, "MOST_EPOCHS", *solver) for solver in SOLVERS[2:]]
    + [(paper_ilp, "MOST_COLUMNS", *solver) for solver in SOLVERS[2:4]],
)
def test_the_papers_methods_say_when_they_meet_a_limit(monkeypatch, module, limit, method, options):
    monkeypatch.setattr(module, limit, 10)
    with pytest.warns(RabsNotice, match=" 10 "):
        plan = solve(drawn(), method, **options)
    assert_honest(plan, drawn(), exact_p1(drawn()).served)
    assert not plan.optimal


@every_solver
@pytest.mark.parametrize("unit", [1e-100, 1e-6, 1e12, 1e90])
def test_the_unit_of_traffic_changes_no_plan(method, options, unit):
    instance = drawn(horizon=8, top_k=3, battery_j=70_000)
    plain = solve(instance, method, **options)
    scaled = solve(replace(instance, traffic=instance.traffic * unit), method, **options)
    assert scaled.served / unit == pytest.approx(plain.served, rel=1e-12)
    assert scaled.upper_bound / unit == pytest.approx(plain.upper_bound, rel=1e-9)
    assert scaled.optimal == plain.optimal


@every_solver
@pytest.mark.parametrize(
    "change",
    [
        {"traffic": np.zeros((4, 3))},
        {"sites": [(5, 5)], "traffic": [[1], [3], [2], [4]]},
        {"traffic": [[1, 3, 2]], "hours": None},
        {"energy": EnergyModel(battery_j=4 * 2940)},
        {"energy": EnergyModel(battery_j=4 * 2940, fly_w=0, active_w=39, transmit_w=0)},
    ],
    ids=["no traffic", "one site", "one epoch", "no spare", "no spare and no cost"],
)
def test_trivial_problems_are_solved_and_proven(method, options, change):
    instance = replace(worked_example(), **change)
    plan = solve(instance, method, **options)
    assert_honest(plan, instance, brute_force(instance, plan.problem == "P1"))
    assert plan.optimal
