import json

import numpy as np
import pytest
from pyproj import Geod, Transformer

from rabs_gym.data import read_sites
from rabs_gym.support.errors import RabsError, RabsNotice

pytestmark = pytest.mark.filterwarnings("error")
A, B = (9.19, 45.46), (9.21, 45.48)
ROWS = "a,9.19,45.46\nb,9.21,45.48\n"


def assert_apart(sites, first=A, second=B):
    """The first two sites lie as far apart, and in the same direction, as on the ellipsoid."""
    bearing, _, distance_m = Geod(ellps="WGS84").inv(*first, *second)
    east, north = sites.xy_m[1] - sites.xy_m[0]
    assert np.hypot(east, north) == pytest.approx(distance_m, rel=1e-4)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(bearing, abs=0.1)


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def feature(kind, coordinates, own_id=None, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "id": own_id, "properties": properties, "geometry": geometry}


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


@pytest.mark.parametrize(
    "header",
    ["id,lon,lat", "Site ID,LONGITUDE,Latitude", "PoleID,Lng (deg),Lat (deg)", ",経度,緯度"],
)
def test_usual_names_are_found_in_any_case(write, header):
    sites = read_sites(write(f"{header}\n{ROWS}"))
    assert sites.ids == ("a", "b")
    assert_apart(sites)


def test_unusual_names_are_listed_and_options_name_them(write):
    path = write(f"mast,ost,nord\n{ROWS}")
    with pytest.raises(RabsError, match=r"'mast', 'ost', 'nord'.*--x-column"):
        read_sites(path)
    assert_apart(read_sites(path, id_column="Mast", x_column="ost", y_column="nord", crs="degrees"))


def test_metres_and_ids_are_kept_as_written(write):
    sites = read_sites(write("id,x,y\n007,0,0\nNA,300,400\n1.10,1800,2400\n7,300,400\n"))
    assert sites.ids == ("007", "NA", "1.10", "7")
    assert sites.xy_m.tolist() == [[0, 0], [300, 400], [1800, 2400], [300, 400]]


@pytest.mark.parametrize("names", ["X,Y", "Easting,Northing"])
def test_degrees_under_x_and_y_are_projected_with_a_notice(write, names):
    with pytest.warns(RabsNotice, match="look like degrees"):
        assert_apart(read_sites(write(f"id,{names}\n{ROWS}")))


def test_bad_rows_do_not_turn_degrees_into_metres(write):
    with pytest.warns(RabsNotice), pytest.raises(RabsError, match="line 4"):
        read_sites(write(f"id,X,Y\n{ROWS}c,-9999,-9999\nd,-9999,-9999\ne,-9999,-9999\n"))


@pytest.mark.parametrize("rows", ["a,0,0\nb,50,80\n", "a,34.8,138.2\nb,34.9,138.3\n"])
def test_small_numbers_under_x_and_y_need_crs(write, rows):
    path = write(f"id,x,y\n{rows}")
    with pytest.raises(RabsError, match=r"degrees or metres.*--crs"):
        read_sites(path)
    assert read_sites(path, crs="metres").xy_m[1, 1] in (80, 138.3)


def test_a_projected_system_loses_its_stretch(write):
    x, y = Transformer.from_crs(4326, 3857, always_xy=True).transform(*zip(A, B, strict=True))
    path = write(f"id,x,y\na,{x[0]},{y[0]}\nb,{x[1]},{y[1]}\n")
    assert_apart(read_sites(path, crs="EPSG:3857"))
    with pytest.raises(RabsError, match="not a known coordinate system"):
        read_sites(path, crs="EPSG:1")


def test_a_city_across_the_antimeridian_stays_in_one_piece(write):
    sites = read_sites(write("id,lon,lat\na,179.99,-16.8\nb,-179.99,-16.79\n"))
    assert_apart(sites, (179.99, -16.8), (-179.99, -16.79))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('id,lat_lon\na,"45.46, 9.19"\nb,"45.48, 9.21"', {}),
        ("id,geometry\na,POINT (9.19 45.46)\nb,POINT(9.21 45.48)", {"crs": "degrees"}),
        ("id;LonLat\na;9,19 45,46\nb;9,21 45,48", {}),
        (
            'id,at\na,"(45.46,9.19)"\nb,"(45.48,9.21)"',
            {"point_column": "at", "point_order": "lat-lon", "crs": "degrees"},
        ),
    ],
)
def test_both_coordinates_may_share_a_column(write, text, options):
    assert_apart(read_sites(write(text), **options))


