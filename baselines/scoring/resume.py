"""Keeps the finished jobs of a benchmark on disk, so that it can go on after an interruption."""

import contextlib
import json
import shutil
from collections.abc import Callable
from pathlib import Path

from rabs_gym import __version__
from rabs_gym.baselines.scoring.evaluation import Job, Rows, Runner
from rabs_gym.baselines.scoring.optimum import BOUNDS_VERSION
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import checksum
from rabs_gym.problem.layout import sha256
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.workers import Workers

_FORMAT_VERSION = 4


class ResumableRun:
    """A runner's work on a suite. `done` holds the jobs that are finished, by this run or another.

    A job's file is named after all that its rows depend on: the release, the settings, the seed,
    the contender's `key` and the traffic of its instances. So a stale one is never found.
    """

    def __init__(self, runner: Runner, fresh: bool = False) -> None:
        task, names = runner.task, [each.name for each in runner.contenders]
        identity = [__version__, BOUNDS_VERSION, task.settings(), task.split, runner.seed, names]
        key = checksum([json.dumps([*identity, len(task.instances)])])
        self._runner, self._folder = runner, files.cache_folder() / "benchmarks" / key[:24]
        self._traffic_checksums: dict[range, str] = {}
        if fresh:
            self.delete()
        cache.trim(cache.used(self._folder).parent)  # Drops runs that were never taken up again.
        self.done: dict[Job, Rows] = {}
        for job in runner.jobs if self._folder.exists() else ():
            if path := self._path(job):
                with contextlib.suppress(RabsError, KeyError):  # It is missing or damaged.
                    self.done[job] = files.load_json(path, "part", _FORMAT_VERSION)["rows"]

    def finish(self, workers: Workers, progress: Callable[[int, int], None]) -> list[Result]:
        """Do the remaining jobs, and return a result for each contender."""

        def keep(job: Job, rows: Rows) -> None:
            self.done[job] = rows
            if path := self._path(job):
                with contextlib.suppress(RabsError):  # Without a writable cache, nothing is kept.
                    files.save_json(path, "part", _FORMAT_VERSION, {"rows": rows})
            progress(len(self.done), len(self._runner.jobs))

        return self._runner.run(workers, self.done, keep)

    def delete(self) -> None:
        """Remove the kept jobs. Call it once the results are saved."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, job: Job) -> Path | None:
        """Return the file of a job, or None if nothing tells whether its policy has changed."""
        key = "optima" if job.contender is None else self._runner.contenders[job.contender].key
        if key is None:
            return None
        if job.part not in self._traffic_checksums:
            drawn = self._runner.instances_of(job.part)
            arrays = (array for each in drawn for array in (each.traffic, each.hours))
            self._traffic_checksums[job.part] = sha256(*arrays)
        name = checksum([key, self._traffic_checksums[job.part]])[:32]
        return self._folder / f"{job.part.start}-{name}.json"
