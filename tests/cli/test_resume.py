import json
import sys
from pathlib import Path

import numpy as np
import pytest

from rabs_gym.baselines import evaluate, load_results
from rabs_gym.baselines.scoring.report import page

LINE = "benchmark --policy mine:policy --policy greedy --horizon 4 --episodes 200 --out a.json"
FLAT = """
level = np.load("level.npy")
def flat(rng, sites_m, horizon):
    return np.full((horizon, len(sites_m)), level)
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
@pytest.mark.parametrize("action", [1, 2])
def test_parts_are_reused_only_for_the_same_weights(rabs, monkeypatch, setup, act, action):
    Path("mine.py").write_text(STOPS.format(setup=setup, act=act))
    Path("helper.py").write_text("import numpy\nw = int(numpy.load('w.npy'))\nchoose = lambda: w")
    np.save("w.npy", 1)
    monkeypatch.setenv("STOP", "1")
    assert rabs(LINE).exit_code == 130
    monkeypatch.delenv("STOP")
    if action != 1:
        np.save("w.npy", np.int8(action))
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)
    said = rabs(LINE).stderr
    sys.modules.pop("helper", None)
    assert f"Going on from {3 - action} of 4 parts" in said
    assert load_results("a.json")[0].actions == [[action] * 4] * 200


@pytest.mark.parametrize("level", [1, 30])
def test_parts_are_reused_only_for_the_same_traffic_model(rabs, monkeypatch, level):
    Path("mine.py").write_text(STOPS.format(setup=FLAT, act="return 1"))
    np.save("level.npy", 1)
    monkeypatch.setenv("STOP", "1")
    assert rabs(f"{LINE} --traffic mine:flat").exit_code == 130
    monkeypatch.delenv("STOP")
    np.save("level.npy", level)
    del sys.modules["mine"]
    assert ("Going on" in rabs(f"{LINE} --traffic mine:flat").stderr) == (level == 1)
    assert {*np.concatenate([each.optimum for each in load_results("a.json")])} == {4 * level}


def test_ctrl_c_while_the_report_is_drawn_keeps_all_scoring(rabs, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    line = "benchmark --policy stay --horizon 12 --battery-j 84000 --episodes 8 --json --report"
    with monkeypatch.context() as patch:
        patch.setattr(page, "regrets", interrupt)
        assert rabs(line).exit_code == 130
    done = rabs(line)
    assert "Going on from 2 of 2 parts" in done.stderr and "100% Drawing the report" in done.stderr
    expected = evaluate("stay", horizon=12, battery_j=84_000, episodes=8)
    assert json.loads(done.stdout)["policies"][1]["score"] == expected.score
