import csv
import json
from pathlib import Path

import pytest

from tests.baselines.planning.cities import commuting, noisy

CITY = "--sites sites.csv --traffic load.csv --horizon 24"


@pytest.fixture(autouse=True)
def town(rabs):
    Path("sites.csv").write_text("id,lon,lat\na,9.19,45.46\nb,9.194,45.46\nc,9.198,45.46\n")
    Path("plain.csv").write_text("id,x_m,y_m\na,0,0\nb,300,0\nc,600,0\n")
    commuting(28).to_csv("load.csv", index_label="time")


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_it_writes_its_files_and_says_what_it_assumed(rabs):
    done = rabs(f"plan {CITY} --out s.csv --out s.geojson --figure s.svg")
    assert [row["site"] for row in table("s.csv")] == ["a"] * 12 + ["b"] * 12
    assert len(json.loads(Path("s.geojson").read_text())["features"]) == 24
    assert "Timetable" in Path("s.svg").read_text()
    for words in ("2024-01-29 12:00", "1.80 [1.80, 1.80]", "Flying pays", "billed as 60 s"):
        assert words in done.stdout
    assert "--scenario physical" in done.stderr


def test_json_has_the_backtest_and_the_rows(rabs):
    facts = json.loads(rabs(f"plan {CITY} --fleet 2 --start-id c --json").stdout)
    assert facts["backtest"]["gain"] == pytest.approx(240 / 216)
    assert (facts["backtest"]["windows"], facts["start_ids"]) == (7, ["c", "c"])
    assert [row["rabs"] for row in facts["schedule"]] == [0, 1] * 24
    facts = json.loads(rabs(f"plan {CITY} --no-backtest --start-site 1 --top-k 2 --json").stdout)
    assert (facts["backtest"], facts["start_ids"], facts["top_k"]) == (None, ["b"], 2)


def test_it_says_how_many_windows_were_cut_short(rabs):
    (commuting(28) + noisy(28 * 24, 3).traffic.traffic).to_csv("load.csv", index_label="time")
    line = f"plan {CITY} --fleet 2 --battery-j 130000 --time-limit-s 0"
    assert json.loads(rabs(f"{line} --json").stdout)["backtest"]["windows_cut_short"] == 7
    assert "cut 7 of 7 windows short" in rabs(line).stdout


def test_it_says_so_when_flying_does_not_pay(rabs):
    (commuting(28) * [1, 0, 1] + [5, 0, 0]).to_csv("load.csv", index_label="time")
    assert "Flying does not pay" in rabs(f"plan {CITY}").stdout


def test_solve_writes_the_same_schedule_for_hours_of_the_trace(rabs):
    rabs(f"plan {CITY} --until 2024-01-22 --out planned.csv")
    done = rabs(f"solve {CITY} --start {21 * 24} --schedule solved.csv")
    assert table("solved.csv") == table("planned.csv") and "Energy model" in done.stderr
    assert "use --schedule" in rabs(f"solve {CITY} --out plan.csv").stderr


@pytest.mark.parametrize("flags", ["", "--delay 1"])
def test_inspect_gives_the_plans_gain_beside_that_of_hindsight(rabs, flags):
    planned = json.loads(rabs(f"plan {CITY} --json").stdout)["backtest"]
    assert json.loads(rabs(f"inspect {CITY} {flags} --json").stdout)["backtest"] == planned
    assert "history alone, one RABS served 1.80" in rabs(f"inspect {CITY} {flags}").stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"plan {CITY} --out ./load.csv", "would destroy"),
        (f"plan {CITY} --out s.csv --out new/../sites.csv", "would destroy"),
        (f"solve {CITY} --schedule load.csv", "would destroy"),
        (f"solve {CITY} --schedule s.csv --out s.csv", "same file name"),
        ("plan --traffic absent.csv --out s.xlsx", ".csv or .geojson"),
        ("plan --traffic absent.csv --figure s.gif", ".png or .svg"),
        (f"plan {CITY} --sites plain.csv --out s.csv --out s.geojson", "on Earth is unknown"),
        (f"solve {CITY} --sites plain.csv --out s.json --schedule s.geojson", "on Earth"),
        ("plan --out s.csv", "synthetic"),
        ("solve --schedule s.csv", "of a trace"),
        (f"solve {CITY} --seed 1 --schedule s.csv", "--start"),
    ],
)
def test_a_refusal_writes_nothing(rabs, line, words):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    done = rabs(line)
    assert done.exit_code == 1 and words in done.stderr
    assert before == {path: path.read_bytes() for path in Path().glob("*.*")}
