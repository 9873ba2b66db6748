"""Shapefiles and GeoPackages, and that no map makes the reader open another file."""

import json
import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pyproj import CRS, Transformer

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_sites
from rabs_gym.data.sites import from_layers
from tests.data.sites.test_published_lists import PLACES, assert_apart

pytestmark = pytest.mark.filterwarnings("error")
# A file of GDAL's that stands for the rows of another.
POINTER = (
    b'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource relativeToVRT="1">other.csv'
    b'</SrcDataSource><LayerSRS>WGS84</LayerSRS><GeometryField encoding="PointFromColumns" '
    b'x="lon" y="lat"/></OGRVRTLayer></OGRVRTDataSource>'
)


def save_layer(path, crs="EPSG:4326", fields=None, **options):
    fields = fields or {"id": np.array(["a", "é"], object)}
    points = Transformer.from_crs(4326, crs, always_xy=True).itransform(PLACES)
    shapes = np.array([struct.pack("<BIdd", 1, 1, *point) for point in points], object)
    write = pytest.importorskip("pyogrio.raw").write
    columns = list(fields.values())
    write(str(path), shapes, columns, list(fields), geometry_type="Point", crs=crs, **options)
    return path


def with_view(path, query):
    """Make a view the layer of a GeoPackage."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            f"CREATE VIEW shown AS {query}; UPDATE gpkg_geometry_columns SET table_name = 'shown'"
        )
    return path


@pytest.mark.parametrize("name", ["lamps.shp", "lamps.gpkg"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32632"])
def test_a_layer_is_read_in_its_own_coordinate_system(tmp_path, name, crs):
    assert_apart(read_sites(save_layer(tmp_path / name, crs)), ("a", "é"))


def test_a_shapefile_may_be_zipped_and_without_its_prj_gets_a_notice(tmp_path):
    (tmp_path / "in").mkdir()
    path = save_layer(tmp_path / "in/lamps.shp", "EPSG:3857")
    assert_apart(read_sites(shutil.make_archive(tmp_path / "a", "zip", path.parent)), ("a", "é"))
    path.with_suffix(".prj").unlink()
    with pytest.warns(RabsNotice, match="Web Mercator"):
        read_sites(path)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    for layer in ("lamps", "trees"):
        path = save_layer(tmp_path / "city.gpkg", "EPSG:4326", layer=layer)
    with pytest.raises(RabsError, match=r"'lamps', 'trees'.*--sites-sheet"):
        read_sites(path)
    assert_apart(read_sites(path, sheet="lamps"), ("a", "é"))


@pytest.mark.parametrize("key", ["site_id", "mast_id", "id", "fid"])
def test_a_primary_key_gives_the_ids(tmp_path, key):
    fields = {key: np.array([3, 7]), "kind": np.array(["lamp", "lamp"], object)}
    path = save_layer(tmp_path / "a.gpkg", fields=fields, layer_options={"FID": key})
    assert_apart(read_sites(path), ("3", "7"))
    assert_apart(read_sites(path, id_column=key), ("3", "7"))


def test_a_key_that_a_gis_adds_by_itself_yields_to_a_name(tmp_path):
    fields = {"id": np.array([3, 7]), "name": np.array(["a", "b"], object)}
    path = save_layer(tmp_path / "a.gpkg", fields=fields, layer_options={"FID": "id"})
    assert read_sites(path).ids == ("a", "b")


def test_rows_that_a_gis_has_not_yet_moved_into_a_geopackage_are_read(tmp_path):
    path = save_layer(tmp_path / "a.gpkg", layer_options={"SPATIAL_INDEX": "NO"})
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode = WAL; UPDATE a SET id = 'new' WHERE fid = 2")
        assert read_sites(path).ids == ("a", "new")


def without_cpg(tmp_path, ids, encoding):
    path = save_layer(tmp_path / "a.shp", fields={"id": np.array(ids, object)}, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    return path


def test_a_shapefile_in_utf8_needs_no_cpg(tmp_path):
    assert_apart(read_sites(without_cpg(tmp_path, ["Köln", "東京"], "utf-8")), ("Köln", "東京"))


@pytest.mark.parametrize(
    ("ids", "encoding"), [(("Köln", "Évry"), "cp1252"), (("Москва", "Казань"), "cp1251")]
)
def test_another_encoding_without_a_cpg_is_guessed_with_a_notice(tmp_path, ids, encoding):
    path = without_cpg(tmp_path, ids, encoding)
    with pytest.warns(RabsNotice, match=f"read as {encoding}.*{ids[0]}.*--sites-encoding"):
        assert read_sites(path).ids == ids
    assert read_sites(path, encoding=encoding).ids == ids


def test_a_dbf_with_fewer_rows_than_there_are_shapes_is_refused(tmp_path):
    table = save_layer(tmp_path / "a.shp").with_suffix(".dbf")
    table.write_bytes(table.read_bytes()[:4] + b"\x01" + table.read_bytes()[5:])
    with pytest.raises(RabsError, match=r"2 shapes, and the \.dbf 1 row"):
        read_sites(tmp_path / "a.shp")


@pytest.mark.parametrize("name", ["map.kml", "map.shp", "map.gpkg", "map.vrt"])
@pytest.mark.parametrize(
    "start",
    [b"", b"<kml/>", b"\x00\x00\x27\x0a", b"SQLite format 3\x00".ljust(68) + b"GPKG"],
    ids=["bare", "KML", "shapefile", "GeoPackage"],
)
@pytest.mark.parametrize("zipped", [False, True])
def test_a_map_cannot_stand_for_another_file(write, tmp_path, name, start, zipped):
    (tmp_path / "in").mkdir()
    write("id,lon,lat\nsecret,9.19,45.46", "in/other.csv")
    path = write(start + POINTER, f"in/{name}")
    if zipped:
        path = shutil.make_archive(tmp_path / "a", "zip", path.parent)
    with pytest.raises(RabsError):
        read_sites(path, sheet=name if zipped else None)


def test_gdal_sees_only_a_copy_of_a_shapefiles_parts(tmp_path, write, monkeypatch):
    path, seen = save_layer(tmp_path / "lamps.shp"), []
    write(POINTER, "lamps.vrt")
    raw = pytest.importorskip("pyogrio.raw")

    def spy(given, read=raw.read, **options):
        seen.extend(sorted(each.suffix for each in Path(given).parent.iterdir()))
        return read(given, **options)

    monkeypatch.setattr(raw, "read", spy)
    assert_apart(read_sites(path), ("a", "é"))
    assert seen == [".cpg", ".dbf", ".prj", ".shp", ".shx"]


def test_a_view_is_read_unless_it_never_ends(tmp_path, monkeypatch):
    path = with_view(save_layer(tmp_path / "a.gpkg"), "SELECT geom, 'v' || fid AS id FROM a")
    assert_apart(read_sites(path), ("v1", "v2"))
    monkeypatch.setattr(from_layers, "_MOST_SQL_STEPS", 1)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    with pytest.raises(RabsError, match="not a readable GeoPackage"):
        read_sites(with_view(save_layer(tmp_path / "b.gpkg"), endless))


def test_a_geopackage_cannot_take_its_rows_from_another_file(tmp_path, write):
    other = write("id\nsecret", "other.csv")
    path = with_view(save_layer(tmp_path / "a.gpkg"), "SELECT geom, other.id FROM a, other")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE other USING VirtualOGR('{other}')"
        database.execute(
            "INSERT INTO sqlite_master VALUES ('table', 'other', 'other', 0, ?)", [table]
        )
    with pytest.raises(RabsError, match="no such module"):
        read_sites(path)


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg"])
@pytest.mark.parametrize("crs", ["+init=./other:1", "+proj=longlat +nadgrids=@null,./other.gsb"])
def test_a_coordinate_system_cannot_name_a_file(tmp_path, name, crs):
    path = save_layer(tmp_path / name)
    wkt = f'PROJCS["x",EXTENSION["PROJ4","{crs}"]]'
    if name == "a.geojson":
        stated = {"crs": {"properties": {"name": crs}}}
        path.write_text(json.dumps(json.loads(path.read_bytes()) | stated))
    elif name == "a.shp":
        path.with_suffix(".prj").write_text(wkt)
    else:
        with closing(sqlite3.connect(path)) as database, database:
            change = "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = ?"
            database.execute(change, [wkt])
    with pytest.raises(RabsError, match=r"can refer to other files.*--crs"):
        read_sites(path)
    assert_apart(read_sites(path, crs="EPSG:4326"), ("a", "é"))


def test_projs_own_grids_may_be_named(write):
    stated = {
        "crs": {"properties": {"name": "+proj=longlat +ellps=WGS84 +nadgrids=@null +no_defs"}}
    }
    features = [
        {"id": n, "geometry": {"type": "Point", "coordinates": p}} for n, p in enumerate(PLACES)
    ]
    assert_apart(read_sites(write(json.dumps({"features": features} | stated))), ("0", "1"))


def test_a_geopackage_may_state_its_system_only_in_wkt2(tmp_path):
    path = save_layer(tmp_path / "a.gpkg", "EPSG:3857")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("ALTER TABLE gpkg_spatial_ref_sys ADD definition_12_063")
        database.execute(
            "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = 'undefined',"
            " definition_12_063 = ?",
            [CRS(3857).to_wkt()],
        )
    assert_apart(read_sites(path), ("a", "é"))
