"""What the commands say about the scenario, the trace and small samples."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import aggregate, compare, evaluate, play, suite, write_dataset
from rabs_gym.baselines.scoring.leaderboard import Leaderboard
from rabs_gym.data import Trace
from rabs_gym.problem.scenarios.parts import describe_parts
from tests.problems import SMALL_FLEET, drawn, write_city

OTHER = "trained on hotspots, but is played on paper, which differs in traffic"


@pytest.mark.parametrize(
    "line",
    [
        "benchmark --episodes 2",
        pytest.param("render", marks=pytest.mark.slow),
        "dataset a-v0 --episodes 1",
    ],
)
def test_an_agent_from_another_scenario_gets_a_notice(rabs, monkeypatch, line):
    if line.startswith("dataset"):
        pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    load_agent("hotspots").save("city.npz")
    said = rabs(f"{line} --policy city.npz --horizon 4").stderr
    assert re.search(OTHER.replace("on paper", "on paper-custom") + r"\. ", said)


@pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")
def test_the_notice_is_only_for_settings_that_nobody_chose(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    agent = load_agent("hotspots")
    for call in (
        lambda: evaluate(agent, episodes=1),
        lambda: evaluate(agent.__call__, instances=[drawn()]),
        lambda: play(agent, drawn()),
        lambda: write_dataset("a-v0", agent, episodes=1),
    ):
        with pytest.warns(RabsNotice, match=OTHER):
            call()
    with pytest.warns(RabsNotice, match="differs in horizon, grasp_w"):
        evaluate(load_agent("physical"), episodes=1)
    evaluate(agent, "paper", episodes=1)
    evaluate(agent, traffic="hotspots", episodes=1)
    evaluate(agent, instances=suite("paper", episodes=1))
    evaluate(load_agent("paper"), battery_j=400_000, episodes=1)
    play(agent, drawn(), "paper")


@pytest.mark.parametrize(
    ("name", "value"), [("link_m", 100), ("forecast", 1), ("traffic_scale", 3)]
)
def test_results_that_saw_different_things_compare_but_do_not_pool(name, value):
    usual = evaluate("stay", episodes=3, **SMALL_FLEET)
    other = evaluate("stay", episodes=3, **SMALL_FLEET, **{name: value})
    assert compare(usual, other).value == 0
    assert aggregate([usual, usual]).value == pytest.approx(usual.score)
    for pool in (aggregate, lambda runs: compare(runs, usual), Leaderboard.of):
        with pytest.raises(RabsError, match=f"differ in {name}"):
            pool([usual, other])


@pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")
def test_shares_of_an_older_and_looser_bound_get_a_notice():
    today, late = (evaluate("stay", episodes=3, delay=each, **SMALL_FLEET) for each in (0, 1))
    compare(today, late)
    with pytest.warns(RabsNotice, match="shares of different bounds"):
        compare(today, replace(today, optimum=1.2 * today.optimum))


def test_rows_are_grouped_by_what_they_may_use():
    def row(policy, factor, **flags):
        return replace(base, policy=policy, served=base.optimum * factor, **flags)

    base = evaluate("stay", episodes=3, **SMALL_FLEET)
    rows = [row("a", 0.1, hindsight=True), row("b", 0.2, central=True, memory=True)]
    rows += [row("c", 0.9, memory=True), row("d", 0.5 - 1e-6), row("e", 0.5)]
    board = Leaderboard.of(rows, "e")
    _, table = board.score_table()
    assert [each[0] for each in table] == ["e", "d", "c (memory)", "b (central)", "a (hindsight)"]
    assert board.group_starts == {0: "no memory", 2: "memory", 3: "central", 4: "hindsight"}
    assert table[1][-1] == "+0.000 [+0.000, +0.000]"


def test_benchmark_makes_a_policy_for_each_rabs(rabs):
    Path("mine.py").write_text(
        "class Once:\n    calls = 0\n    def __call__(self, obs, mask):\n"
        "        self.calls += 1\n        return int(self.calls == 1)\n"
    )
    line = "--scenario fleet --horizon 3 --episodes 2 --policy mine:Once --policy stay --per-rabs"
    shown = rabs(f"benchmark {line} --out r.csv").stdout
    assert "mine:Once (memory)" in shown and "may use: no memory, memory" in shown
    first_hour = [np.sort(each.traffic[0])[-4:].sum() for each in suite("fleet", horizon=3)[:2]]
    rows = [each.split(",") for each in Path("r.csv").read_text().splitlines()]
    assert [float(each[3]) for each in rows[1:3]] == pytest.approx(first_hour)
    assert (rows[0][-1], rows[1][-1], rows[3][-1]) == ("per_rabs", "True", "False")


def test_one_episode_has_no_interval_and_no_plural(rabs, tmp_path):
    city = write_city(tmp_path)
    hours = len(make_scenario(**city).traffic.traffic)
    flags = f"--sites sites.csv --traffic trace.csv --horizon {hours // 2 + 1}"
    texts = [rabs(f"inspect {flags}").stdout, rabs(f"inspect {flags} --fleet 2").stdout]
    texts += [
        repr(evaluate("stay", episodes=1)),
        rabs("benchmark --episodes 1 --policy stay").stdout,
    ]
    for text in texts:
        assert "[" not in text and not re.search(r"\b1 (\w+ )?(episodes|instances)", text)
    assert "over 1 episode of" in texts[0] and "1 paper test instance>" in texts[2]


def test_benchmark_gives_the_dates_of_the_parts(rabs, tmp_path):
    parts = describe_parts(make_scenario(**write_city(tmp_path)))
    said = rabs("benchmark --sites sites.csv --traffic trace.csv --horizon 6 --policy stay").stderr
    assert parts.count("part: ") == 3 and parts in said
    assert " part: " not in rabs("benchmark --episodes 1 --policy stay").stderr


def test_the_dates_follow_the_local_clock():
    hours = np.delete(np.arange(101), 26) % 24  # The clocks go forward on the second day.
    trace = Trace(traffic=np.ones((100, 1)), hours=hours, start="2024-03-30T00:00+01:00")
    assert describe_parts(make_scenario(sites=[(0, 0)], traffic=trace, horizon=12, top_k=1)) == (
        "Training part: 2024-03-30 00:00 to 2024-04-01 12:00 (60 hours)\n"
        "Validation part: 2024-04-01 13:00 to 2024-04-02 03:00 (15 hours, 1 episode)\n"
        "Test part: 2024-04-02 04:00 to 2024-04-03 04:00 (25 hours, 2 episodes)"
    )
    short = make_scenario(sites=[(0, 0)], traffic=np.ones((20, 1)), horizon=12, top_k=1)
    training, validation, test = describe_parts(short).splitlines()
    assert "hour 0 to hour 19" in training and "training part again" in validation
    assert test.startswith("Test part: none")
