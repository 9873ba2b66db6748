import math
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.fleet import branching, columns, planner
from rabs_gym.baselines.oracles.fleet.routes import cut_to_spare
from rabs_gym.baselines.oracles.integer import ilp
from tests.baselines.oracles.fleets import (
    assert_replays_in_the_env,
    crowded_fleet,
    fleet_brute_force,
    small_fleet,
)
from tests.problems import worked_example


def prove(instance, **options):
    steps = [(0.0, math.inf, 0)]
    plan = solve(instance, "branch-and-price", progress=lambda *at: steps.append(at), **options)
    return plan, np.array(steps)


@pytest.fixture
def no_heuristics(monkeypatch):
    """The tree must find the optimum by itself, or a wrong cut would go unseen."""

    def as_they_are(city, starts, routes, *_):
        cut_to_spare(city.graph, starts, routes)
        return city.served(routes)

    monkeypatch.setattr(planner, "take_turns", as_they_are)
    for name in ("reach", "improve", "dive"):
        monkeypatch.setattr(planner.Planner, name, lambda *_: None)


@pytest.mark.parametrize("make", [small_fleet, crowded_fleet])
@pytest.mark.usefixtures("no_heuristics")
def test_it_equals_brute_force(make):
    branched = 0
    for instance in map(make, range(90)):
        (plan, steps), optimum = prove(instance), fleet_brute_force(instance)
        assert plan.optimal and plan.served == pytest.approx(optimum, rel=1e-9)
        assert steps[:, 0].max() - 1e-9 <= optimum <= steps[:, 1].min() + 1e-9
        assert_replays_in_the_env(instance, plan)
        branched += steps[-1, 2] > 1
    assert branched > 5 or make is small_fleet


@pytest.mark.parametrize("start_site", [None, 0, (0, 0, 5)])
@pytest.mark.usefixtures("no_heuristics")
def test_it_equals_the_ilp(start_site, monkeypatch):
    sites = np.random.default_rng(0).uniform(0, 800, (7, 2))
    keywords = {"fleet": 3, "top_k": 3, "horizon": 6, "battery_j": 31_000}
    instance = make_scenario("fleet", sites=sites, start_site=start_site, **keywords).draw(1)
    monkeypatch.setattr(ilp, "_fallback", lambda *_: (np.zeros((6, 3), int), math.inf))
    ours, theirs = solve(instance, "branch-and-price"), solve(instance, "ilp")
    assert ours.optimal and theirs.optimal
    assert ours.served == pytest.approx(theirs.served, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_on_fleet_the_optimum_lies_close_to_the_plan_and_the_bound(seed):
    instance = make_scenario("fleet").draw(seed)
    plan, (best, steps) = solve(instance), prove(instance)
    assert best.optimal and best.method == "branch-and-price"
    assert best.served * 0.997 < plan.served <= best.served * (1 + 1e-12)
    assert best.served < plan.upper_bound < best.served * 1.004
    assert not plan.optimal and plan == solve(instance)
    assert (np.diff(steps[:, 0]) >= 0).all() and (np.diff(steps[:, 1]) <= 0).all()
    assert_replays_in_the_env(instance, best)


@pytest.mark.parametrize(("module", "limit"), [(branching, "MOST_BYTES"), (columns, "MOST_ROUNDS")])
@pytest.mark.usefixtures("no_heuristics")
def test_at_a_limit_it_claims_no_more_than_it_has_proven(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 1)
    instances = list(map(crowded_fleet, range(24)))
    plans = [solve(instance, "branch-and-price") for instance in instances]
    for plan, optimum in zip(plans, map(fleet_brute_force, instances), strict=True):
        assert plan.served - 1e-9 <= optimum <= plan.upper_bound + 1e-9
    assert not all(plan.optimal for plan in plans)


def test_a_single_rabs_gets_its_own_optimum():
    plan = solve(worked_example(), "branch-and-price")
    assert plan == replace(solve(worked_example()), method="branch-and-price")


def test_progress_must_be_a_function_and_belongs_to_this_method():
    with pytest.raises(RabsError, match="must be a function"):
        solve(worked_example(), "branch-and-price", progress=True)
    with pytest.raises(RabsError, match="option of the method 'branch-and-price'"):
        solve(worked_example(), progress=print)


def test_a_huge_prize_that_is_out_of_reach_hides_nothing():
    for near in map(crowded_fleet, range(3, 60, 3)):
        sites = np.vstack([near.sites, (5000, 0)])
        traffic = np.column_stack([near.traffic, np.full(near.horizon, 1e12)])
        instance = replace(near, sites=sites, traffic=traffic, top_k=3, reported=None)
        plan = solve(instance, "branch-and-price")
        assert plan.optimal and plan.served == pytest.approx(fleet_brute_force(instance), rel=1e-9)
