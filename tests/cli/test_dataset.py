from pathlib import Path

import minari
import pytest
from click.testing import CliRunner

from rabs_gym.cli import main


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return lambda line: CliRunner().invoke(main, ["dataset", *line.split()], catch_exceptions=False)


def test_the_oracle_is_recorded_by_default(record):
    result = record("rabs/small-v0 --episodes 3 --horizon 5")
    rows = dict(line.split() for line in result.stdout.splitlines()[2:])
    expected = {"policy": "exact", "hindsight": "yes", "episodes": "3", "steps": "15"}
    assert rows == expected | {"score": "1.000"}
    assert "Wrote" in result.stderr
    assert minari.load_dataset("rabs/small-v0").total_steps == 15


def test_a_dataset_of_a_trace_outlives_its_files(record):
    Path("sites.csv").write_text("id,x_m,y_m\na,0,0\nb,300,400\n")
    hours = "".join(f"2024-05-01 {hour:02}:00,{hour},{30 - hour}\n" for hour in range(5, 24))
    Path("load.csv").write_text(f"time,a,b\n{hours}")
    flags = "--sites sites.csv --crs metres --traffic load.csv --horizon 3 --policy stay"
    result = record(f"city-v0 {flags} --episodes 1 --seed 4")
    assert "Wrote" in result.stderr
    for name in ("sites.csv", "load.csv"):
        Path(name).unlink()
    dataset = minari.load_dataset("city-v0")
    obs, _ = dataset.recover_environment().reset(seed=4)
    assert obs.tolist() == dataset[0].observations[0].tolist()
    assert dataset[0].actions.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("unversioned", "end with a version"),
        ("x-v0 --episodes 0", "episodes must be from 1"),
        ("x-v0 --seed -1", "seed must be from 0"),
        (f"x-v0 --seed {2**64}", "seed must be from 0"),
        ("x-v0 --policy exakt", "Did you mean 'exact'?"),
        ("x-v0 --policy fixed-cell", "no actions to record"),
        ("x-v0 --policy math:sqrt", "The policy raised TypeError on instance 0"),
    ],
)
def test_bad_input_gets_one_line_and_no_dataset(record, line, message):
    result = record(line)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr and len(result.stderr.splitlines()) == 1
    assert minari.list_local_datasets() == {}


def test_the_help_has_an_example(record):
    assert "rabs dataset rabs/paper-exact-v0" in record("--help").stdout
