"""Sends a training run to a worker process or a cluster's node, and brings its files back.

A worker that sees the caller's folder trains in it. Any other trains on a copy in its own cache,
and leaves alone whatever it has under the folder's name.
"""

import hashlib
import json
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rabs_gym.agents.inference.agent import AGENT_FILE, CHECKPOINT_FILE
from rabs_gym.agents.training.runs import CALLER_LOCK, Run
from rabs_gym.problem.scenarios.scenario import Scenario, describe, up_to_date
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import is_import
from rabs_gym.support.wording import counted

Contents = dict[str, bytes]
_TOKEN_FILE = ".caller"


@dataclass(frozen=True)
class Job:
    """A run, its files so far, and a token that a worker looks for in the run's folder."""

    run: Run
    contents: Contents
    token: str


@contextmanager
def packed(run: Run) -> Iterator[Job]:
    """Yield the job to send. Meanwhile its token lies in the run's folder."""
    token, paths = uuid.uuid4().hex, (run.agent_path, run.checkpoint_path)
    contents = {path.name: path.read_bytes() for path in paths if path.exists()}
    files.write_text(run.folder / _TOKEN_FILE, token)
    try:
        yield Job(replace(run, folder=run.folder.resolve()), contents, token)
    finally:
        (run.folder / _TOKEN_FILE).unlink(missing_ok=True)


def work_on(job: Job, train: Callable[[Run], None]) -> Contents:
    """On the worker: train, and return the files that the caller cannot see."""
    run = job.run
    if is_import(model := run.scenario.traffic) and _has_other_model(run.scenario):
        raise RabsError(
            f"A worker has another version of the traffic model {model}. Give every node the same "
            "one, and run the command again."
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


def _has_other_model(sent: Scenario) -> bool:
    """Return whether the traffic model that this node imports differs in its draws or its text."""
    return up_to_date(sent) is not sent or describe(replace(sent)) != describe(sent)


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
