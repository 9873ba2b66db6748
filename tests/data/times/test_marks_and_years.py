"""Times that end their step, times without a year, and offsets before a change of the clocks."""

import pandas as pd
import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_trace
from rabs_gym.data.formats import delimited, input_file

pytestmark = pytest.mark.filterwarnings("error")
ROME = "Europe/Rome"
ENDS = "end of its step.*--time-marks start"


@pytest.fixture
def read(write):
    """Read a one-site trace whose traffic is 1, 2, 3, 1, ... at these times."""

    def run(times, header="time", **options):
        rows = "".join(f"{time},{row % 3 + 1}\n" for row, time in enumerate(times))
        return read_trace(write(f"{header},a\n{rows}"), **options)

    return run


def times(first, count, step="h", **options):
    return pd.date_range(first, periods=count, freq=step, **options)


@pytest.mark.parametrize("name", ["End Time", "PERIOD_END_TIME", "endtime", "Interval Ending"])
@pytest.mark.parametrize("options", [{}, {"step_minutes": 30}, {"timezone": ROME}])
def test_a_column_of_end_times_is_read_a_step_earlier(read, name, options):
    ends = times("2024-01-01 08:30", 4, "30min")
    with pytest.warns(RabsNotice, match=ENDS):
        trace = read(ends, name, **options)
    assert (trace.hours.tolist(), trace.traffic[:, 0].tolist()) == ([8, 9], [3, 4])
    assert read(ends, time_marks="end", **options).start == trace.start


def test_the_option_or_a_start_column_outranks_the_name(read):
    ends = times("2024-01-01 09:00", 2)
    assert read(ends, "End Time", time_marks="start").hours.tolist() == [9, 10]
    both = [f"{end},{end - pd.Timedelta(hours=1)},A" for end in ends]
    assert read(both, "End Time,Start Time,site", value_column="a").hours.tolist() == [8, 9]


@pytest.mark.parametrize("first", ["08:59:59", "09:00:00", "09:02:00"])
@pytest.mark.parametrize("step_minutes", [None, 60])
def test_an_end_may_fall_just_beside_the_hour(read, first, step_minutes):
    trace = read(times(f"2024-01-01 {first}", 2), time_marks="end", step_minutes=step_minutes)
    assert trace.hours.tolist() == [8, 9]


def test_a_period_keeps_the_steps_that_end_within_it(read):
    period = {"since": "2024-01-01T02:00", "until": "2024-01-01T04:00"}
    trace = read(times("2024-01-01 01:00", 6), time_marks="end", **period)
    assert (trace.hours.tolist(), trace.traffic[:, 0].tolist()) == ([2, 3], [3, 1])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,hour", "2024-01-01,{}"),
        ("DATE_ID,HOUR_ID", "20240101,{}"),
        ("Date,HE", "2024-01-01,{}"),
        ("time", "2024-01-01 {:02}:00"),
        ("hour", "{}"),
    ],
)
def test_hours_from_1_to_24_are_ends_and_from_0_to_23_are_starts(read, header, form):
    with pytest.warns(RabsNotice, match=ENDS):
        trace = read(map(form.format, range(1, 25)), header)
    assert (trace.hours.tolist(), trace.traffic[0, 0]) == ([*range(24)], 1)
    if "HE" not in header:
        assert read(map(form.format, range(24)), header).start == trace.start


def test_hour_24_is_found_beyond_the_first_block(read, monkeypatch):
    monkeypatch.setattr(input_file, "_READ_BYTES", 50)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 1)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES_A_COLUMN", 1)
    with pytest.warns(RabsNotice, match=ENDS):
        assert read([f"2024-01-01,{hour}" for hour in range(1, 25)], "date,hour").hours[0] == 0


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2024-03-31", [0, 1, *range(3, 24)]), ("2024-10-27", [0, 1, 2, *range(2, 24)])],
)
def test_ends_are_followed_across_a_change_of_the_clocks(read, day, hours):
    on_the_clock = times(day, len(hours) + 1, tz=ROME)[1:].tz_localize(None)
    counted = [f"{day} {hour + 1:02}:00" for hour in hours]
    for ends in (on_the_clock, counted):
        trace = read(ends, time_marks="end", timezone=ROME)
        assert (trace.hours.tolist(), trace.missing_values) == (hours, 0)


def test_ranges_and_events_have_no_end_to_choose(read, write):
    with pytest.raises(RabsError, match="Drop time_marks"):
        read(["2024-01-01 08:00-09:00", "2024-01-01 09:00-10:00"], time_marks="end")
    with pytest.raises(RabsError, match="Drop time_marks"):
        read_trace(write("time,site\n2024-01-01 08:03:11,a\n"), time_marks="end")


@pytest.mark.parametrize("form", ["%a %b %d %H:%M:%S", "%d.%m. %H:%M"])
@pytest.mark.parametrize("first", ["2024-02-28", "2023-12-31", "2023-02-28"])
@pytest.mark.parametrize("order", [1, -1])
def test_times_without_a_year_need_the_year_of_the_earliest(read, form, first, order):
    texts = times(first, 72).strftime(form)[::order]
    with pytest.raises(RabsError, match=r"have no year.*--year"):
        read(texts, time_format=form)
    trace = read(texts, time_format=form, year=int(first[:4]))
    assert (trace.start, len(trace.traffic), trace.missing_values) == (f"{first}T00:00:00", 72, 0)


@pytest.mark.parametrize(
    ("texts", "form", "message"),
    [
        (["29.02. 08:00"], "%d.%m. %H:%M", "does not fit 2023"),
        (["Mon Feb 26 08:00"], "%a %b %d %H:%M", "does not fit 2023"),
        (["2023-02-26 08:00"], None, "Drop year"),
        (times("2023-07-01", 700, "12h").strftime("%d.%m. %H"), "%d.%m. %H", "any month"),
    ],
)
def test_a_year_that_cannot_be_right_is_refused(read, texts, form, message):
    with pytest.raises(RabsError, match=message):
        read(texts, time_format=form, year=2023)


@pytest.mark.parametrize(
    ("first", "zone"), [("2024-03-29", ROME), ("2024-11-01", "America/Denver")]
)
def test_offsets_ask_for_a_zone_only_just_before_clocks_change(read, first, zone):
    history = times(first, 24, tz=zone)
    with pytest.warns(RabsNotice, match="clocks may change.*--timezone"):
        read(history)
    assert read(history, timezone=zone).timezone == zone
    assert len(read(times("2024-07-01", 24, tz=zone)).traffic) == 24
    assert len(read(times(first, 24, tz="Asia/Tokyo")).traffic) == 24


def test_times_of_day_without_a_date_get_a_notice(read):
    with pytest.warns(RabsNotice, match="have no date"):
        assert read(["08:00", "09:00"], time_format="%H:%M").hours.tolist() == [8, 9]


def test_a_header_that_counts_hours_from_1_to_24_gives_their_ends(write):
    path = write(f"site,{','.join(map(str, range(1, 25)))}\nA{',5' * 24}\n")
    with pytest.warns(RabsNotice, match=ENDS):
        assert read_trace(path, step_minutes=60).hours.tolist() == [*range(24)]
