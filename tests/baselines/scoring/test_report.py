"""What the report's charts show, and how it reads on a phone."""

import re

import numpy as np
import pytest
from matplotlib.text import Text

from rabs_gym import Instance, make_scenario, replay
from rabs_gym.baselines import evaluate, suite
from rabs_gym.baselines.scoring.leaderboard import Leaderboard
from rabs_gym.baselines.scoring.report import charts, page
from tests.game.conftest import browser  # noqa: F401
from tests.phone import FAULTS, SMALLEST_LABEL_PX, on_a_phone

FLEET = make_scenario("fleet", fleet=3, horizon=12, battery_j=84_000)
ALONE = make_scenario(horizon=30, battery_j=210_000)
EPISODES, PLAN = 3, "the oracle's plan"


def mornings(obs, mask):
    """Each RABS serves where it starts for half of the episode, so none meets another."""
    return int(obs[0] > 0.5 and mask[1])


def scored(scenario, *policies):
    return [evaluate(each, scenario, episodes=EPISODES) for each in policies]


@pytest.fixture(scope="module")
def fleet_results():
    return scored(FLEET, mornings, "oracle", "price")


@pytest.fixture
def report(monkeypatch):
    """Renders a report, and gives its text and its curves by the labels of their axes."""
    curves = {}

    def record(figure):
        for axes in figure.axes[:1] if figure.legends else ():
            names = [text.get_text() for text in figure.legends[0].get_texts()]
            lines = [line.get_ydata() for line in axes.lines]
            what = axes.get_ylabel().partition(" (")[0]
            curves[what, axes.get_xlabel()] = dict(zip(names, lines, strict=False))
        return "data:,"

    def render(scenario, results):
        instances = suite(scenario, episodes=EPISODES)
        html = page.render(Leaderboard.of(results), instances, results[0].policy)
        return " ".join(re.sub(r"<[^>]+>", "", html).split()), curves

    monkeypatch.setattr(page, "_data_url", record)
    return render


@pytest.mark.slow
def test_a_fleet_that_never_collides_is_shown_where_it_loses(report, fleet_results):
    mine, oracle, _ = fleet_results
    text, curves = report(FLEET, [mine, oracle])
    for axis in ("Hour of day", "Epoch"):
        served = curves["Served", axis]
        assert np.nansum(served["mornings"]) == pytest.approx(100 * mine.score)
        assert np.nansum(served[PLAN]) == pytest.approx(100 * oracle.score)
    by_epoch, by_hour = curves["Served", "Epoch"], curves["Served", "Hour of day"]
    assert not by_epoch["mornings"][6:].any() and by_epoch[PLAN][6:].all()
    assert by_hour[PLAN][FLEET.draw(0).hours.astype(int)] == pytest.approx(by_epoch[PLAN])
    assert np.isnan(by_hour[PLAN]).sum() == 12  # The hours that no episode has.
    assert "mornings served nothing twice" in text and ("Served twice", "Epoch") not in curves

    energy = FLEET.energy
    spare_j = energy.battery_j - 12 * energy.epoch_s * (energy.sleep_w + energy.grasp_w)
    serve_w = energy.amplifier_factor * energy.transmit_w + energy.active_w - energy.sleep_w
    left = 1 - np.minimum(np.arange(13), 6) * serve_w * energy.epoch_s / spare_j
    assert curves["Spare left", "Epochs played"]["mornings"] == pytest.approx(100 * left)
    assert f"mornings leaves {left[-1]:.1%} unspent, and serves {mine.score:.3f}" in text


def test_collisions_add_up_to_the_traffic_lost(report, fleet_results):
    price = fleet_results[2]
    lost = report(FLEET, fleet_results)[1]["Served twice", "Epoch"]
    assert lost["price"].sum() == pytest.approx(100 * np.mean(price.lost / price.optimum))
    assert lost["price"].any() and not lost["mornings"].any()


