import dataclasses
import warnings

import numpy as np
import pytest

from rabs_gym import Instance, make_scenario, replay
from rabs_gym.baselines import plan_schedule, solve
from rabs_gym.baselines.oracles.plan import played_plan
from rabs_gym.baselines.planning import backtest, routing
from tests.baselines.planning.cities import ROW_M, noisy

SERVE_J, SLEEP_J, J_PER_M = 5.2 * 3600, 2.9 * 3600, 356 / 30


@pytest.mark.parametrize("fleet", [1, 3])
def test_each_row_accounts_for_its_battery_and_keeps_the_flight_home(fleet):
    docks = {"docks": [(700, -200), 2], "reserve_j": 5000, "battery_wh": 40}
    scenario = noisy(scenario="recharge", horizon=30, fleet=fleet, **docks)
    with warnings.catch_warnings(action="error"):  # A dock without traffic is no news.
        rows = plan_schedule(scenario, backtest=False).rows
    assert {"serving", "charging"} <= {row["state"] for row in rows}
    for rabs in range(fleet):
        here, battery_j = scenario.sites[6], 144_000
        for row in rows[rabs::fleet]:
            there = scenario.sites[int(row["site"])]
            used_j = {"serving": SERVE_J, "asleep": SLEEP_J, "charging": -72_000}[row["state"]]
            battery_j = min(battery_j - J_PER_M * np.hypot(*(there - here)) - used_j, 144_000)
            home_m, dock = min((np.hypot(*(scenario.sites[at] - there)), at) for at in (6, 2))
            stated = row["battery_j"], row["home_m"], row["home_j"], int(row["dock"])
            assert stated == pytest.approx((battery_j, home_m, J_PER_M * home_m, dock), abs=0.05)
            assert row["battery_j"] >= row["home_j"] + 5000
            assert row["state"] != "charging" or home_m == 0
            here = there


def test_the_plan_is_the_optimum_over_all_sites_from_the_given_start():
    scenario = noisy(scenario="recharge", horizon=8, docks=[1], battery_wh=20, top_k=1)
    schedule = plan_schedule(scenario, start_id="4", backtest=False)
    over_all = dataclasses.replace(schedule.instance, top_k=6, start_site=4)
    assert schedule.plan.served == pytest.approx(solve(over_all, "ilp").served)


def test_the_range_counts_the_flight_home_and_the_docks_that_can_be_reached():
    # A battery flies 26.5 km and serves an hour. The second dock is reached by way of site 2.
    east_km = [0, 20, 13, -20, 32, 100, 101]
    sites = [[1000 * km, 0] for km in east_km]
    scenario = make_scenario("recharge", sites=sites, docks=(0, 1, 5), start_battery_j=0)
    assert routing._in_range(scenario, np.array([0])).tolist() == [1, 1, 1, 0, 1, 0, 0]


def test_sites_without_a_way_home_do_not_use_up_the_ranks():
    sites = [*ROW_M, *([20_000 + at, 0] for at in range(150))]
    traffic = np.tile([1, 2, 5, *[9] * 150], (4, 1))
    assert (
        plan_schedule("recharge", sites=sites, traffic=traffic, horizon=4, docks=[0]).plan.served
        == 20
    )


@pytest.mark.parametrize(("extra_j", "actions"), [(0, [2, 0, 0]), (9000, [2, 1, 0])])
def test_leftover_battery_serves_only_while_the_flight_home_is_kept(extra_j, actions):
    energy = make_scenario("recharge").energy
    start_j = SERVE_J + 2 * SLEEP_J + 1200 * J_PER_M + 2000 + extra_j
    instance = Instance(ROW_M, [[0, 0, 5]] * 3, energy, docks=(0,), start_battery_j=start_j)
    plan = played_plan(instance, [2, 0, 0], 15, method="given")
    served = routing._serve_with_leftover_battery(instance, plan)
    assert served.tolist() == actions and not replay(instance, served).refused.any()


def test_a_fleet_does_not_swap_sites_around_its_charging():
    instance = Instance(ROW_M, [[0, 5, 4]] * 3, top_k=2, fleet=2, docks=(0,))
    plan = played_plan(instance, [[2, 3], [3, 2], [4, 2]], 27, method="given")
    instance = dataclasses.replace(instance, start_site=(1, 2))
    assert routing._with_shortest_flights(instance, plan).tolist() == [[1, 1], [1, 1], [4, 2]]


@pytest.mark.parametrize("fleet", [1, 2])
def test_the_backtest_charges_no_battery_between_its_windows(fleet):
    """The battery lasts two windows, and the dock gives nothing."""
    settings = {"sites": ROW_M, "traffic": [[1, 1, 0]] * 64, "horizon": 4, "docks": [0], "fly_w": 0}
    scenario = make_scenario("recharge", **settings, fleet=fleet, charge_w=0, battery_j=8 * SERVE_J)
    tested = backtest.run_backtest(scenario)
    assert tested.served == (4 * fleet, 4 * fleet, 0, 0) and tested.gain == 0.5


def test_the_backtest_pays_for_each_flight_home_and_out():
    settings = {"sites": ROW_M, "traffic": [[0, 0, 1]] * 32, "horizon": 4, "docks": [0]}
    for short_j, hours in ((0, 4), (1, 3)):
        battery_j = 8 * SERVE_J + 4 * 600 * J_PER_M - short_j
        scenario = make_scenario("recharge", **settings, charge_w=0, battery_j=battery_j)
        assert backtest.run_backtest(scenario).served == (4, hours)
