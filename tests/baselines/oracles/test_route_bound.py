import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from rabs_gym import RabsNotice, make_scenario
from rabs_gym.baselines import evaluate, solve, suite
from rabs_gym.baselines.oracles.fleet import columns, master, responses
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle
from rabs_gym.baselines.scoring import optimum
from tests.baselines.oracles.fleets import (
    assert_replays_in_the_env,
    cells_in,
    crowded_fleet,
    every_route,
    fleet_brute_force,
)

DEPOT = make_scenario("fleet", start_site=0, battery_j=160_000)

TOLERANCE = 1e-4


def route_program(instance):
    """The route bound as a linear program over every route that there is."""
    covers = [cells_in(masks, instance).T for masks in every_route(instance)]
    cells, owners = instance.traffic.size, block_diag(*(np.ones(len(each.T)) for each in covers))
    limits = np.block(
        [[np.eye(cells), -np.hstack(covers)], [np.zeros((instance.fleet, cells)), owners]]
    )
    gains = np.append(instance.traffic, np.zeros(owners.shape[1]))
    return -linprog(-gains, limits, np.arange(len(limits)) >= cells, bounds=(0, 1)).fun


def test_the_denominator_is_the_route_bound_only_where_that_is_over_1_percent_lower():
    kinds = set()
    for instance in map(crowded_fleet, range(120)):
        oracle, quick, route = FleetOracle(instance), FleetBound(instance), route_program(instance)
        assert oracle.settled
        if route < 0.99 * quick.value:
            assert route - 1e-9 <= oracle.bound <= route / (1 - TOLERANCE) + 1e-9
        else:
            assert oracle.bound == quick.value
        kinds.add((route < 0.99 * quick.value, route < quick.value - 1e-6))
    assert len(kinds) == 3


@pytest.mark.parametrize("seed", range(6))
def test_any_tolls_give_a_bound_and_lead_to_the_least_one(seed):
    instance = crowded_fleet(seed)
    oracle, least = FleetOracle(instance), route_program(instance)
    graph, groups = oracle.quick.graph, columns.groups_of(oracle.quick.starts)
    tolls = np.random.default_rng(seed).normal(1, 2, graph.traffic.shape)
    mixed = columns.RouteBound(graph, groups, oracle.planner.pool, tolls, 1000.0, 0.0)
    while not mixed.is_within(1e-9):
        assert mixed.step(math.inf)
        assert mixed.value - 1e-7 <= least <= mixed.bound + 1e-9
    assert least >= fleet_brute_force(instance) - 1e-9


def test_a_launch_from_one_depot_has_a_tight_bound():
    for instance in map(DEPOT.draw, range(3)):
        plan = solve(instance)
        assert (
            0.98 * plan.upper_bound
            < plan.served
            <= plan.upper_bound
            < 0.9 * FleetBound(instance).value
        )
        assert plan.upper_bound == pytest.approx(optimum.optimum_of(instance)["optimum"], rel=1e-9)
        assert_replays_in_the_env(instance, plan)


@pytest.mark.parametrize(
    ("name", "split", "released"),
    [
        ("fleet", "test", 2833838.274957497),
        ("fleet", "validation", 2909464.122687061),
        ("swarm", "test", 6234297.250947083),
        ("swarm", "validation", 6687176.496969633),
    ],
)
def test_the_named_suites_keep_their_released_denominators(name, split, released):
    found = [optimum.optimum_of(instance)["optimum"] for instance in suite(name, split, 10)]
    assert math.fsum(found) == pytest.approx(released, rel=1e-15)


def test_a_denominator_depends_on_neither_the_clock_nor_the_thread(monkeypatch):
    instances = list(map(DEPOT.draw, range(4)))
    first = list(map(optimum.optimum_of, instances))
    monkeypatch.setattr("time.monotonic", iter(range(0, 10**15, 10**6)).__next__)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(optimum.optimum_of, instances[::-1])) == first[::-1]


@pytest.mark.parametrize("unit", [1e-200, 1e90])
def test_the_unit_of_traffic_does_not_matter(unit):
    instance = DEPOT.draw(0)
    scaled = solve(replace(instance, traffic=instance.traffic * unit))
    assert scaled.upper_bound / unit == pytest.approx(solve(instance).upper_bound, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (columns, "MOST_ROUNDS", 1),
        (columns, "MOST_SEARCHED_ARCS", 1),
        (columns, "MOST_SIMPLEX_WORK", 1),
        (responses, "MOST_LABELS", 1),
    ],
)
def test_evaluate_says_when_a_limit_leaves_a_gap(module, limit, value, monkeypatch, tmp_path):
    instance = DEPOT.draw(0)
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path / "whole"))
    with warnings.catch_warnings(action="error", category=RabsNotice):
        (tight,) = evaluate("stay", DEPOT, instances=[instance]).optimum
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path / "limited"))
    monkeypatch.setattr(module, limit, value)
    for _ in ("worked out", "cached"):
        with pytest.warns(RabsNotice, match=r"on 1 instance\..* too low by up to \d"):
            assert evaluate("stay", DEPOT, instances=[instance]).optimum[0] > tight


def test_a_bound_that_an_older_rule_cached_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    instances = [DEPOT.draw(0)]
    with monkeypatch.context() as older:
        older.setattr(optimum, "BOUNDS_VERSION", optimum.BOUNDS_VERSION - 1)
        older.setattr("rabs_gym.baselines.oracles.fleet.oracle.MARGIN", 1.0)
        (loose,) = optimum.optima_of(instances)
    (path,) = tmp_path.glob("bounds/*.json")
    assert json.loads(path.read_text())["optima"] == [loose]
    assert optimum.optima_of(instances)[0]["optimum"] < 0.9 * loose["optimum"]


def test_the_master_goes_on_after_a_pause(monkeypatch):
    whole = FleetOracle(DEPOT.draw(0))
    monkeypatch.setitem(master._OPTIONS, "simplex_iteration_limit", 2)
    paused = FleetOracle(DEPOT.draw(0))
    assert paused.settled and paused.bound == pytest.approx(whole.bound, rel=TOLERANCE)


def test_a_users_own_highs_keeps_its_threads():
    def own_solve():
        model = highspy.Highs()
        model.silent()
        model.setOptionValue("threads", 2)
        model.changeColCost(model.addVariable(1, 3).index, 1)
        return model.run()

    assert own_solve() == highspy.HighsStatus.kOk
    assert FleetOracle(DEPOT.draw(0)).settled
    assert own_solve() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)
