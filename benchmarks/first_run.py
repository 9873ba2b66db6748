"""How long a new process waits for its first results, with no compiled code and with it cached."""

import os
import statistics
import subprocess
import sys
import tempfile

import click

from rabs_gym.cli.console import print_table

_STAGES = ("Imports", "First step", "First plan", "A fleet's first plan")
# The README's example as far as its plan, and then a fleet. It prints the time after each stage.
_SCRIPT = """
from time import process_time

import gymnasium as gym
import numpy as np
from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import solve
print(process_time())

env, agent = gym.make("RabsEnv-v0"), load_agent("paper")
obs, info = env.reset(seed=0)
env.step(agent(obs, info["action_mask"]))
print(process_time())

assert solve(env.unwrapped.instance).optimal
print(process_time())

assert solve(make_scenario("fleet").draw(np.random.default_rng(0))).served > 0
print(process_time())
"""


def stage_times_s(cache: str) -> list[float]:
    """Return the processor time that a new process has used by the end of each stage."""
    variables = os.environ | {"NUMBA_CACHE_DIR": cache, "RABS_CACHE_DIR": cache}
    variables["OMP_NUM_THREADS"] = "1"  # Idle threads of BLAS would count as processor time.
    command = [sys.executable, "-c", _SCRIPT]
    done = subprocess.run(command, env=variables, stdout=subprocess.PIPE, check=True)
    return [float(each) for each in done.stdout.split()]


@click.command(context_settings={"show_default": True})
@click.option("--runs", type=click.IntRange(1), default=3, help="Pairs of a cold and a warm run.")
def main(runs: int) -> None:
    """Time a first run and a later one.

    \b
    Example:
      python benchmarks/first_run.py --runs 1
    """
    cold, warm = [], []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(stage_times_s(cache))
            warm.append(stage_times_s(cache))
    rows = []
    for i, stage in enumerate(_STAGES):
        cold_s, warm_s = (statistics.median(run[i] for run in each) for each in (cold, warm))
        rows.append([stage, f"{cold_s:.1f}", f"{warm_s:.1f}", f"{cold_s / warm_s:.1f}"])
    header = ["until", "cold (s)", "warm (s)", "cold over warm"]
    print_table(header, rows, f"Processor time since the process began, as a median of {runs}.")


if __name__ == "__main__":
    main()
