"""Running counters: noticing them, and reading their rises."""

import numpy as np
import pandas as pd
import pytest

from rabs_gym import RabsNotice
from rabs_gym.data import read_trace

pytestmark = pytest.mark.filterwarnings("error")
LOAD = np.random.default_rng(0).integers(5, 20, 72)
TOTALS = np.r_[0, LOAD.cumsum()] + 10**6


@pytest.fixture
def read(write):
    def run(values, step="h", **options):
        times = pd.date_range("2024-01-01", periods=len(values), freq=step)
        return read_trace(
            write(pd.DataFrame({"time": times, "a": values}).to_csv(index=False)), **options
        )

    return run


@pytest.mark.parametrize(("step", "per_hour"), [("h", 1), ("15min", 4)])
def test_a_rise_is_the_traffic_of_the_step_before_its_reading(read, step, per_hour):
    with pytest.warns(RabsNotice, match=r"1 site never fall\..*--cumulative"):
        read(TOTALS[:-1], step)
    trace = read(TOTALS, step, cumulative=True)
    assert trace.traffic[:, 0].tolist() == LOAD.reshape(-1, per_hour).sum(axis=1).tolist()
    assert (trace.start, trace.missing_values) == ("2024-01-01T00:00:00", 0)


def test_ordinary_traffic_is_no_counter(read):
    assert read(LOAD).traffic.sum() == LOAD.sum()


def test_a_counter_may_restart(read):
    daily = np.r_[0, LOAD.reshape(3, 24).cumsum(axis=1).ravel()]
    with pytest.warns(RabsNotice, match="never fall, except as if to restart"):
        read(daily)
    with pytest.warns(RabsNotice, match="2 restarts"):
        assert read(daily, cumulative=True).traffic[:, 0].tolist() == LOAD.tolist()


@pytest.mark.parametrize("reading", [np.nan, 0])
def test_a_missed_reading_leaves_a_gap_on_each_side(read, reading):
    with pytest.warns(RabsNotice, match="2 missing values"):
        trace = read([100, 110, reading, 130, 135], cumulative=True)
    assert trace.traffic[:, 0].tolist() == [10, 0, 0, 5]
    assert trace._gaps.filled[:, 0].tolist() == [False, True, True, False]


def test_a_slight_fall_is_a_gap_and_no_restart(read):
    with pytest.warns(RabsNotice, match="1 missing value"):
        assert read([100, 110, 109, 115], cumulative=True).traffic[:, 0].tolist() == [10, 0, 6]


def test_a_period_begins_with_a_whole_rise(read):
    trace = read(TOTALS, cumulative=True, since="2024-01-02", until="2024-01-03")
    assert (trace.start, trace.traffic[:, 0].tolist()) == ("2024-01-02T00:00:00", [*LOAD[24:48]])


def test_a_reading_can_include_the_step_that_it_starts(read):
    trace = read(TOTALS[1:], cumulative=True, time_marks="start")
    assert (trace.hours[0], trace.traffic[:, 0].tolist()) == (1, LOAD[1:].tolist())


@pytest.mark.parametrize(("first_time", "hour"), [(None, 0), ("2024-01-01T06:00", 6)])
def test_counters_without_times_begin_at_their_first_reading(write, first_time, hour):
    options = {"layout": "matrix", "step_minutes": 60, "first_time": first_time}
    trace = read_trace(write("5,1\n7,4\n8,9\n"), cumulative=True, **options)
    assert (trace.traffic.tolist(), trace.hours[0]) == ([[2, 3], [1, 5]], hour)


def test_one_rising_site_among_others_gets_a_notice_only_if_it_dwarfs_them(write):
    table = pd.DataFrame({"a": np.arange(72), "b": LOAD, "c": LOAD}).rename_axis("hour")
    assert read_trace(write(table.to_csv())).ids == ("a", "b", "c")
    with pytest.warns(RabsNotice, match="1 site never fall"):
        read_trace(write(table.assign(a=TOTALS[1:]).to_csv()), layout="wide")
