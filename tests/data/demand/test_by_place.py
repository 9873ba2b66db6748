import warnings

import numpy as np
import pytest
from pyproj import Geod, Transformer

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import Sites, Trace

pytestmark = pytest.mark.filterwarnings("error")
LAMPS = "id,lon,lat\na,9.190,45.464\nb,9.195,45.470\n"
CELLS = Sites(("1", "2", "3"), [[10, 0], [140, 0], [2000, 0]])
LOAD = Trace([[1, 2, 5], [10, 20, 2]], ("1", "2", "3"))


def log(write, rows, header="time,lon,lat"):
    """Rows begin with a time of day."""
    return write("\n".join([header, *(f"2024-03-14 {row}" for row in rows)]), "log.csv")


def test_each_event_goes_to_the_nearest_site_within_reach_on_the_ellipsoid(write):
    rng = np.random.default_rng(0)
    sites, places = (rng.uniform((9.18, 45.46), (9.2, 45.48), (n, 2)) for n in (7, 300))
    hours, weights = rng.integers(3, size=300), rng.integers(1, 9, size=300)
    expected = np.zeros((3, 7))
    for hour, place, weight in zip(hours, places, weights, strict=True):
        distance_m = np.array([Geod(ellps="WGS84").inv(*place, *site)[2] for site in sites])
        expected[hour, distance_m.argmin()] += weight * (distance_m.min() <= 400)
    # The sites are on another grid than the events, and in another unit.
    grid = Transformer.from_crs(4326, 32632, always_xy=True)
    listed = [f"s{n},{x},{y}" for n, (x, y) in enumerate(grid.itransform(sites))]
    rows = [f"0{h}:30,{x},{y},{w}" for h, (x, y), w in zip(hours, places, weights, strict=True)]
    with pytest.warns(RabsNotice, match=f"Left out {1 - expected.sum() / weights.sum():.1%} of"):
        made = make_scenario(
            sites={"path": write("\n".join(["id,x,y", *listed])), "crs": "EPSG:32632"},
            traffic={"path": log(write, rows, "time,lon,lat,n"), "value_column": "n"},
            reach_m=400,
            horizon=1,
        )
    assert made.traffic.traffic.tolist() == expected.tolist()


def test_a_trace_measured_elsewhere_counts_once_even_where_sites_coincide():
    sites = Sites(("a", "twin", "b"), [[0, 0], [0, 0], [200, 0]])
    with pytest.warns(RabsNotice, match=r"Left out 17\.5% of the demand.*250 m"):
        made = make_scenario(sites=sites, traffic=LOAD, traffic_sites=CELLS, horizon=2)
    assert made.site_ids == sites.ids and made.traffic.traffic.tolist() == [[1, 0, 2], [10, 0, 20]]


def test_two_lists_with_different_centres_share_one_projection(write):
    cells = write("id,lon,lat\n1,9.195,45.470\n2,9.190,45.464\n3,9.3,45.6\n4,9.4,45.7", "cells.csv")
    with pytest.warns(RabsNotice, match="over 1 m from"):
        made = make_scenario(
            sites=write(LAMPS), traffic=LOAD, traffic_sites=cells, reach_m=1, horizon=2
        )
    assert made.traffic.traffic.tolist() == [[2, 1], [20, 10]]


def test_an_event_without_a_position_is_counted_as_left_out(write):
    rows = ["08:00,9.19,45.464", "08:10,0,0", "08:20,,", "08:30,9.19,45.464"]
    with pytest.warns(RabsNotice, match=r"50\.0% of the demand, whose position is missing"):
        made = make_scenario(sites=write(LAMPS), traffic=log(write, rows), horizon=1)
    assert made.traffic.traffic.tolist() == [[2, 0]]


def test_thinning_keeps_sites_apart_and_loses_no_demand():
    rng = np.random.default_rng(1)
    xy_m, traffic = rng.uniform(0, 2000, (200, 2)), rng.uniform(size=(4, 200))
    with pytest.warns(RabsNotice, match="of 200 sites, 400 m or more apart"):
        made = make_scenario(sites=xy_m, traffic=traffic, spacing_m=400, horizon=1)
    apart_m = np.linalg.norm(made.sites[:, None] - made.sites, axis=2)
    assert np.sort(apart_m)[:, 1].min() >= 400
    assert made.traffic.traffic.sum(axis=1) == pytest.approx(traffic.sum(axis=1))


