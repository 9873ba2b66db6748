import numpy as np
import pytest

from rabs_gym.data import read_trace
from rabs_gym.data.formats import delimited, input_file
from rabs_gym.support.errors import RabsError, RabsNotice

pytestmark = pytest.mark.filterwarnings("error")
T0, T1, T2, T3 = (f"2024-03-14 0{hour}:00" for hour in range(5, 9))
LONG = [f"{T0},9,1", f"{T0},10,2", f"{T1},9,3", f"{T1},10,4"]


def lines(*rows):
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        lines("time,9,10", f"{T0},1,2", f"{T1},3,4"),
        lines(",9,10", f"{T1},3,4", f"{T0},1,2"),
        lines("9,10,when", f"1,2,{T0}", f"3,4,{T1}"),
        lines(",time,9,10", f"0,{T0},1,2", f"1,{T1},3,4"),
        lines("date,hour,9,10", "2024-03-14,5,1,2", "2024-03-14,6,3,4"),
        lines("Date,Time,9,10", "14/03/2024,05:00,1,2", "14/03/2024,06:00,3,4"),
        lines("time,site,traffic", *LONG),
        lines("Timestamp,Cell ID,GB per hour", *LONG[::-1]),
        lines("time,site,traffic_mb,note", *(f"{row},ok" for row in LONG)),
    ],
)
def test_every_layout_gives_the_same_trace(write, text):
    trace = read_trace(write(text))
    assert (trace.ids, trace.traffic.tolist()) == (("9", "10"), [[1, 2], [3, 4]])
    assert (trace.start, trace.hours.tolist()) == ("2024-03-14T05:00:00", [5, 6])
    assert (trace.missing_hours, trace.missing_values) == (0, 0)


@pytest.mark.usefixtures("either_library")
def test_a_shuffled_long_trace_read_in_many_blocks_equals_its_matrix(write, monkeypatch):
    monkeypatch.setattr(input_file, "_READ_BYTES", 300)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 1)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES_A_COLUMN", 1)
    rng = np.random.default_rng(0)
    traffic = rng.lognormal(size=(24, 12))
    rows = [f"2024-03-14T{h:02}:00,{s},{value}" for (h, s), value in np.ndenumerate(traffic)]
    trace = read_trace(write(lines("time,site,traffic", *rng.permutation(rows))))
    assert trace.ids == tuple(map(str, range(12)))
    np.testing.assert_array_equal(trace.traffic, traffic)


def test_a_site_may_have_the_name_of_a_time_column(write):
    assert read_trace(write(lines(",S,T", f"{T0},1,2", f"{T1},3,4"))).ids == ("S", "T")


def test_a_long_trace_with_unusual_names_is_not_mistaken_for_a_wide_one(write):
    path = write(lines("time,mast,erlang", *LONG))
    with pytest.raises(RabsError, match=r"looks like a long trace.*'mast'.*--site-column"):
        read_trace(path)
    assert read_trace(path, site_column="mast").traffic.tolist() == [[1, 2], [3, 4]]


def test_one_of_several_value_columns_must_be_chosen(write):
    path = write(lines("time,site,sms,calls", *(f"{row},7" for row in LONG)))
    with pytest.raises(RabsError, match="--value-column"):
        read_trace(path)
    assert read_trace(path, value_column="calls").traffic.tolist() == [[7, 7], [7, 7]]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_matrix_needs_its_step_and_is_summed_to_hours(write, separator):
    path = write("1.5,2\n3,4\n5,6\n7,8\n".replace(",", separator))
    with pytest.raises(RabsError, match="--step-minutes"):
        read_trace(path)
    trace = read_trace(path, step_minutes=30)
    assert trace.traffic.tolist() == [[4.5, 6], [12, 14]]
    assert (trace.ids, trace.start, trace.hours.tolist()) == (None, None, [0, 1])


def test_first_time_dates_a_matrix(write):
    trace = read_trace(write("1\n2\n"), step_minutes=60, first_time="2024-03-14T23:00")
    assert (trace.start, trace.hours.tolist()) == ("2024-03-14T23:00:00", [23, 0])


def test_a_first_row_that_may_be_ids_needs_a_layout(write):
    path = write("23,292\n1.5,2.5\n")
    with pytest.raises(RabsError, match="ids or traffic"):
        read_trace(path, step_minutes=60)
    assert read_trace(path, step_minutes=60, layout="wide").ids == ("23", "292")
    assert read_trace(path, step_minutes=60, layout="matrix").traffic[0].tolist() == [23, 292]