def test_a_fleets_report_solves_nothing_and_replays_a_bounded_sample(
    report, fleet_results, monkeypatch
):
    replayed = []
    monkeypatch.setattr(page, "solve", None)
    monkeypatch.setattr(page, "replay", lambda *play: replayed.append(play) or replay(*play))
    monkeypatch.setattr(page, "_FLEET_ACTIONS", 2 * FLEET.fleet * FLEET.horizon)
    assert "the first 2 instances" in report(FLEET, fleet_results)[0]
    assert len(replayed) == 2 * 3


def test_one_rabs_has_regrets_that_add_up_to_its_gap_to_the_plan(report):
    (greedy,) = scored(ALONE, "greedy")
    curves = report(ALONE, [greedy])[1]
    for axis in ("Hour of day", "Epoch"):
        assert curves["Served", axis][PLAN].sum() == pytest.approx(100)
        assert curves["Regret", axis]["greedy"].sum() == pytest.approx(100 - 100 * greedy.score)


def test_a_label_that_begins_with_an_underscore_is_in_the_legend():
    (legend,) = charts.curves([("_mine", np.ones(3))], "x", "y").legends
    assert [text.get_text() for text in legend.get_texts()] == ["_mine"]


@pytest.mark.slow
def test_the_report_can_be_read_on_a_phone(browser, fleet_results, tmp_path, monkeypatch):  # noqa: F811
    smallest, data_url = {}, page._data_url  # Each picture's least font size, over its width.

    def measure(figure):
        url = data_url(figure)
        points = min(each.get_fontsize() for each in figure.findobj(Text) if each.get_text())
        smallest[url] = points / 72 / figure.get_figwidth()
        return url

    monkeypatch.setattr(page, "_data_url", measure)
    named = [*fleet_results, evaluate("stay", FLEET, episodes=EPISODES, name="runs/" + "long" * 20)]
    path = tmp_path / "report.html"
    path.write_text(page.render(Leaderboard.of(named), suite(FLEET, episodes=EPISODES), "price"))
    with on_a_phone(browser) as phone:
        phone.goto(path.as_uri())
        assert not phone.evaluate(FAULTS)
        shown = phone.evaluate("[...document.images].map(each => [each.src, each.width])")
    assert len(shown) == 9
    assert min(smallest[url] * width_px for url, width_px in shown) >= SMALLEST_LABEL_PX


def busiest(obs, mask):
    """It never chooses to charge."""
    return 2


@pytest.mark.slow
@pytest.mark.parametrize("fleet", [1, 2])
def test_with_docks_the_spare_is_a_share_of_a_full_battery_and_charging_is_counted(report, fleet):
    settings = {"horizon": 30, "start_battery_j": 1e5, "reserve_j": 2e4, "fleet": fleet}
    scenario = make_scenario("recharge", **settings)
    results = scored(scenario, busiest, "oracle")
    text, curves = report(scenario, results)
    routes = list(map(replay, suite(scenario, episodes=EPISODES), results[0].actions))
    charging = np.reshape([each.charging for each in routes], (EPISODES, 30, fleet))
    clock = np.array([each.hours for each in suite(scenario, episodes=EPISODES)])
    daily = [100 * charging[clock == hour].mean() for hour in range(24)]  # Six occur twice.
    assert curves["Charging", "Hour of day"]["busiest"] == pytest.approx(daily)
    hours = f"{charging.sum(axis=1).mean():.1f}"
    assert charging.any() and f"busiest charges for {hours} of 30 hours, {hours} of them" in text
    assert re.search(r"plan charges for [1-9]\d?\.\d of 30 hours, 0\.0 of them", text)
    left_j = np.mean([each.spare_j[-1] for each in routes])
    spare = curves["Spare left", "Epochs played"]["busiest"]
    assert spare[[0, -1]] == pytest.approx(100 * np.array([8e4, left_j]) / (333_792 - 2e4))


def test_with_a_range_what_cells_have_in_common_is_served_twice():
    given = {"points": [[10, 0], [70, 0]], "range_m": 50, "fleet": 2, "start_site": (0, 1)}
    instance = Instance([[0, 0], [40, 0], [900, 0]], [[3, 2], [3, 0], [3, 2]], **given)
    assert page._profile(instance, [[1, 1], [1, 1], [0, 1]], 1).lost.tolist() == [3, 3, 0]
