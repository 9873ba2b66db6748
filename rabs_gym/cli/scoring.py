"""Scores several policies on workers, and keeps finished parts until all outputs are written."""

import contextlib
import hashlib
import json
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rabs_gym import __version__
from rabs_gym.baselines.scoring.evaluation import gather, measured, parts, play_part
from rabs_gym.baselines.scoring.optimum import BOUNDS_VERSION, optima_of
from rabs_gym.baselines.scoring.policies import PolicyOptions, as_player
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import Suite
from rabs_gym.baselines.scoring.trained_on import notice_other_scenario
from rabs_gym.baselines.scoring.unseen import check_unseen
from rabs_gym.cli.console import progress, say
from rabs_gym.cli.policies import Contender
from rabs_gym.cli.policy_digest import Opened, digest, unchanged, watching
from rabs_gym.problem.scenarios.scenario import describe
from rabs_gym.support import cache, files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import is_import
from rabs_gym.support.workers import Workers

# A contender's place in the list, or _OPTIMA, and the first instance of the part.
Key = tuple[int, int]
# Its "rows", and the files that the policy "opened" to make them.
Part = dict[str, Any]

_OPTIMA = -1
_PART_VERSION = 3


class Benchmark:
    """Loads and checks the policies, so that mistakes show before any work.

    `settings` are the scenario's flags that the user gave.
    """

    def __init__(
        self, contenders: Sequence[Contender], suite: Suite, seed: int, settings: dict[str, Any]
    ) -> None:
        self._contenders, self._suite, self._seed = contenders, suite, seed
        self._pieces = parts(suite.scenario, len(suite))
        self._loaded, self._players, self._digests = [], [], {_OPTIMA: str(BOUNDS_VERSION)}
        for run, contender in enumerate(contenders):
            policy, options = contender.load()
            self._loaded.append((policy, options))
            self._digests[run] = digest(policy, options)
            with contextlib.redirect_stdout(sys.stderr):
                player = as_player(policy, suite.scenario, seed, PolicyOptions(**options))
            player.name = contender.name
            self._players.append(player)
            notice_other_scenario(player, settings.get("scenario"), settings, suite.scenario)
            check_unseen(suite, suite.scenario, player.policy)
        sources = [contender.source for contender in contenders]
        identity = [__version__, describe(suite.scenario), suite.split, len(suite), seed, sources]
        key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]
        self._folder = files.cache_folder() / "benchmarks" / key

    @contextlib.contextmanager
    def scored(self, workers: Workers, fresh: bool) -> Iterator[list[Result]]:
        """Yield a result for each contender. The parts are kept until the block has finished."""
        if fresh:
            shutil.rmtree(self._folder, ignore_errors=True)
        cache.used(self._folder)
        cache.trim(self._folder.parent)  # Of runs that were never taken up again.
        try:
            done = self._run(workers)
            yield [self._result(run, done) for run in range(len(self._contenders))]
        except KeyboardInterrupt:
            say("Interrupted. Run the same command again to go on from the finished parts.")
            raise SystemExit(130) from None
        shutil.rmtree(self._folder, ignore_errors=True)

    def _run(self, workers: Workers) -> dict[Key, Part]:
        # A single RABS's `exact` has no tasks: it follows the plans that prove the optima.
        solved = ("exact", "oracle") if self._suite.scenario.fleet == 1 else ()
        runs = [run for run, each in enumerate(self._contenders) if each.source not in solved]
        tasks = {(run, p.start): (run, p) for p in self._pieces for run in (*runs, _OPTIMA)}
        done = {key: part for run in (*runs, _OPTIMA) for key, part in self._saved(run).items()}
        if done:
            counted = runs or [_OPTIMA]
            count, total = sum(run in counted for run, _ in done), len(counted) * len(self._pieces)
            say(f"Going on from {count} of {total} parts; --fresh would start again.")
        pending = {key: task for key, task in tasks.items() if key not in done}
        # A user's object may not survive pickling, so each worker imports it for itself.
        here = workers.in_process(len(pending))
        policies = [
            contender if is_import(contender.source) and not here else loaded
            for contender, loaded in zip(self._contenders, self._loaded, strict=True)
        ]
        with progress("Scoring") as report:

            def finished(key: Key, part: Part) -> None:
                done[key] = part
                with contextlib.suppress(RabsError):  # What is not kept is scored again.
                    contents = part | {"digest": self._digests[key[0]]}
                    files.save_json(self._path(key), "part", _PART_VERSION, contents)
                report(len(done), len(tasks))

            workers.run(_do_part, (self._suite, self._seed, policies), pending, finished)
        return done

    def _saved(self, run: int) -> dict[Key, Part]:
        """The finished parts of a contender; none if any of them is from other weights or code."""
        saved = {}
        for key in ((run, piece.start) for piece in self._pieces):
            with contextlib.suppress(RabsError):
                saved[key] = files.load_json(self._path(key), "part", _PART_VERSION)
        if all(
            part.get("digest") == self._digests[run] and unchanged(part["opened"])
            for part in saved.values()
        ):
            return saved
        if run != _OPTIMA:
            say(f"{self._contenders[run].source} may have changed since; scoring it anew.")
        for key in saved:
            with contextlib.suppress(OSError):
                self._path(key).unlink()
        return {}

    def _path(self, key: Key) -> Path:
        return self._folder / f"{key[0]}-{key[1]}.json"

    def _result(self, run: int, done: dict[Key, Part]) -> Result:
        suite, player, rows = self._suite, self._players[run], []
        for piece in self._pieces:
            optima = done[_OPTIMA, piece.start]["rows"]
            if (run, piece.start) in done:
                played = done[run, piece.start]["rows"]
            else:
                drawn = [suite[index] for index in piece]
                played = play_part(player, suite.scenario, drawn, piece, optima)
            rows += measured(played, optima)
        return gather(rows, None, player, suite.scenario, suite, suite.split, self._seed)


def _do_part(shared: tuple[Suite, int, list[Any]], task: tuple[int, range]) -> Part:
    (suite, seed, policies), (run, piece) = shared, task
    opened: Opened = {}
    with contextlib.redirect_stdout(sys.stderr):  # A user's prints are not results.
        drawn = [suite[index] for index in piece]
        if run == _OPTIMA:
            return {"rows": optima_of(drawn), "opened": opened}
        baseline = isinstance(policies[run], tuple) and isinstance(policies[run][0], str)
        with contextlib.nullcontext() if baseline else watching(opened):
            if isinstance(policies[run], Contender):
                policies[run] = policies[run].load()
            policy, options = policies[run]
            player = as_player(policy, suite.scenario, seed, PolicyOptions(**options))
            return {"rows": play_part(player, suite.scenario, drawn, piece), "opened": opened}
