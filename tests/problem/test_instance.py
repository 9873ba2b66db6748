import contextlib
import copy
import json
import zipfile

import numpy as np
import pytest

from rabs_gym import EnergyModel, Instance, RabsError, replay
from rabs_gym.support import files
from tests.problems import drawn, worked_example


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"traffic": [[1, -2]]}, r"traffic\[0, 1\] is negative"),
        ({"traffic": [[1, np.nan]]}, r"traffic\[0, 1\] is nan"),
        ({"traffic": [[1, 2, 3]]}, r"shape \(epochs, 2\)"),
        ({"traffic": [[1, 2], [3]]}, "rows of one length"),
        ({"traffic": np.empty((0, 2))}, "at least one row"),
        ({"top_k": 0}, "top_k must be from 1"),
        ({"hours": [24]}, "from 0 to under 24"),
        ({"energy": EnergyModel(battery_j=1)}, "below the reserve"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(RabsError, match=message):
        Instance(**{"sites": [(0, 0), (1, 1)], "traffic": [[1, 2]]} | changes)


def test_an_instance_cannot_be_changed_after_it_is_checked():
    traffic = np.ones((1, 1))
    instance = Instance([(0, 0)], traffic)
    traffic[0, 0] = -1
    assert instance.traffic[0, 0] == 1
    for each in (instance, copy.deepcopy(instance)):
        with pytest.raises(ValueError, match="read-only"):
            each.traffic[0, 0] = 2


def test_replay_stops_where_the_actions_do():
    played = replay(worked_example(), [1, 2, 3])
    assert played.traffic.tolist() == [90, 75, 0]
    assert played.refused.tolist() == [False, False, True]
    assert (played.served, played.spare_j[-1]) == (165, pytest.approx(634.4))
    with pytest.raises(RabsError, match="too many"):
        replay(worked_example(), [0] * 5)


def test_an_instance_survives_saving(tmp_path):
    instance = drawn("physical", start_site=3)
    instance.save(tmp_path / "new" / "a")
    assert Instance.load(tmp_path / "new" / "a") == instance


def test_files_that_are_not_instances_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    with pytest.raises(RabsError, match="Cannot read"):
        Instance.load(path)
    worked_example().save(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(RabsError, match="cut short"):
        Instance.load(path)
    files.save_arrays(path, "agent", 1, {}, {})
    with pytest.raises(RabsError, match="Its format is 'rabs-gym/agent'"):
        Instance.load(path)
    files.save_arrays(path, "instance", 5, {}, {})
    with pytest.raises(RabsError, match="Upgrade rabs-gym"):
        Instance.load(path)


def test_a_pickle_inside_a_file_is_not_loaded(tmp_path):
    header = json.dumps(files.stamp("instance", 1))
    np.savez(tmp_path / "a.npz", header=header, sites=np.array([{}], object))
    assert zipfile.is_zipfile(tmp_path / "a.npz")
    with pytest.raises(RabsError, match="allow_pickle"):
        Instance.load(tmp_path / "a.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    files.write_text(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "a.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_any_damaged_byte_gives_a_clear_error_or_no_change(tmp_path):
    path = tmp_path / "a.npz"
    worked_example().save(path)
    clean = path.read_bytes()
    for at in range(len(clean)):
        path.write_bytes(clean[:at] + bytes([clean[at] ^ 0x55]) + clean[at + 1 :])
        with contextlib.suppress(RabsError):
            assert Instance.load(path) == worked_example()


def test_a_tilde_is_the_home_folder_or_just_part_of_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name, place in (("~/a.npz", "home/a.npz"), ("~b.npz", "~b.npz")):
        worked_example().save(name)
        assert Instance.load(name) == Instance.load(tmp_path / place) == worked_example()
