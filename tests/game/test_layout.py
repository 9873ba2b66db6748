"""What can be read on the page of `rabs play`, on a phone and on a desktop."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from rabs_gym import make_scenario, replay
from rabs_gym.baselines import solve
from tests.game.pages import DOCK_KEYS, KEYS, press, written_without_rivals

pytestmark = pytest.mark.slow

FAULTS = Path(__file__).with_name("faults.js").read_text(encoding="utf-8")
WIDTHS = (360, 1280)
OUTLIERS_M = [(9000, 200), (-4000, -6000), (300, 2500)]
STREET = "Northern district, Long Street, lamppost "


def city(folder, **settings):
    """Thirty sites within a few hundred metres, and three far off. Their ids are long and alike."""
    places = [*np.random.default_rng(0).normal(0, 120, (30, 2)), *OUTLIERS_M]
    ends = ["", " on the eastern pavement", " 街灯街灯街灯街灯街灯街灯街灯街灯"]
    rows = [(f"{STREET}{at // 3}{ends[at % 3]}", *place) for at, place in enumerate(places)]
    with (folder / "sites.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "x", "y"), *rows])
    return make_scenario(sites={"path": str(folder / "sites.csv"), "crs": "metres"}, **settings)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", ["paper", "city", "late city", "city with a forecast"])
def test_nothing_is_covered_or_cut_off_along_a_route(visit, tmp_path, name, width):
    view = {"late city": {"delay": 1}, "city with a forecast": {"forecast": 6}}.get(name, {})
    scenario = make_scenario() if name == "paper" else city(tmp_path, horizon=24, **view)
    instance = scenario.draw(0)
    page = visit(written_without_rivals(tmp_path, scenario, instance), width=width)
    wasteful = np.random.default_rng(0).integers(1, 10, instance.horizon)
    for actions in (solve(instance).actions, wasteful):
        seen = page.evaluate(FAULTS, "".join(KEYS[action] for action in actions))
        count = 8 * instance.horizon
        assert seen == {"faults": [], "labels": count, "discs": count}
        page.press("#again", "Enter")


@pytest.mark.parametrize("width", [*WIDTHS, 700])
@pytest.mark.parametrize("name", ["recharge", "city with a forecast"])
def test_nothing_is_covered_or_cut_off_with_docks(visit, tmp_path, name, width):
    scenario = make_scenario("recharge", horizon=36)
    if name != "recharge":
        scenario = city(tmp_path, horizon=24, forecast=6, docks=(0, 32), battery_j=4e4)
    instance = scenario.draw(0)
    page = visit(written_without_rivals(tmp_path, scenario, instance), width=width)
    for actions in (solve(instance).actions, [2] * instance.horizon):
        assert replay(instance, actions).charging.any()
        seen = page.evaluate(FAULTS, "".join(DOCK_KEYS[action] for action in actions))
        count = 8 * instance.horizon
        assert seen == {"faults": [], "labels": count, "discs": count}
        page.press("#again", "Enter")


def test_forty_ranks_and_a_forecast_leave_the_labels_free_on_a_phone(visit, tmp_path):
    scenario = make_scenario(top_k=40, forecast=6, horizon=8)
    page = visit(written_without_rivals(tmp_path, scenario, scenario.draw(0)), width=360)
    assert page.locator("#map .ring").count() == 6
    assert page.evaluate(FAULTS, "12345678") == {"faults": [], "labels": 3 * 8, "discs": 40 * 8}


@pytest.mark.parametrize("width", WIDTHS)
def test_the_cluster_fills_the_map_and_outliers_lie_around_it(visit, tmp_path, width):
    scenario = city(tmp_path, horizon=1)
    page = visit(written_without_rivals(tmp_path, scenario, scenario.draw(0)), width=width)
    for selector in ("#map", "#yours .map"):
        whole = page.locator(selector).bounding_box()
        frame = page.locator(f"{selector} .ground rect").bounding_box()
        path = page.get_attribute(f"{selector} .ground path", "d")
        dots = np.array([each.split(",") for each in path[1:-2].split("h0M")], float)
        size, inner = (np.array([each["width"], each["height"]]) for each in (whole, frame))
        outside = (np.abs(dots - size / 2) > inner / 2).any(axis=1)
        assert len(dots) == 33 and ((dots > 0) & (dots < size)).all() and outside.sum() >= 3
        assert (~outside).sum() >= 25 and np.ptp(dots[~outside], axis=0).max() > size.min() / 2
        press(page, [0])


def test_an_outlier_can_be_tapped(visit, tmp_path):
    scenario = city(tmp_path, horizon=24, battery_j=1e6)
    instance = scenario.draw(0)
    epoch, rank = np.argwhere(instance.ranks == 30)[0]
    page = visit(written_without_rivals(tmp_path, scenario, instance), width=360)
    press(page, [0] * epoch)
    page.tap(f"#map [data-action='{rank + 2}'] .amount")
    assert page.text_content("#news bdi") == f"{STREET}10"
    assert re.fullmatch("North.*….*10", page.text_content("#news .id"))


def test_a_grid_is_all_to_scale(visit, tmp_path):
    scenario = make_scenario(horizon=1)
    page = visit(written_without_rivals(tmp_path, scenario, scenario.draw(0)))
    assert page.locator("#map .ground path").count() and not page.locator(".ground rect").count()


def test_a_shortened_id_keeps_each_part_in_which_it_differs(visit, tmp_path):
    ids = [f"{'a' * 30}{one}{'b' * 30}{two}{'c' * 30}" for one in "12" for two in "12"]
    rows = "".join(f"{name},{100 * at},0\n" for at, name in enumerate(ids))
    (tmp_path / "sites.csv").write_text(f"id,x,y\n{rows}")
    scenario = make_scenario(sites=str(tmp_path / "sites.csv"), horizon=2)
    page = visit(written_without_rivals(tmp_path, scenario, scenario.draw(0)), width=360)
    digits = [re.sub(r"\D", "", each) for each in page.locator("#ranked .id").all_inner_texts()]
    assert sorted(digits) == ["11", "12", "21", "22"]
    assert page.evaluate(FAULTS, "12") == {"faults": [], "labels": 8, "discs": 8}
