import functools
import math
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, replay
from rabs_gym.baselines import Plan, pareto_front, solve
from rabs_gym.baselines.oracles.integer.ilp import env_program
from rabs_gym.baselines.oracles.integer.program import _run
from rabs_gym.problem.instance import seen_traffic
from tests import docks
from tests.problems import by_hand, drawn, small_instance, worked_example


def small_late(seed):
    instance = small_instance(seed)
    return replace(instance, reported=np.random.default_rng(seed).random(instance.traffic.shape))


SMALL = [small_instance, small_late, docks.small_docked]


def signed(instance, seed):
    """Values with ties, with few or no gains, and with gains and losses of any size."""
    rng, shape = np.random.default_rng(seed), instance.traffic.shape
    values = rng.integers(-3, 4, shape) * 1.0 if seed % 3 else rng.normal(size=shape)
    values -= rng.choice([0, 0, 1, 3])
    values[values < 0] *= rng.choice([1, 1, 1e-3, 1e12], (values < 0).sum())
    return values * rng.choice([1, 1e-30, 100, 1e30])


def moves_by_hand(instance):
    """The start, and a function that lists each action's site, energy left and service."""
    if instance.docks:
        return docks.starts_of(instance)[0], lambda *at: docks.outcomes(instance, *at).values()
    spare, order, cost = by_hand(instance)

    def moves(epoch, site, left):
        goals = [to for to in (site, *order[epoch, : instance.top_k]) if cost(site, to) <= left]
        return [(site, left, False), *((to, left - cost(site, to), True) for to in goals)]

    return (order[0, 0] if instance.start_site is None else instance.start_site, spare), moves


def most_by_hand(instance, values):
    start, moves = moves_by_hand(instance)

    @functools.cache
    def best(epoch, site, left):
        if epoch == instance.horizon:
            return 0.0
        return max(
            serves * values[epoch, to] + best(epoch + 1, to, then)
            for to, then, serves in moves(epoch, site, left)
        )

    return best(0, *start)


@pytest.mark.slow
@pytest.mark.parametrize("small", SMALL)
def test_the_search_is_exact_with_negative_values(small):
    for seed in range(300):
        instance = small(seed)
        values = signed(instance, seed)
        plan, most = solve(instance, values=values), most_by_hand(instance, values)
        assert plan.optimal and plan.served == pytest.approx(most, rel=1e-11, abs=0), seed
        assert values[plan.serving(instance)].sum() == pytest.approx(most, rel=1e-11, abs=0)
        played = replay(instance, plan.actions)
        assert not played.refused.any() and played.energy_j == plan.energy_j
        early = solve(instance, values=values, time_limit_s=0)
        assert 0 <= early.served <= most * (1 + 1e-11) <= early.upper_bound * (1 + 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "battery"),
    [("paper", {"battery_j": 9e4}), ("commute", {"battery_j": 9e4}), ("recharge", {})],
)
def test_highs_finds_the_same_sum(scenario, battery):
    instance = drawn(scenario, horizon=14, top_k=3, **battery)
    values = np.random.default_rng(0).normal(size=instance.traffic.shape)
    # With each cell's number as its traffic, the program says which cell an arc serves.
    numbers = np.arange(1, values.size + 1).reshape(values.shape)
    program = env_program(
        replace(instance, traffic=numbers, reported=seen_traffic(instance)), 10**5
    )
    program = replace(program, traffic=np.append(0, values)[program.traffic.astype(int)])
    _, most, finished = _run(program, [], math.inf, relax=False)
    assert finished and solve(instance, values=values).served == pytest.approx(most)


def test_a_loss_is_served_to_reach_a_site_that_no_longer_ranks(tmp_path):
    instance = replace(worked_example(), top_k=1)
    instance = replace(instance, reported=[[1, 0, 0], [0, 1, 0], [1, 0, 0], [1, 0, 0]])
    values = [[0, 99, 99], [0, -5, 99], [0, 7, 99], [0, 1, 99]]
    plan = solve(instance, values=values)
    assert (plan.actions, plan.served, plan.optimal) == ((0, 2, 1, 1), 3, True)
    assert np.argwhere(plan.serving(instance)).tolist() == [[1, 1], [2, 1], [3, 1]]
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize("scenario", ["paper", "recharge", "commute"])
def test_the_traffic_as_values_gives_the_usual_plan(scenario):
    instance = drawn(scenario, horizon=24)
    assert solve(instance, values=instance.traffic) == solve(instance)
    assert solve(instance, values=-instance.traffic).served == 0


def test_a_fleet_serves_each_cell_once():
    pair = replace(worked_example(), fleet=2)
    plan = solve(pair)
    assert pair.traffic[plan.serving(pair)].sum() == plan.served


@pytest.mark.parametrize(
    ("fleet", "method", "values", "message"),
    [
        (1, "exact", np.zeros(12), r"values must have shape \(4, 3\)"),
        (1, "exact", np.full((4, 3), np.nan), r"values\[0, 0\] is nan"),
        (1, "exact", np.full((4, 3), -1e200), "larger unit"),
        (1, "exact", "high", "array of numbers"),
        (1, "lagrangian", np.zeros((4, 3)), "option of the method 'exact'"),
        (2, "exact", np.zeros((4, 3)), "single RABS"),
    ],
)
def test_bad_values_are_refused(fleet, method, values, message):
    with pytest.raises(RabsError, match=message):
        solve(replace(worked_example(), fleet=fleet), method, values=values)


def test_with_a_range_the_values_and_the_front_are_by_site():
    ranged = replace(worked_example(), range_m=600)
    assert solve(ranged, values=ranged.site_traffic) == solve(ranged)
    assert solve(ranged).served > solve(worked_example()).served
    for plan in pareto_front(ranged):
        assert ranged.site_traffic[plan.serving(ranged)].sum() == plan.served
        assert replay(ranged, plan.actions).served == plan.served
