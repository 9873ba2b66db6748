"""Parquet, npy, npz and HDF5."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rabs_gym import RabsError, make_scenario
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
    pd.DataFrame({"time": TIMES + 77, **places}).to_parquet("log.parquet")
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
