"""Trains several runs side by side. Only the workers import PyTorch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rabs_gym.agents.training.runs import Run
from rabs_gym.support import files
from rabs_gym.support.errors import require
from rabs_gym.support.workers import Workers

Report = Callable[[int, int, str], None]


def sweep(
    runs: Sequence[Run], workers: Workers, time_limit_s: float | None, report: Report
) -> None:
    """Bring every run to its steps. Finished runs are left alone, and the others go on."""
    unfinished = {
        index: replace(run, folder=run.folder.resolve())
        for index, run in enumerate(runs)
        if run.load_checkpoint()[0]["steps"] < run.steps
    }
    for run in unfinished.values():
        files.writable(run.agent_path)

    def tick() -> None:
        states = [run.load_checkpoint()[0] for run in runs]
        done = sum(min(state["steps"], run.steps) for state, run in zip(states, runs, strict=True))
        scores = " ".join(f"{state['best']:.3f}" for state in states if state["best"] is not None)
        report(done, sum(run.steps for run in runs), f"(validation score {scores or 'to come'})")

    def finished(index: int, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            with files.atomic(runs[index].folder / name) as scratch:
                scratch.write_bytes(content)
        tick()

    # A run in this process reports by itself; the others are watched through their checkpoints.
    work = partial(_train, after_leg=tick) if workers.in_process(len(unfinished)) else _train
    workers.run(work, time_limit_s, unfinished, finished, tick)


def _train(
    time_limit_s: float | None, run: Run, after_leg: Callable[[], None] = lambda: None
) -> dict[str, bytes]:
    """Train, and hand back the files: a cluster's nodes may share no disk with the caller."""
    training: Any = require("rabs_gym.agents.training.legs", "train", "Training")
    training.train(run, time_limit_s, after_leg)
    paths: tuple[Path, ...] = (run.agent_path, run.checkpoint_path)
    return {path.name: path.read_bytes() for path in paths}
