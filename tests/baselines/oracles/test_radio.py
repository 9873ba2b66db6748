import itertools
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario, replay
from rabs_gym.baselines import (
    action_values,
    evaluate,
    fixed_cell_traffic,
    regrets,
    save_mps,
    solve,
    unlimited_battery_traffic,
)
from rabs_gym.baselines.oracles import comparators
from rabs_gym.baselines.oracles.fleet.oracle import FleetOracle
from rabs_gym.baselines.oracles.fleet.point_tolls import PointBound
from tests.radio import loads, optimum, small_ranged, spread

SHORT = make_scenario(horizon=6, battery_j=45_000, range_m=300, top_k=4)


def assert_replays(instance, plan):
    played = replay(instance, plan.actions)
    assert not played.refused.any() and played.served == plan.served


def test_one_rabs_keeps_its_exact_optimum_with_every_method():
    for seed in range(30):
        instance = small_ranged(seed, fleet=1)
        best = optimum(instance)
        for method in ("exact", "ilp"):
            plan = solve(instance, method)
            assert plan.optimal and plan.served == best
        if not instance.docks:
            assert_replays(instance, solve(instance, "lagrangian"))
        env = gym.make("RabsEnv-v0", top_k=instance.top_k, docks=instance.docks)
        env.reset(options={"instance": instance})
        assert action_values(env).max() == best
        stay = [1] * instance.horizon
        assert regrets(instance, stay).sum() == best - replay(instance, stay).served


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (20, 40, 60, 80))]
)
def test_a_fleets_optimum_lies_between_its_plan_and_its_bounds(first):
    found = 0
    for seed in range(first, first + 20):
        instance = small_ranged(seed, *((3, 2) if seed % 3 == 1 else (2, 3)))
        best, plan = optimum(instance), solve(instance)
        assert plan.served <= best <= plan.upper_bound * (1 + 1e-9)
        assert_replays(instance, plan)
        found += plan.served >= 0.99 * best
        oracle = FleetOracle(instance, quick=True)
        tolled = PointBound(oracle.quick.city, oracle.quick.starts, oracle.planner.routes, math.inf)
        for _ in range(8):
            tolled.step(math.inf)
        assert max(best, tolled.value) <= tolled.bound + 1e-9
        if not instance.capacity:
            proof = solve(instance, "ilp")
            assert proof.optimal and proof.served == best
    assert found >= 19


def test_fixed_cells_serve_the_most_together():
    for seed in range(120):
        instance, cells = small_ranged(seed, fleet=3), 1 + seed % 3
        # With a capacity, the order of the cells matters where a point is equally near to two.
        totals = [
            [
                sum(sum(loads(instance, row, order)) for row in instance.traffic)
                for order in itertools.permutations(sites)
            ]
            for sites in itertools.combinations(range(len(instance.sites)), cells)
        ]
        assert np.min(totals, axis=1).max() <= fixed_cell_traffic(instance, cells) <= np.max(totals)
        ideal = (loads(instance, row, spread(instance, row, 3)) for row in instance.traffic)
        assert unlimited_battery_traffic(instance) == sum(map(sum, ideal))


def test_fixed_cells_improve_on_the_greedy_ones_even_at_the_limit_on_work(monkeypatch):
    points, sites = [(x, 0) for x in (0, 200, 400, 600)], [(x, 0) for x in (300, 100, 500)]
    instance = replace(
        SHORT.draw(0), sites=sites, points=points, traffic=[[2, 3, 3, 2]], hours=[0], range_m=100
    )
    monkeypatch.setattr(comparators, "_MOST_BRANCHES", 1)
    assert fixed_cell_traffic(instance, 2) == 10


