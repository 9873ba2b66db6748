"""The commands on more lampposts than points of demand."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest

from rabs_gym import make_scenario
from tests.baselines.planning.cities import commuting
from tests.game.pages import written_without_rivals
from tests.radio import loads, spread

TOWN = "--sites posts.csv --traffic load.csv --traffic-sites cells.csv --range-m 150 --horizon 24"


@pytest.fixture(autouse=True)
def _town(rabs):
    Path("posts.csv").write_text("id,x_m,y_m\np,0,10\nq,20,0\nr,290,0\ns,450,0\n")
    Path("cells.csv").write_text("id,x_m,y_m\na,0,0\nb,300,0\nc,600,0\n")
    commuting(8).to_csv("load.csv", index_label="time")


def test_inspect_counts_sites_and_points_and_gives_fixed_cells_the_range(rabs):
    facts = json.loads(rabs(f"inspect {TOWN} --fleet 3 --json").stdout)
    assert (facts["sites"], facts["points"], facts["trace"]["total"]) == (4, 3, 8 * 240)
    assert facts["gain"] == pytest.approx(228 / 120) == facts["fixed_cells"]
    assert [each["fixed_cells_serve"] for each in facts["fleets"]] == [120, 240, 240]
    assert [each["served"] for each in facts["fleets"]] == [228, 240, 240]


@pytest.mark.slow
def test_inspect_and_plan_draw_their_figures_and_own_up_to_loose_bounds(rabs):
    done = rabs(f"inspect {TOWN} --fleet 2 --figure town.png")
    assert re.search(r"points of demand\W+3", done.stdout) and "loose" in done.stderr
    done = rabs(f"plan {TOWN} --fleet 3 --top-k 3 --dock r --figure plan.png")
    assert "with those sites (a loose bound" in done.stdout
    assert Path("town.png").exists() and Path("plan.png").exists()


def test_solve_names_sites_and_keeps_to_the_capacity(rabs):
    done = rabs(f"solve {TOWN} --capacity 8.5 --start 0 --schedule day.csv")
    assert re.search(r"traffic served\W+204\b", done.stdout) and "at most 8.5" in done.stdout
    rows = [line.split(",") for line in Path("day.csv").read_text().splitlines()[1:]]
    assert {row[7] for row in rows} == {"8.5"} and rows[-1][2:5] == ["s", "450.0", "0.0"]


@pytest.mark.parametrize("seen", [{"delay": 1}, {"forecast": 1}])
def test_the_playable_page_holds_what_a_rabs_serves_at_each_site(tmp_path, seen):
    points = np.random.default_rng(0).uniform(0, 2000, (30, 2))
    scenario = make_scenario(points=points, range_m=300, horizon=3, top_k=3, **seen)
    instance = scenario.draw(0)
    html = written_without_rivals(tmp_path, scenario, instance).read_text()
    (tables,) = json.loads(re.search(r'id="game"[^>]*>(.*?)</script>', html, re.S)[1])["episodes"]
    sites = np.array(tables["ids"], int)
    real = [[loads(instance, row, [site])[0] for site in sites] for row in instance.traffic]
    later = tables["forecast"] and tables["forecast"]["traffic"]
    told = [real[0], *real[:2]] if tables["reported"] else [*real[1:], [0] * len(sites)]
    for packed, values in ((tables["traffic"], real), (later or tables["reported"], told)):
        assert np.frombuffer(base64.b64decode(packed)) == pytest.approx(np.ravel(values))
    assert sites[tables["ranks"][0]].tolist() == spread(instance, instance.traffic[0], 3)
