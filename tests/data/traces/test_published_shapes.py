"""Traces as they are published: without a header, with extra columns, or on their side."""

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_trace

pytestmark = pytest.mark.filterwarnings("error")
T8, T9 = "2024-03-14 08:00", "2024-03-14 09:00"
GAP = f"time,a\n{T8},1\n{T9},3\n2024-04-20 08:00,5\n2024-04-20 09:00,7\n"


def test_a_file_without_a_header_is_read_by_column_numbers(write):
    rows = ["1 0 39 .1 5.5", "1 0 33  1.5", "2 0 39 .1 6.5", "1 1 39 .1 7.5", "2 1 39 .1 8.5"]
    text = "\n".join(rows).replace(" 0 ", " 1710403200000 ").replace(" 1 ", " 1710406800000 ")
    path = write(text.replace(" ", "\t"))
    with pytest.raises(RabsError, match="--time-column 2"):
        read_trace(path)
    with pytest.warns(RabsNotice, match="1 duplicate row"):
        trace = read_trace(
            path, site_column=1, time_column="2", value_column=5, duplicates="sum", timezone="CET"
        )
    assert trace.traffic.tolist() == [[7, 6.5], [7.5, 8.5]] and trace.hours.tolist() == [9, 10]


def test_hours_may_be_written_as_floats(write):
    trace = read_trace(write("date,hour,a,b\n2024-03-14,8.0,1,2\n2024-03-14,9.0,3,4"))
    assert trace.traffic.tolist() == [[1, 2], [3, 4]] and trace.hours.tolist() == [8, 9]


@pytest.mark.parametrize(
    "text",
    [
        f"time,a,Remarks,b\n{T8},1,checked,2\n{T9},3,,4",
        f"time,site,count,Remarks\n{T8},a,1,checked\n{T8},b,2,\n{T9},a,3,\n{T9},b,4,",
    ],
)
def test_a_column_of_text_is_left_out_with_a_notice(write, text):
    with pytest.warns(RabsNotice, match="left out the text.*'Remarks'"):
        trace = read_trace(write(text))
    assert trace.traffic.tolist() == [[1, 2], [3, 4]] and trace.ids == ("a", "b")


def test_a_choice_among_value_columns_is_named(write):
    path = write(f"time,bs,users,packets,bytes\n{T8},a,1,10,100\n{T9},a,3,30,300")
    with pytest.warns(RabsNotice, match="from 'bytes', not from 'users', 'packets'.*value_column"):
        assert read_trace(path).traffic.tolist() == [[100], [300]]
    assert read_trace(path, value_column="users").traffic.tolist() == [[1], [3]]


@pytest.mark.parametrize(
    ("period", "values"),
    [
        ({"since": "2024-04-20"}, [5, 7]),
        ({"until": "2024-04-20"}, [1, 3]),
        ({"since": T8, "until": T9}, [1]),
        ({"since": "2024-04-20T07:00Z", "timezone": "Europe/Rome"}, [7]),
    ],
)
def test_since_and_until_keep_one_period(write, period, values):
    assert read_trace(write(GAP), **period).traffic.ravel().tolist() == values


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({}, r"36 days.*since \(--since\) or until \(--until\)"),
        ({"since": "2025-01-01"}, "run from 2024-03-14T08:00:00 to 2024-04-20T09:00:00"),
        ({"since": T9, "until": T8}, "must be later"),
        ({"since": "soon"}, "written like 2024-03-14"),
    ],
)
def test_a_period_that_cannot_be_kept_says_why(write, period, message):
    with pytest.raises(RabsError, match=message):
        read_trace(write(GAP), **period)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"site,{T8},{T9}\n7,1.5,3\n9,2,4", {}),
        ("id,h0,h1\n7,1.5,3\n9,2,4", {}),
        ("7,1.5,3\n9,2,4", {"layout": "transposed", "step_minutes": 60}),
    ],
)
def test_sites_may_be_in_the_rows(write, text, options):
    trace = read_trace(write(text), **options)
    assert trace.ids == ("7", "9") and trace.traffic.tolist() == [[1.5, 2], [3, 4]]


def test_named_rows_need_no_header_but_a_doubtful_one_is_pointed_out(write):
    assert read_trace(write("a,5,3\nb,2,4"), step_minutes=60).traffic.tolist() == [[5, 2], [3, 4]]
    with pytest.warns(RabsNotice, match="for a header that numbers the steps"):
        read_trace(write("a,0,1\nb,2,4"), step_minutes=60)


@pytest.mark.parametrize(
    ("ids", "value", "width", "asks"),
    [
        ([11, 25, 26, 40, 41], 30, 2, pytest.raises),
        ([40, 25, 11, 26, 41], 30.5, 2, pytest.raises),
        ([40, 25, 11, 26, 41], 30, 24, pytest.warns),
        ([317, 205, 101], 30, 2, pytest.warns),
        ([1, 2], 30, 2, pytest.warns),
    ],
)
@pytest.mark.parametrize("name", ["m.csv", "m.npy"])
def test_a_first_column_that_may_be_ids_never_passes_in_silence(
    tmp_path, name, ids, value, width, asks
):
    matrix, path = np.column_stack([ids, np.full((len(ids), width), value)]), tmp_path / name
    np.save(path, matrix) if name == "m.npy" else np.savetxt(path, matrix, "%g", ",")
    with asks(RabsError if asks is pytest.raises else RabsNotice, match="site ids or traffic"):
        read_trace(path, step_minutes=60)
    assert read_trace(path, step_minutes=60, layout="matrix").traffic.tolist() == matrix.tolist()
