"""Parquet as pandas and Spark write it: indexes, other types, folders of parts, unused columns."""

import json
import math
import shutil
import struct
import uuid
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import limits, read_sites, read_trace
from rabs_gym.data.formats.paths import files_read
from tests.data.formats.test_binary import LONG, TIMES, WIDE, assert_whole

pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
pytestmark = pytest.mark.filterwarnings("error")
TIMED = WIDE.rename_axis("time").reset_index()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TIMED.set_axis([9, 4]), {}),
        (TIMED.set_axis([9, 4]), {"time_column": 1}),
        (TIMED.set_axis(pd.MultiIndex.from_tuples([(0, 5), (1, 3)])), {}),
        (LONG.set_axis([5, 0, 9, 2, 1, 7]), {}),
        (LONG.set_axis([5, 0, 9, 2, 1, 7]), {"site_column": 2, "value_column": 3}),
        (LONG.set_index(["time", "site"]), {}),
        (WIDE.to_period("h"), {}),
    ],
)
def test_an_index_is_used_if_it_holds_times_or_ids_and_left_out_otherwise(table, options):
    table.to_parquet("a.parquet", index=True)
    assert_whole(read_trace("a.parquet", **options))


@pytest.mark.parametrize("cells", [[[1, 2], [3]], [{"a": 1}, {"a": 2}], [b"\xff", b"\x00"]])
def test_a_column_of_lists_or_the_like_is_left_out(cells):
    TIMED.assign(tags=cells).to_parquet("a.parquet")
    with pytest.warns(RabsNotice, match="'tags'"):
        assert_whole(read_trace("a.parquet"))


UUIDS = [uuid.UUID(int=(255 << 120) + n) for n in (128, 129)]


@pytest.mark.parametrize(
    ("ids", "texts"),
    [
        (pa.array([each.bytes for each in UUIDS], pa.binary(16)), tuple(map(str, UUIDS))),
        (
            pa.array([each.bytes for each in UUIDS], getattr(pa, "uuid", pa.binary)()),
            tuple(map(str, UUIDS)),
        ),
        (pa.array([b"\xff\x80", b"\xff\x81"]), ("0xff80", "0xff81")),
        (pa.array([Decimal("7.00"), Decimal("8.00")]), ("7", "8")),
        (pa.array([2**63 + 1, 2**63 + 2], pa.uint64()), (str(2**63 + 1), str(2**63 + 2))),
    ],
    ids=range(5),
)
def test_ids_of_any_type_are_the_same_text_in_a_trace_and_a_site_list(ids, texts):
    parquet.write_table(
        pa.table({"time": TIMES[[0, 0]], "site": ids, "value": [1, 2]}), "a.parquet"
    )
    parquet.write_table(pa.table({"site": ids, "x_m": [0, 5], "y_m": [0, 5]}), "b.parquet")
    assert read_trace("a.parquet", step_minutes=60).ids == read_sites("b.parquet").ids == texts


def test_a_folder_of_parts_is_one_trace():
    folder = Path("load.parquet")
    folder.mkdir()
    for part, rows in enumerate([LONG[:0], LONG[::2], LONG[1::2]]):
        rows.to_parquet(folder / f"part-0000{part}.snappy.parquet", index=False)
    for name in ("_SUCCESS", "_committed_12", ".part-00000.snappy.parquet.crc"):
        (folder / name).touch()
    for given in (
        folder,
        folder / "*",
        [folder, folder / "*"],
        shutil.make_archive("a", "zip", folder),
    ):
        assert_whole(read_trace(given))
    assert folder / "part-00001.snappy.parquet" in files_read(folder)
    (folder / "_delta_log").mkdir()
    with pytest.raises(RabsError, match="may be out of date"):
        read_trace(folder)


@pytest.mark.parametrize(
    ("table", "by"), [(LONG, ["site"]), (LONG, ["hour", "site"]), (TIMED, ["hour"])]
)
def test_the_folders_of_a_partitioned_table_are_its_columns(table, by):
    table = table.assign(hour=table.time.dt.hour) if "hour" in by else table
    table.to_parquet("load", partition_cols=by, index=False)
    assert_whole(read_trace("load"))
    assert_whole(read_trace(shutil.make_archive("a", "zip", "load")))
    assert_whole(read_trace("load/**/*.parquet"))


