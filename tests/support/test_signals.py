"""Ctrl-C and NUMBA_DISABLE_JIT, each in a process of its own."""

import ast
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rabs_gym
from rabs_gym import agents, baselines, make_scenario, replay
from rabs_gym.baselines import Plan, solve

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="It sends Unix signals.")
WORK = """
import gymnasium as gym, numpy as np
from rabs_gym import make_scenario
from rabs_gym.baselines import action_values, pareto_front, solve

small = {"sites": np.random.default_rng(0).random((12, 2)) * 2000, "horizon": 8, "battery_j": 6e4}
one, three = make_scenario(**small).draw(0), make_scenario(**small, fleet=3).draw(0)
env = gym.make("RabsEnv-v0", **small, forecast=2, forecast_noise=0.3)
fleets = gym.make_vec("RabsFleet-v0", 16, **small, delay=1)
envs = gym.make_vec("RabsEnv-v0", 8, **small)
work = {
    "front": lambda: len(pareto_front(one)),
    "batch": lambda: (envs.reset(seed=0), action_values(envs).sum())[1],
    "solve": lambda: solve(one).served,
    "fleet": lambda: solve(three).served,
    "lagrangian": lambda: solve(one, "lagrangian", iterations=5, repair="improved").served,
    "values": lambda: (env.reset(seed=0), action_values(env).sum())[1],
    "step": lambda: (env.reset(seed=0), env.step(3)[0].sum())[1],
    "vector": lambda: (fleets.reset(seed=0), fleets.step(np.full((16, 4), 2))[1].sum())[1],
}
"""
INTERRUPTING = """
import random, signal, time
signal.signal(signal.SIGALRM, signal.default_int_handler)
random.seed(0)
for call in work.values():
    before = call()
    for _ in range(60):
        try:
            signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-4, 3e-3))
            until = time.monotonic() + 0.5  # Python drops an interrupt that strikes in __del__.
            while time.monotonic() < until:
                call()
        except KeyboardInterrupt:
            pass
    assert call() == before
"""


def run(script, **variables):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_no_kernel_that_python_calls_returns_several_arrays_or_a_named_tuple():
    number, kernels = "(int|float|bool|np.uint64)", 0
    safe = rf"None|{number}|tuple\[({number}(, )?)+\]|Floats|Float32s|Int32s|Ints|Bools|Route"
    folders = (Path(each.__file__).parent for each in (rabs_gym, agents, baselines))
    for path in {path.resolve() for folder in folders for path in folder.rglob("*.py")}:
        for node in ast.walk(ast.parse(path.read_text())):
            decorators = map(ast.unparse, getattr(node, "decorator_list", ()))
            if {"kernel", "long_kernel"} & set(decorators):
                assert re.fullmatch(safe, ast.unparse(node.returns)), f"{path}: {node.name}"
                kernels += 1
    assert kernels > 30


@needs_signals
@pytest.mark.slow
def test_an_interrupt_at_any_moment_is_a_keyboard_interrupt_and_does_no_harm():
    run(WORK + INTERRUPTING)


@pytest.mark.slow
def test_the_envs_and_the_oracles_run_as_plain_python():
    script = f"{WORK}print([float(call()) for call in work.values()])"
    plain, compiled = run(script, NUMBA_DISABLE_JIT="1"), run(script)
    assert json.loads(plain.stdout) == pytest.approx(json.loads(compiled.stdout))
    assert not plain.stderr


@needs_signals
@pytest.mark.slow
@pytest.mark.parametrize(("method", "rounds"), [("branch-and-price", 40), ("exact", 0)])
def test_ctrl_c_prints_and_saves_the_best_plan_so_far(method, rounds, tmp_path):
    """The signal comes from within, so that it strikes at a known stage of the search."""
    script = f"""
import os, signal, sys
from rabs_gym.baselines.oracles.fleet import columns, planner
from rabs_gym.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
owner, name = (columns.RouteBound, "step") if {rounds} else (planner.Planner, "reach")
original, calls = getattr(owner, name), []

def counted(*arguments):
    if len(calls) == {rounds}:
        os.kill(os.getpid(), {signal.SIGINT:d})
    calls.append(1)
    return original(*arguments)

setattr(owner, name, counted)
main(sys.argv[1:])
"""
    flags = f"solve --scenario fleet --seed 1 --method {method} --json --out plan.json".split()
    command = [sys.executable, "-c", script, *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 130 and "Ctrl-C" in done.stderr and "Traceback" not in done.stderr
    plan, instance = Plan.load(tmp_path / "plan.json"), make_scenario("fleet").draw(1)
    assert json.loads(done.stdout)["served"] == plan.served == replay(instance, plan.actions).served
    assert not plan.optimal and plan.upper_bound >= solve(instance).served
    assert plan.served > (0.99 if rounds else 0.7) * plan.upper_bound
