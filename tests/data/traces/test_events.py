import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import read_trace

pytestmark = pytest.mark.filterwarnings("error")
A, B = "9.190,45.464", "9.195,45.470"
DAY = "2024-03-14"


@pytest.fixture
def count(write):
    """The trace that these lines give at the sites a and b."""

    def counted(*lines, **options):
        sites = write(f"id,lon,lat\na,{A}\nb,{B}", "sites.csv")
        traffic = {"path": write("\n".join(lines)), **options}
        return make_scenario(sites=sites, traffic=traffic, horizon=1).traffic

    return counted


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["time,lon,lat", f"{DAY} 10:00:00,{B}", f"{DAY} 08:59:59.9,{A}"], {}),
        (["date,time,lng,lat", f"14/03/2024,8:59,{A}", f"14/03/2024,10:00,{B}"], {}),
        (["timestamp,lon,lat", f"1710403199,{A}", f"1710406801,{B}"], {"timezone": "Europe/Rome"}),
        (["at,lon_lat", f'{DAY} 08:59,"{A}"', f'{DAY} 10:00,"{B}"'], {}),
        (["pickup_time,pickup_lon,pickup_lat", f"{DAY} 08:59,{A}", f"{DAY} 10:00,{B}"], {}),
        (
            [f"u,{DAY} 08:59,{A}", f"v,{DAY} 10:00,{B}"],
            {"time_column": 2, "x_column": 3, "y_column": 4, "crs": "degrees"},
        ),
        (
            ["time,lon,lat", f"2020-01-01 00:00,{A}", f"{DAY} 08:59,{A}", f"{DAY} 10:00,{B}"],
            {"since": DAY},
        ),
    ],
)
def test_events_are_counted_into_clock_hours(count, lines, options):
    trace = count(*lines, **options)
    assert trace.traffic.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert trace.hours.tolist() == [8, 9, 10] and not trace.missing_values


@pytest.mark.parametrize(
    ("name", "total"),
    [("bytes", 12), ("Traffic (MB)", 12), ("total_bytes", 12), ("county", 2), ("traffic_zone", 2)],
)
def test_only_a_column_named_like_a_weight_is_taken_for_one(count, name, total):
    with pytest.warns(RabsNotice, match="value_column"):
        trace = count(f"time,lon,lat,{name}", f"{DAY} 08:00,{A},5", f"{DAY} 08:00,{A},7")
    assert trace.traffic.tolist() == [[total, 0]]


def test_bad_weights_are_refused_or_counted(count):
    lines = ["time,lon,lat,n", f"{DAY} 08:00,{A},5", f"{DAY} 08:10,{A},-1"]
    with pytest.raises(RabsError, match=r"line 3.*negative"):
        count(*lines, value_column="n")
    with pytest.warns(RabsNotice, match="1 negative value|1 event with no weight"):
        assert count(*lines, value_column="n", negatives="gap").traffic.tolist() == [[5, 0]]


def test_a_choice_between_two_times_is_named(count):
    lines = ["ended,began,lon,lat", f"{DAY} 09:05,{DAY} 08:55,{A}"]
    with pytest.warns(RabsNotice, match="from 'ended', not from 'began'"):
        assert count(*lines).hours.tolist() == [9]
    assert count(*lines, time_column="began").hours.tolist() == [8]


def test_dates_without_a_time_of_day_get_a_notice(count):
    with pytest.warns(RabsNotice, match="same hour of its day"):
        count("date,lon,lat", f"{DAY},{A}", f"2024-03-15,{A}")


def test_a_long_trace_with_positions_is_joined_by_id_wherever_the_listed_sites_stand(count):
    unlisted = [f"{DAY} 08:00,near-{n},{A},100" for n in range(80)]
    lines = ["time,site,lon,lat,traffic", *unlisted, f"{DAY} 08:00,b,{B},3"]
    with pytest.warns(RabsNotice) as notices:
        assert count(*lines).traffic.tolist() == [[3]]
    assert "layout='events'" in str(notices[0].message)
    assert count(*lines, layout="events", value_column=5).traffic.tolist() == [[8000, 3]]


def test_a_long_trace_whose_first_rows_repeat_nothing_is_still_one(write):
    cells = sorted(((t, s) for t in range(60) for s in range(60)), key=lambda c: (c[0] - c[1]) % 60)
    rows = [f"{DAY} 08:{minute:02},{site},{A},1" for minute, site in cells]
    trace = read_trace(write("\n".join(["time,site,lon,lat,traffic", *rows])))
    assert trace.traffic.tolist() == [[60] * 60]


def test_ids_that_number_the_events_are_not_sites(count):
    rows = [f"{name},{DAY} 08:0{n},{B},2" for n, name in enumerate("abcd")]
    with pytest.warns(RabsNotice, match="weighed each event"):
        assert count("id,time,lon,lat,bytes", *rows).traffic.tolist() == [[0, 8]]


def test_sites_called_x_and_y_are_not_positions(write):
    path = write(f"time,x,y\n{DAY} 08:00,1,2")
    for sites in (write("id,x_m,y_m\nx,0,0\ny,9,9", "sites.csv"), [[0, 0], [9, 9]]):
        assert make_scenario(sites=sites, traffic=path, horizon=1).traffic.traffic.tolist() == [
            [1, 2]
        ]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["id,lon,lat", f"a,{A}"], {}, "events need a time"),
        (["hour,lon,lat", f"1,{A}"], {}, "events need dates"),
        (["time,lon,lat", f"{DAY} 08:00,{A}"], {"duplicates": "sum"}, "Drop duplicates"),
        (["time,lat,lon", f"{DAY} 08:00,{A}"], {}, "swapped"),
        (["time,lon,lat", f"{DAY} 08:00,{A}", f"1970-01-01 00:00,{A}"], {}, "since"),
    ],
)
def test_events_that_cannot_be_counted_say_why(count, lines, options, message):
    with pytest.raises(RabsError, match=message):
        count(*lines, **options)


def test_without_sites_events_with_positions_are_counted_all_together(write):
    path = write(f"time,lon,lat\n{DAY} 08:10,{A}\n{DAY} 08:59,{B}\n{DAY} 10:00,{B}")
    with pytest.warns(RabsNotice, match="counted all together"):
        assert read_trace(path).traffic.tolist() == [[2], [0], [1]]
    with pytest.raises(RabsError, match=f"no row is in the period.*from {DAY}T08:10"):
        read_trace(path, since="2025-01-01")
