import json
from pathlib import Path

import pytest

from tests.problems import write_city


def test_a_trace_is_described_with_its_gaps(rabs, tmp_path):
    write_city(tmp_path)
    lines = Path("trace.csv").read_text().splitlines()
    Path("trace.csv").write_text("\n".join(lines[:10] + lines[12:]))
    line = "inspect --sites sites.csv --traffic trace.csv --horizon 6"
    facts = json.loads(rabs(f"{line} --json").stdout)
    assert (facts["sites"], facts["episodes"]) == (4, 13)
    assert facts["extent_m"] == pytest.approx([1173, 370], abs=1)
    assert [facts["trace"][key] for key in ("hours", "missing_hours", "missing_values")] == [
        80,
        2,
        8,
    ]
    done = rabs(line)
    assert f"worth {facts['fixed_cells']:.2f} fixed cells" in done.stdout
    assert done.stderr.startswith("Notice:")


@pytest.mark.parametrize(
    ("rows", "cells"),
    [
        (["9,0,0", "0,9,0", "0,0,9"], 3),
        (["9,1,1"] * 3, 1),
        (["4,0,0", "4,6,0", "4,0,0"], 1 + 1 / 3),
    ],
)
def test_worth_in_fixed_cells_of_known_traffic(rabs, rows, cells):
    Path("sites.csv").write_text("id,x_m,y_m\na,0,0\nb,300,0\nc,600,0")
    Path("load.csv").write_text("\n".join(rows))
    done = rabs("inspect --sites sites.csv --traffic load.csv --step-minutes 60 --horizon 3 --json")
    assert json.loads(done.stdout)["fixed_cells"] == pytest.approx(cells)


@pytest.mark.parametrize(("scenario", "persistence"), [("paper", 0), ("hotspots", 0.9)])
def test_sigma_and_persistence_are_recovered(rabs, scenario, persistence):
    facts = json.loads(rabs(f"inspect --scenario {scenario} --horizon 12 --json").stdout)
    assert (facts["sigma"], facts["persistence"]) == pytest.approx((1.3, persistence), abs=0.04)


def test_no_traffic_is_said_plainly(rabs):
    Path("sites.csv").write_text("id,x_m,y_m\na,0,0\nb,300,0")
    Path("load.csv").write_text("0,0\n0,0")
    done = rabs("inspect --sites sites.csv --traffic load.csv --step-minutes 60 --horizon 2")
    assert "no traffic to serve" in done.stdout and "undefined" in done.stdout


@pytest.mark.parametrize("named", ["--traffic load.csv", "--scenario town.toml"])
def test_a_trace_alone_is_described_and_drawn(rabs, named):
    Path("load.csv").write_text("time,$\\a$,駅\n2024-03-14 08:00,1,2\n2024-03-14 09:00,3,4\n")
    Path("town.toml").write_text('format_version = 1\ntraffic = "load.csv"')
    facts = json.loads(rabs(f"inspect {named} --json").stdout)
    assert (facts["sites"], facts["trace"]["hours"], facts["trace"]["total"]) == (2, 2, 10)
    done = rabs(f"inspect {named} --figure load.svg")
    assert "add --sites" in done.stdout and done.stderr == "Wrote load.svg\n"
    assert "The daily curve" in Path("load.svg").read_text()


def test_events_alone_are_counted_together(rabs):
    Path("log.csv").write_text("time,lon,lat\n2024-03-14 08:05,9,45\n2024-03-14 10:55,9.1,45\n")
    done = rabs("inspect --traffic log.csv --json")
    assert json.loads(done.stdout)["trace"]["hours"] == 3 and "--grid-m" in done.stderr


def test_synthetic_traffic_is_drawn_on_its_sites(rabs):
    Path("sites.csv").write_text("id,x_m,y_m\nlamp-1,0,0\nlamp-2,300,0")
    rabs("inspect --sites sites.csv --horizon 2 --figure a.svg")
    assert all(text in Path("a.svg").read_text() for text in ("lamp-2 (", "east (m)"))


def test_a_figure_that_cannot_be_written_is_refused_before_any_reading(rabs):
    assert ".png or .svg" in rabs("inspect --traffic absent.csv --figure a.gif").stderr
