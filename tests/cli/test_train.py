import sys
from pathlib import Path

import pytest

from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines import evaluate
from tests.problems import write_city


@pytest.mark.slow
def test_training_on_a_trace_pauses_goes_on_and_then_rests(rabs, tmp_path):
    city = write_city(tmp_path)
    line = "train --sites sites.csv --traffic trace.csv --horizon 6 --steps 24000 --out run"
    assert "Paused" in rabs(f"{line} --time-limit-s 0").stderr
    done = rabs(line)
    assert "already trained for 12,288 steps" in done.stderr and "validation score" in done.stderr
    assert "24,576" in done.stdout
    agent, saved = load_agent("run"), Path("run/seed-0/checkpoint.npz").stat().st_mtime_ns
    assert evaluate(agent, **city).score > evaluate("random", **city).score + 0.2
    assert agent.training["command"].endswith("--traffic trace.csv --horizon 6 --seed 0")
    assert rabs(line).stdout == done.stdout
    assert Path("run/seed-0/checkpoint.npz").stat().st_mtime_ns == saved


def test_without_the_extra_it_says_what_to_install(rabs, monkeypatch):
    monkeypatch.delitem(sys.modules, "rabs_gym.agents.training.legs", raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)
    done = rabs("train")
    assert done.exit_code == 1 and 'pip install ".[train]"' in done.stderr


def test_another_seed_must_have_the_settings_of_those_beside_it(rabs):
    first = Run(
        folder=Path("run/seed-0"), scenario=make_scenario(), algorithm="dqn", steps=1, seed=0
    )
    first.save_checkpoint({"steps": 0, "legs": 0, "best": None}, {})
    assert "algorithm=dqn, not maskable-ppo" in rabs("train --seed 1 --out run").stderr
