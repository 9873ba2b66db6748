"""Plays the page of `rabs play` in headless Chromium, by clicks, taps and keys."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import make_scenario, replay
from rabs_gym.agents import load_agent
from rabs_gym.baselines import play, solve
from rabs_gym.drawing.moment import latest_moment
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import observe
from rabs_gym.envs.observation import decode_observation
from tests.game.pages import click_at_times, numbers, press, written, written_without_rivals

pytestmark = pytest.mark.slow

# The battery pays for a few flights, so that later ones are refused.
SHORT = {"horizon": 12, "battery_j": 85_000}
ACTIONS = [2, 0, 4, 1, 9, 3, 2, 5, 1, 8, 0, 2]
DEED_WORDS = ("Slept", "Stayed", "Flew", "Refused")  # In the order of `Deed`.
IDS = ["007", "7", "</script><script>alert(1)</script>", "<b>x</b>", "<!--", "&lt; \"'", "街灯 1"]


def choose(page, action, way):
    if way == "key":
        press(page, [action])
    elif way == "map" and action > 1:
        page.click(f"#map [data-action='{action}'] .disc", force=True)  # Its number lies on top.
    else:
        page.click(f"button[data-action='{action}']")


def assert_review_shows(page, side, instance, route, epochs):
    """Steps from the first hour, and compares one side of the review with a trajectory."""
    deeds = latest_moment(instance, route).deeds[:, 0]
    page.locator("#step").press("Home")
    for epoch in range(epochs):
        served, spare_mj = numbers(page, f"{side} data")
        assert served == np.cumsum(route.traffic)[epoch]
        assert spare_mj / 1000 == route.spare_j[epoch + 1]
        assert DEED_WORDS[deeds[epoch]] in page.text_content(f"{side} .deed")
        page.keyboard.press("ArrowRight")


@pytest.mark.parametrize("delay", [0, 2])
def test_a_person_gets_what_replay_gives(visit, tmp_path, delay):
    settings = SHORT | {"delay": delay}
    scenario = make_scenario(**settings)
    instance = scenario.draw(0)
    route = replay(instance, ACTIONS)
    deeds = latest_moment(instance, route).deeds[:, 0]
    assert set(deeds) == {0, 1, 2, 3}
    page = visit(written(tmp_path, settings))

    for epoch, action in enumerate(ACTIONS[:-1]):
        choose(page, action, ("map", "key", "list")[epoch % 3])
        hour, spare_mj, served = numbers(page, ".gauges data")
        assert (hour, spare_mj / 1000) == (epoch + 2, route.spare_j[epoch + 1])
        assert served == np.cumsum(route.traffic)[epoch]
        assert page.text_content("#news").startswith(DEED_WORDS[deeds[epoch]])
        if deeds[epoch] in (1, 2):
            assert page.text_content("#news bdi") == str(route.sites[epoch + 1])
    press(page, ACTIONS[-1:])

    assert json.loads(page.text_content("#actions")) == ACTIONS
    best = replay(instance, solve(instance).actions)
    rule = page.text_content("tr[data-role=rule] small")
    agent = load_agent(page.text_content("tr[data-role=agent] small").split()[-1])
    routes = {"you": route, "optimum": best}
    routes |= {"rule": play(rule, instance, scenario), "agent": play(agent, instance, scenario)}
    for role, each in routes.items():
        assert numbers(page, f"tr[data-role={role}] data") == [
            each.served / best.served,
            each.served,
        ]
    assert page.text_content("#share") == f"{route.served / best.served:.1%}"
    assert_review_shows(page, "#yours", instance, route, 12)
    assert_review_shows(page, "#theirs", instance, best, 12)
    page.select_option("#rival", "rule")
    assert_review_shows(page, "#theirs", instance, routes["rule"], 4)


@pytest.mark.parametrize("view", [{"delay": 1}, {"forecast": 3, "forecast_noise": 0.5}])
def test_the_choices_are_those_that_a_policy_sees(visit, tmp_path, view):
    scenario = make_scenario(**SHORT, **view)
    instance = scenario.draw(0)
    episodes = Episodes.of([instance], scenario)
    page = visit(written_without_rivals(tmp_path, scenario, instance))
    for epoch, action in enumerate(ACTIONS):
        rows = page.locator("#ranked button")
        sites = rows.locator("bdi").all_text_contents()
        assert sites == [str(site) for site in episodes.candidates.site[0, 1:]]
        assert numbers(page, "#ranked .traffic") == episodes.candidates.traffic[0, 1:].tolist()
        assert numbers(page, "#ranked .energy") == episodes.candidates.cost_mj[0, 1:].tolist()
        warned = rows.evaluate_all("rows => rows.map(row => row.ariaLabel.includes('would sleep'))")
        assert warned == (~episodes.candidates.allowed[0, 2:]).tolist()
        if scenario.forecast:
            seen = decode_observation(observe(episodes)[0], 8, scenario.forecast)
            later = seen.later_traffic[: 11 - epoch, 1:].T * scenario.scale
            assert numbers(page, "#ranked .sparkline data") == pytest.approx(later.ravel(), 1e-5)
            rings = page.locator("#map .coming").all_text_contents()
            best = seen.forecast_traffic[: 11 - epoch, 0] * scenario.scale
            assert [float(each.replace("k", "e3")) for each in rings] == pytest.approx(best, 0.005)
        press(page, [action])
        episodes.act(np.array([action]))
        episodes.refresh()


def test_nothing_on_screen_depends_on_traffic_that_is_not_yet_reported(visit, tmp_path):
    scenario = make_scenario(**SHORT, delay=3)
    instance = scenario.draw(0)
    traffic = instance.traffic * np.where(np.arange(12) > 2, 50, 1)[:, None]
    busier = replace(instance, traffic=traffic, reported=traffic[[0, 0, 0, *range(9)]])
    screens = []
    for each in (instance, busier):
        page = visit(written_without_rivals(tmp_path, scenario, each))
        press(page, [2, 3, 1, 0, 0])
        screens.append([page.inner_html("#playing")])
        press(page, [0])
        screens[-1].append(page.inner_html("#playing"))
    assert screens[0][0] == screens[1][0] and screens[0][1] != screens[1][1]


def test_on_a_phone_ids_stay_text_and_sites_at_one_place_can_each_be_tapped(visit, tmp_path):
    with (tmp_path / "sites.csv").open("w", newline="", encoding="utf-8") as file:
        ids = [*IDS, "long" * 40]
        rows = [(name, 9.19 + (i > 5) / 100, 45.46) for i, name in enumerate(ids)]
        csv.writer(file).writerows([("id", "lon", "lat"), *rows])
    settings = {"sites": str(tmp_path / "sites.csv"), "horizon": 8}
    instance = make_scenario(**settings).draw(0)
    route = replay(instance, range(2, 10))
    page = visit(written(tmp_path, settings), width=320)
    for epoch, action in enumerate(route.actions):
        shown = page.locator("#ranked bdi").all_text_contents()
        assert shown == [ids[site] for site in instance.ranks[epoch]]
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        disc = page.locator(f"#map [data-action='{action}'] .disc")
        assert disc.bounding_box()["width"] >= 24
        disc.evaluate("disc => disc.scrollIntoView({block: 'center'})")
        click_at_times(page, f"#map [data-action='{action}'] .disc", [0], touch=True)
    assert json.loads(page.text_content("#actions")) == route.actions.tolist()
    assert page.text_content("#yours bdi") == ids[route.sites[-1]]
    assert numbers(page, "#yours data")[0] == route.served
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("script").count() == 2 and not page.locator("bdi *").count()


def test_keys_alone_lead_through_every_episode(visit, tmp_path):
    settings = {"horizon": 3, "top_k": 12}
    scenario = make_scenario(**settings)
    page = visit(written(tmp_path, settings, episodes=2))
    for key in ["Tab"] * 3 + ["ArrowUp", "Enter", "Control+1", "x", "Space", "Shift+S"]:
        page.keyboard.press(key)
    assert json.loads(page.text_content("#actions")) == [13, 13, 1]
    assert page.evaluate("document.activeElement.id") == "verdict"
    assert page.locator("tbody th").count() == 3  # No shipped agent has 12 ranks.
    for key in ("Tab", "Enter", "1", "1", "1"):
        page.keyboard.press(key)
    shares = [
        replay(scenario.draw(seed), actions).served / solve(scenario.draw(seed)).served
        for seed, actions in enumerate([[13, 13, 1], [2, 2, 2]])
    ]
    assert numbers(page, "tr[data-role=you] data")[::2] == [shares[1], np.mean(shares)]
    for key in ("Tab", "Enter", "z", "z", "z"):
        page.keyboard.press(key)
    assert numbers(page, "#share") == [0] and "try 2" in page.text_content("#remark")


def test_a_spent_battery_can_sleep_to_the_end_and_an_unproven_optimum_is_not_called_one(
    visit, tmp_path
):
    scenario = make_scenario(sites=[(5, 5)], horizon=4, battery_j=4 * 2940 + 3000)
    instance = scenario.draw(0)
    page = visit(written_without_rivals(tmp_path, scenario, instance, bound=1e6, proven=False))
    assert not page.is_visible("#finish")
    press(page, [3, 2])  # There is no second rank.
    page.click("#finish")
    assert json.loads(page.text_content("#actions")) == [2, 0, 0, 0]
    assert numbers(page, "#share") == [instance.traffic[0, 0] / 1e6]
    assert "optimum" not in page.inner_text("#review").lower()


def test_an_episode_without_traffic_has_a_share_of_one(visit, tmp_path):
    scenario = make_scenario(horizon=1)
    instance = replace(scenario.draw(0), traffic=np.zeros((1, 121)))
    page = visit(written_without_rivals(tmp_path, scenario, instance))
    press(page, [2])
    assert page.text_content("#share") == "100.0%"
