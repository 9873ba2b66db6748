"""Trains each seed: in this process, or side by side in workers or on a cluster's nodes.

A worker that sees the caller's folder trains in it. Any other trains on a copy in its own cache,
and leaves alone whatever it has under the folder's name. PyTorch loads only to train.
"""

import hashlib
import json
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rabs_gym.agents.inference.agent import AGENT_FILE, CHECKPOINT_FILE
from rabs_gym.agents.training.runs import CALLER_LOCK, TRAINER_LOCK, Run
from rabs_gym.problem.scenarios.scenario import describe, up_to_date
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError, require
from rabs_gym.support.imports import is_import
from rabs_gym.support.wording import counted
from rabs_gym.support.workers import Workers

Report = Callable[[int, int, str], object]  # Gets the steps done, their total, and the scores.
Contents = dict[str, bytes]  # Files by name.
_TOKEN_FILE = ".caller"
_REPORT_S = 1.0


class Job(NamedTuple):
    """A run, its files so far, and a token that a worker looks for in the run's folder."""

    run: Run
    contents: Contents
    token: str


def train_seeds(
    runs: Sequence[Run], workers: Workers, time_limit_s: float | None, report: Report
) -> None:
    """Bring every run to its steps. Finished runs are left alone, and the others go on."""
    unfinished = {run.folder: run for run in runs if not run.finished()}
    reporter = _Reporter(runs, report)

    def finished(folder: Path, contents: Contents) -> None:
        receive(unfinished[folder], contents)
        reporter.report()

    try:
        with ExitStack() as stack:
            for run in unfinished.values():
                stack.enter_context(run.locked(CALLER_LOCK))
            if workers.in_process(len(unfinished)):
                for run in unfinished.values():
                    _train(time_limit_s, run, partial(reporter.on_step, run))
                    reporter.report()
            else:
                jobs = {folder: _job_for(run, stack) for folder, run in unfinished.items()}
                train = partial(_train, time_limit_s)
                workers.run(work_on, train, jobs, finished, reporter.report_if_due)
    except OSError as error:  # Such as a full disk under a library's temporary files.
        raise RabsError(f"Training stopped: {error}. Mend that, and run it again.") from error


class _Reporter:
    """Follows runs through their checkpoints, and one in this process step by step too."""

    def __init__(self, runs: Sequence[Run], report: Report) -> None:
        self._runs, self._report = runs, report
        self._steps: dict[Path, int] = {}
        self._due = 0.0

    def on_step(self, run: Run, steps: int) -> None:
        self._steps[run.folder] = min(steps, run.steps - 1)  # The last validation is to come.
        self.report_if_due()

    def report_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.report()

    def report(self) -> None:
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


def _train(
    time_limit_s: float | None, run: Run, on_step: Callable[[int], None] = lambda _steps: None
) -> None:
    loop = require("rabs_gym.agents.training.loop", "train", "Training")
    with run.locked(TRAINER_LOCK):
        loop.train_in_rounds(run, time_limit_s, on_step)


def _job_for(run: Run, stack: ExitStack) -> Job:
    """Return the job to send. Its token lies in the run's folder until the stack closes."""
    token, paths = uuid.uuid4().hex, (run.agent_path, run.checkpoint_path)
    contents = {path.name: path.read_bytes() for path in paths if path.exists()}
    files.write_text(run.folder / _TOKEN_FILE, token)
    stack.callback((run.folder / _TOKEN_FILE).unlink, missing_ok=True)
    return Job(replace(run, folder=run.folder.resolve()), contents, token)


def work_on(train: Callable[[Run], None], job: Job) -> Contents:
    """On the worker: train, and return the files that the caller cannot see."""
    run = job.run
    for sent in run.scenarios:
        # The model that this node imports may differ from the caller's in its draws or its text.
        if is_import(sent.traffic) and (
            up_to_date(sent) is not sent or describe(replace(sent)) != describe(sent)
        ):
            raise RabsError(
                f"A worker has another version of the traffic model {sent.traffic}. Give every "
                "node the same one, and run the command again."
            )
    if _sees_folder(job):
        train(run)
        return {}
    # The same task finds the same copy, so it goes on from there if it comes to this node again.
    task = hashlib.sha256(json.dumps([str(run.folder), run.settings, run.steps]).encode())
    task.update(job.contents.get(CHECKPOINT_FILE, b""))
    copy = replace(run, folder=files.cache_folder() / "runs" / task.hexdigest()[:24])
    with copy.locked(CALLER_LOCK):
        if not copy.checkpoint_path.exists():
            _write(copy.folder, job.contents)
        train(copy)
        contents = {path.name: path.read_bytes() for path in copy.folder.glob("[!.]*")}
        shutil.rmtree(copy.folder, ignore_errors=True)
    return contents


def receive(run: Run, contents: Contents) -> None:
    """Put a worker's files in the run's folder, unless they are damaged or behind its own."""
    if not contents:
        return
    with tempfile.TemporaryDirectory() as scratch:
        returned = replace(run, folder=Path(scratch))
        _write(returned.folder, contents)
        try:
            returned.kept_agent()
            theirs = returned.progress()["steps"]
        except RabsError as error:
            raise RabsError(
                f"A worker returned files that are damaged or not those of {run.folder}, which is "
                "left as it was. Install the same release on every node, and run the command again."
            ) from error
    if theirs < (ours := run.progress()["steps"]):
        raise RabsError(
            f"A worker returned {counted(theirs, 'step')} of training, but {run.folder} has "
            f"{ours:,} and is left as it was. Run the same command again to go on from there."
        )
    _write(run.folder, contents)


def _sees_folder(job: Job) -> bool:
    with suppress(OSError):
        return (job.run.folder / _TOKEN_FILE).read_text() == job.token
    return False


def _write(folder: Path, contents: Contents) -> None:
    """Write the files in an order that is safe to interrupt.

    If the folder has a checkpoint, the new one follows the agent, so that it never records progress
    that the agent's file lacks. If it has none, the checkpoint is written first, since a folder
    with an agent and no checkpoint cannot be resumed. Logs follow both.
    """
    resumed = (folder / CHECKPOINT_FILE).exists()
    rank = {AGENT_FILE: 1, CHECKPOINT_FILE: 2 if resumed else 0}
    for name in sorted(contents, key=lambda name: rank.get(name, 3)):
        with files.atomic(folder / name) as scratch:
            scratch.write_bytes(contents[name])