def test_any_other_folder_is_refused_with_a_pattern_that_reads_it():
    Path("days").mkdir()
    TIMED.to_csv("days/monday.csv", index=False)
    with pytest.raises(RabsError, match=r"pattern such as 'days.+\*\.csv'"):
        read_trace("days")
    assert_whole(read_trace("days/*.csv"))


def test_an_unused_column_is_never_unpacked(monkeypatch):
    notes = [f"{n}{'x' * 600_000}" for n in range(2)]
    pd.DataFrame({"notes": notes, "id": [7, 8], "x_m": 0, "y_m": 0}).to_parquet("a.parquet")
    LONG.assign(notes=notes * 3).to_parquet("b.parquet")
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 500_000)
    assert read_sites("a.parquet").ids == ("7", "8")
    assert_whole(read_trace("b.parquet"))
    with pytest.raises(RabsError, match="bytes once unpacked"):
        read_sites("a.parquet", id_column="notes")


def test_a_file_that_points_to_the_rows_of_others_is_refused():
    LONG.to_parquet("rows.parquet")
    facts = parquet.read_metadata("rows.parquet")
    facts.set_file_path("rows.parquet")
    facts.write_metadata_file("a.parquet")
    with pytest.raises(RabsError, match="only describes other Parquet files"):
        read_trace("a.parquet")


def test_sparks_times_are_in_utc_unless_pandas_wrote_them_without_a_zone():
    int96 = {"use_deprecated_int96_timestamps": True}
    parquet.write_table(pa.table({"time": TIMES, "a": [1, 2]}), "a.parquet", **int96)
    WIDE.tz_localize("UTC").to_parquet("zoned.parquet", **int96)
    WIDE.to_parquet("naive.parquet", **int96)
    for name, hours in (("a", [4, 5]), ("zoned", [4, 5]), ("naive", [8, 9])):
        assert read_trace(f"{name}.parquet", timezone="America/New_York").hours.tolist() == hours


def test_zoned_times_keep_their_offsets_across_a_change_of_the_clocks():
    times = pd.date_range("2024-11-03 00:00", periods=4, freq="h", tz="America/St_Johns")
    pd.DataFrame({"time": times, "a": 1}).to_parquet("a.parquet")
    trace = read_trace("a.parquet")
    assert (trace.start, trace.hours.tolist()) == ("2024-11-03T00:00:00-02:30", [0, 1, 1, 2])


def write_geoparquet(points, **facts):
    shapes = [struct.pack("<BIdd", 1, 1, *point) for point in points]
    table = pa.table({"time": TIMES, "shape": shapes})
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB", **facts}}}
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), "a.parquet")


def test_geoparquet_states_the_system_of_sites_and_of_events():
    feet = [(987_000, 212_500), (988_000, 212_500)]
    write_geoparquet(feet, crs={"id": {"authority": "EPSG", "code": 2263}})
    sites = read_sites("a.parquet", id_column="row.number")
    assert math.dist(*sites.xy_m) == pytest.approx(304.8, abs=0.1)
    made = make_scenario(sites=sites, traffic="a.parquet", horizon=1)
    assert made.traffic.traffic.tolist() == [[1, 0], [0, 1]]
    write_geoparquet([(1, 1), (1, 1.01)])
    sites = read_sites("a.parquet", id_column="row.number")
    assert math.dist(*sites.xy_m) == pytest.approx(1105.7, abs=0.1)
    write_geoparquet(feet, crs={"type": "ProjectedCRS"})
    with pytest.raises(RabsError, match="Give its EPSG code"):
        read_sites("a.parquet")


def test_two_columns_with_one_name_are_refused():
    columns = [pa.array(TIMES), *(pa.array([1.0, 2.0]) for _ in range(2)), pa.array(["a", "a"])]
    parquet.write_table(pa.table(columns, ["time", "traffic", "traffic", "site"]), "twice.parquet")
    with pytest.raises(RabsError, match="two columns have the name 'traffic'"):
        read_trace("twice.parquet", value_column=2)
