import dataclasses
import warnings
from datetime import datetime

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import Instance, RabsError, RabsNotice, make_scenario
from rabs_gym.baselines import plan_schedule, solve
from tests.baselines.planning.cities import ROW_M, city, commuting, noisy
from tests.problems import brute_force


def column(schedule, name):
    return [row[name] for row in schedule.rows]


def test_it_plans_the_hours_after_the_end_from_the_best_fixed_site(tmp_path):
    schedule = plan_schedule(city(commuting(3)[:-10], tmp_path))
    assert schedule.instance.starts == (0,) and schedule.plan.optimal
    assert column(schedule, "site") == ["b"] * 10 + ["a"] * 12 + ["b"] * 2
    assert schedule.rows[0] == {
        "time": "2024-01-03T14:00:00",
        "rabs": 0,
        "site": "b",
        "x_m": 300,
        "y_m": 0,
        "state": "serving",
        "flown_m": 300,
        "expected_traffic": 8,
        "battery_j": pytest.approx(333_792 - 356 * 10 - (56 + 2.6 * 6.3 + 10) * 60),
    }


def test_the_times_follow_the_zone_through_a_change(tmp_path):
    table = commuting(3, "2024-10-24", "Europe/Rome")
    times = column(plan_schedule(city(table, tmp_path, timezone="Europe/Rome")), "time")
    assert times[2:4] == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]


@pytest.mark.parametrize(
    ("from_time", "first", "traffic"),
    [
        ("2024-03-29", "2024-03-29T00:00:00+01:00", 10),
        ("2024-03-30 11:20", "2024-03-30T12:00:00+01:00", 8),
        ("2024-03-31T02:30", "2024-03-31T03:00:00+02:00", 10),  # The clocks skip this time.
        ("2024-04-02T10:00Z", "2024-04-02T12:00:00+02:00", 8),
        (datetime(2024, 4, 2, 11), "2024-04-02T11:00:00+02:00", 10),
        ("2024-10-27T02:00", "2024-10-27T02:00:00+02:00", 10),  # They show this one twice.
        ("2024-10-27T02:00+01:00", "2024-10-27T02:00:00+01:00", 10),
    ],
)
def test_a_later_start_follows_the_local_clock(tmp_path, from_time, first, traffic):
    scenario = city(commuting(3, "2024-03-26", "Europe/Rome"), tmp_path, timezone="Europe/Rome")
    schedule = plan_schedule(scenario, from_time=from_time, backtest=False)
    assert (schedule.rows[0]["time"], schedule.rows[0]["expected_traffic"]) == (first, traffic)
    assert schedule.instance.hours[0] == int(first[11:13])


def test_a_much_later_start_reads_the_same_weeks_and_gets_a_notice():
    scenario = noisy(9 * 168, horizon=3)
    with pytest.warns(RabsNotice) as notices:
        later = plan_schedule(scenario, from_time=19 * 168, backtest=False)
    assert any("70 days before" in str(each.message) for each in notices)
    assert later.instance == plan_schedule(scenario, backtest=False).instance
    assert column(later, "time") == [3192, 3193, 3194]
    with pytest.raises(RabsError, match="hour's number, since the trace has no dates, from 1512"):
        plan_schedule(scenario, from_time="2024-01-01")


def test_a_trace_without_dates_counts_its_hours_on():
    assert column(plan_schedule(noisy(30, horizon=3)), "time") == [30, 31, 32]


@pytest.mark.parametrize(("fleet", "scenario"), [(1, "paper"), (1, "physical"), (3, "physical")])
def test_the_rows_replay_in_the_env_with_the_battery_that_they_state(fleet, scenario):
    schedule = plan_schedule(noisy(scenario=scenario, fleet=fleet, fly_w=50), backtest=False)
    instance, rows, battery_j = schedule.instance, schedule.rows, 333_792
    settings = {"sites": instance.sites, "top_k": instance.top_k, "fleet": fleet, "fly_w": 50}
    env = gym.make("RabsEnv-v0" if fleet == 1 else "RabsFleet-v0", scenario=scenario, **settings)
    _, info = env.reset(options={"instance": instance})
    for epoch, ranks in enumerate(instance.ranks.tolist()):
        hour, before = rows[fleet * epoch :][:fleet], np.ravel(info["site"])
        sites = [int(row["site"]) for row in hour]
        actions = [
            (2 + ranks.index(site)) * (row["state"] == "serving")
            for site, row in zip(sites, hour, strict=True)
        ]
        *_, info = env.step(actions if fleet > 1 else actions[0])
        assert not np.any(info["refused"]) and np.ravel(info["site"]).tolist() == sites
        stated = np.array([[r["battery_j"], r["flown_m"], r["expected_traffic"]] for r in hour]).T
        assert stated[0] == pytest.approx(battery_j - np.ravel(info["energy_j"]), abs=1e-6)
        flown_m = np.hypot(*(instance.sites[sites] - instance.sites[before]).T)
        assert stated[1] == pytest.approx(flown_m, abs=1e-3)
        assert stated[2].sum() == pytest.approx(np.sum(info["served"]))
    assert any(column(schedule, "flown_m")) and min(column(schedule, "battery_j")) >= 0
    assert ("asleep" in column(schedule, "state")) == (scenario == "physical")


