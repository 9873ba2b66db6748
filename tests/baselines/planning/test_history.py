import re
import warnings

import numpy as np
import pandas as pd
import pytest

from rabs_gym import make_scenario
from rabs_gym.baselines import plan_schedule
from rabs_gym.data import Sites, Trace
from tests.baselines.planning.cities import ROW_M, city, commuting, read

SITES = Sites(tuple("abc"), ROW_M)


def planned(scenario, backtest=False, **keywords):
    """The schedule, and the notices about its history."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        schedule = plan_schedule(scenario, backtest=backtest, **keywords)
    said = [str(each.message) for each in notices]
    return schedule, " ".join(each for each in said if "billed" not in each)


def served_sites(schedule):
    return {row["site"] for row in schedule.rows if row["expected_traffic"]}


def with_a_busy_site(days):
    return commuting(days).assign(c=100.0)


def log(folder, times, sites, **options):
    pd.DataFrame({"time": times, "site": sites}).to_csv(folder / "log.csv", index=False)
    traffic = {"path": folder / "log.csv", "layout": "events", **options}
    return make_scenario(sites=SITES, traffic=traffic, horizon=24)


def events(table):
    """A row for each unit of traffic."""
    counts = table.stack().astype(int)
    rows = counts.index.repeat(counts)
    return list(rows.get_level_values(0)), list(rows.get_level_values(1))


@pytest.mark.parametrize("fleet", [1, 2])
@pytest.mark.parametrize(("value", "gaps"), [(np.nan, "zero"), (np.nan, "previous"), (0, "zero")])
@pytest.mark.parametrize(("days", "silent"), [(70, 42), (70, 55), (70, 3), (15, 12), (5, 3)])
def test_a_site_that_stopped_is_named_and_not_planned_on(
    tmp_path, fleet, value, gaps, days, silent
):
    table = with_a_busy_site(days)
    table.iloc[-24 * silent :, 2] = value
    schedule, said = planned(city(table, tmp_path, gaps=gaps), fleet=fleet)
    since = f"{table.index[-24 * silent]:%Y-%m-%dT%H:%M}"
    assert said.startswith(f"1 site stopped reporting traffic ('c' from {since})")
    assert schedule.plan.served == 216 and "c" not in {row["site"] for row in schedule.rows}
    assert "nearly empty" not in said


def test_stray_rows_do_not_bring_a_stopped_site_back_and_real_traffic_does(tmp_path):
    table = with_a_busy_site(56)
    table.iloc[24 * 28 :, 2] = np.nan
    table.iloc[[-300, -30, -1], 2] = 100
    assert served_sites(planned(city(table, tmp_path))[0]) == {"a", "b"}
    table.iloc[-12:, 2] = 100
    schedule, said = planned(city(table, tmp_path))
    assert served_sites(schedule) == {"c"} and "stopped" not in said


def test_a_cell_that_ran_for_a_few_days_has_stopped_too(tmp_path):
    table = with_a_busy_site(70)
    table.iloc[: -24 * 8, 2] = table.iloc[-24 * 4 :, 2] = np.nan
    assert served_sites(planned(city(table, tmp_path))[0]) == {"a", "b"}


def test_a_site_of_a_log_stops_even_in_a_city_that_is_shut_at_the_weekend(tmp_path):
    table = commuting(42).assign(c=20)
    table.loc["2024-01-29":, "c"] = 0
    table.loc[table.index.day_of_week >= 4] = 0
    schedule, said = planned(make_scenario(sites=SITES, traffic=read(table, tmp_path), horizon=24))
    assert "1 site stopped" in said and schedule.plan.served == 216
    assert "1 site stopped reporting traffic ('c'" in planned(log(tmp_path, *events(table)))[1]


def test_the_backtest_drops_a_site_that_stopped_and_keeps_one_that_came_back(tmp_path):
    table = with_a_busy_site(56)
    table.loc["2024-02-01":"2024-02-22", "c"] = np.nan
    assert planned(city(table, tmp_path), backtest=True)[0].backtest.gain == 1
    table.loc["2024-02-01":, "c"] = np.nan
    assert planned(city(table, tmp_path), backtest=True)[0].backtest.gain == pytest.approx(1.8)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_site_that_stops_during_the_test_has_a_gap_there(tmp_path, value):
    table = commuting(56)
    table.iloc[-24 * 6 :, 0] = value
    tested = planned(city(table, tmp_path), backtest=True)[0].backtest
    assert tested.gain == pytest.approx(1.8, abs=0.05) and tested.skipped_hours >= 12 * 6


def test_a_site_that_misses_its_last_day_is_named_and_still_planned_on(tmp_path):
    table = with_a_busy_site(28)
    table.iloc[-24:, 2] = np.nan
    schedule, said = planned(city(table, tmp_path))
    assert "gaps or zeros of late ('c' from 2024-01-28T00:00)" in said
    assert schedule.plan.served == 2400 and "stopped" not in said


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_site_that_began_late_is_forecast_from_its_own_hours(tmp_path, value):
    table = commuting(56).assign(c=20.0)
    table.loc[:"2024-02-15", "c"] = value
    schedule, said = planned(city(table, tmp_path))
    assert schedule.plan.served == 480 and "stopped" not in said
    assert ("began late ('c' from 2024-02-16T00:00)" in said) == (value == 0)


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
@pytest.mark.parametrize(
    "strays",
    [
        ["2024-02-15 09:12"],
        ["2024-01-22 19:30"],
        ["2024-01-30 01:00", "2024-02-07 14:20", "2024-02-07 14:21", "2024-03-01 09:12"],
    ],
)
def test_stray_rows_get_a_notice_whose_advice_mends_the_plan(tmp_path, strays, zone):
    times, sites = events(commuting(21))
    rows = times + list(map(pd.Timestamp, strays)), sites + ["b"] * len(strays)
    _, said = planned(log(tmp_path, *rows, timezone=zone))
    assert f"site 'b', in the hour from {strays[-1][:13].replace(' ', 'T')}:00" in said
    assert "stopped" not in said
    until = re.search(r"--until (\S+)\)", said)[1]
    schedule, said = planned(log(tmp_path, *rows, timezone=zone, until=until))
    assert schedule.rows[0]["time"].startswith("2024-01-22T00:00") and schedule.plan.served == 216
    assert not said


def test_a_stray_row_before_the_log_does_not_lower_the_forecast(tmp_path):
    times, sites = events(commuting(21))
    schedule, said = planned(log(tmp_path, [pd.Timestamp("2023-12-01"), *times], ["a", *sites]))
    assert schedule.plan.served == 216 and "3 sites began late" in said


@pytest.mark.parametrize("hours", [1, 12, 24])
@pytest.mark.parametrize(("share", "gaps"), [(0.1, "zero"), (0, "zero"), (np.nan, "previous")])
def test_an_unfinished_export_gets_a_notice(tmp_path, hours, share, gaps):
    table = commuting(21) * 0 + np.random.default_rng(0).poisson(50, (21 * 24, 3))
    table.iloc[-hours:] *= share
    _, said = planned(city(table, tmp_path, gaps=gaps))
    assert f"--until {table.index[-hours]:%Y-%m-%dT%H:%M})" in said and "stopped" not in said


def test_a_trace_without_dates_is_told_which_rows_to_drop():
    traffic = np.r_[np.ones((100, 3)), np.zeros((30, 3))]
    _, said = planned(make_scenario(sites=ROW_M, traffic=traffic))
    assert "its last 30 hours" in said and "drop those rows" in said


@pytest.mark.parametrize("seed", range(8))
def test_nights_weekends_and_sparse_sites_get_no_notice(seed):
    rng = np.random.default_rng(seed)
    hours = np.arange(168 * (2 + seed) - 20 * (seed % 2) + 168)
    office = (hours % 168 < 120) & (hours % 24 >= 8) & (hours % 24 < 18)
    rates = np.c_[
        np.outer(office, [0.1, 1, 50]), np.tile(np.geomspace(1e-3, 5, 40), (len(hours), 1))
    ]
    trace = Trace(rng.poisson(rates), start="2024-01-01T00:00")
    assert not planned(make_scenario(sites=rng.uniform(0, 999, (43, 2)), traffic=trace))[1]
