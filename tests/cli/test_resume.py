import json
import sys
from pathlib import Path

import numpy as np
import pytest

from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, load_results
from rabs_gym.baselines.scoring.report import page

LINE = "benchmark --policy mine:policy --policy greedy --horizon 4 --episodes 200 --out a.json"
FLAT = """
level = np.load("level.npy")
def flat(rng, sites_m, horizon):
    return np.full((horizon, len(sites_m)), level)
"""
# The suites draw from another kind of generator than the samples by which a model is known.
RARE = """
level = np.load("level.npy")
def flat(rng, sites_m, horizon):
    in_suite = isinstance(rng.bit_generator, np.random.MT19937)
    return np.full((horizon, len(sites_m)), level if in_suite else 1)
"""
STOPS = """
import os, numpy as np
{setup}
calls = 0
def policy(obs, mask):
    global calls, late
    calls += 1
    if calls == 500 and os.environ.get("STOP"):
        raise KeyboardInterrupt
    {act}
"""


def interrupted(rabs, monkeypatch, line):
    """Stop the command in its second part, and forget the user's modules as a new process would."""
    with monkeypatch.context() as patch:
        patch.setenv("STOP", "1")
        assert rabs(line).exit_code == 130
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("setup", "act"),
    [
        ("weights = np.load('w.npy')", "return int(weights)"),
        ("from helper import choose", "return choose()"),
        ("late = None", "late = np.load('w.npy') if late is None else late; return int(late)"),
        (
            "import torch; net = torch.nn.Linear(1, 1, False)\n"
            "net.weight.data[:] = int(np.load('w.npy'))",
            "return int(net(torch.ones(1)).item())",
        ),
    ],
    ids=["global", "other module", "first call", "network"],
)
def test_an_imported_policy_is_played_again(rabs, monkeypatch, setup, act):
    Path("mine.py").write_text(STOPS.format(setup=setup, act=act))
    Path("helper.py").write_text("import numpy\nw = int(numpy.load('w.npy'))\nchoose = lambda: w")
    np.save("w.npy", 1)
    interrupted(rabs, monkeypatch, LINE)
    np.save("w.npy", 2)
    assert "Going on from 2 of 6 parts" in rabs(LINE).stderr  # One of `greedy`, one of optima.
    assert load_results("a.json")[0].actions == [[2] * 4] * 200


def test_a_changed_wrapper_is_played_through(rabs, monkeypatch):
    wrapper = (
        "import gymnasium as gym\n"
        "w = int(np.load('w.npy'))\n"
        "wrap = lambda env: gym.wrappers.TransformAction(env, lambda _: w, env.action_space)"
    )
    Path("mine.py").write_text(STOPS.format(setup=wrapper, act="return 0"))
    np.save("w.npy", 1)
    interrupted(rabs, monkeypatch, f"{LINE} --wrapper mine:wrap")
    np.save("w.npy", 2)
    assert "Going on from 2 of 6 parts" in rabs(f"{LINE} --wrapper mine:wrap").stderr
    assert load_results("a.json")[0].actions == [[2] * 4] * 200


@pytest.mark.parametrize(
    ("then", "flags", "kept"), [("paper", "", 3), ("hotspots", "", 2), ("paper", "--fresh", 0)]
)
def test_an_agents_parts_are_reused_only_for_the_same_file(rabs, monkeypatch, then, flags, kept):
    Path("mine.py").write_text(STOPS.format(setup="", act="return 1"))
    line = f"{LINE} --policy run --scenario paper --battery-j 40000"
    load_agent("paper").save("run/agent.npz")
    interrupted(rabs, monkeypatch, line)
    if then != "paper":
        load_agent(then).save("run/agent.npz")
    said = rabs(f"{line} {flags}").stderr
    assert f"Going on from {kept} of 8 parts" in said if kept else "Going on" not in said
    expected = evaluate(load_agent(then), "paper", horizon=4, battery_j=40_000, episodes=200)
    assert load_results("a.json")[2].actions == expected.actions


@pytest.mark.parametrize(("model", "level"), [(FLAT, 1), (FLAT, 30), (RARE, 30)])
def test_parts_are_reused_only_for_the_same_traffic_model(rabs, monkeypatch, model, level):
    Path("mine.py").write_text(STOPS.format(setup=model, act="return 1"))
    np.save("level.npy", 1)
    interrupted(rabs, monkeypatch, f"{LINE} --traffic mine:flat")
    np.save("level.npy", level)
    assert ("Going on" in rabs(f"{LINE} --traffic mine:flat").stderr) == (level == 1)
    assert {*np.concatenate([each.optimum for each in load_results("a.json")])} == {4 * level}


def test_exact_follows_the_plans_of_kept_optima(rabs, monkeypatch):
    Path("mine.py").write_text(STOPS.format(setup="", act="return 1"))
    interrupted(rabs, monkeypatch, f"{LINE} --policy exact")
    assert "Going on from 2 of 6 parts" in rabs(f"{LINE} --policy exact").stderr
    assert load_results("a.json")[2].actions == evaluate("exact", horizon=4, episodes=200).actions


@pytest.mark.slow
def test_ctrl_c_while_the_report_is_drawn_keeps_all_scoring(rabs, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    line = "benchmark --policy stay --horizon 12 --battery-j 84000 --episodes 8 --json --report"
    with monkeypatch.context() as patch:
        patch.setattr(page, "regrets", interrupt)
        assert rabs(line).exit_code == 130
    done = rabs(line)
    assert "Going on from 3 of 3 parts" in done.stderr and "100% Drawing the report" in done.stderr
    expected = evaluate("stay", horizon=12, battery_j=84_000, episodes=8)
    assert json.loads(done.stdout)["policies"][1]["score"] == expected.score
