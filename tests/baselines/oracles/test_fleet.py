import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import dok_array

from rabs_gym import EnergyModel, RabsError, make_scenario, replay
from rabs_gym.baselines import regrets, save_mps, solve, unlimited_battery_traffic
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.fleet.flow import best_flow
from rabs_gym.baselines.oracles.fleet.oracle import MARGIN
from rabs_gym.baselines.oracles.fleet.routes import served_on, spent_on
from rabs_gym.baselines.oracles.integer import ilp
from tests.baselines.oracles.fleets import assert_replays_in_the_env, fleet_brute_force, small_fleet
from tests.baselines.oracles.test_mps import solve_file
from tests.baselines.oracles.test_route_bound import route_program
from tests.problems import SMALL_FLEET, brute_force, by_hand, worked_example

PAIR = replace(worked_example(), fleet=2)
CITY = np.random.default_rng(0).uniform(0, 4000, (2000, 2))


def pooled_program(instance):
    """The linear relaxation with one battery, written out for a general solver."""
    spare, order, cost = by_hand(instance)
    cells = list(np.ndindex(instance.traffic.shape))
    moves = [(t, at, to) for t, at in cells for to in {None, at, *order[t, : instance.top_k]}]
    count, row = len(moves) + len(cells), {cell: i for i, cell in enumerate(cells)}
    balance, limits = dok_array((len(cells), count)), dok_array((len(cells) + 1, count))
    for column, (t, at, to) in enumerate(moves):
        balance[row[t, at], column] = 1
        if t + 1 < instance.horizon:
            balance[row[t + 1, at if to is None else to], column] = -1
        if to is not None:
            limits[row[t, to], column], limits[-1, column] = -1, cost(at, to) / 1000
    for i in range(len(cells)):
        limits[i, len(moves) + i] = 1
    return -linprog(
        np.append(np.zeros(len(moves)), -instance.traffic.ravel()),
        limits,
        np.append(np.zeros(len(cells)), instance.fleet * spare / 1000),
        balance,
        np.bincount(instance.starts, minlength=len(cells)),
        [(0, None)] * len(moves) + [(0, 1)] * len(cells),
    ).fun


@pytest.mark.parametrize("method", ["exact", "branch-and-price", "ilp"])
def test_worked_example(method):
    plan = solve(PAIR, method)
    assert (plan.served, plan.actions) == (680, ((1, 1), (3, 1), (1, 1), (1, 1)))
    assert plan.optimal and plan.upper_bound == 680


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_the_optimum_lies_between_plan_and_bound_and_is_claimed_only_if_met(first):
    proven = 0
    for instance in map(small_fleet, range(first, first + 30)):
        optimum, plan, bound = fleet_brute_force(instance), solve(instance), FleetBound(instance)
        assert plan.served - 1e-9 <= optimum <= plan.upper_bound + 1e-9
        assert plan.optimal == (plan.served == plan.upper_bound)
        assert bound.settled and plan.upper_bound <= bound.value + 1e-9
        if not plan.optimal:  # The rule for the bound keeps it within 1% of the route bound.
            assert plan.upper_bound <= route_program(instance) / (1 - MARGIN) + 1e-9
        alone = [brute_force(replace(instance, fleet=1, start_site=s)) for s in instance.starts]
        assert bound.value == pytest.approx(min(bound.pooled, sum(alone)))
        assert bound.pooled == pytest.approx(pooled_program(instance), rel=2e-6, abs=1e-9)
        assert_replays_in_the_env(instance, plan)
        proven += plan.optimal
    assert proven > 20


@pytest.mark.parametrize("seed", range(16))
def test_the_ilp_and_its_file_equal_brute_force(seed, monkeypatch, tmp_path):
    instance = small_fleet(seed)
    asleep = np.zeros((instance.horizon, instance.fleet), int)
    monkeypatch.setattr(ilp, "_fallback", lambda *_: (asleep, math.inf))
    plan, optimum = solve(instance, "ilp"), fleet_brute_force(instance)
    assert plan.optimal and plan.served == pytest.approx(optimum)
    assert_replays_in_the_env(instance, plan)
    # Some batteries fall short of a flight by a millijoule, which a bare solver's tolerance hides.
    roomier = replace(instance, energy=EnergyModel(battery_j=instance.energy.battery_j + 0.5))
    save_mps(roomier, tmp_path / "fleet.mps")
    assert -solve_file(tmp_path / "fleet.mps")[0] == pytest.approx(fleet_brute_force(roomier))


