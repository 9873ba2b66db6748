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
    for words in ("2024-01-29 12:00", "1.80 [1.80, 1.80]", "80% more traffic", "billed as 60 s"):
        assert words in done.stdout
    assert "does not return" in done.stdout and "Costs are not counted" in done.stdout
    assert "--scenario recharge" in done.stderr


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


def test_it_says_so_when_flying_gains_nothing(rabs):
    (commuting(28) * [1, 0, 1] + [5, 0, 0]).to_csv("load.csv", index_label="time")
    assert "about as much traffic" in rabs(f"plan {CITY}").stdout


def test_solve_writes_the_same_schedule_for_hours_of_the_trace(rabs):
    rabs(f"plan {CITY} --until 2024-01-22 --out planned.csv")
    done = rabs(f"solve {CITY} --start {21 * 24} --schedule solved.csv")
    assert table("solved.csv") == table("planned.csv") and "Energy model" in done.stderr
    assert "use --schedule" in rabs(f"solve {CITY} --out plan.csv").stderr


def test_a_week_from_a_dock_says_what_the_last_flight_home_takes(rabs):
    line = "plan --scenario recharge --sites plain.csv --traffic load.csv --dock 300,400"
    done = rabs(f"{line} --from 2024-02-01 --out s.csv --figure s.svg")
    rows = table("s.csv")
    assert (len(rows), rows[0]["time"], rows[0]["flown_m"]) == (168, "2024-02-01T00:00:00", "500.0")
    assert {row["site"] for row in rows if row["state"] == "charging"} == {"dock-1"}
    for text in (done.stdout, Path("s.svg").read_text()):
        assert "home, to dock-1, is 400 m and takes 4,747 J" in text and "charging" in text
    assert "Notice" not in done.stderr  # A dock without traffic has not stopped.


def test_solve_tells_of_charging_and_of_the_flight_home(rabs):
    line = f"solve {CITY} --sites plain.csv --scenario recharge --dock 300,400 --battery-wh 60"
    facts = json.loads(rabs(f"{line} --json --schedule s.csv").stdout)
    assert facts["charging"] == [row["state"] == "charging" for row in table("s.csv")]
    assert facts["flights_home"] == [{"dock": "dock-1", "home_m": 400, "home_j": 4746.667}]
    assert f"with {sum(facts['charging'])} epochs at a dock" in rabs(line).stdout
    assert "does not return" in rabs(f"solve {CITY} --schedule s.csv").stderr


@pytest.mark.parametrize("flags", ["", "--delay 1"])
def test_inspect_gives_the_plans_gain_beside_that_of_hindsight(rabs, flags):
    planned = json.loads(rabs(f"plan {CITY} --json").stdout)["backtest"]
    assert json.loads(rabs(f"inspect {CITY} {flags} --json").stdout)["backtest"] == planned
    assert "history alone, one RABS served 1.80" in rabs(f"inspect {CITY} {flags}").stdout


def test_inspect_backtests_a_fleet_with_docks_as_plan_does(rabs):
    line = f"{CITY} --scenario recharge --dock c --fleet 2 --json"
    planned, inspected = (json.loads(rabs(f"{each} {line}").stdout) for each in ("plan", "inspect"))
    assert inspected["backtest"] == planned["backtest"] and planned["start_ids"] == ["c", "c"]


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
        (f"plan {CITY} --scenario recharge --out s.csv", "(--dock)"),
        (f"plan {CITY} --from 2024-01-28 --out s.csv", "from 2024-01-29T00:00, where the trace"),
        ("solve --schedule s.csv", "of a trace"),
        (f"solve {CITY} --seed 1 --schedule s.csv", "--start"),
    ],
)
def test_a_refusal_writes_nothing(rabs, line, words):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    done = rabs(line)
    assert done.exit_code == 1 and words in done.stderr
    assert before == {path: path.read_bytes() for path in Path().glob("*.*")}
