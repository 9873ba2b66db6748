"""Site lists as they are published: map layers, OpenStreetMap, OpenCelliD and national grids."""

import json

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import limits, read_sites

pytestmark = pytest.mark.filterwarnings("error")
PLACES = [(9.190, 45.464), (9.195, 45.470)]
TOWERS = "LTE,1,1,10,501,0,9.190,45.464,900\nGSM,1,2,20,501,0,9.195,45.470,900\n"


def assert_apart(sites, ids):
    assert sites.ids == ids and np.diff(sites.xy_m, axis=0)[0] == pytest.approx([391, 667], abs=0.5)


def test_overpass_gives_nodes_and_the_centres_of_ways(write):
    first, second = ({"lon": lon, "lat": lat} for lon, lat in PLACES)
    elements = [{"type": "node", "id": 1, **first}, {"type": "way", "id": 1, "center": second}]
    assert_apart(read_sites(write(json.dumps({"elements": elements}))), ("1", "way/1"))


def test_overpass_gives_the_centre_of_an_outline_and_tags_as_ids_only_if_asked(write):
    (lon, lat), second = PLACES
    ring = [(lon + x / 1e4, lat + y / 1e4) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    nodes = [
        {"type": "node", "id": n, "lon": x, "lat": y} for n, (x, y) in enumerate([*ring, second])
    ]
    nodes[-1]["tags"] = {"site_id": "b"}
    way = {"type": "way", "id": 4, "nodes": [0, 1, 2, 3, 0], "tags": {"site_id": "a"}}
    path = write(json.dumps({"elements": [way, *nodes]}))
    assert_apart(read_sites(path), ("way/4", "4"))
    assert_apart(read_sites(path, id_column="site_id"), ("a", "b"))


def test_of_two_pairs_of_positions_the_first_is_taken_and_neither_may_be_swapped(write):
    rows = "".join(f"{at},{lon},{lat},9,45\n" for at, (lon, lat) in enumerate(PLACES))
    path = write("id,pole_lon,pole_lat,depot_lon,depot_lat\n" + rows)
    with pytest.warns(
        RabsNotice, match="'pole_lon', 'pole_lat', not from 'depot_lon', 'depot_lat'"
    ):
        assert_apart(read_sites(path), ("0", "1"))
    with pytest.raises(RabsError, match=r"x_column \(--x-column\) takes the longitude.*Swap them"):
        read_sites(path, x_column="pole_lat", y_column="pole_lon")


def test_a_cell_is_named_with_its_network_where_its_number_repeats(write):
    sites = read_sites(write("radio,mcc,net,area,cell,unit,lon,lat,range\n" + TOWERS))
    assert_apart(sites, ("LTE-1-1-10-501", "GSM-1-2-20-501"))


def test_a_list_without_a_header_is_read_by_column_numbers(write):
    sites = read_sites(write(TOWERS), id_column=1, x_column=7, y_column=8, crs="degrees")
    assert_apart(sites, ("LTE", "GSM"))


def test_a_list_past_the_limit_is_cropped_as_it_is_read(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SITES", 5)
    path = write("id,x_m,y_m\n" + "".join(f"s{n},{n},0\n" for n in range(20)))
    with pytest.raises(RabsError, match="--bbox"):
        read_sites(path)
    with pytest.warns(RabsNotice, match="left out 18 sites"):
        assert read_sites(path, bbox=[7, -1, 8, 1]).ids == ("s7", "s8")


def test_a_datum_in_grads_keeps_its_distances(write):
    sites = read_sites(write("id,x,y\na,600000,2428000\nb,600000,2429000"), crs="EPSG:27572")
    assert np.hypot(*np.diff(sites.xy_m, axis=0)[0]) == pytest.approx(1000, abs=1)


def test_a_grid_of_unknown_unit_gets_a_notice(write):
    path = write("X,Y,FID\n1340000,410000,1\n1341000,410000,2")
    with pytest.warns(RabsNotice, match=r"for metres.*feet.*crs \(--crs\)"):
        read_sites(path)
    apart_m = np.diff(read_sites(path, crs="EPSG:2272").xy_m, axis=0)[0]
    assert np.hypot(*apart_m) == pytest.approx(305, abs=0.5)


def test_a_stated_order_of_latitude_and_longitude_needs_no_notice(write):
    path = write("Code site;geo_point_2d\nS1;45.464, 9.190\nS2;45.470, 9.195")
    assert_apart(read_sites(path, point_order="lat-lon"), ("S1", "S2"))


def test_notices_count_only_the_sites_that_are_kept(write):
    with pytest.warns(RabsNotice, match="left out 1 site|the 2 sites got their numbers") as notices:
        read_sites(write("lon,lat\n9.190,45.464\n9.195,45.470\n0,0"), skip_invalid=True)
    assert len(notices) == 2
