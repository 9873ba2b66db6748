"""The training loop of one seed: train for a round, validate, log, save a checkpoint, repeat.

Every round seeds itself from the run's seed and its own number. So a PPO run that was interrupted
and resumed ends with the same weights as one that was not.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.policies import BasePolicy
from tensorboard.compat.proto.event_pb2 import Event  # type: ignore[import-untyped]
from tensorboard.summary.writer.record_writer import RecordWriter  # type: ignore[import-untyped]

from rabs_gym.agents.inference.networks import Arrays
from rabs_gym.agents.sb3.export import network_of
from rabs_gym.agents.training import algorithms
from rabs_gym.agents.training.best_agent import BestAgent
from rabs_gym.agents.training.hyperparameters import memory_factor
from rabs_gym.agents.training.runs import Run
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError

_PPO_ROUND_STEPS, _DQN_ROUND_STEPS = 245_760, 61_440
_FEWEST_ROUNDS = 10


def train_in_rounds(
    run: Run,
    time_limit_s: float | None = None,
    on_step: Callable[[int], None] = lambda _steps: None,
) -> None:
    """Train until `run.steps`, going on from the folder's checkpoint if there is one.

    No round starts that is not expected to end within `time_limit_s`, except the first.
    """
    deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
    progress, saved = run.load_checkpoint()
    with _single_threaded_torch():
        model = algorithms.build(run)
        model.num_timesteps = progress["steps"]
        if saved or progress["steps"]:
            with files.reading(run.checkpoint_path, "checkpoint", run.fix_for_damage):
                _restore(model.policy, saved)
        run.save_checkpoint(progress, _snapshot(model.policy))
        log = _TensorBoardLog(run.folder)
        model.set_logger(logger := Logger(None, [log]))
        best, rounds = BestAgent(run), progress["legs"]

        def validate_and_save() -> None:
            if run.checkpoint_path.exists() and run.progress()["steps"] != progress["steps"]:
                raise RabsError(  # No lock survives the deletion of its folder.
                    f"Another run has written to {run.folder}, so this one stops and leaves it."
                )
            results = best.offer(*network_of(model), model.num_timesteps)
            logger.record("validation/score", fmean(each.score for each in results))
            logger.record("validation/refused_rate", fmean(each.refused_rate for each in results))
            logger.dump(model.num_timesteps)
            progress.update({"steps": model.num_timesteps, "legs": rounds, "best": best.score})
            run.save_checkpoint(progress, _snapshot(model.policy))
            log.save()

        if rounds and best.score is None:  # The agent's file is gone.
            validate_and_save()
        round_s = -math.inf
        while model.num_timesteps < run.steps and time.monotonic() + round_s <= deadline:
            began = time.monotonic()
            _train_round(model, run, rounds, on_step)
            rounds += 1
            validate_and_save()
            round_s = time.monotonic() - began


class _TensorBoardLog(KVWriter):
    """Collects a round's logged numbers, to be appended to an event file after its checkpoint.

    SB3's own writer uses a thread, which prints a traceback when the disk is full.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"events.out.tfevents.{time.time():.6f}"
        self._events = [Event(wall_time=time.time(), file_version="brain.Event:2")]

    def write(
        self, key_values: dict[str, object], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        self._events.append(event := Event(wall_time=time.time(), step=step))
        for tag, value in key_values.items():
            if isinstance(value, Real) and "tensorboard" not in key_excluded[tag]:
                event.summary.value.add(tag=tag, simple_value=float(value))

    def save(self) -> None:
        try:
            with self._path.open("ab") as file:
                for event in self._events:
                    RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise RabsError(
                f"Cannot write {self._path}: {error.strerror}. The checkpoint is saved, so the "
                "same command goes on from it once that is mended."
            ) from error
        self._events.clear()


@contextmanager
def _single_threaded_torch() -> Iterator[None]:
    """Run PyTorch on one thread, and without its checks of distributions.

    The networks are too small to gain from threads, and results would depend on their number.
    """
    distribution = torch.distributions.Distribution
    threads, validating = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validating)


def _train_round(
    model: BaseAlgorithm, run: Run, number: int, on_step: Callable[[int], None]
) -> None:
    seed = np.random.SeedSequence([run.seed, number]).generate_state(1)[0]
    model.set_random_seed(int(seed) >> 1)
    model._last_obs = None  # Makes SB3 reset the envs, which applies the seed.
    algorithms.anneal(model, run)
    planned = run.planned_steps(model.num_timesteps)
    longest = _DQN_ROUND_STEPS if run.algorithm == "dqn" else _PPO_ROUND_STEPS
    steps = min(longest // memory_factor(run.scenario), math.ceil(planned / _FEWEST_ROUNDS))
    steps = max(min(steps, planned - model.num_timesteps), run.shortest_round)

    def stepped(*_: object) -> bool:
        on_step(model.num_timesteps)
        return True

    try:
        model.learn(steps, stepped, reset_num_timesteps=False)
    finally:  # Sampling from weights of NaN raises a RuntimeError, which this explains.
        if not all(each.isfinite().all() for each in model.policy.parameters()):
            raise RabsError(
                f"Training diverged by step {model.num_timesteps:,}; {run.folder} keeps the rounds "
                "before it. Train into another --out, with a lower --learning-rate or --entropy."
            )


def _snapshot(policy: BasePolicy) -> Arrays:
    arrays = {f"policy/{name}": values.numpy() for name, values in policy.state_dict().items()}
    for index, moments in policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{index}/{name}": each.numpy() for name, each in moments.items()}
    return arrays


def _restore(policy: BasePolicy, arrays: Arrays) -> None:
    weights = {name: torch.from_numpy(arrays[f"policy/{name}"]) for name in policy.state_dict()}
    policy.load_state_dict(weights)
    optimizer = policy.optimizer.state_dict()
    for key, values in arrays.items():
        if key.startswith("optimizer/"):
            _, index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.from_numpy(values)
    policy.optimizer.load_state_dict(optimizer)