@pytest.mark.parametrize(("scenario", "fleet"), [("paper", 3), ("hotspots", 7), ("physical", 12)])
def test_the_pooled_bound_equals_a_linear_program_at_a_larger_size(scenario, fleet):
    sites = np.random.default_rng(fleet).random((25, 2)) * 2000
    battery_j = 200_000 if scenario == "physical" else 80_000
    keywords = {"sites": sites, "fleet": fleet, "top_k": 6, "horizon": 14, "battery_j": battery_j}
    instance = make_scenario(scenario, **keywords).draw(fleet)
    bound = FleetBound(instance)
    assert bound.pooled == pytest.approx(pooled_program(instance), rel=2e-6)
    graph, last = bound.graph, bound.lines[-1]
    untabulated = graph._replace(costs_mj=graph.costs_mj[:0])
    for guess in (0, graph.traffic, np.random.default_rng(0).permutation(bound.tolls)):
        flow = best_flow(untabulated, bound.starts, last.price, guess + 0 * graph.traffic, math.inf)
        excess_mj = (spent_on(graph, bound.starts, flow.routes) - graph.spare_mj).sum()
        worth = served_on(graph, flow.routes) - last.price * excess_mj
        assert worth == pytest.approx(last.at(last.price), rel=1e-12)


@pytest.mark.parametrize(("name", "count"), [("fleet", 20), ("swarm", 2)])
def test_the_plan_is_close_to_the_bound(name, count):
    plans = [solve(make_scenario(name).draw(seed)) for seed in range(count)]
    assert np.mean([1 - plan.served / plan.upper_bound for plan in plans]) < 0.004


def test_with_a_tiny_spare_the_solo_bound_proves_the_plan():
    instance = make_scenario("fleet", battery_j=141_120 + 3900).draw(0)
    bound, plan = FleetBound(instance), solve(instance)
    assert plan.optimal and plan.served == pytest.approx(bound.value) and bound.value < bound.pooled


def test_a_battery_that_never_binds_serves_the_best_sites():
    instance = make_scenario("fleet", battery_j=1e8).draw(0)
    assert solve(instance).served == pytest.approx(unlimited_battery_traffic(instance))


@pytest.mark.parametrize("unit", [1e-200, 1e90])
def test_the_unit_of_traffic_does_not_matter(unit):
    instance = make_scenario("fleet", horizon=8, battery_j=60_000).draw(0)
    scaled = solve(replace(instance, traffic=instance.traffic * unit))
    assert scaled.upper_bound / unit == pytest.approx(solve(instance).upper_bound, rel=2e-6)


def greedy_assignment(instance):
    """What is served if each RABS in turn takes the busiest free site that it can afford."""
    spare, order, cost = by_hand(instance)
    here, left, served = list(instance.starts), [spare] * instance.fleet, 0.0
    for traffic, ranks in zip(instance.traffic, order[:, : instance.top_k].tolist(), strict=True):
        taken = set()
        for rabs, at in enumerate(here):
            free = [to for to in {at, *ranks} - taken if cost(at, to) <= left[rabs]]
            if free:
                here[rabs] = to = max(free, key=traffic.__getitem__)
                left[rabs], served = left[rabs] - cost(at, to), served + traffic[to]
                taken.add(to)
    return served


def assert_beats_the_simple_plans(instance, plan):
    staying = replay(instance, np.ones((instance.horizon, instance.fleet), int)).served
    assert plan.served >= max(staying, greedy_assignment(instance))
    assert replay(instance, plan.actions).served == plan.served


@pytest.mark.parametrize("method", ["exact", "branch-and-price"])
@pytest.mark.parametrize("keywords", [{}, {"start_site": 0, "battery_j": 75_000}])
def test_a_deadline_may_strike_at_any_stage(method, keywords, monkeypatch):
    instance = make_scenario(**SMALL_FLEET | {"horizon": 16, "battery_j": 110_000} | keywords).draw(
        0
    )
    clock = itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    optimum, served = solve(instance, "branch-and-price"), set()
    assert optimum.optimal
    for looks in [0, *np.geomspace(1, 2 * next(clock), 30)]:
        plan = solve(instance, method, time_limit_s=looks)
        assert (
            plan.served * (1 - 1e-9) <= optimum.served <= plan.upper_bound * (1 + 1e-9) < math.inf
        )
        assert_beats_the_simple_plans(instance, plan)
        served.add(plan.served)
    assert len(served) > 2


def test_with_no_time_a_large_fleet_still_has_a_sound_plan():
    instance = make_scenario("fleet", sites=CITY, fleet=256, top_k=80, horizon=12).draw(0)
    assert_beats_the_simple_plans(instance, solve(instance, time_limit_s=0))


def test_the_plan_stays_close_to_the_bound_when_its_searches_pause():
    """A long search pauses between two looks at the clock, and must then be taken up again."""
    instance = make_scenario("fleet", sites=CITY, fleet=8, top_k=80).draw(0)
    plan = solve(instance)
    assert plan.served > 0.99 * plan.upper_bound


def test_what_has_no_meaning_for_a_fleet_is_refused():
    for method in ("lagrangian", "paper-ilp"):
        with pytest.raises(RabsError, match="P1 has one RABS"):
            solve(PAIR, method)
    with pytest.raises(RabsError, match="single RABS"):
        regrets(PAIR, [(1, 1)])
