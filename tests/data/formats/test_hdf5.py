"""HDF5: pandas's layout, NetCDF, values in other files, and what a small file may cost."""

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_trace
from rabs_gym.data.formats import arrays
from rabs_gym.data.traces import readings
from tests.data.formats.test_binary import IDS, TIMES, VALUES, assert_whole

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield file


def read(file, **options):
    file.flush()
    return read_trace(file.filename, **options)


def add_frame(file, name, kind="datetime64", unit="ns"):
    """The datasets that DataFrame.to_hdf writes."""
    group, ids = file.create_group(name), np.array(IDS, "S")
    times = TIMES.astype(f"datetime64[{unit}]").astype(np.int64)
    group.update(axis0=ids, axis1=times, block0_items=ids, block0_values=VALUES)
    group["axis0"].attrs["kind"], group["axis1"].attrs["kind"] = (
        np.bytes_("string"),
        np.bytes_(kind),
    )
    return group


@pytest.mark.parametrize(("kind", "unit"), [("datetime64", "ns"), ("datetime64[us]", "us")])
def test_a_frame_of_pandas_gives_its_times_and_ids(file, kind, unit):
    group = add_frame(file, "df", kind, unit)
    assert_whole(read(file))
    group["axis1"].attrs["tz"] = np.bytes_("Asia/Tokyo")
    assert read(file, timezone="Asia/Tokyo").hours.tolist() == [17, 18]


def test_a_series_of_pandas_is_one_site(file):
    file["s/values"], file["s/index"] = VALUES[:, 0], TIMES.astype(np.int64)
    file["s/index"].attrs["kind"] = np.bytes_("datetime64[s]")
    trace = read(file)
    assert trace.traffic.tolist() == [[1.5], [3]] and trace.hours.tolist() == [8, 9]


@pytest.mark.parametrize("part", ["block1_values", "axis0_level0", "table"])
def test_a_frame_that_only_pandas_can_put_together_is_refused(file, part):
    add_frame(file, "plain")
    add_frame(file, "other")[part] = np.zeros(2, [("index", "i8")] if part == "table" else "f8")
    for sheet in (None, "other/block0_values"):
        with pytest.raises(RabsError, match="to_parquet"):
            read(file, sheet=sheet)
    assert_whole(read(file, sheet="plain/block0_values"))


@pytest.mark.parametrize("mark", ["_NCProperties", "_Netcdf4Dimid"])
def test_netcdf4_is_refused_by_name(file, mark):
    file["x"] = VALUES
    (file if mark == "_NCProperties" else file["x"]).attrs[mark] = 0
    with pytest.raises(RabsError, match="a NetCDF file, and is not read"):
        read(file, step_minutes=60)


@pytest.mark.parametrize("mark", ["_FillValue", "missing_value", None])
def test_a_fill_value_is_no_traffic_and_packed_values_are_refused(file, mark):
    values = np.array([[5, 32767], [2, 4]], "i2")
    data = file.create_dataset("x", data=values, fillvalue=None if mark else 32767)
    data.attrs[mark or "other"] = 32767
    with pytest.warns(RabsNotice, match="1 missing"):
        assert read(file, step_minutes=60, layout="matrix").traffic.tolist() == [[5, 0], [2, 4]]
    data.attrs["scale_factor"] = 0.01
    with pytest.raises(RabsError, match="scale_factor"):
        read(file, step_minutes=60)


@pytest.mark.parametrize("way", ["storage", "virtual", "link"])
def test_values_in_another_file_are_never_read(file, tmp_path, way):
    other = str(tmp_path / "other")
    if way == "storage":
        VALUES.tofile(other)
        file.create_dataset("x", VALUES.shape, "f8", external=[(other, 0, VALUES.nbytes)])
    else:
        with h5py.File(other, "w") as source:
            source["x"] = VALUES
    if way == "virtual":
        layout = h5py.VirtualLayout(VALUES.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "x", VALUES.shape)
        file.create_virtual_dataset("x", layout)
    elif way == "link":
        file["x"], file["y"] = h5py.ExternalLink(other, "x"), h5py.SoftLink("/x")
    assert file["x"][:].tolist() == VALUES.tolist()
    with pytest.raises(RabsError, match="'x' would be read from other files"):
        read(file, step_minutes=60)
    file["own"] = VALUES + 0.5
    with pytest.warns(RabsNotice, match="'x' would be read from other files"):
        assert read(file, step_minutes=60).traffic.tolist() == (VALUES + 0.5).tolist()


@pytest.mark.parametrize("chunks", [(200, 1), (1, 7), (75, 3), None])
@pytest.mark.parametrize("across", [False, True])
def test_each_chunk_is_unpacked_once(file, monkeypatch, chunks, across):
    values = np.random.default_rng(0).random((200, 7))
    ids = tuple(f"s{n}" for n in range(values.shape[not across]))
    file["times"] = (TIMES[0] + np.arange(values.shape[across]).astype("m8[h]")).astype("S")
    file["ids"] = np.array(ids, "S")
    file.create_dataset("x", data=values, chunks=chunks, compression=chunks and "gzip")
    starts = []

    def spy(source, dataset, index, read=arrays._read_dataset):
        starts.extend([index.start] * (dataset.ndim == 2))
        return read(source, dataset, index)

    monkeypatch.setattr(arrays, "_read_dataset", spy)
    monkeypatch.setattr(readings, "_BLOCK_VALUES", 70)
    trace = read(file)
    assert trace.ids == ids and (trace.traffic == (values.T if across else values)).all()
    assert len(set(starts)) == len(starts) and not (np.array(starts) % (chunks or [1])[0]).any()


@pytest.mark.parametrize(
    ("matrix", "ids", "cause"),
    [
        (
            {"data": VALUES},
            {"shape": (90_000_000,), "dtype": "S40"},
            "does not fit the times or ids",
        ),
        ({"shape": (2, 90_000_000)}, {"shape": (90_000_000,), "dtype": "S40"}, "sites are past"),
        ({"data": VALUES}, {"shape": (3,), "dtype": "S100000000"}, "bytes of ids or times"),
        (
            {
                "shape": (4, 3),
                "maxshape": (None, None),
                "chunks": (10_000, 10_000),
                "compression": "gzip",
            },
            None,
            "bytes in one chunk",
        ),
        ({"shape": (10_000, 1000), "chunks": (1, 1)}, None, "chunks are past"),
    ],
    ids=range(5),
)
def test_what_a_small_file_declares_is_checked_before_it_is_read(file, matrix, ids, cause):
    file.create_dataset("x", dtype="f8", **matrix)
    if ids:
        file.create_dataset("ids", **ids)
    with pytest.raises(RabsError, match=cause):
        read(file, step_minutes=60)


@pytest.mark.parametrize("size", [512, 4096, 65536])
def test_a_user_block_may_precede_the_file(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["x"] = VALUES
    assert read_trace(tmp_path / "a.h5", step_minutes=60).traffic.tolist() == VALUES.tolist()


def test_a_compression_that_is_not_read_is_named_with_the_fix(file):
    data = file.create_dataset("x", (2, 3), "f8", compression=32001, allow_unknown_filter=True)
    data.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(RabsError, match=r"compressed with '32001'.*gzip"):
        read(file, step_minutes=60)
