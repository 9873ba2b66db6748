"""Compressed files, archives, many files as one trace, and the limits on them."""

import bz2
import gzip
import io
import lzma
import pickle
import tracemalloc
import warnings
import zipfile

import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import limits, read_sites, read_trace
from rabs_gym.data.formats import delimited, input_file

pytestmark = pytest.mark.filterwarnings("error")
TRACE = b"time,a,b\n2024-03-14 08:00,1,2\n2024-03-14 09:00,3,4\n"
LATER = b"time,b,a\n2024-03-14 10:00,6,5\n"


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(f"{name}.csv", contents)
    return packed.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped(load=text, README="Hi")]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_is_read_whatever_its_name_and_refused_if_cut_short(write, pack):
    assert read_trace(write(pack(TRACE))).traffic.tolist() == [[1, 2], [3, 4]]
    assert read_sites(write(pack(b"id,x_m,y_m\na,1,2"))).xy_m.tolist() == [[1, 2]]
    with pytest.raises(RabsError, match="again"):
        read_trace(write(pack(TRACE)[:-30]))


@pytest.mark.parametrize("pack", PACKERS[:3])
@pytest.mark.parametrize("padding", [b"", bytes(4), bytes(70_000)], ids=len)
def test_every_stream_of_a_packed_file_is_read(write, pack, padding):
    streams = [pack(b""), pack(TRACE), padding, pack(b"2024-03-14 10:00,5,6\n"), padding]
    assert read_trace(write(b"".join(streams))).traffic.tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("pack", PACKERS[:3])
def test_a_damaged_later_stream_is_an_error(write, pack):
    later = pack(b"2024-03-14 10:00,5,6\n")
    for damaged in (b"?" + later[1:], later[:14] + b"??" + later[16:], later[:-9], later[:3]):
        with pytest.raises(RabsError, match="cannot be read or unpacked"):
            read_trace(write(pack(TRACE) + damaged))


def archive_of(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive, warnings.catch_warnings(action="ignore"):
        for name, contents in members:
            archive.writestr(name, contents)
    return packed.getvalue()


def test_clutter_and_maps_in_a_zip_hide_no_table(write):
    others = [("Thumbs.db", b"\xd0\xcf\x11\xe0"), ("map.kml", "<kml/>"), ("_SUCCESS", "")]
    assert read_trace(write(archive_of(*others, ("a.csv", TRACE)))).ids == ("a", "b")
    path = write(archive_of(*others, ("in/terms.csv", TRACE), ("in/b.csv", "id,x_m,y_m\ns,1,2")))
    assert read_trace(path, sheet="in/terms.csv").ids == ("a", "b")
    assert read_sites(path, sheet="b.csv").ids == ("s",)
    with pytest.raises(RabsError, match=r"--traffic-sheet.*in/b\.csv"):
        read_trace(path, sheet="c.csv")


def test_a_sheet_of_a_zipped_workbook_is_chosen_as_the_message_shows(write, workbook):
    book = workbook(lamps=[["id", "x_m", "y_m"], ["a", 1, 2]], trees=[["n"], [1]]).read_bytes()
    path = write(archive_of(("city.xlsx", book), ("other.csv", TRACE)))
    with pytest.raises(RabsError, match=r"as in 'city\.xlsx/lamps'"):
        read_sites(path, sheet="city.xlsx")
    assert read_sites(path, sheet="city.xlsx/lamps").ids == ("a",)


@pytest.mark.parametrize("marked_as_utf8", [False, True])
@pytest.mark.parametrize(
    ("name", "encoding"), [("Köln", "cp1252"), ("静岡", "cp932"), ("Kö", "utf-8")]
)
def test_a_members_name_may_be_in_any_encoding(write, name, encoding, marked_as_utf8):
    raw = name.encode(encoding)
    scenario_is_placeholder = "é".ljust(len(raw) - 1, "Q") if marked_as_utf8 else "Q" * len(raw)
    packed = archive_of((f"{scenario_is_placeholder}.csv", TRACE), ("later.csv", LATER))
    path = write(packed.replace(f"{scenario_is_placeholder}.csv".encode(), raw + b".csv"))
    assert read_trace(path).hours.tolist() == [8, 9, 10]
    assert read_trace(path, sheet=f"{name}.csv").hours.tolist() == [8, 9]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (archive_of(("a.csv", TRACE), ("a.csv", LATER)), "several files named 'a.csv'"),
        (archive_of(("a.csv", TRACE)) + archive_of(("b.csv", LATER)), "joined end to end"),
        (gzip.compress(archive_of(("a.csv", TRACE))), "packed twice"),
    ],
    ids=range(3),
)
def test_a_zip_whose_files_cannot_all_be_read_is_refused(write, contents, cause):
    with pytest.raises(RabsError, match=cause):
        read_trace(write(contents))


