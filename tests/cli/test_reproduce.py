import csv
import re

import pytest
from click.testing import CliRunner
from PIL import Image

from rabs_gym.cli import main


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_reproduce_prints_the_table_and_writes_pictures_with_their_data(tmp_path):
    result = CliRunner().invoke(main, ["reproduce", "--instances", "4", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "100% Solving" in result.stderr
    flight = rows(tmp_path / "paper-findings.csv")[0]
    line = next(line for line in result.stdout.splitlines() if flight["figure"] in line)
    assert line.split()[-5:-3] == ["66", f"{float(flight['ours']):.1f}"]
    for name in ("traffic", "fixed-cells", "sigma", "energy", "lagrangian"):
        with Image.open(tmp_path / f"paper-{name}.png") as picture:
            assert picture.getcolors(50) is None
        assert list(tmp_path.glob(f"paper-{name}*.csv"))
    day = {key: float(value) for key, value in rows(tmp_path / "paper-fixed-cells.csv")[23].items()}
    assert day["horizon"] == 24
    assert day["fixed_1"] < day["fixed_2"] < day["rabs"] <= day["unlimited"]


def test_the_help_shows_the_default_of_every_flag():
    text = " ".join(CliRunner().invoke(main, ["reproduce", "--help"]).output.split())
    assert re.findall(r"\[default: (.*?)]", text) == ["runs/paper", "1000", "0", "1.3", "60.0"]
    assert len(main.get_command(None, "reproduce").params) == 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--instances 1", "instances must be"),
        ("--seed -1", "seed must be"),
        ("--sigma nan", "sigma must be"),
        ("--epoch-s 3600", "below the reserve"),
    ],
)
def test_bad_flags_get_one_clear_error(tmp_path, flags, message):
    result = CliRunner().invoke(main, ["reproduce", "--out", str(tmp_path), *flags.split()])
    assert result.exit_code == 1
    assert message in result.stderr
