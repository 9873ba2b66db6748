import itertools
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import EnergyModel, Instance, replay
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.exact import search as exact
from rabs_gym.baselines.oracles.exact.graph import graph_from
from tests.problems import (
    SCENARIOS,
    brute_force,
    drawn,
    play_in_env,
    small_instance,
    subset_sum,
    worked_example,
)


def assert_replays(instance, plan):
    assert play_in_env(instance, plan.actions) == (pytest.approx(plan.served), plan.energy_j, 0)


def test_worked_example():
    plan = solve(worked_example())
    assert (plan.actions, plan.served, plan.upper_bound) == ((1, 3, 1, 1), 300, 300)
    assert plan.optimal and plan.problem == "env"


def test_equals_brute_force_and_replays_on_small_instances():
    for seed in range(600):
        instance = small_instance(seed)
        plan = solve(instance)
        assert plan.optimal and plan.served == pytest.approx(brute_force(instance)), seed
        assert_replays(instance, plan)


def test_equals_brute_force_where_pricing_leaves_a_gap():
    for seed in range(25):
        instance = drawn(seed=seed, horizon=8, top_k=3, battery_j=60_000)
        assert solve(instance).served == pytest.approx(brute_force(instance)), seed


def test_no_sequence_of_actions_in_the_env_beats_the_optimum():
    instance = worked_example()
    every = [replay(instance, each).served for each in itertools.product(range(4), repeat=4)]
    assert max(every) == solve(instance).served


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_full_size_plans_replay_and_no_single_change_improves_them(scenario):
    instance = drawn(scenario)
    plan = solve(instance)
    assert_replays(instance, plan)
    for epoch, action in itertools.product(range(instance.horizon), (0, 1, 2, 3)):
        changed = [*plan.actions[:epoch], action, *plan.actions[epoch + 1 :]]
        assert replay(instance, changed).served <= plan.served


@pytest.mark.parametrize("unit", [1e-6, 1e12, 1e-200, 1e90])
def test_the_plan_is_the_same_in_any_unit(unit):
    instance = drawn(seed=5)
    plan = solve(replace(instance, traffic=instance.traffic * unit))
    assert plan.optimal and plan.actions == solve(instance).actions


def test_huge_traffic_out_of_reach_does_not_hide_small_gains():
    near = drawn(seed=1, horizon=7, top_k=3, battery_j=60_000)
    traffic = np.hstack([near.traffic * 1e-6, np.full((7, 1), 1e12)])
    far = Instance([*near.sites, (1e7, 0)], traffic, near.energy, 4, near.start)
    assert solve(far).served == pytest.approx(brute_force(near) * 1e-6)


@pytest.mark.parametrize(
    ("traffic", "energy", "served"),
    [
        ([[0, 0], [0, 0]], EnergyModel(), 0),
        ([[3, 4]], EnergyModel(), 4),
        ([[3, 4], [5, 1]], EnergyModel(battery_j=2 * 2940), 0),
        ([[3, 4], [5, 1]], EnergyModel(battery_j=2 * 2940, fly_w=0, active_w=39, transmit_w=0), 9),
    ],
)
def test_degenerate_instances(traffic, energy, served):
    plan = solve(Instance([(0, 0), (100, 0)], traffic, energy))
    assert (plan.served, plan.upper_bound, plan.optimal) == (served, served, True)


def test_costs_worked_out_on_demand_give_the_same_optimum():
    instance = drawn(seed=2)
    graph = graph_from(instance, 0, instance.start, 192_672_000.0)
    untabulated = graph._replace(costs_mj=graph.costs_mj[:0])
    assert exact.Search(untabulated).value == solve(instance).served


def test_end_values_are_maximised_together_with_traffic():
    for seed in range(60):
        instance = drawn(seed=seed, horizon=3, top_k=2, battery_j=40_000)
        graph = graph_from(instance, 0, instance.start, 31_180_000.0)
        ends = np.random.default_rng(seed).exponential(900, (len(graph.sites), 9)).cumsum(axis=1)
        values = []
        for actions in itertools.product(range(4), repeat=3):
            played = replay(instance, actions)
            table = ends[graph.sites.tolist().index(played.sites[-1])]
            values.append(played.served + np.interp(played.spare_j[-1], 3000 * np.arange(9), table))
        found = exact.Search(graph._replace(end_values=ends, end_step_mj=3e6))
        assert found.value == pytest.approx(max(values)), seed


def test_at_the_memory_limit_the_plan_is_good_and_the_bound_valid(monkeypatch):
    instance = subset_sum(17)
    optimum = solve(instance)
    monkeypatch.setattr(exact, "_EASY_LABELS", 2**13)
    monkeypatch.setattr(exact, "MOST_LABELS", 2**13 + 1)
    plan = solve(instance)
    assert optimum.optimal and not plan.optimal
    assert 0.99 * optimum.served < plan.served <= optimum.served <= plan.upper_bound
    assert_replays(instance, plan)


def test_with_no_time_at_all_the_plan_is_feasible_and_the_bound_valid():
    instance = drawn(seed=3)
    plan = solve(instance, time_limit_s=0)
    assert not plan.optimal
    assert 0 < plan.served <= solve(instance).served <= plan.upper_bound
    assert_replays(instance, plan)
