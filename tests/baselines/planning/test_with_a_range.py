from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import Instance, RabsNotice, make_scenario, replay
from rabs_gym.baselines import plan_schedule
from rabs_gym.baselines.oracles.plan import played_plan
from rabs_gym.baselines.planning import routing
from rabs_gym.data import Sites, Trace
from tests.baselines.planning.cities import ROW_M, commuting, read
from tests.baselines.planning.test_backtest import random_case, scored
from tests.radio import loads

# Two lampposts by the first point of ROW_M, one by the second, and one between the last two.
POSTS = Sites(("p", "q", "r", "s"), [[0, 10], [20, 0], [290, 0], [450, 0]])


def town(trace, **keywords):
    places = Sites(("a", "b", "c"), ROW_M)
    given = {"sites": POSTS, "traffic_sites": places, "horizon": 24, "range_m": 150}
    return make_scenario(traffic=trace, **given | keywords)


def overlapping(seed):
    sites = np.random.default_rng(seed).integers(0, 4, (8, 2)) * 100
    return make_scenario(sites=sites, range_m=150, capacity=25 if seed % 3 else None)


def test_a_known_rhythm_gives_its_known_gain(tmp_path):
    schedule = plan_schedule(town(read(commuting(28), tmp_path)))
    assert [row["site"] for row in schedule.rows] == ["p"] * 12 + ["s"] * 12
    assert schedule.plan.served == 12 * 19 and schedule.plan.optimal
    assert schedule.backtest.gain == pytest.approx(19 / 10)


@pytest.mark.parametrize("docks", [(), ("r",)])
def test_a_fleet_counts_demand_once_on_both_sides(tmp_path, docks):
    scenario = town(read(commuting(14), tmp_path), fleet=3, docks=docks, battery_j=1e6)
    schedule = plan_schedule(scenario)
    assert sum(row["expected_traffic"] for row in schedule.rows) == 240 == schedule.plan.served
    assert set(schedule.backtest.served) == set(schedule.backtest.fixed_cells_serve) == {240}


def test_the_schedule_of_a_fleet_has_the_bound_that_counts_overlap():
    traffic = np.tile([5.0, 5, 5, 1], (8, 1))
    sites = [[0, 0], [10, 0], [20, 0], [900, 0]]
    plan = plan_schedule(sites=sites, traffic=traffic, range_m=50, fleet=2, horizon=4).plan
    assert plan.served == 64 and plan.upper_bound < 65


@pytest.mark.parametrize("seed", range(12))
def test_sitting_on_the_fixed_cells_gains_exactly_1_under_any_gaps(seed):
    rng, traffic, forecasts, cells = random_case(seed, layout := overlapping(seed))
    gaps, serving = rng.random(traffic.shape) < seed / 11, np.ones(cells.shape, bool)
    tested = scored(traffic, gaps, forecasts, rng.permuted(cells, axis=2), serving, layout)
    assert (tested.gain, tested.gain_ci) == (1, (1, 1))


@pytest.mark.parametrize("seed", range(12))
def test_any_schedule_serves_what_the_rules_say_even_where_a_true_forecast_fills_gaps(seed):
    rng, _, forecasts, cells = random_case(seed, layout := overlapping(seed))
    traffic = 2 * forecasts.reshape(30, 8)
    sites, serving = rng.integers(8, size=cells.shape), rng.random(cells.shape) < 0.8
    for gaps in (False, rng.random((30, 8)) < 0.2):
        tested = scored(traffic, gaps, forecasts, sites, serving, layout)
        sides = (np.where(serving, sites, None), tested.served), (cells, tested.fixed_cells_serve)
        for where, served in sides:
            hours = zip(traffic, where.reshape(30, -1), strict=True)
            by_hand = [sum(loads(layout, demand, list(at))) for demand, at in hours]
            assert served == pytest.approx(np.reshape(by_hand, (6, 5)).sum(axis=1))


def test_a_dead_sensor_in_every_cell_leaves_the_gain_alone(tmp_path):
    table = commuting(28).assign(c=np.nan)
    places = Sites(("a", "b", "c"), [[0, 0], [300, 0], [150, 0]])
    tested = plan_schedule(town(read(table, tmp_path), traffic_sites=places, range_m=160)).backtest
    assert tested.gain == pytest.approx(1.8) and tested.pays and tested.skipped_hours == 7 * 24


def test_a_sensor_that_is_down_every_afternoon_does_not_flatter_flying(tmp_path):
    table = commuting(28).assign(a=10.0, c=0.0)
    table.loc[table.index.hour >= 12, "a"] = np.nan
    assert plan_schedule(town(read(table, tmp_path))).backtest.gain == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(("fleet", "more"), [(1, {}), (3, {}), (2, {"docks": ["3", "7"]})])
def test_the_order_of_the_site_list_plays_no_part(fleet, more):
    rng = np.random.default_rng(1)
    xy_m, ids = rng.uniform(0, 1200, (40, 2)), np.arange(40).astype(str)
    trace, found = Trace(rng.gamma(1, 20, (48, 40)), tuple(ids)), []
    for order in (np.arange(40), rng.permutation(40)):
        sites = Sites(tuple(ids[order]), xy_m[order])
        size = {"range_m": 400, "fleet": fleet, "horizon": 6, "battery_j": 40_000, "top_k": 4}
        schedule = plan_schedule(sites=sites, traffic=trace, **size, **more)
        found.append([schedule.plan.served, schedule.plan.upper_bound, schedule.backtest.gain])
    assert found[0] == pytest.approx(found[1], rel=1e-9)


def test_notices_name_points_and_rows_name_sites(tmp_path):
    table = commuting(28)
    table.loc["2024-01-20":, "b"] = 0
    scenario = make_scenario(
        sites=POSTS.xy_m, points=ROW_M, traffic=read(table, tmp_path), range_m=150, horizon=24
    )
    with pytest.warns(RabsNotice) as notices:
        schedule = plan_schedule(scenario, backtest=False, start_id="3")
    assert any("1 point stopped reporting traffic ('b'" in str(n.message) for n in notices)
    assert {row["site"] for row in schedule.rows} == {"0", "3"}


def test_points_that_no_flight_reaches_do_not_use_up_the_ranks():
    sites = [*ROW_M, *([20_000 + 30 * at, 0] for at in range(150))]
    given = {"points": np.array(sites[1:]) + 5, "traffic": np.tile([2, 5, *[9] * 150], (4, 1))}
    schedule = plan_schedule("recharge", sites=sites, **given, horizon=4, docks=[0], range_m=10)
    assert schedule.plan.served == 20


def test_leftover_battery_draws_no_more_than_a_rabs_can_carry():
    sites, points = [[0, 0], [200, 0], [100, 0]], [[60, 0], [140, 0]]
    given = {"start_site": (0, 1, 2), "fleet": 3, "range_m": 70, "points": points}
    limited = Instance(sites, [[5, 5]], **given, capacity=5)
    for instance, last in ((limited, 0), (replace(limited, capacity=None), 1)):
        plan = played_plan(instance, [[1, 1, 0]], 10, method="given")
        actions = routing._serve_with_leftover_battery(instance, plan)
        assert actions.tolist() == [[1, 1, last]] and replay(instance, actions).served == 10
