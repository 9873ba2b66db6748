"""Trains one run, in legs. After each leg it validates, logs and saves a checkpoint.

Every leg seeds itself from the run's seed and its own number. So a PPO run that was interrupted
and resumed ends with the same weights as one that was not.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from rabs_gym import __version__
from rabs_gym.agents.inference.agent import Agent
from rabs_gym.agents.sb3.networks import scorer_weights
from rabs_gym.agents.training import algorithms
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines.scoring.evaluation import evaluate
from rabs_gym.baselines.scoring.suites import suite
from rabs_gym.problem.scenarios.scenario import describe
from rabs_gym.support import files

_LEG_STEPS = {"maskable-ppo": 245_760, "ppo": 245_760, "dqn": 61_440}
_FEWEST_LEGS = 10
_MOST_VALIDATION_VALUES = 6_000_000


def train(
    run: Run,
    time_limit_s: float | None = None,
    after_leg: Callable[[], None] = lambda: None,
) -> None:
    """Train until `run.steps`, going on from the folder's checkpoint if there is one.

    No leg starts that is not expected to end within `time_limit_s`, except the first.
    """
    deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
    # The networks are too small to gain from threads, and results would depend on their number.
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    progress, saved = run.load_checkpoint()
    model = algorithms.build(run.algorithm, run.scenario, run.seed, run.pool)
    model.num_timesteps = progress["steps"]
    if saved:
        with files.reading(run.checkpoint_path, "checkpoint"):
            _restore(model.policy, saved)
    run.save_checkpoint(progress, _snapshot(model.policy))
    cells = run.scenario.horizon * len(run.scenario.sites)
    validation = list(suite(run.scenario, "validation")[: _MOST_VALIDATION_VALUES // cells + 1])
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder))]))
    try:
        leg_s = -math.inf
        while progress["steps"] < run.steps and time.monotonic() + leg_s <= deadline:
            began = time.monotonic()
            _train_leg(model, run, progress["legs"])
            progress = _review(model, run, progress, validation)
            after_leg()
            leg_s = time.monotonic() - began
    finally:
        model.logger.close()


def _train_leg(model: Any, run: Run, leg: int) -> None:
    model.set_random_seed(int(np.random.SeedSequence([run.seed, leg]).generate_state(1)[0]) >> 1)
    model._last_obs = None  # Makes SB3 reset the envs, which applies the seed.
    algorithms.anneal(model, run.algorithm, model.num_timesteps / run.steps)
    steps = min(_LEG_STEPS[run.algorithm], math.ceil(run.steps / _FEWEST_LEGS))
    steps = max(min(steps, run.steps - model.num_timesteps), model.n_envs * run.scenario.horizon)
    model.learn(steps, reset_num_timesteps=False)


def _review(
    model: Any,
    run: Run,
    progress: dict[str, Any],
    validation: list[Any],
) -> dict[str, Any]:
    """Validate the learner, and keep it as the run's agent if it is the best so far."""
    steps, scenario = model.num_timesteps, run.scenario
    record = {"algorithm": run.algorithm, "seed": run.seed, "steps": steps, "pool": run.pool}
    record |= {"command": run.command, "scenario": describe(scenario), "rabs-gym": __version__}
    header = {
        "name": f"{run.algorithm}:{scenario.name}",
        "top_k": scenario.top_k,
        "forecast": scenario.forecast,
        "network": "scorer",
        "masked": run.algorithm == "maskable-ppo",
        "training": record,
    }
    agent = Agent(header, scorer_weights(model.policy))
    result = evaluate(agent, scenario, instances=validation)
    best = progress["best"]
    if best is None or result.score >= best:
        best = agent.training["validation_score"] = result.score
        agent.save(run.agent_path)
    model.logger.record("validation/score", result.score)
    model.logger.record("validation/refused_rate", result.refused_rate)
    model.logger.dump(steps)
    progress = {"steps": steps, "legs": progress["legs"] + 1, "best": best}
    run.save_checkpoint(progress, _snapshot(model.policy))
    return progress


def _snapshot(policy: Any) -> dict[str, Any]:
    arrays = {f"policy/{name}": values.numpy() for name, values in policy.state_dict().items()}
    for index, moments in policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{index}/{name}": each.numpy() for name, each in moments.items()}
    return arrays


def _restore(policy: Any, arrays: dict[str, Any]) -> None:
    weights = {name: torch.from_numpy(arrays[f"policy/{name}"]) for name in policy.state_dict()}
    policy.load_state_dict(weights)
    optimizer = policy.optimizer.state_dict()
    for key, values in arrays.items():
        if key.startswith("optimizer/"):
            _, index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.from_numpy(values)
    policy.optimizer.load_state_dict(optimizer)
