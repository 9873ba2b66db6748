from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, replay
from rabs_gym.baselines import Plan, pareto_front, solve
from rabs_gym.baselines.oracles.exact import front, search
from tests.baselines.oracles.test_values import moves_by_hand, small_late
from tests.problems import drawn, small_instance, subset_sum, worked_example


def front_by_hand(instance):
    """The traffic of each point, and the millijoules that it takes beyond sleeping."""
    (site, spare), moves = moves_by_hand(instance)
    reached = {(site, spare): 0.0}
    for epoch in range(instance.horizon):
        before, reached = reached, {}
        for at, served in before.items():
            for to, left, serves in moves(epoch, *at):
                total = served + serves * instance.traffic[epoch, to]
                reached[to, left] = max(reached.get((to, left), 0.0), total)
    points = []
    for spent, loss in sorted((spare - left, -served) for (_, left), served in reached.items()):
        if not points or -loss > points[-1][0] * (1 + 1e-12):
            points.append((-loss, spent))
    return points


def assert_exact(instance):
    plans = pareto_front(instance)
    points = [(each.served, round(1e3 * (each.energy_j - plans[0].energy_j))) for each in plans]
    np.testing.assert_allclose(points, front_by_hand(instance), rtol=1e-12)
    for plan in plans:
        played = replay(instance, plan.actions)
        assert (played.served, played.energy_j) == (plan.served, plan.energy_j)
        assert not played.refused.any() and plan.optimal == (plan is plans[-1])


@pytest.mark.slow
@pytest.mark.parametrize("small", [small_instance, small_late])
@pytest.mark.parametrize("widening", [1e-3, 8.0])  # Narrow passes make many stretches.
def test_the_front_equals_brute_force(small, widening, monkeypatch):
    monkeypatch.setattr(front, "_WIDENING", widening)
    for seed in range(150):
        assert_exact(small(seed))


@pytest.mark.slow
@pytest.mark.parametrize("levels", [0, 1, 3, 1000])
def test_long_episodes_with_ties_or_no_traffic_equal_brute_force(levels):
    traffic = np.random.default_rng(0).integers(levels == 1, levels + 1, (60, 3)) / 10
    instance = replace(worked_example(), sites=[(0, 0), (150, 0), (450, 0)])
    energy = replace(instance.energy, battery_j=330_000)
    assert_exact(replace(instance, traffic=traffic, hours=None, energy=energy))


def test_traffic_in_proportion_to_energy_equals_brute_force():
    assert_exact(subset_sum(3))


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [48, 480])
def test_each_point_is_the_optimum_up_to_the_next_ones_energy(horizon):
    instance = drawn(horizon=horizon, battery_j=333_320 * horizon / 48)
    plans = pareto_front(instance)
    assert len(plans) > 5 * horizon and plans[-1].served == pytest.approx(solve(instance).served)
    for at in range(0, len(plans) - 1, len(plans) // 40):
        for battery_j in (plans[at].energy_j, plans[at + 1].energy_j - 0.001):
            smaller = replace(instance, energy=replace(instance.energy, battery_j=battery_j))
            assert solve(smaller).served == pytest.approx(plans[at].served, rel=1e-11)


def test_the_plans_can_be_saved(tmp_path):
    for plan in pareto_front(worked_example()):
        plan.save(tmp_path / "plan.json")
        assert Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize(("module", "limit"), [(front, "_MOST_ACTIONS"), (search, "MOST_LABELS")])
def test_a_front_past_a_limit_is_refused(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(RabsError, match="too large"):
        pareto_front(drawn())


@pytest.mark.parametrize("change", [{"fleet": 2}, {"docks": [0]}])
def test_fleets_and_docks_are_refused(change):
    with pytest.raises(RabsError, match="single RABS without docks"):
        pareto_front(replace(worked_example(), **change))