def test_ascending_whole_numbers_may_be_ids_even_above_whole_numbers(write):
    with pytest.raises(RabsError, match="ids or traffic"):
        read_trace(write("0,1,2,3,4\n9,3,8,8,1\n"), step_minutes=60)


@pytest.mark.parametrize("first", ["null,-", "NA,NA"])
def test_a_matrix_may_begin_with_missing_values(write, first):
    with pytest.warns(RabsNotice, match="2 missing values"):
        trace = read_trace(write(f"{first}\n1.5,2\n3,4\n"), step_minutes=60)
    assert trace.traffic.tolist() == [[0, 0], [1.5, 2], [3, 4]]


def test_numbered_hours_serve_as_times(write):
    trace = read_trace(write("hour,a\n24,3\n23,2\n"))
    assert (trace.traffic.tolist(), trace.hours.tolist()) == ([[2], [3]], [23, 0])


def test_partial_first_and_last_hours_are_dropped(write):
    times = ["04:40", "05:00", "05:20", "05:40", "06:00", "06:20"]
    path = write(lines("time,a", *(f"2024-03-14 {t},{2**i}" for i, t in enumerate(times))))
    with pytest.warns(RabsNotice, match=r"first and the last hour.*3 steps of 20 minutes"):
        trace = read_trace(path)
    assert (trace.traffic.tolist(), trace.start) == ([[14]], "2024-03-14T05:00:00")


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [(None, [[0, 2], [3, 0], [0, 0], [7, 8]]), ("previous", [[0, 2], [3, 2], [3, 2], [7, 8]])],
)
def test_gaps_are_counted_and_never_filled_from_later_traffic(write, gaps, expected):
    path = write(lines("time,a,b", f"{T0},,2", f"{T1},3,n/a", f"{T3},7,8"))
    with pytest.warns(RabsNotice, match=r"4 missing values of 8 \(1 whole hour\)"):
        trace = read_trace(path, gaps=gaps)
    assert trace.traffic.tolist() == expected
    assert (trace.missing_hours, trace.missing_values) == (1, 4)


def test_gaps_can_be_refused(write):
    with pytest.raises(RabsError, match="site '10' at 2024-03-14T06:00"):
        read_trace(write(lines("time,site,traffic", *LONG[:3])), gaps="error")


@pytest.mark.parametrize(("rule", "expected"), [("first", 3), ("sum", 12), ("mean", 6)])
def test_duplicates_are_refused_until_a_rule_is_given(write, rule, expected):
    path = write(lines("time,site,traffic", *LONG, f"{T1},9,9", f"{T1},9,"))
    with pytest.raises(RabsError, match=r"line 6 repeats .* site '9' from line 4.*--duplicates"):
        read_trace(path)
    with pytest.warns(RabsNotice, match="2 duplicate rows"):
        assert read_trace(path, duplicates=rule).traffic.tolist() == [[1, 2], [expected, 4]]


def test_negative_values_are_refused_or_become_gaps(write):
    path = write(lines("time,a", f"{T0},5", f"{T1},-1"))
    with pytest.raises(RabsError, match=r"line 3: '-1' in column 'a' is negative"):
        read_trace(path)
    with pytest.warns(RabsNotice) as notices:
        assert read_trace(path, negatives="gap", gaps="previous").traffic.tolist() == [[5], [5]]
    assert "1 negative value" in str(notices[0].message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("time,a", f"{T0},1", f"{T1},#DIV/0!"), "line 3: '#DIV/0!' in column 'a'"),
        (lines("time,a", f"{T0},inf"), "not a finite number"),
        (lines("time,a,a", f"{T0},1,2"), "repeats the id 'a'"),
        (lines("time,a,", f"{T0},1,2"), "column 3 has values but no id"),
        (lines("time,a", f"{T0},"), "no traffic values"),
        (lines("time,site,traffic", f"{T0},,1"), "line 2: the site id is empty"),
        (lines(f"{T0},1,2", f"{T1},3,4"), "Add a header row"),
        (
            lines(*(f"{site},1710392400000,1.5" for site in "789")),
            "column 2 seems to hold Unix times",
        ),
    ],
)
def test_an_unusable_trace_is_refused(write, text, message):
    with pytest.raises(RabsError, match=message):
        read_trace(write(text), step_minutes=60)