@pytest.mark.parametrize(("far", "fleet"), [(20, 1), (1100, 1), (150, 2)])
def test_a_site_matters_even_if_many_that_are_out_of_range_rank_above_it(far, fleet):
    sites = [*ROW_M, *([90_000 + at, 0] for at in range(far))]
    traffic = np.tile([1, 2, 5, *[9] * far], (4, 1))
    settings = {"sites": sites, "traffic": traffic, "horizon": 4, "start_site": 0, "fleet": fleet}
    assert plan_schedule(**settings).plan.served == (20 if fleet == 1 else 28)
    assert plan_schedule(**settings, top_k=8).plan.served == 4


def test_the_plan_is_the_brute_forces_optimum_over_all_sites():
    schedule = plan_schedule(noisy(sites=10, horizon=3, battery_j=20_000), backtest=False)
    over_all = dataclasses.replace(schedule.instance, top_k=10)
    assert schedule.plan.served == pytest.approx(brute_force(over_all))


@pytest.mark.parametrize("traffic", [[[1, 1, 1]] * 6, [[5, 5, 0]] * 5 + [[5, 0, 5]]])
def test_a_fleet_makes_no_needless_flights(traffic):
    days = np.tile(traffic, (4, 1))
    schedule = plan_schedule(sites=ROW_M, traffic=days, horizon=6, fleet=2, backtest=False)
    best = solve(Instance(ROW_M, traffic, fleet=2, start_site=(0, 1))).served
    assert schedule.plan.served == best
    assert sum(column(schedule, "flown_m")) == (0 if best == 12 else 300)


@pytest.mark.parametrize(("battery_j", "hours"), [(333_792, 4), (18_000, 3)])
def test_battery_that_is_left_serves_hours_with_a_forecast_of_nothing(battery_j, hours):
    traffic = ([[0, 0, 0]] * 3 + [[5, 0, 0]]) * 6
    schedule = plan_schedule(sites=ROW_M, traffic=traffic, horizon=4, battery_j=battery_j)
    assert column(schedule, "state").count("serving") == hours and schedule.plan.served == 5


def test_the_start_is_given_by_id_or_by_index(tmp_path):
    scenario = city(commuting(2), tmp_path)
    assert plan_schedule(scenario, start_id="c").rows[0]["flown_m"] == 600
    assert plan_schedule(scenario, start_site=1).instance.starts == (1,)
    assert plan_schedule(scenario, start_id=["c", "a"], fleet=2).instance.starts == (2, 0)


@pytest.mark.parametrize("spacing_m", [None, 1, 100])
@pytest.mark.parametrize("start_id", ["2", 2, np.array([2])], ids=repr)
def test_an_id_names_the_same_site_of_an_array_however_it_is_thinned(spacing_m, start_id):
    sites = [[0, 0], [50, 0], [300, 0], [600, 0]]
    settings = {"sites": sites, "traffic": [[1, 1, 9, 1]] * 4, "horizon": 2, "spacing_m": spacing_m}
    row = plan_schedule(**settings, start_id=start_id, backtest=False).rows[0]
    assert (row["site"], row["x_m"], row["flown_m"]) == ("2", 300, 0)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"start_id": "z"}, "has the id 'z'"),
        ({"start_id": ["a", "b"]}, "2 sites for 1 RABS"),
        ({"start_id": "a", "start_site": 0}, "not both"),
        ({"from_time": "2024-01-02T23:00"}, "from 2024-01-03T00:00, where the trace ends"),
        ({"from_time": "2042-01-03"}, "to 2025-01-03T00:00"),
        ({"from_time": "soon"}, "must be a time"),
        ({"from_time": "2024-01-05T00:00Z"}, "Drop the offset"),
        ({"forecast": 3}, "--forecast"),
        ({"delay": 1}, "--delay"),
        ({"traffic": "hotspots"}, "synthetic"),
    ],
)
def test_what_cannot_be_planned_is_refused(tmp_path, keywords, words):
    with pytest.raises(RabsError, match=words):
        plan_schedule(city(commuting(2), tmp_path), **keywords)


def test_an_hour_that_is_billed_as_less_gets_a_notice():
    with pytest.warns(RabsNotice, match=r"only 60 s .*--scenario recharge"):
        plan_schedule(noisy(), backtest=False)
    with warnings.catch_warnings(action="error"):
        plan_schedule(noisy(scenario="physical"), backtest=False)


def test_what_the_trace_does_not_say_gets_a_notice(tmp_path):
    table = commuting(6, "2024-10-24", "Europe/Rome")
    table.iloc[5, 0] = np.nan
    scenario = city(table, tmp_path)
    with pytest.warns(RabsNotice) as notices:
        plan_schedule(make_scenario(scenario, traffic=dataclasses.replace(scenario.traffic)))
    said = " ".join(str(each.message) for each in notices)
    assert "cannot skip" in said and "time zone is unknown" in said
