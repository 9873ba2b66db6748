import json
import shutil
from pathlib import Path

import pytest

FLAGS = (
    "--sites lamps.csv --traffic day-*.txt --site-column 1 --time-column 2 --value-column 3 "
    "--since 2024-03-14T23:00 --traffic-sites cells.csv --traffic-sites-id-column 1 "
    "--reach-m 100 --spacing-m 50 --horizon 2"
)


@pytest.fixture(autouse=True)
def town(rabs, tmp_path):
    shutil.copytree(
        Path(__file__).parents[1] / "fixtures/scenario-v2", tmp_path, dirs_exist_ok=True
    )


def test_flags_join_by_place(rabs):
    facts = json.loads(rabs(f"inspect {FLAGS} --json").stdout)
    assert (facts["scenario"], facts["sites"], facts["trace"]["total"]) == ("day", 2, 77)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (FLAGS, "day-2.txt"),
        (FLAGS, "cells.csv"),
        ("--scenario town.toml", "day-1.txt"),
        ("--scenario town.toml", "cells.csv"),
        ("--sites map.shp", "map.dbf"),
        ("--traffic-sites map.shp", "map.PRJ"),
    ],
)
def test_no_file_behind_a_flag_is_written_over(rabs, flags, name):
    for each in ("map.shp", name):
        Path(each).touch()
    before = Path(name).read_bytes()
    Path("link.png").symlink_to(name)
    assert "would destroy" in rabs(f"solve {flags} --out {name}").stderr
    assert "would destroy" in rabs(f"inspect {flags} --figure link.png").stderr
    assert Path(name).read_bytes() == before
