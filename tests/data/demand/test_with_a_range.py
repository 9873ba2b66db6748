"""With a range, demand stays where it was measured."""

import numpy as np
import pytest
from pyproj import Geod

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import Sites, Trace
from tests.data.demand.test_by_place import LAMPS, log

pytestmark = pytest.mark.filterwarnings("error")
POSTS = Sites(("a", "b", "c", "d"), [[0, 0], [60, 0], [200, 0], [500, 0]])
CELLS = Sites(("1", "2", "3"), [[10, 0], [140, 0], [450, 0]])
LOAD = Trace([[1, 2, 4], [10, 20, 40]], ("1", "2", "3"))
MEASURED = {"traffic": LOAD, "traffic_sites": CELLS, "horizon": 2, "range_m": 100}


def first_hour(scenario):
    served = scenario.window(0).site_traffic[0].tolist()
    return dict(zip(scenario.site_ids, served, strict=True))


def test_a_trace_measured_elsewhere_keeps_its_columns():
    made = make_scenario(sites=POSTS, **MEASURED)
    assert made.points.tolist() == CELLS.xy_m.tolist() and made.traffic.ids == CELLS.ids
    assert first_hour(made) == {"a": 1, "b": 3, "c": 2, "d": 4}


def test_a_lamppost_without_a_column_stays_and_serves_its_neighbours():
    trace = Trace([[5, 1]] * 2, ("c", "a"))
    made = make_scenario(sites=POSTS, traffic=trace, horizon=2, range_m=150)
    assert first_hour(made) == {"a": 1, "b": 6, "c": 5, "d": 0}


def test_ids_that_match_no_site_blame_the_site_list():
    with pytest.raises(RabsError, match=r"is in the site list.*--id-column"):
        make_scenario(sites=POSTS, traffic=LOAD, horizon=2, range_m=100)


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("ids", [POSTS.ids, None])
def test_thinning_leaves_the_demand_of_a_dropped_site_in_place(ids, later):
    given = {"sites": POSTS, "traffic": Trace([[1, 2, 4, 8]] * 2, ids), "horizon": 2}
    base, given = (make_scenario(**given), {}) if later else ("paper", given)
    with pytest.warns(RabsNotice, match="Kept 3 of 4"):
        made = make_scenario(base, **given, spacing_m=100, range_m=150)
    assert first_hour(made) == {"a": 3, "c": 6, "d": 8}


def test_a_grid_makes_the_sites_and_moves_no_demand():
    made = make_scenario(**MEASURED | {"range_m": 150}, grid_m=200)
    assert first_hour(made) == {"E0N0": 3, "E2N0": 4} and len(made.points) == 3


@pytest.mark.parametrize("later", [False, True])
def test_a_dock_at_a_new_position_is_a_site_with_a_cell(later):
    given, docks = {"sites": POSTS} | MEASURED, ["c", (400, 0)]
    base, given = (make_scenario(**given), {}) if later else ("paper", given)
    made = make_scenario(base, **given, docks=docks)
    assert made.docks == (2, 4) and first_hour(made)["dock-1"] == 4 and len(made.points) == 3


def test_a_dock_beside_demand_at_the_sites_serves_it_too():
    trace = Trace([[1, 2, 4, 8]] * 2, POSTS.ids)
    made = make_scenario(sites=POSTS, traffic=trace, horizon=2, range_m=100, docks=["30,0"])
    assert first_hour(made) == {"a": 3, "b": 3, "c": 4, "d": 8, "dock-1": 3}


def test_a_dock_by_id_outlives_thinning():
    with pytest.warns(RabsNotice, match="Kept 3 of 4|kept after all"):
        made = make_scenario(sites=POSTS, **MEASURED, spacing_m=100, docks=["b"])
    assert made.docks == (3,) and first_hour(made) == {"a": 1, "c": 2, "d": 4, "b": 3}


def test_a_scenario_file_gives_a_range_and_gaps_stay_with_their_points(write):
    write("id,x_m,y_m\na,0,0\nb,60,0\n", "posts.csv")
    write("id,x_m,y_m\n1,10,0\n2,140,0\n", "cells.csv")
    write("time,2,1\n2024-03-14 08:00,2,1\n2024-03-14 09:00,,10\n", "load.csv")
    files = 'sites = "posts.csv"\ntraffic = "load.csv"\ntraffic_sites = "cells.csv"'
    text = f"format_version = 4\nhorizon = 2\nrange_m = 100\ncapacity = 2.5\n{files}"
    with pytest.warns(RabsNotice, match="missing"):
        made = make_scenario(write(text, "town.toml"))
    assert first_hour(made) == {"a": 1, "b": 2.5}
    for scenario in (made, make_scenario(made, range_m=200)):
        assert scenario.traffic.ids == ("1", "2")
        assert scenario.traffic._gaps.filled.tolist() == [[False, False], [False, True]]


def test_events_count_for_every_site_in_range_to_within_a_square(write):
    rng = np.random.default_rng(0)
    sites, places = (rng.uniform((9.18, 45.46), (9.19, 45.47), (n, 2)) for n in (7, 300))
    hours, geod = rng.integers(3, size=300), Geod(ellps="WGS84")
    away_m = np.array([[geod.inv(*place, *site)[2] for site in sites] for place in places])
    listed = ["id,lon,lat", *(f"s{n},{x},{y}" for n, (x, y) in enumerate(sites))]
    rows = [f"0{hour}:30,{x},{y}" for hour, (x, y) in zip(hours, places, strict=True)]
    out = (away_m.min(axis=1) > 200).mean()
    with pytest.warns(RabsNotice, match=f"Left out {out:.1%} of.*range_m"):
        made = make_scenario(
            sites=write("\n".join(listed)), traffic=log(write, rows), range_m=200, horizon=3
        )
    least, most = (np.eye(3)[hours].T @ (away_m <= limit_m) for limit_m in (185, 215))
    served = made.window(0).site_traffic
    assert (least <= served).all() and (served <= most).all() and least.sum() > 100
    assert made.traffic.traffic.sum() == round(300 * (1 - out))


@pytest.mark.parametrize("docks", [(), ("9.18,45.46",)])
@pytest.mark.parametrize(
    ("first", "lost"), [({"range_m": 50}, "events over 50 m"), ({"reach_m": 50}, "was moved")]
)
def test_a_wider_range_says_what_was_lost_in_reading(write, first, lost, docks):
    events = log(write, ["08:00,9.19,45.464", "09:00,9.19,45.464", "09:00,9.191,45.464"])
    with pytest.warns(RabsNotice, match="Left out"):
        made = make_scenario(sites=write(LAMPS), traffic=events, horizon=2, docks=docks, **first)
    with pytest.warns(RabsNotice, match=f"{lost}.*together with the files"):
        make_scenario(make_scenario(made, horizon=1), range_m=100)


def test_another_range_is_silent_if_nothing_was_lost(write):
    events = log(write, ["08:00,9.19,45.464", "09:00,9.191,45.464"])
    made = make_scenario(sites=write(LAMPS), traffic=events, horizon=2, range_m=100)
    totals = [make_scenario(made, range_m=m).window(0).site_traffic.sum() for m in (50, 200)]
    assert totals == [1, 2]
    wider = make_scenario(make_scenario(sites=POSTS, **MEASURED), range_m=150)
    assert first_hour(wider) == {"a": 3, "b": 3, "c": 2, "d": 4}
