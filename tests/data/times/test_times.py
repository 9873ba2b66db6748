import pytest

from rabs_gym.data import read_trace
from rabs_gym.support.errors import RabsError, RabsNotice

pytestmark = pytest.mark.filterwarnings("error")
ROME = "Europe/Rome"
SPRING = [f"2024-03-31 0{hour}:00" for hour in (0, 1, 3, 4)]
AUTUMN = [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]


@pytest.fixture
def read(write):
    """Read a one-site trace whose traffic is 1, 2, 3, ... at these times."""

    def run(times, **options):
        rows = "".join(f"{time};{value}\n" for value, time in enumerate(times, 1))
        return read_trace(write(f"time;a\n{rows}"), **options)

    return run


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-14T23:00:00.000", "2024-03-15T00:00:00.000"],
        ["2024/3/14 23:00", "2024/3/15"],
        ["14.03.2024 23:00", "14.03.2024 24:00"],
        ["3/14/24 11:00 PM", "3/15/24 12:00 AM"],
        ["14 Mar 2024 23:00", "March 15, 2024 0:00"],
        ["2024031423", "2024031500"],
    ],
)
def test_usual_spellings_of_a_time_agree(read, times):
    trace = read(times)
    assert (trace.start, trace.hours.tolist()) == ("2024-03-14T23:00:00", [23, 0])


@pytest.mark.parametrize("zeros", ["", ".0", "000", "000000000"])
def test_unix_times_are_utc_until_a_zone_is_given(read, zeros):
    times = [f"1710392400{zeros}", f"1710396000{zeros}"]
    with pytest.warns(RabsNotice, match=r"in UTC.*--timezone"):
        assert read(times).hours.tolist() == [5, 6]
    assert read(times, timezone=ROME).start == "2024-03-14T06:00:00+01:00"


def test_spreadsheet_serials_are_rounded_to_the_minute(read):
    with pytest.warns(RabsNotice, match="spreadsheet dates"):
        assert read(["45365.20833", "45365.25"]).start == "2024-03-14T05:00:00"


def test_ambiguous_dates_need_an_order(read):
    times = ["01/02/2024 05:00", "01/02/2024 06:00"]
    with pytest.raises(RabsError, match=r"line 2: '01/02/2024 05:00'.*--time-format"):
        read(times)
    assert read(times, time_format="day-first").start.startswith("2024-02-01")
    assert read(times, time_format="month-first").start.startswith("2024-01-02")


def test_one_clear_date_settles_the_order_of_all(read):
    assert read(["12/02/2024 23:00", "13/02/2024 00:00"]).start == "2024-02-12T23:00:00"
    with pytest.raises(RabsError, match="line 3: cannot read '02/14/2024 00:00'"):
        read(["13/02/2024 23:00", "02/14/2024 00:00"])


def test_a_pattern_reads_any_other_form(read):
    assert read(["14.3.2024 5h", "14.3.2024 6h"], time_format="%d.%m.%Y %Hh").hours[0] == 5


def test_the_skipped_spring_hour_is_a_gap_only_without_a_zone(read):
    with pytest.warns(RabsNotice, match=r"1 whole hour.*clocks went forward.*--timezone"):
        assert read(SPRING).traffic[:, 0].tolist() == [1, 2, 0, 3, 4]
    trace = read(SPRING, timezone=ROME)
    assert (trace.traffic[:, 0].tolist(), trace.hours.tolist()) == ([1, 2, 3, 4], [0, 1, 3, 4])


def test_the_repeated_autumn_hour_needs_a_zone(read):
    with pytest.raises(RabsError, match=r"clocks went back.*--timezone"):
        read(AUTUMN)
    trace = read(AUTUMN, timezone=ROME)
    assert (trace.traffic[:, 0].tolist(), trace.hours.tolist()) == ([1, 2, 3, 4], [1, 2, 2, 3])
    assert read(AUTUMN[::-1], timezone=ROME).traffic[:, 0].tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_is_told_apart_for_each_site_of_a_long_trace(write, order):
    rows = [f"{time},{site},{site + n}" for site in (10, 20) for n, time in enumerate(AUTUMN)]
    trace = read_trace(write("\n".join(["time,site,traffic", *rows[::order]])), timezone=ROME)
    assert trace.traffic.T.tolist() == [[10, 11, 12, 13], [20, 21, 22, 23]]


def test_written_offsets_carry_a_clock_change(read):
    offsets = ["+02:00", "+02:00", "+01:00", "+0100"]
    trace = read([time + offset for time, offset in zip(AUTUMN, offsets, strict=True)])
    assert (trace.start, trace.hours.tolist()) == ("2024-10-27T01:00:00+02:00", [1, 2, 2, 3])


def test_mixed_offsets_share_the_most_common_clock(read):
    times = ["2024-03-14T05:00+01:00", "2024-03-14T05:00Z", "2024-03-14T07:00+01:00"]
    with pytest.warns(RabsNotice, match=r"mix 2 UTC offsets.*UTC\+01:00"):
        trace = read(times)
    assert (trace.traffic[:, 0].tolist(), trace.hours.tolist()) == ([1, 2, 3], [5, 6, 7])


def test_times_with_and_without_offsets_need_a_zone(read):
    times = ["2024-03-14T05:00", "2024-03-14T05:00Z"]
    with pytest.raises(RabsError, match="line 2: this time has no UTC offset"):
        read(times)
    assert read(times, timezone=ROME).hours.tolist() == [5, 6]


def test_hours_begin_on_the_local_hour_in_a_half_hour_zone(read):
    trace = read([f"2024-03-14T{clock}+05:30" for clock in ("05:00", "05:30", "06:00", "06:30")])
    assert (trace.traffic[:, 0].tolist(), trace.hours.tolist()) == ([3, 7], [5, 6])


def test_a_time_off_the_step_is_refused_until_the_step_is_given(read):
    times = [f"2024-03-14 {clock}" for clock in ("05:00", "06:00", "07:00", "08:00:02")]
    with pytest.raises(RabsError, match=r"line 5: .* falls between"):
        read(times)
    assert read(times, step_minutes=60).hours.tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2024-03-14", "2024-03-15"], {}, "Days are too coarse"),
        (["2024-03-14 05:00", "2024-03-14 05:10"], {}, "one whole hour"),
        (["2024-03-14 05:00", "2024-02-30 06:00"], {}, "line 3: cannot read"),
        (["2024-03-14 05:00", ""], {}, "line 3: cannot read ''"),
        (["2024-03-14 05:00 CET"], {}, "cannot read"),
        (["2024-03-31 02:00"], {"timezone": ROME}, "skipped 2024-03-31 02:00"),
        (["2024-03-14 05:00"], {"first_time": "2024-03-14"}, "times of its own"),
        ([*SPRING, "1970-01-01 00:00"], {}, r"'1970-01-01 00:00' \(line 6\)"),
        ([*SPRING, "2099-01-01 00:00"], {}, r"'2099-01-01 00:00' \(line 6\)"),
        (["1710392400", "1710396000", "0"], {"timezone": ROME}, r"'0' \(line 4\)"),
    ],
)
def test_unusable_times_are_refused(read, times, options, message):
    with pytest.raises(RabsError, match=message):
        read(times, **options)
