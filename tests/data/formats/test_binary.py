"""Parquet, npy, npz and HDF5."""

import gzip
import sys
import weakref
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.data import limits, read_sites, read_trace

pytestmark = pytest.mark.filterwarnings("error")
VALUES = np.array([[1.5, 2, 0], [3, 4.25, 1]])
IDS = ["07", "08", "09"]
TIMES = np.array(["2024-03-14T08:00", "2024-03-14T09:00"], "datetime64[s]")
WIDE = pd.DataFrame(VALUES, pd.DatetimeIndex(TIMES), IDS)
LONG = WIDE.rename_axis("time").reset_index().melt("time", var_name="site", value_name="traffic")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_whole(trace):
    assert trace.traffic.tolist() == VALUES.tolist()
    assert trace.ids == tuple(IDS) and trace.hours.tolist() == [8, 9]


@pytest.mark.parametrize(
    "table", [WIDE, WIDE.tz_localize("Asia/Tokyo"), LONG, LONG.astype({"site": "category"})]
)
def test_parquet_is_read_like_any_table(table):
    pytest.importorskip("pyarrow")
    table.to_parquet("a.parquet")
    assert_whole(read_trace("a.parquet"))


def test_parquet_holds_sites_and_events_too():
    pytest.importorskip("pyarrow")
    places = {"lon": [9.19, 9.195], "lat": [45.464, 45.47]}
    pd.DataFrame({"id": [7, 8], **places}).to_parquet("sites.parquet")
    pd.DataFrame({"time": TIMES + np.timedelta64(77, "s"), **places}).to_parquet("log.parquet")
    made = make_scenario(sites="sites.parquet", traffic="log.parquet", horizon=1)
    assert made.site_ids == ("7", "8") and made.traffic.traffic.tolist() == [[1, 0], [0, 1]]


def test_npy_is_a_matrix_with_an_optional_axis_of_kinds():
    np.save("a.npy", VALUES)
    assert read_trace("a.npy", step_minutes=30).traffic.tolist() == [[4.5, 6.25, 1]]
    assert read_trace("a.npy", step_minutes=60, layout="transposed").traffic.shape == (3, 2)
    np.save("a.npy", np.stack([VALUES * 0, VALUES], axis=2))
    with pytest.raises(RabsError, match="choose a kind from 1 to 2"):
        read_trace("a.npy", step_minutes=60)
    assert read_trace("a.npy", step_minutes=60, value_column=2).traffic.tolist() == VALUES.tolist()


@pytest.mark.parametrize("matrix", [VALUES, VALUES.T])
def test_npz_gives_its_times_and_ids_which_show_the_way_round(matrix):
    np.savez_compressed("a.npz", load=matrix, times=TIMES, ids=IDS)
    assert_whole(read_trace("a.npz"))


def test_one_of_several_arrays_must_be_chosen():
    np.savez("a.npz", calls=VALUES * 2, data=VALUES, times=TIMES, ids=IDS)
    with pytest.raises(RabsError, match=r"'calls', 'data'.*--traffic-sheet"):
        read_trace("a.npz")
    assert_whole(read_trace("a.npz", sheet="data"))


def test_hdf5_is_read_from_any_group():
    with pytest.importorskip("h5py").File("a.h5", "w") as file:
        group = file.create_group("city/table")
        group.update(data=VALUES, idx=TIMES.astype("S"), ids=np.array(IDS, "S"))
    assert_whole(read_trace("a.h5"))


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_pickle_within_an_array_is_never_loaded():
    np.save("a.npy", np.array([[Trap()]]))
    np.savez("a.npz", load=VALUES, ids=np.array([Trap()] * 3))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(RabsError, match="holds a pickle"):
            read_trace(name, step_minutes=60)
    assert not Path("sprung").exists()


def test_an_array_past_the_limit_is_refused_by_its_stated_shape():
    with pytest.importorskip("h5py").File("a.h5", "w") as file:
        file.create_dataset("data", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(RabsError, match=f"past the limit of {limits.MAX_CELLS:,}"):
        read_trace("a.h5", step_minutes=60)


@pytest.mark.parametrize(
    ("head", "module", "reader"),
    [
        (b"PAR1", "pyarrow.parquet", read_trace),
        (b"\x89HDF\r\n\x1a\n", "h5py", read_trace),
        (b"\x00\x00\x27\x0a", "pyogrio", read_sites),
    ],
)
def test_a_damaged_file_and_a_missing_library_are_each_named(
    write, monkeypatch, head, module, reader
):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, module, None)
        with pytest.raises(RabsError, match=r'pip install "\.\[data\]"'):
            reader(write(head + b"damaged"))
    pytest.importorskip(module)
    with pytest.raises(RabsError, match="not a readable"):
        reader(write(head + b"damaged"))


def test_an_array_with_a_damaged_header_is_refused(write):
    np.save("a.npy", VALUES)
    with pytest.raises(RabsError, match="not a readable npy"):
        read_trace(write(Path("a.npy").read_bytes().replace(b"}", b" ")), step_minutes=60)


@pytest.mark.parametrize(("shape", "step_minutes"), [((70, 2880), 1), ((200, 168), 60)])
@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
def test_a_matrix_that_may_lie_on_its_side_gets_a_notice(shape, step_minutes, name):
    values = np.random.default_rng(0).integers(0, 9, shape)
    np.save("a.npy", values)
    np.savetxt("a.csv", values, "%d", ",")
    with pytest.warns(RabsNotice) as said:
        read_trace(name, step_minutes=step_minutes)
    assert "--layout transposed" in str(said[0].message)
    trace = read_trace("a.npy", step_minutes=step_minutes, layout="transposed")
    assert trace.traffic.sum(axis=0).tolist() == values.sum(axis=1).tolist()


def test_a_long_last_axis_is_not_offered_as_kinds_of_traffic():
    trips = np.random.default_rng(0).integers(0, 4, (5, 5, 168))
    np.save("a.npy", trips)
    with pytest.raises(RabsError, match=r"last axis is time, save \.sum\(axis=1\)\.T") as refusal:
        read_trace("a.npy", step_minutes=60)
    assert "value_column" not in str(refusal.value)
    np.save("a.npy", trips.sum(axis=1).T)
    assert read_trace("a.npy", step_minutes=60).traffic.shape == (168, 5)


def test_an_unpacked_npy_is_no_longer_mapped_when_its_folder_is_deleted(write, monkeypatch):
    np.save("a.npy", VALUES)
    mapped, alive = [], []

    def load(*args, load=np.load, **options):
        array = load(*args, **options)
        mapped.append(weakref.ref(array.base))
        return array

    def cleanup(folder, cleanup=TemporaryDirectory.cleanup):
        alive.extend(each() is not None for each in mapped)
        cleanup(folder)

    monkeypatch.setattr(np, "load", load)
    monkeypatch.setattr(TemporaryDirectory, "cleanup", cleanup)
    read_trace(write(gzip.compress(Path("a.npy").read_bytes()), "a.npy.gz"), step_minutes=60)
    assert alive == [False]
