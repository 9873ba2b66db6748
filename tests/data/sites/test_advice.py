"""Site lists that need a second look: following each message arrives at the right sites."""

import ast
import re

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import read_sites
from tests.data.sites.test_published_lists import assert_apart

pytestmark = pytest.mark.filterwarnings("error")


def advised(message, keyword):
    """The option that a message spells out."""
    return {keyword: ast.literal_eval(re.search(rf"{keyword}=(.*?) \(--", str(message))[1])}


@pytest.mark.parametrize(
    ("header", "row", "strays"),
    [
        ("lon,lat", "9.19{0},45.46{0}", ["12.5,41.9"]),
        ("lon,lat", "-71.10{0},42.37{0}", ["-71.1,42.67", "-72.1,42.37"]),
        ("x_m,y_m", "{0}00,-{0}50", ["60000,0"]),
    ],
)
def test_far_sites_are_named_with_a_box_that_leaves_them_out(write, header, row, strays):
    rows = [f"{n},{row.format(n)}" for n in range(1, 10)]
    path = write("\n".join([f"id,{header}", *rows, *(f"far{n},{s}" for n, s in enumerate(strays))]))
    with pytest.warns(RabsNotice, match=r"'far0' \(line 11\) is \d+ km away.*--bbox \S+,") as said:
        assert len(read_sites(path).ids) == 9 + len(strays)
    with pytest.warns(RabsNotice, match=f"left out {len(strays)} site"):
        assert read_sites(path, **advised(said[0].message, "bbox")).ids == tuple("123456789")


def test_a_wide_region_has_no_strays(write):
    xy_m = np.random.default_rng(0).normal(0, 20_000, (200, 2))
    rows = (f"{n},{x},{y}" for n, (x, y) in enumerate(xy_m))
    assert len(read_sites(write("\n".join(["id,x_m,y_m", *rows]))).ids) == 200


FEATURE = '{"id": 5, "geometry": {"type": "Point", "coordinates": [%s]}}'


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,mcc,net,cell\n9.190,45.464,222,1,77\n9.195,45.470,222,1,77",
        "id,lon,lat\na,9.190,45.464\n,9.195,45.470",
        f"[{FEATURE % '9.190, 45.464'}, {FEATURE % '9.195, 45.470'}]",
    ],
)
def test_rows_can_be_numbered_when_their_ids_repeat_or_lack(write, text):
    with pytest.raises(RabsError, match="number the rows") as refusal:
        read_sites(write(text))
    assert_apart(read_sites(write(text), **advised(refusal.value, "id_column")), ("1", "2"))


def assert_at(sites, lon, lat):
    assert (sites.frame.lon, sites.frame.lat) == pytest.approx((lon, lat), abs=1e-9)


@pytest.mark.parametrize(
    ("lat", "lon", "sign"),
    [
        ("N45 27.840", "E9 11.400", 1),
        ("S 45° 27.84'", "W 009° 11.4'", -1),
        ("45°27'50.4\"N", "9°11'24\"E", 1),
        ("45º 27\u2032 50,4\u2033 S", "9º 11\u2032 24\u2033 W", -1),
        ("45 27 50.4 N", "9 11 24 E", 1),
        ("45:27:50.4N", "9:11:24E", 1),
        ("45-27-50.4N", "009-11-24.0E", 1),
        ("45d27m50.4sN", "9d11m24sE", 1),
        ("45.464° S", "9.19° W", -1),
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        "id;position\n1;{lat} {lon}",
        "id;lat_lon\n1;{lon}, {lat}",
        "id;lat;lon\n1;{lat};{lon}",
        "id;x;y\n1;{lat};{lon}",
    ],
)
def test_degrees_may_have_minutes_seconds_and_a_hemisphere(write, table, lat, lon, sign):
    assert_at(read_sites(write(table.format(lat=lat, lon=lon))), sign * 9.19, sign * 45.464)


def test_minutes_without_letters_need_their_order(write):
    path = write("id;position\n1;45°27.84', -0°11.4'")
    with pytest.raises(RabsError, match="either number could be the latitude") as refusal:
        read_sites(path)
    assert_at(read_sites(path, **advised(refusal.value, "point_order")), -0.19, 45.464)


@pytest.mark.parametrize(
    "cell", ["N45 61.0 E9 11.4", "N45 27.8 N9 11.4", "N45.5 27 E9 11", "Duomo"]
)
def test_what_is_no_position_is_not_blamed_on_metres(write, cell):
    with pytest.raises(RabsError, match="no possible position: line 2"):
        read_sites(write(f"id,position\n1,{cell}"))


@pytest.mark.parametrize(
    "text",
    [
        "id,lon,lat\na,9.190,45.464\nb,9.195,45.470\nc,9 19,45.46",
        "id,x,y\na,200,0\nb,591,667\nc,9:30,5",
    ],
)
def test_a_mistyped_number_is_not_taken_for_minutes(write, text):
    with pytest.warns(RabsNotice, match="left out 1 site"):
        assert_apart(read_sites(write(text), skip_invalid=True), ("a", "b"))


@pytest.mark.parametrize(("header", "mark"), [("position", " "), ("lat,lon", ",")])
def test_events_may_have_minutes_too(write, header, mark):
    rows = [
        f"2024-03-14 08:10,N45 28.200{mark}E9 11.700",
        f"2024-03-14 09:10,N45 27.840{mark}E9 11.400",
    ]
    log = write("\n".join([f"time,{header}", *rows]), "log.csv")
    sites = write("id,lon,lat\na,9.190,45.464\nb,9.195,45.470")
    made = make_scenario(sites=sites, traffic=log, horizon=1)
    assert made.traffic.traffic.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(("separator", "quote"), [(",", '"'), (";", ""), ("\t", "")])
def test_a_long_outline_in_an_unused_column_is_passed_over(write, either_library, separator, quote):
    outline = f"{quote}POLYGON (({'9.19123 45.46123, ' * 9000}9.1 45.4)){quote}"
    rows = [
        ["area", "id", "lon", "lat"],
        [outline, "a", "9.190", "45.464"],
        [outline, "b", "9.195", "45.470"],
    ]
    assert_apart(read_sites(write("\n".join(map(separator.join, rows)))), ("a", "b"))


@pytest.mark.parametrize("last_m", [[], [-950_000]])
def test_a_chain_of_strays_with_no_wide_gap_is_named_too(write, last_m):
    x_m = [*np.linspace(-20_000, 20_000, 190), *(30_000 * 1.3 ** np.arange(10)), *last_m]
    path = write("\n".join(["id,x_m,y_m", *(f"{n},{x:.0f},{n}" for n, x in enumerate(x_m))]))
    with pytest.warns(RabsNotice, match="the other 190") as said:
        read_sites(path)
    with pytest.warns(RabsNotice, match="190 kept"):
        read_sites(path, **advised(said[0].message, "bbox"))
