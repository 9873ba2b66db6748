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