def test_the_order_within_a_shared_column_is_never_guessed(write):
    with pytest.raises(RabsError, match="--point-order"):
        read_sites(write('id,location\na,"45.46, 9.19"\nb,"45.48, 9.21"'))


@pytest.mark.parametrize("position", ["9.2,95", "200,45", ",", "9.2,north", "0,0", "45.47,9.2"])
def test_an_impossible_position_is_named_by_line_or_skipped(write, position):
    path = write(f"id,lon,lat\n{ROWS}\nc,{position}\n")
    with pytest.raises(RabsError, match=r"line 5 .*--skip-invalid"):
        read_sites(path)
    with pytest.warns(RabsNotice, match="left out 1 site"):
        sites = read_sites(path, skip_invalid=True)
    assert sites.ids == ("a", "b")
    assert_apart(sites)


def test_cropping_counts_what_it_drops_and_centres_on_the_rest(write):
    path = write(f"id,lon,lat\n{ROWS}c,139.7,35.7\n")
    with pytest.warns(RabsNotice, match="1 site outside the bounding box; 2 kept"):
        sites = read_sites(path, bbox=[9, 45, 10, 46])
    assert np.abs(sites.xy_m).max() < 2000
    with pytest.raises(RabsError, match=r"span \[9.19, 35.7, 139.7, 45.48\]"):
        read_sites(path, bbox=[0, 0, 1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"id,lon,lat\n{ROWS}a,9.2,45.4", "line 2 and line 4 both have the id 'a'"),
        (f"id,lon,lat\n{ROWS},9.2,45.4", "line 4 has no id"),
        (f"id,x_km,y_km\n{ROWS}", "found no coordinates"),
        (f"id,x (km),y (km)\n{ROWS}", "neither metres nor degrees"),
        ("id,lon,lat,LAT\na,9.1,45.1,45.2", "same name"),
        ("id,lon,lat\na,35.6,139.7", "swapped"),
    ],
)
def test_an_unclear_list_is_refused(write, text, message):
    with pytest.raises(RabsError, match=message):
        read_sites(write(text))


def test_sites_without_ids_are_numbered_with_a_notice(write):
    with pytest.warns(RabsNotice, match="no id column"):
        assert read_sites(write("name,x_m,y_m\nlamp,0,0\nlamp,5,5\n")).ids == ("1", "2")


def test_a_second_id_column_is_pointed_out(write):
    with pytest.warns(RabsNotice, match="from 'cell_id', not from 'id'"):
        assert read_sites(write("id,cell_id,x_m,y_m\n0,1,0,0\n")).ids == ("1",)


def test_geojson_ids_come_from_a_property_before_the_feature_id(write):
    text = collection(feature("Point", A, 0, cellId=1), feature("Point", [*B, 120], 1, cellId=2.0))
    path = write(text, "grid.geojson")
    assert read_sites(path).ids == ("1", "2")
    assert read_sites(path, id_column="feature.id").ids == ("0", "1")
    assert_apart(read_sites(path))


def test_geojson_falls_back_on_the_feature_id(write):
    text = collection(feature("Point", A, "p", street_id=4), feature("Point", B, "q", street_id=4))
    assert read_sites(write(text, "lights.json", "utf-16")).ids == ("p", "q")


def test_a_polygon_stands_for_its_centre_of_area(write):
    text = collection(
        feature("Polygon", [[[0, 0], [1, 0], [2, 0], [6, 0], [0, 3], [0, 0]]], 1),
        feature("Polygon", [square(0, 0, 4), square(0, 0, 2)], 2),
        feature("MultiPolygon", [[square(0, 0, 2)], [square(8, 0, 2)[::-1]]], 3),
    )
    xy_m = read_sites(write(text, "cells.geojson"), crs="metres").xy_m
    np.testing.assert_allclose(xy_m, [[2, 1], [7 / 3, 7 / 3], [5, 1]])


def test_geojson_may_declare_its_coordinate_system(write):
    project = Transformer.from_crs(4326, 32632, always_xy=True).transform
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    text = collection(feature("Point", project(*A), 1), feature("Point", project(*B), 2), crs=crs)
    assert_apart(read_sites(write(text, "utm.geojson")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection(feature("Point", A, 1), feature("LineString", [A, B])), "2 .LineString"),
        (collection(feature("Point", A, 1), {"geometry": None}), "feature 2 .no geometry"),
        (collection(feature("Polygon", [[]], 1)), "feature 1"),
        (collection(), "no features"),
        ('{"type": "FeatureCollection", "features": [', "not valid JSON"),
    ],
)
def test_unusable_geojson_is_refused(write, text, message):
    with pytest.raises(RabsError, match=message):
        read_sites(write(text, "sites.geojson"))