def test_sites_are_thinned_under_synthetic_traffic_too():
    with pytest.warns(RabsNotice, match="Kept 9 of 121"):
        assert (
            len(
                make_scenario(sites=np.mgrid[:11, :11].T.reshape(-1, 2) * 200, spacing_m=1000).sites
            )
            == 9
        )


def test_a_grid_has_a_site_in_the_middle_of_each_square_with_demand():
    made = make_scenario(traffic=LOAD, traffic_sites=CELLS, grid_m=500, horizon=2)
    assert made.sites.tolist() == [[250, 250], [2250, 250]]
    assert made.traffic.traffic.tolist() == [[3, 5], [30, 2]]


def test_events_on_a_grid_keep_their_first_and_last_hours(write):
    rows = ["3/14/2024 8:05:00,40.75,-73.99,X", "3/14/2024 8:20:00,40.76,-73.98,X"]
    path = write("\n".join(["Date/Time,Lat,Lon,Base", *rows, "3/14/2024 9:10:00,40.75,-73.99,Y"]))
    trace = make_scenario(traffic=path, grid_m=500, horizon=2).traffic
    assert trace.traffic.tolist() == [[1, 1], [1, 0]] and trace.hours.tolist() == [8, 9]


def test_held_out_hours_play_no_part_in_choosing_sites(write):
    warnings.simplefilter("ignore", RabsNotice)
    training = [f"0{hour}:00,9.19{hour},45.464" for hour in range(7)]
    found = []
    for later in ("9.19,45.464", "9.4,45.6"):
        rows = training + [f"0{hour}:00,{later}" for hour in (7, 8, 9)] * 20
        found.append(make_scenario(traffic=log(write, rows), grid_m=100, horizon=1))
    assert found[0].sites.tolist() == found[1].sites.tolist()
    assert found[0].traffic.traffic[:7].tolist() == found[1].traffic.traffic[:7].tolist()

    late = Trace([[0, 1, 0]] * 3 + [[9, 1, 9]], CELLS.ids)
    assert make_scenario(sites=CELLS, traffic=late, spacing_m=200, horizon=1).site_ids == ("2",)
    assert len(make_scenario(traffic_sites=CELLS, traffic=late, grid_m=100, horizon=1).sites) == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sites": CELLS, "grid_m": 100}, "Drop it, or drop sites"),
        ({"grid_m": 100}, "where the traffic was measured"),
        ({"sites": CELLS, "reach_m": 100}, "measured away from the sites"),
        ({"traffic_sites": CELLS}, "Give sites"),
        ({"traffic": "paper", "reach_m": 5}, "needs measured demand"),
        ({"sites": [[0, 900]], "traffic_sites": CELLS}, "nearest is 900 m away"),
        ({"sites": CELLS, "traffic_sites": Sites(("x",), [[0, 0]])}, "--traffic-sites-id-column"),
        ({"sites": CELLS, "spacing_m": -1}, "spacing_m"),
        ({"traffic_sites": CELLS, "grid_m": 0.001}, "in metres"),
    ],
)
def test_settings_that_cannot_apply_are_refused(keywords, message):
    with pytest.raises(RabsError, match=message):
        make_scenario(**{"traffic": LOAD, "horizon": 1} | keywords)


def test_plain_metres_are_not_laid_over_degrees(write):
    with pytest.raises(RabsError, match="EPSG code with crs"):
        make_scenario(sites=CELLS, traffic=log(write, ["08:00,9.19,45.464"]), horizon=1)


def test_demand_that_began_after_the_training_hours_is_not_blamed_on_the_reach(write):
    rows = [*(f"0{hour}:10,9.190,45.464" for hour in range(9)), "09:20,9.230,45.490"]
    with pytest.warns(RabsNotice, match=r"10\.0%.*a square had no demand in the training") as said:
        make_scenario(traffic=log(write, rows), grid_m=250, horizon=2)
    assert len(said) == 1 and "reach_m" not in str(said[0].message)

    late = Trace([[0, 1, 0]] * 3 + [[0, 1, 4]], CELLS.ids)
    with pytest.warns(RabsNotice, match=r"50\.0%.*a site had no demand in the training"):
        make_scenario(sites=CELLS, traffic=late, spacing_m=200, horizon=1)
    with pytest.warns(RabsNotice, match="over 280 m from every site.*reach_m"):
        make_scenario(traffic=LOAD, traffic_sites=CELLS, grid_m=500, reach_m=280, horizon=2)
