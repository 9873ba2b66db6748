import json
import re
from pathlib import Path

import pytest
from PIL import Image

from rabs_gym import make_scenario
from rabs_gym.baselines import Plan, fixed_cell_traffic, load_results, solve, suite
from tests.problems import SMALL_FLEET

FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SMALL_FLEET.items())
SCENARIO = make_scenario(**SMALL_FLEET)


def test_solve_gives_each_rabs_its_route_and_exports_the_program(rabs):
    plan = solve(SCENARIO.draw(1))
    shown = rabs(f"solve {FLAGS} --seed 1 --out p.json --mps p.mps --save-instance i.npz").stdout
    assert Plan.load("p.json") == plan and "spare_mj_2" in Path("p.mps").read_text()
    assert f"rabs_2 actions: {' '.join(str(row[2]) for row in plan.actions)}" in shown
    printed = json.loads(rabs("solve --instance i.npz --json").stdout)
    assert printed["upper_bound"] == plan.upper_bound and len(printed["sites"][0]) == 3


@pytest.mark.slow
def test_benchmark_marks_central_rows_and_speaks_of_the_bound(rabs):
    Path("mine.py").write_text("def steer(obs, masks):\n    return [2, 3, 4]\n")
    line = f"benchmark {FLAGS} --episodes 4 --policy mine:steer --central --baselines"
    shown = rabs(f"{line} --report --out r.json").stdout
    page, results = Path("report.html").read_text(), load_results("r.json")
    for text in (shown, page):
        assert "Share of the bound" in text and "optimum" not in re.sub(r"base64,\S+", "", text)
        assert "mine:steer (central)" in text and "central (central)" not in text and "lost" in text
    assert [each.policy for each in results if each.central] == ["mine:steer", "central"]
    oracle = next(each for each in results if each.policy == "oracle")
    assert oracle.served.tolist() == [solve(each).served for each in suite(SCENARIO, episodes=4)]
    board = json.loads(rabs(f"{line} --json").stdout)
    assert board["against"] in ("local", "territory", "dead-reckoning")
    rows = {row["policy"]: row for row in board["policies"]}
    assert rows["price"]["lost"] > 0 == rows["central"]["lost"] and rows["central"]["central"]
    assert rows["dead-reckoning"]["lost"] == 0


@pytest.mark.slow
def test_render_draws_a_fleet_beside_the_plan(rabs):
    plans = ((seed, solve(SCENARIO.draw(seed))) for seed in range(50))
    seed, plan = next(pair for pair in plans if not pair[1].optimal)
    shown = rabs(f"render {FLAGS} --seed {seed} --epoch-ms 100").stdout
    assert f"{plan.served / plan.upper_bound:.1%}" in shown and "share of the bound" in shown
    assert Image.open("episode.gif").n_frames == 8


def test_inspect_sets_each_size_beside_as_many_fixed_cells(rabs, monkeypatch):
    monkeypatch.setattr("rabs_gym.baselines.scoring.survey._MOST_EPISODES", 5)
    facts = json.loads(rabs(f"inspect {FLAGS} --json").stdout)
    assert [row["fleet"] for row in facts["fleets"]] == [1, 2, 3]
    pairs = suite(SCENARIO, "validation", 5, fleet=2)
    served = sum(solve(each).served for each in pairs)
    fixed = sum(fixed_cell_traffic(each, 2) for each in pairs)
    assert facts["fleets"][1]["gain"] == pytest.approx(served / fixed)
    assert facts["gain"] == pytest.approx(facts["fleets"][0]["gain"])
    assert f"{served / fixed:.2f} [" in rabs(f"inspect {FLAGS}").stdout


def test_shares_of_an_empty_bound_get_a_notice(rabs):
    line = f"benchmark {FLAGS} --episodes 2 --policy stay"
    assert "On 2 of these 2 instances" in rabs(f"{line} --battery-j 23520").stderr
    assert "can serve nothing" not in rabs(line).stderr
