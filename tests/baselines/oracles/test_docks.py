import itertools
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario, replay
from rabs_gym.baselines import Plan, action_values, regrets, save_mps, solve
from rabs_gym.baselines.oracles.exact import levels, search
from rabs_gym.baselines.oracles.exact.graph import graph_from
from tests.baselines.oracles.test_mps import solve_file
from tests.docks import fleet_optimum, optimum_from, outcomes, small_docked, starts_of

DAY = make_scenario("recharge", horizon=24, battery_j=150_000, top_k=3)


def assert_replays(instance, plan):
    played = replay(instance, plan.actions)
    assert not played.refused.any()
    assert (played.served, played.energy_j) == (plan.served, plan.energy_j)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_the_optimum_equals_brute_force(first):
    for instance in map(small_docked, range(first, first + 100)):
        plan = solve(instance)
        assert plan.optimal and plan.upper_bound == plan.served
        assert plan.served == pytest.approx(optimum_from(instance)(0, *starts_of(instance)[0]))
        assert_replays(instance, plan)


@pytest.mark.parametrize(("count", "memory"), [(8, 1), (64, 1), (500, 3)])
def test_the_levels_bound_every_state_that_can_come_about(count, memory):
    for instance in map(small_docked, range(60)):
        graph, best = graph_from(instance, 0, instance.starts), optimum_from(instance)
        table, reached = levels.bound_by_levels(graph, count, memory, math.inf), starts_of(instance)
        for epoch in range(instance.horizon):
            for site, battery in reached:
                row = table.rows[epoch, graph.sites.tolist().index(site)]
                bound = levels.bound_at(table, row, battery - round(instance.reserve_j * 1000))
                assert bound >= best(epoch, site, battery) - 1e-12
            steps = (outcomes(instance, epoch, *each).values() for each in reached)
            reached = {outcome[:2] for step in steps for outcome in step}


@pytest.mark.parametrize("seed", range(24))
def test_the_ilp_and_its_file_equal_brute_force(seed, tmp_path):
    instance = small_docked(seed, fleet=1 + (seed > 15), longest=4 if seed > 15 else 7)
    plan = solve(instance, "ilp")
    assert plan.optimal and plan.served == pytest.approx(fleet_optimum(instance))
    assert_replays(instance, plan)
    # Some batteries fall short of a flight by a millijoule, which a bare solver's tolerance hides.
    energy = replace(instance.energy, battery_j=instance.energy.battery_j + 0.5)
    save_mps(roomier := replace(instance, energy=energy), tmp_path / "docks.mps")
    assert -solve_file(tmp_path / "docks.mps")[0] == pytest.approx(fleet_optimum(roomier))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_of_a_day_equals_the_ilps(seed):
    instance = DAY.draw(seed)
    ours, theirs = solve(instance), solve(instance, "ilp")
    assert theirs.optimal and ours.served == pytest.approx(theirs.served, rel=1e-9)


def test_the_optimum_of_a_week_does_not_depend_on_the_bound():
    instance = make_scenario("recharge", docks=(0, 77), reserve_j=20_000).draw(0)
    graph = graph_from(instance, 0, instance.starts)
    tables = (levels.bound_by_levels(graph, *size, math.inf) for size in ((40, 1), (300, 200)))
    values = [search.Search(graph, levels=table).value for table in tables]
    assert values == pytest.approx([solve(instance).served] * 2, rel=1e-12)


@pytest.mark.slow
def test_ten_weeks_are_proven():
    instance = make_scenario("recharge", horizon=1680).draw(0)
    plan = solve(instance)
    assert plan.optimal
    assert_replays(instance, plan)


def test_action_values_and_regrets_equal_brute_force():
    for seed, instance in enumerate(map(small_docked, range(60))):
        best, rng = optimum_from(instance), np.random.default_rng(seed)
        env = gym.make("RabsEnv-v0", top_k=instance.top_k, docks=(0,)).unwrapped
        env.reset(options={"instance": instance})
        (state,), lost = starts_of(instance), []
        for epoch in range(instance.horizon):
            allowed = outcomes(instance, epoch, *state)
            instead = allowed.get(0, allowed[instance.top_k + 2])
            ends = [allowed.get(action, instead) for action in range(instance.top_k + 3)]
            worths = [s * instance.traffic[epoch, to] + best(epoch + 1, to, b) for to, b, s in ends]
            values = action_values(env)
            assert values == pytest.approx(worths) and values.argmax() in allowed
            env.step(action := int(rng.integers(len(ends))))
            state = ends[action][:2]
            lost.append(max(worths) - worths[action])
        assert regrets(instance, env.actions) == pytest.approx(lost, abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_a_fleets_optimum_lies_between_plan_and_bound_and_branching_finds_it(seed):
    instance = small_docked(seed, fleet=2 + (seed % 4 == 0), longest=4)
    optimum, plan = fleet_optimum(instance), solve(instance)
    assert plan.served - 1e-9 <= optimum <= plan.upper_bound + 1e-9
    assert_replays(instance, plan)
    proof = solve(instance, "branch-and-price")
    assert proof.optimal and proof.served == pytest.approx(optimum)
    assert_replays(instance, proof)


@pytest.mark.slow
def test_a_fleet_comes_near_its_bound():
    plan = solve(make_scenario("recharge", fleet=4, top_k=16, horizon=48).draw(0))
    assert plan.served > 0.98 * plan.upper_bound


@pytest.mark.parametrize("fleet", [1, 3])
def test_a_deadline_may_strike_at_any_stage(fleet, monkeypatch):
    instance, clock = make_scenario(DAY, fleet=fleet).draw(0), itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    best = solve(instance)
    for looks in [0, *np.geomspace(1, 2 * next(clock), 12)]:
        plan = solve(instance, time_limit_s=looks)
        assert 0 < plan.served <= best.upper_bound * (1 + 1e-9)
        assert best.served <= plan.upper_bound * (1 + 1e-9) < math.inf
        assert_replays(instance, plan)


def test_a_plan_with_the_dock_action_is_saved_and_the_papers_methods_refuse(tmp_path):
    instance = make_scenario(DAY, top_k=1024).draw(0)
    (plan := solve(instance)).save(tmp_path / "plan.json")
    assert 1026 in plan.actions and Plan.load(tmp_path / "plan.json") == plan
    for method in ("lagrangian", "paper-ilp"):
        with pytest.raises(RabsError, match="P1 has no docks"):
            solve(instance, method)