def test_many_files_are_one_trace(write, tmp_path):
    paths = [write(TRACE, "day-1.csv"), write(gzip.compress(LATER), "day-2.csv.gz")]
    archive = write(zipped(one=TRACE, two=LATER), "days.zip")
    for given in (tmp_path / "day-*", paths, [paths[0], tmp_path / "day-*"], archive):
        trace = read_trace(given)
        assert trace.ids == ("a", "b") and trace.traffic.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert read_trace(archive, sheet="two.csv").hours.tolist() == [10]


def test_files_without_times_follow_the_numbers_in_their_names(write, tmp_path):
    for day in (9, 10):
        write(f"{day}.5,0.5", f"day-{day}.csv")
    assert read_trace(tmp_path / "day-*", step_minutes=60).traffic[:, 0].tolist() == [9.5, 10.5]


def test_faults_across_files_name_the_files(write, tmp_path):
    write(TRACE, "a.csv"), write(TRACE, "b.csv")
    with pytest.raises(RabsError, match=r"line 2 of \S*b\.csv repeats .* line 2 of \S*a\.csv"):
        read_trace(tmp_path / "*.csv")
    with pytest.raises(RabsError, match="no file matches"):
        read_trace(tmp_path / "*.txt")
    with pytest.raises(RabsError, match="a site list is one file"):
        read_sites(tmp_path / "*.csv")


def test_a_name_with_brackets_is_no_pattern_if_it_exists(write):
    assert read_trace(write(TRACE, "load[1].csv")).ids == ("a", "b")


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("rows", [600, 50_000])
def test_the_limit_is_on_the_unpacked_size(write, monkeypatch, pack, rows):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 10_000)
    path = write(pack(TRACE + b"2024-03-14 09:00,3,4\n" * rows))
    assert path.stat().st_size < 10_000
    with pytest.raises(RabsError, match=r"unpacked,? are past the limit of 10,000"):
        read_trace(path, duplicates="sum")


def test_a_file_of_empty_lines_is_not_read_to_its_end(write, monkeypatch):
    monkeypatch.setattr(input_file, "_READ_BYTES", 100)
    monkeypatch.setattr(delimited, "_MOST_EMPTY_LINES", 150)
    with pytest.raises(RabsError, match="empty lines are past the limit"):
        read_trace(write(TRACE + b"\n" * 1000))


def test_memory_follows_hours_and_sites_and_not_rows(write, monkeypatch):
    monkeypatch.setattr(input_file, "_READ_BYTES", 50_000)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 50_000)
    peaks = []
    for rows in (10, 8_000, 80_000):  # The first is for the imports.
        path = write("time,site,traffic\n" + "2024-03-14 08:00,a,1\n" * rows)
        tracemalloc.start()
        with pytest.warns(RabsNotice, match=f"{rows - 1:,} duplicate rows"):
            total = read_trace(path, duplicates="sum").traffic.item()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == rows
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        (pickle.dumps([1, 2]), "a pickle"),
        (gzip.compress(gzip.compress(TRACE)), "packed twice"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (b"CDF\x01....", "NetCDF"),
        (b"SQLite format 3\x00" + bytes(99), "an SQLite database"),
        (b'<?xml version="1.0"?>\n<osm><node lat="45.4" lon="9.1"/></osm>', "OpenStreetMap XML"),
        (b'<gpx><wpt lat="45.4" lon="9.1"/></gpx>', "GPX"),
        (b"<!DOCTYPE html><html>", "a web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("reader", [read_sites, read_trace])
def test_a_format_that_is_not_read_is_named(write, reader, contents, name):
    with pytest.raises(RabsError, match=f"{name}.*is not read"):
        reader(write(contents))
