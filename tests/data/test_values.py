import inspect
import subprocess
import sys

import numpy as np
import pytest

from rabs_gym.data import Sites, Trace, join, read_sites, read_trace
from rabs_gym.data.options import SITE_OPTIONS, TRACE_OPTIONS
from rabs_gym.support.errors import RabsError, RabsNotice

pytestmark = pytest.mark.filterwarnings("error")
SITES = Sites(ids=("a", "b", "c"), xy_m=[[0, 0], [1, 2], [3, 4]])


def test_values_are_read_only_copies():
    traffic = np.ones((2, 3))
    trace = Trace(traffic=traffic)
    traffic[0, 0] = 9
    assert trace.traffic[0, 0] == 1
    assert not any(a.flags.writeable for a in (trace.traffic, trace.hours, SITES.xy_m))


def test_hours_count_on_from_midnight_or_from_the_start():
    assert Trace(np.ones((26, 1))).hours[-4:].tolist() == [22, 23, 0, 1]
    assert Trace(np.ones((3, 1)), start="2024-03-14T23:00").hours.tolist() == [23, 0, 1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"traffic": [1, 2]}, "one row an hour"),
        ({"traffic": [[1, -2]]}, r"traffic\[0, 1\] is -2"),
        ({"traffic": [[np.nan]]}, "finite"),
        ({"ids": ("a",)}, "1 id for 2 columns"),
        ({"ids": ("a", "a")}, "Repeated: 'a'"),
        ({"ids": "ab"}, "must be a list"),
        ({"ids": ("a", None)}, "not None"),
        ({"hours": [24]}, "0 to 23"),
        ({"start": "Monday"}, "start must be"),
        ({"missing_hours": -1}, "missing_hours"),
    ],
)
def test_a_bad_trace_is_refused(fields, message):
    with pytest.raises(RabsError, match=message):
        Trace(**{"traffic": [[1, 2]]} | fields)


@pytest.mark.parametrize("xy_m", [[], [[1, 2, 3]], np.zeros((0, 2))])
def test_sites_need_two_coordinates_each(xy_m):
    with pytest.raises(RabsError, match=r"one \(x, y\) row per site"):
        Sites(("a",), xy_m)


def test_join_keeps_matching_sites_in_their_order_and_counts_the_rest():
    trace = Trace([[30, 90, 10]], ids=("c", "z", "a"), hours=[7], missing_values=2)
    with pytest.warns(RabsNotice) as notices:
        sites, trace = join(SITES, trace)
    assert sites.ids == trace.ids == ("a", "c")
    assert sites.xy_m.tolist() == [[0, 0], [3, 4]]
    assert (trace.traffic.tolist(), trace.hours[0], trace.missing_values) == ([[10, 30]], 7, 2)
    assert "1 site with no traffic in the trace ('b')" in str(notices[0].message)
    assert "1 trace id with no site in the list ('z')" in str(notices[1].message)


def test_a_trace_without_ids_joins_by_position_only_if_the_counts_agree():
    assert join(SITES, Trace([[1, 2, 3]]))[1].ids == SITES.ids
    with pytest.raises(RabsError, match="2 columns for 3 sites"):
        join(SITES, Trace([[1, 2]]))


def test_join_without_any_match_shows_ids_of_both_sides():
    with pytest.raises(RabsError, match=r"\('7'\).*\('007'\).*--id-column"):
        join(Sites(("007",), [[0, 0]]), Trace([[1]], ids=("7",)))


def test_option_tables_match_the_readers_and_share_no_flag():
    for reader, table in ((read_sites, SITE_OPTIONS), (read_trace, TRACE_OPTIONS)):
        assert list(inspect.signature(reader).parameters)[1:] == [o.keyword for o in table]
    flags = [option.flag for option in SITE_OPTIONS + TRACE_OPTIONS]
    assert len(set(flags)) == len(flags)


@pytest.mark.parametrize(
    ("reader", "options", "message"),
    [
        (read_sites, {"bbox": [1, 2, 3]}, "four numbers"),
        (read_sites, {"bbox": [3, 2, 1, 4]}, "west below east"),
        (read_sites, {"skip_invalid": "no"}, "true or false"),
        (read_sites, {"id_column": 0}, r"id_column \(--id-column\) must be text"),
        (read_sites, {"encoding": "hex"}, "--sites-encoding"),
        (read_trace, {"gaps": "zeros"}, "Did you mean 'zero'"),
        (read_trace, {"step_minutes": 0}, "above 0"),
        (read_trace, {"step_minutes": 7}, "divide an hour"),
        (read_trace, {"step_minutes": 120}, "divide an hour"),
        (read_trace, {"timezone": "rome"}, "Europe/Rome"),
        (read_trace, {"time_format": "european"}, "day-first, month-first or a pattern"),
    ],
)
def test_a_bad_option_is_refused(write, reader, options, message):
    with pytest.raises(RabsError, match=message):
        reader(write("time,a\n2024-03-14 00:00,1\n"), **options)


def test_importing_the_readers_loads_no_heavy_library():
    heavy = "{'pandas', 'pyproj', 'openpyxl', 'charset_normalizer'}"
    code = f"import sys, rabs_gym.data; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