@pytest.mark.slow
def test_the_order_of_the_sites_changes_nothing():
    rng = np.random.default_rng(0)
    places = {"sites": rng.uniform(0, 900, (40, 2)), "points": rng.uniform(0, 900, (600, 2))}
    first = make_scenario(SHORT, fleet=3, range_m=200, **places).draw(0)
    second = replace(first, sites=rng.permutation(first.sites))
    one, other = solve(first), solve(second)
    assert one.actions == other.actions
    assert (one.served, one.upper_bound) == pytest.approx((other.served, other.upper_bound))
    assert fixed_cell_traffic(first, 3) == pytest.approx(fixed_cell_traffic(second, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"capacity": 3000},
        {"scenario": "recharge", "horizon": 24},
        {"horizon": 480, "battery_j": 3.3e6, "fleet": 2},
    ],
)
def test_a_fleets_plan_comes_near_its_bound(keywords):
    instance = make_scenario(**{"fleet": 3, "top_k": 8, "range_m": 300} | keywords).draw(0)
    plan = solve(instance)
    assert 0.975 * plan.upper_bound < plan.served <= plan.upper_bound
    assert_replays(instance, plan)


@pytest.mark.parametrize("capacity", [None, 2000])
def test_a_deadline_may_strike_at_any_stage(capacity, monkeypatch):
    instance, clock = make_scenario(SHORT, fleet=3, capacity=capacity).draw(1), itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    best = solve(instance)
    for looks in [0, *np.geomspace(1, next(clock), 8)]:
        plan = solve(instance, time_limit_s=looks)
        assert 0 < plan.served <= best.upper_bound * (1 + 1e-9)
        assert best.served <= plan.upper_bound * (1 + 1e-9) < math.inf
        assert_replays(instance, plan)


def test_methods_that_count_by_site_refuse(tmp_path):
    instance = make_scenario(SHORT, fleet=2, capacity=900).draw(0)
    with pytest.raises(RabsError, match="cannot use a range"):
        solve(instance, "branch-and-price")
    for attempt in (lambda: solve(instance, "ilp"), lambda: save_mps(instance, tmp_path / "a.mps")):
        with pytest.raises(RabsError, match="ILP has no capacity"):
            attempt()


def test_lost_traffic_is_what_the_rabs_would_have_served_alone_less_what_they_served():
    instance = make_scenario(SHORT, fleet=3).draw(0)
    result = evaluate("greedy", SHORT, instances=[instance])
    alone = [replace(instance, fleet=1, start_site=start) for start in instance.starts]
    own = map(replay, alone, np.transpose(result.actions[0]))
    assert result.lost > 0
    assert result.lost + result.served == pytest.approx(sum(each.served for each in own))


@pytest.mark.filterwarnings("ignore:.*best sites have traffic")
def test_mpc_is_optimal_with_a_full_forecast():
    instances = [small_ranged(seed, fleet=1, longest=6) for seed in range(1, 200)]
    told = [i for i in instances if i.top_k == 2 and i.reported is None and not i.docks]
    assert len(told) > 20 and (evaluate("mpc", instances=told, forecast=6).shares == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"capacity": 2000}, {"delay": 1, "traffic": "hotspots"}])
def test_central_gains_from_taking_account_of_overlap(keywords, monkeypatch):
    scenario = make_scenario(SHORT, fleet=5, top_k=12, range_m=500, **keywords)

    def served():
        return evaluate("central", scenario, split="validation", episodes=4).served.sum()

    aware = served()
    monkeypatch.setattr("rabs_gym.baselines.online.fleet.central._MOST_ROUNDS", 0)
    assert aware > 1.02 * served()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["price", "online-dp", "mpc", "rhythm", "territory", "local"])
def test_the_other_baselines_run_as_they_are(policy):
    points = np.random.default_rng(0).uniform(0, 2000, (50, 2))
    own = {"mpc": {"forecast": 2, "forecast_noise": 0.3}, "territory": {"fleet": 2}}
    keywords = own.get(policy, {"fleet": 2} if policy == "local" else {"delay": 1})
    scenario = make_scenario(SHORT, traffic="hotspots", points=points, **keywords)
    ours, chance = (evaluate(each, scenario, episodes=8) for each in (policy, "random"))
    assert chance.score + 0.1 < ours.score <= 1 and ours.refused_rate == 0
