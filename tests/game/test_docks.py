"""Holds the page's script to the env where there are docks."""

import json

import numpy as np
import pytest

from rabs_gym import Scenario, make_scenario, replay
from rabs_gym.baselines import solve
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.layout import LAYOUT
from rabs_gym.problem.trace import Trace
from tests.docks import small_docked
from tests.game.pages import click_at_times, numbers, written_without_rivals

pytestmark = pytest.mark.slow

# Clicks a button, and returns the gauges and the mask that were on screen before.
STEP = """action => {
  const buttons = [...document.querySelectorAll("button.choice")];
  buttons.sort((one, other) => one.dataset.action - other.dataset.action);
  const value = (id) => Number(document.getElementById(id).value);
  const seen = [value("spare"), value("served"), buttons.map((each) => !each.matches(".too-dear"))];
  buttons[action].click();
  return seen;
}"""


def assert_plays_as_the_env(page, instance, actions):
    episodes, route, served = Episodes.of([instance]), replay(instance, actions), 0.0
    shown = [*range(2 + instance.ranks.shape[1]), instance.top_k + 2]
    for action in actions:
        mask = episodes.candidates.allowed[0, shown].tolist()
        assert page.evaluate(STEP, shown.index(action)) == [
            episodes.state.spare_mj[0],
            served,
            mask,
        ]
        episodes.act(np.array([action]))
        episodes.refresh()
        served += episodes.state.served[0]
    assert json.loads(page.text_content("#actions")) == actions
    assert numbers(page, "#yours data") == [route.served, episodes.state.spare_mj[0]]
    return route


def test_masks_batteries_and_scores_are_the_envs_on_odd_instances(visit, tmp_path):
    kinds = set()
    for seed in range(16):
        instance = small_docked(seed, longest=12)
        trace = Trace(traffic=instance.traffic, hours=np.arange(instance.horizon))
        scenario = Scenario(traffic=trace, **{name: getattr(instance, name) for name in LAYOUT})
        page = visit(written_without_rivals(tmp_path, scenario, instance))
        choices = [*range(2 + instance.ranks.shape[1]), instance.top_k + 2]
        actions = np.random.default_rng(seed).choice(choices, instance.horizon).tolist()
        route = assert_plays_as_the_env(page, instance, actions)
        kinds |= set(zip(route.actions == 0, route.refused, route.charging, strict=True))
        page.close()
    assert len(kinds) == 6  # A sleep can be refused too, and then docks.


def test_a_week_of_the_optimum_scores_one(visit, tmp_path):
    scenario = make_scenario("recharge")
    instance = scenario.draw(0)
    page = visit(written_without_rivals(tmp_path, scenario, instance))
    assert_plays_as_the_env(page, instance, list(solve(instance).actions))
    assert page.text_content("#share") == "100.0%"


def test_a_key_a_tap_and_a_refusal_each_charge_and_a_reload_keeps_them(visit, tmp_path):
    scenario = make_scenario("recharge", horizon=6, docks=(0, 120), start_battery_j=1000)
    instance = scenario.draw(0)
    route = replay(instance, [2, 10, 2, 10, 10, 0])
    assert route.charging.tolist() == [True, True, False, True, True, False]
    page = visit(written_without_rivals(tmp_path, scenario, instance), width=360)
    assert "would charge" in page.get_attribute("#ranked button", "aria-label")
    assert not page.is_visible("#finish")
    for key in "91":  # There is no ninth rank, though its action would be that of docking.
        page.keyboard.press(key)
    assert "went to charge" in page.text_content("#news")
    page.keyboard.press("d")
    assert page.text_content("#news").startswith("Charged at the dock: +72\xa0kJ.")
    page.keyboard.press("1")
    assert numbers(page, "#resting data")[0] / 1000 == pytest.approx(np.diff(route.spare_j)[3])
    click_at_times(page, "#map .docks .mark", [0], touch=True)
    page.reload()
    page.click("button[data-action='10']")
    page.keyboard.press("z")
    assert json.loads(page.text_content("#actions")) == route.actions.tolist()
    bars = page.get_attribute("#yours .timeline .charged", "d").split("M")[1:]
    assert ["v0h" not in bar for bar in bars] == route.charging.tolist()
    assert page.locator("#yours .docks use").count() == 2
