"""KML and KMZ. The ids and their order are those that GDAL 3.12 gives."""

import sys
import zipfile

import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import read_sites
from tests.data.sites.test_published_lists import PLACES, assert_apart

pytestmark = pytest.mark.filterwarnings("error")
POINTS = [f"<Point><coordinates>\n {lon}, {lat},0 </coordinates></Point>" for lon, lat in PLACES]


@pytest.fixture(autouse=True)
def _without_gdal(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)


def mark(name, shape=POINTS[0], extra="", given=""):
    return f"<Placemark {given}><name>{name}</name>{extra}{shape}</Placemark>"


def folder(name, *items):
    return f"<Folder><name>{name}</name>{''.join(items)}</Folder>"


def kml(*items):
    return (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(items)}</Document></kml>'
    )


TWO = mark("a") + mark("ö", POINTS[1])


@pytest.mark.parametrize(
    "text",
    [
        kml(TWO),
        f'<?xml version="1.0"?><Document>{TWO}</Document>',
        f"\n<?xml version='1.0'?><Folder xsi:schemaLocation='x'>{TWO}</Folder>",
        f"<!DOCTYPE kml><k:kml xmlns:k='x'><k:Folder>{TWO}</k:Folder></k:kml>",
        f"<kml><Document>{mark('a')}</Document><Document>{mark('ö', POINTS[1])}</Document></kml>",
        kml(TWO, "<GroundOverlay><name>photo</name><LatLonBox/></GroundOverlay>"),
        kml(TWO).encode("utf-16"),
        f'<?xml version="1.0" encoding="windows-1252"?>{kml(TWO)}'.encode("cp1252"),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("name", ["lamps.kml", "download.csv"])
def test_placemarks_are_read_however_they_are_wrapped(write, text, name):
    assert_apart(read_sites(write(text, name)), ("a", "ö"))


def test_kmz_is_read_beside_its_images(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(folder("lamps", TWO), folder("trees", mark("t"))))
        archive.writestr("files/icon.gif", "GIF89a")
    assert_apart(read_sites(tmp_path / "a.kmz", sheet="lamps"), ("a", "ö"))


def test_a_folders_own_placemarks_come_before_those_of_its_folders(write):
    inner = folder("f", mark("b"), folder("g", mark("c")), mark("d"))
    path = write(kml(mark("a"), inner, mark("e"), folder("f", mark("h"))))
    assert read_sites(path).ids == tuple("aebdch")
    assert read_sites(path, sheet="f").ids == ("b", "d")
    assert read_sites(path, sheet="f (#2)").ids == ("h",)


DATA = '<ExtendedData><Data name="{}"><value>{}</value></Data></ExtendedData>'
TYPED = (
    '<ExtendedData><SchemaData><SimpleData name="{}">{}</SimpleData></SchemaData></ExtendedData>'
)
SCHEMA = '<Schema><SimpleField name="{}" type="{}"/></Schema>'


@pytest.mark.parametrize(
    ("schema", "extra", "field", "given", "options", "ids"),
    [
        ("", DATA, "height", "", {}, ("n07", "n8")),
        ("", DATA, "height", 'id="p{}"', {}, ("p07", "p8")),
        ("", DATA, "ID", 'id="p{}"', {}, ("07", "8")),
        ("", DATA, "site_id", "", {}, ("07", "8")),
        ("", DATA, "Pole no.", "", {"id_column": "Pole_no_"}, ("07", "8")),
        ("string", TYPED, "site_id", "", {}, ("07", "8")),
        ("int", TYPED, "site_id", "", {}, ("7", "8")),
        ("string", TYPED, "id", 'id="p{}"', {}, ("p07", "p8")),
        ("string", TYPED, "id", 'id="p{}"', {"id_column": "id2"}, ("07", "8")),
        ("", TYPED, "site_id", "", {}, ("n07", "n8")),
        ("", TYPED, "site_id", "", {"id_column": "site_id"}, ("07", "8")),
    ],
    ids=range(11),
)
def test_ids_come_from_data_attributes_or_names(write, schema, extra, field, given, options, ids):
    marks = [
        mark(f"n{value}", point, extra.format(field, value), given.format(value))
        for value, point in zip(["07", "8"], POINTS, strict=True)
    ]
    path = write(kml(schema and SCHEMA.format(field, schema), *marks))
    assert_apart(read_sites(path, **options), ids)


def test_a_polygon_is_a_site_at_its_centre_and_a_line_is_none(write):
    ring = "<coordinates>9.194,45.469 9.196,45.469 9.196,45.471 9.194,45.471</coordinates>"
    area = f"<Polygon><outerBoundaryIs><LinearRing>{ring}</LinearRing></outerBoundaryIs></Polygon>"
    shapes = [f"<MultiGeometry>{each}</MultiGeometry>" for each in (POINTS[0], area * 2)]
    line, commas = f"<LineString>{ring}</LineString>", POINTS[0].replace(".", ",")
    path = write(kml(*map(mark, "abcd", [*shapes, line, commas])))
    with pytest.warns(RabsNotice, match=r"left out 2 sites.*feature 3 \(LineString"):
        assert_apart(read_sites(path, skip_invalid=True), ("a", "b"))


def test_a_network_link_is_not_followed(write):
    link = (
        f"<NetworkLink><Link><href>{write(kml(mark('x')), 'other.kml')}</href></Link></NetworkLink>"
    )
    with pytest.warns(RabsNotice, match="left out the sites behind 1 network link"):
        assert read_sites(write(kml(TWO, link))).ids == ("a", "ö")
    with pytest.raises(RabsError, match="only 1 network link"):
        read_sites(write(kml(link)))


@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY e SYSTEM "{}">]',
        '[<!ENTITY e "ha">]',
        'SYSTEM "{}"',
        '[<!ENTITY % p SYSTEM "{}"> %p;]',
    ],
)
def test_an_entity_is_never_expanded(write, doctype):
    other = write('<!ENTITY e "secret">', "other.dtd")
    with pytest.raises(RabsError, match="XML entities"):
        read_sites(write(f"<!DOCTYPE kml {doctype.format(other)}>{kml(mark('&e;'))}"))


def test_a_file_that_is_cut_short_is_refused(write):
    with pytest.raises(RabsError, match="not a readable KML"):
        read_sites(write(kml(TWO)[:-40]))


@pytest.mark.parametrize("counter", ["lamps.{}", "ID_0000{}", "kml_{}"])
def test_an_exporters_counters_give_way_to_names_and_still_join(write, counter):
    counters = tuple(map(counter.format, (1, 2)))
    marks = [mark("ab"[n], POINTS[n], given=f'id="{counters[n]}"') for n in range(2)]
    path = write(kml(*marks), "lamps.kml")
    assert_apart(read_sites(path), ("a", "b"))
    assert read_sites(path, id_column="id").ids == counters
    for ids in (counters, ("a", "b")):
        load = write(f"time,{ids[1]},{ids[0]}\n2024-01-01 08:00,5,7\n")
        for placed in ({}, {"traffic_sites": path}):
            made = make_scenario(sites=path, traffic=load, horizon=1, **placed)
            assert made.traffic.traffic.tolist() == [[7, 5]]
