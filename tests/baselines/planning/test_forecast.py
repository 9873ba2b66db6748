import numpy as np
import pandas as pd
import pytest

from rabs_gym.baselines.planning.forecast import Forecaster
from rabs_gym.data import Trace
from tests.baselines.planning.cities import commuting, read


def next_hours(trace, count=24):
    return Forecaster(trace, count).forecast(len(trace.traffic))


def test_it_is_the_mean_of_the_same_hour_in_the_last_eight_weeks():
    traffic = np.random.default_rng(0).random((10 * 168 + 5, 3))
    weeks = traffic[-8 * 168 :].reshape(8, 168, 3).mean(axis=0)
    assert next_hours(Trace(traffic), 200) == pytest.approx(np.vstack([weeks, weeks[:32]]))


@pytest.mark.parametrize(("days", "period"), [(1, 24), (13, 24), (14, 168)])
def test_under_two_weeks_it_takes_the_hour_of_the_day(days, period):
    traffic = np.random.default_rng(0).random((24 * days, 2))
    expected = traffic.reshape(-1, period, 2).mean(axis=0)[:24]
    assert next_hours(Trace(traffic)) == pytest.approx(expected)


def test_hours_that_history_has_not_seen_take_each_sites_mean():
    assert next_hours(Trace([[1, 8], [3, 0]]), 2).tolist() == [[2, 4], [2, 4]]


@pytest.mark.parametrize("gaps", ["zero", "previous"])
def test_missing_values_are_skipped_and_real_zeros_count(tmp_path, gaps):
    table = commuting(28)
    table.iloc[12, 0] = np.nan  # The hour before it has 10, and this hour 0.
    table.iloc[[13, 13 + 168], 1] = np.nan, 0
    forecast = next_hours(read(table, tmp_path, gaps=gaps))
    assert (forecast[12, 0], forecast[13, 1]) == pytest.approx((0, 16 / 3))


def test_an_hour_of_the_week_without_values_takes_the_day_and_then_nothing(tmp_path):
    table = commuting(14)
    table.iloc[3::168, 0] = table.iloc[4::24, 0] = np.nan
    assert next_hours(read(table, tmp_path))[2:6, 0].tolist() == [10, 10, 0, 10]


def test_an_hour_that_was_measured_in_part_counts_only_if_there_is_no_whole_one(tmp_path):
    table = pd.DataFrame(1.0, pd.date_range("2024-01-01", periods=96, freq="30min"), ["a", "b"])
    table.iloc[1, 0] = table.iloc[1::48, 1] = np.nan
    assert next_hours(read(table, tmp_path))[0].tolist() == [2, 1]


@pytest.mark.parametrize("first", ["2024-03-02", "2024-09-28"], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("days", "options"),
    [(29, {"timezone": "Europe/Rome"}), (35, {"timezone": "Europe/Rome"}), (35, {})],
)
def test_it_follows_the_local_clock_across_a_change(tmp_path, first, days, options):
    """After 29 days the change lies in the forecast, and after 35 in its history."""
    times = commuting(days + 2, first, "Europe/Rome").index
    table = pd.DataFrame({"a": 24 * times.day_of_week + times.hour}, times)
    forecast = next_hours(read(table[:-48], tmp_path, **options), 48)
    assert forecast[:, 0].tolist() == table["a"][-48:].tolist()
