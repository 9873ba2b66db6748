"""`rabs play`. tests/game plays its page in a browser."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, solve, suite
from rabs_gym.cli import play
from rabs_gym.game import page
from tests.problems import write_city

CITY = "--sites sites.csv --traffic trace.csv --horizon 6"


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """The addresses that a browser was asked to open."""
    addresses = []
    monkeypatch.setattr("webbrowser.open", lambda address: addresses.append(address) or True)
    return addresses


@pytest.fixture
def quick_rules(monkeypatch):
    """Leaves only rules that need no fitting."""
    monkeypatch.setattr(play, "default_baselines", lambda _: ["stay", "greedy", "fixed-cell"])


def game(path="play.html"):
    text = Path(path).read_text(encoding="utf-8")
    return json.loads(re.search(r'"application/json">(.*?)</script>', text)[1])


@pytest.mark.slow
def test_the_rivals_are_the_best_in_validation(rabs):
    settings = {"traffic": "hotspots", "horizon": 6, "battery_j": 40_000}
    rabs("play --traffic hotspots --horizon 6 --battery-j 40000")

    def score(policy):
        return evaluate(policy, "paper", split="validation", episodes=50, **settings).score

    rule, agent = game()["notes"]["rule"], game()["notes"]["agent"].split()[-1]
    assert score(rule) == max(map(score, ("random", "stay", "greedy", "price", "online-dp")))
    others = ("paper", "hotspots", "physical", "auckland")
    assert score(load_agent(agent)) == max(score(load_agent(name)) for name in others)


def test_the_rule_is_never_one_with_hindsight(rabs, monkeypatch):
    monkeypatch.setattr(play, "default_baselines", lambda _: ["random", "lagrangian"])
    rabs("play --horizon 3")
    assert game()["notes"]["rule"] == "random"


@pytest.mark.parametrize("name", ["hotspots", "forecast"])
def test_a_named_scenario_has_its_own_agent(rabs, quick_rules, name):
    scored = evaluate(load_agent(name), name, instances=[make_scenario(name).draw(0)])
    load_agent("paper").save(f"{name}/seed-0/agent.npz")  # A training folder of the same name.
    assert rabs(f"play --scenario {name} --episodes 1").exit_code == 0
    assert game()["notes"]["agent"] == f"trained on {name}"
    assert game()["episodes"][0]["routes"]["agent"]["served"] == scored.served[0]


def test_where_no_agent_fits_it_is_left_out(rabs, quick_rules):
    assert "No shipped agent" in rabs("play --horizon 3 --top-k 5").stderr
    assert set(game()["episodes"][0]["routes"]) == {"rule", "optimum"}


def test_the_episodes_are_those_of_their_seeds_and_not_the_test_suites(rabs, quick_rules):
    rabs("play --horizon 4 --seed 1")
    scenario, episodes = make_scenario(horizon=4), game()["episodes"]
    assert [each["flag"] for each in episodes] == ["--seed 1", "--seed 2", "--seed 3"]
    bounds = [each["bound"] for each in episodes]
    assert bounds == [solve(scenario.draw(seed)).served for seed in (1, 2, 3)]
    assert not set(bounds) & {solve(each).served for each in suite(scenario, episodes=20)}


def test_a_trace_is_played_on_its_validation_hours(rabs, quick_rules, tmp_path):
    scenario = make_scenario(**write_city(tmp_path))  # Hours 48 to 59 validate, and the rest test.
    assert "has 2 validation windows" in rabs(f"play {CITY} --episodes 5 --seed 7").stderr
    episodes = game()["episodes"]
    assert [each["flag"] for each in episodes] == ["--start 54", "--start 48"]
    assert episodes[0]["bound"] == solve(scenario.window(54)).served
    assert episodes[0]["ids"] == ["007", "NA", "c", "d"] and episodes[0]["clock"][0] == "11:00"


def test_auckland_keeps_its_credit(rabs, quick_rules):
    rabs("play --scenario auckland --horizon 3")
    assert "Heart of the City" in Path("play.html").read_text(encoding="utf-8")
    rabs("play --horizon 3")
    assert "Heart of the City" not in Path("play.html").read_text(encoding="utf-8")


def test_a_city_of_thousands_of_sites_makes_a_small_page(rabs, quick_rules):
    places = np.random.default_rng(0).uniform(0, 5000, (5000, 2))
    np.savetxt("sites.csv", places, delimiter=",", header="x,y", comments="")
    assert rabs("play --sites sites.csv --horizon 12 --episodes 1").exit_code == 0
    assert len(game()["dots"]) > 4000 and Path("play.html").stat().st_size < 300_000


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scenario fleet", "for one RABS, but fleet has a fleet of 4. Add --fleet 1"),
        ("--fleet 2", "for one RABS"),
        ("--horizon 1001 --battery-j 1e7", "at most 1,000 epochs"),
        ("--horizon 1000 --battery-j 1e7 --forecast 24", "limit of 20 MB"),
        ("--episodes 0", "--episodes must be from 1 to 10"),
        ("--seed -1", "--seed must be at least 0"),
        ("--out play.gif", "End the name in .html"),
    ],
)
def test_what_cannot_be_played_is_refused_before_any_fitting(rabs, monkeypatch, flags, message):
    monkeypatch.setattr(play, "_rivals", None)
    done = rabs(f"play {flags}")
    assert done.exit_code == 1 and message in done.stderr and not list(Path().iterdir())


def test_the_limit_holds_for_the_whole_page_and_the_old_one_is_kept(rabs, quick_rules, monkeypatch):
    rabs("play --horizon 3")
    old = Path("play.html").read_bytes()
    monkeypatch.setattr(page, "MOST_BYTES", len(old) - 1)
    assert "larger than its limit" in rabs("play --horizon 3").stderr
    assert Path("play.html").read_bytes() == old


def test_the_help_gives_the_default_of_each_of_its_own_flags(rabs):
    own = " ".join(rabs("play --help").stdout.split("Options:")[1].split("--help")[0].split())
    assert re.findall(r"\[default: (.*?)\]", own) == ["play.html", "open it", "3", "0"]
    assert own.count("--") == 4


def test_an_input_is_not_written_over(rabs, tmp_path):
    write_city(tmp_path)
    os.link("trace.csv", "play.html")
    assert "would destroy" in rabs(f"play {CITY}").stderr
    assert Path("play.html").read_text().startswith("time,")


@pytest.mark.parametrize(
    ("display", "flag", "opens"), [(":0", "", True), (":0", "--no-open", False), ("", "", False)]
)
def test_it_opens_only_on_a_display(rabs, quick_rules, opened, monkeypatch, display, flag, opens):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    said = rabs(f"play --horizon 2 --out a#b.html {flag}").stderr
    assert opened == [Path("a#b.html").resolve().as_uri()] * opens
    assert ("Open it in a browser" in said) != opens


@pytest.mark.parametrize(("flags", "docks"), [("--scenario recharge", True), ("--sigma 2", False)])
def test_the_agent_has_docks_only_if_the_page_has(rabs, quick_rules, flags, docks):
    assert rabs(f"play {flags} --horizon 4 --episodes 1").exit_code == 0
    assert bool(game()["docks"]) is docks
    if note := game()["notes"].get("agent"):
        assert load_agent(note.split()[-1]).docks is docks
