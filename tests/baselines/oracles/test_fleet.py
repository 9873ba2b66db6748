import itertools
import math
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import dok_array

from rabs_gym import EnergyModel, Instance, RabsError, make_scenario, replay
from rabs_gym.baselines import regrets, save_mps, solve, unlimited_battery_traffic
from rabs_gym.baselines.oracles.fleet.bounds import FleetBound
from rabs_gym.baselines.oracles.integer import ilp
from tests.baselines.oracles.test_mps import solve_file
from tests.problems import brute_force, by_hand, small_instance, worked_example

PAIR = replace(worked_example(), fleet=2)


def small_fleet(seed):
    instance, rng = small_instance(seed), np.random.default_rng(seed)
    sites = np.vstack([instance.sites, rng.integers(0, 4, (2, 2)) * 150.0])
    traffic = np.hstack([instance.traffic, rng.integers(0, 3, (instance.horizon, 2))])[:4]
    energy = EnergyModel(battery_j=instance.energy.battery_j - 2940 * max(instance.horizon - 4, 0))
    fleet = 2 + (seed % 4 == 0)
    start = rng.integers(len(sites), size=fleet) if seed % 3 == 0 else None
    return Instance(sites, traffic, energy, min(instance.top_k, 5 - fleet), start, None, fleet)


def fleet_brute_force(instance):
    spare, order, cost = by_hand(instance)

    @cache
    def best(epoch, states):
        if epoch == instance.horizon:
            return 0.0
        options = [
            [(None, (site, left))]
            + [
                (to, (to, left - cost(site, to)))
                for to in {site, *order[epoch, : instance.top_k]}
                if cost(site, to) <= left
            ]
            for site, left in states
        ]
        return max(
            sum(instance.traffic[epoch, to] for to in {to for to, _ in moves} - {None})
            + best(epoch + 1, tuple(sorted(state for _, state in moves)))
            for moves in itertools.product(*options)
        )

    starts = order[0, : instance.fleet] if instance.start_site is None else instance.start_site
    return best(0, tuple((site, spare) for site in starts))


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


def assert_replays_in_the_env(instance, plan):
    env = gym.make("RabsFleet-v0", fleet=instance.fleet, top_k=instance.top_k, traffic_scale=1)
    env.reset(options={"instance": instance})
    steps = [env.step(row) for row in plan.actions]
    assert steps[-1][2] and not any(info["refused"].any() for *_, info in steps)
    assert sum(step[1] for step in steps) == pytest.approx(plan.served, rel=1e-12)
    assert steps[-1][4]["energy_j"].sum() == pytest.approx(plan.energy_j)


@pytest.mark.parametrize("method", ["exact", "ilp"])
def test_worked_example(method):
    plan = solve(PAIR, method)
    assert (plan.served, plan.actions) == (680, ((1, 1), (3, 1), (1, 1), (1, 1)))
    assert plan.optimal or (method == "exact" and plan.upper_bound > 680)


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_the_optimum_lies_between_plan_and_bound_and_is_claimed_only_if_met(first):
    proven = 0
    for instance in map(small_fleet, range(first, first + 30)):
        optimum, plan, bound = fleet_brute_force(instance), solve(instance), FleetBound(instance)
        assert plan.served - 1e-9 <= optimum <= plan.upper_bound + 1e-9
        assert plan.optimal == (plan.served == plan.upper_bound)
        assert bound.settled and plan.upper_bound == pytest.approx(bound.value, abs=1e-9)
        alone = [brute_force(replace(instance, fleet=1, start_site=s)) for s in instance.starts]
        assert bound.solo == pytest.approx(sum(alone))
        assert bound.pooled == pytest.approx(pooled_program(instance), rel=2e-6, abs=1e-9)
        assert_replays_in_the_env(instance, plan)
        proven += plan.optimal
    assert 5 < proven < 30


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
    flow = bound.best_flow(bound.graph.traffic, bound.lines[-1].price, math.inf)
    bound.graph = bound.graph._replace(costs_mj=bound.graph.costs_mj[:0])
    assert (bound.best_flow(bound.graph.traffic, bound.lines[-1].price, math.inf) == flow).all()


@pytest.mark.parametrize(
    ("seed", "optimum"), [(0, 260_672.129), (1, 293_102.532), (2, 259_559.262)]
)
def test_optima_proven_by_branch_and_price_lie_between_plan_and_bound(seed, optimum):
    instance = make_scenario("paper", top_k=16, fleet=4).draw(seed)
    plan = solve(instance)
    assert optimum * 0.997 < plan.served <= optimum + 0.001 < plan.upper_bound < optimum * 1.004
    assert not plan.optimal and plan == solve(instance)
    assert_replays_in_the_env(instance, plan)


@pytest.mark.parametrize(("name", "count"), [("fleet", 20), ("swarm", 2)])
def test_the_plan_is_close_to_the_bound(name, count):
    plans = [solve(make_scenario(name).draw(seed)) for seed in range(count)]
    assert np.mean([1 - plan.served / plan.upper_bound for plan in plans]) < 0.004


def test_with_a_tiny_spare_the_solo_bound_proves_the_plan():
    instance = make_scenario("fleet", battery_j=141_120 + 3900).draw(0)
    bound, plan = FleetBound(instance), solve(instance)
    assert plan.optimal and plan.served == pytest.approx(bound.solo) and bound.solo < bound.pooled


def test_a_battery_that_never_binds_serves_the_best_sites():
    instance = make_scenario("fleet", battery_j=1e8).draw(0)
    assert solve(instance).served == pytest.approx(unlimited_battery_traffic(instance))


@pytest.mark.parametrize("unit", [1e-200, 1e90])
def test_the_unit_of_traffic_does_not_matter(unit):
    instance = make_scenario("fleet", horizon=8, battery_j=60_000).draw(0)
    scaled = solve(replace(instance, traffic=instance.traffic * unit))
    assert scaled.upper_bound / unit == pytest.approx(solve(instance).upper_bound, rel=2e-6)


@pytest.mark.parametrize("looks", [0, 3, 30, 60, 80])
def test_a_deadline_may_strike_at_any_stage(looks, monkeypatch):
    instance, clock = make_scenario("fleet").draw(0), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr("time.monotonic", lambda: next(clock))
        plan = solve(instance, time_limit_s=looks)
    assert 0 < plan.served <= 260_672.13 <= plan.upper_bound < math.inf
    assert replay(instance, plan.actions).served == plan.served


def test_what_has_no_meaning_for_a_fleet_is_refused():
    for method in ("lagrangian", "paper-ilp"):
        with pytest.raises(RabsError, match="P1 has one RABS"):
            solve(PAIR, method)
    with pytest.raises(RabsError, match="single RABS"):
        regrets(PAIR, [(1, 1)])
