"""Trains each seed, in this process or side by side in workers. PyTorch loads only to train."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from rabs_gym.agents.training import remote
from rabs_gym.agents.training.runs import CALLER_LOCK, TRAINER_LOCK, Run
from rabs_gym.support.errors import RabsError, require
from rabs_gym.support.workers import Workers

Report = Callable[[int, int, str], object]
_REPORT_S = 1.0


def train_seeds(
    runs: Sequence[Run], workers: Workers, time_limit_s: float | None, report: Report
) -> None:
    """Bring every run to its steps. Finished runs are left alone, and the others go on."""
    unfinished = {run.folder: run for run in runs if not run.finished()}
    watch = _Watch(runs, report)

    def finished(folder: Path, contents: remote.Contents) -> None:
        remote.receive(unfinished[folder], contents)
        watch.look()

    try:
        with ExitStack() as stack:
            for run in unfinished.values():
                stack.enter_context(run.locked(CALLER_LOCK))
            if workers.in_process(len(unfinished)):
                for run in unfinished.values():
                    _train(run, time_limit_s, partial(watch.step, run))
                    watch.look()
                return
            jobs = {key: stack.enter_context(remote.packed(run)) for key, run in unfinished.items()}
            workers.run(_train_job, time_limit_s, jobs, finished, watch.tick)
    except OSError as error:  # Such as a full disk under a library's temporary files.
        raise RabsError(f"Training stopped: {error}. Mend that, and run it again.") from error


class _Watch:
    """Follows runs through their checkpoints, and one in this process step by step too."""

    def __init__(self, runs: Sequence[Run], report: Report) -> None:
        self._runs, self._report = runs, report
        self._steps: dict[Path, int] = {}
        self._due = 0.0

    def step(self, run: Run, steps: int) -> None:
        self._steps[run.folder] = min(steps, run.steps - 1)  # The last validation is to come.
        self.tick()

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self.look()

    def look(self) -> None:
        began = time.monotonic()
        states = [(run, run.progress()) for run in self._runs]
        done = sum(
            min(max(self._steps.get(run.folder, 0), at["steps"]), run.steps) for run, at in states
        )
        scores = " ".join(f"{at['best']:.3f}" for _, at in states if at["best"] is not None)
        total = sum(run.steps for run in self._runs)
        self._report(done, total, f"(validation score {scores or 'to come'})")
        # Many checkpoints take long to read, and that must stay a small part of the time.
        self._due = time.monotonic() + max(_REPORT_S, 50 * (time.monotonic() - began))


def _train_job(time_limit_s: float | None, job: remote.Job) -> remote.Contents:
    return remote.work_on(job, lambda run: _train(run, time_limit_s))


def _train(run: Run, time_limit_s: float | None, on_step: Any = lambda _steps: None) -> None:
    loop: Any = require("rabs_gym.agents.training.loop", "train", "Training")
    with run.locked(TRAINER_LOCK):
        loop.train_in_rounds(run, time_limit_s, on_step)
