"""Scores several policies on workers, and keeps finished parts until all are done."""

import contextlib
import hashlib
import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rabs_gym import __version__
from rabs_gym.agents.inference.agent import agent_files
from rabs_gym.baselines.scoring.evaluation import Row, gather, parts, score
from rabs_gym.baselines.scoring.policies import BASELINES, as_player
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import Suite, check_unseen
from rabs_gym.cli.console import progress, say
from rabs_gym.cli.policies import is_import, load_policy, policy_name, runs_of
from rabs_gym.problem.scenarios.scenario import describe
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.workers import Workers

_PART_VERSION = 1


def score_policies(
    texts: Sequence[str], suite: Suite, seed: int, workers: Workers, fresh: bool
) -> list[Result]:
    """One result for each `--policy`, or for each training seed in its folder."""
    scenario = suite.scenario
    runs = [(text, source, load_policy(source)) for text in texts for source in runs_of(text)]
    players = [as_player(policy, scenario, seed) for _, _, policy in runs]
    pieces = parts(scenario, len(suite))
    tasks = {(run, piece.start): (run, piece) for piece in pieces for run in range(len(runs))}
    for _, _, policy in runs:
        check_unseen(suite, policy)
    identity = [__version__, describe(scenario), suite.split, len(suite), seed]
    saved = _SavedParts([*identity, *(_identity(source) for _, source, _ in runs)])
    if fresh:
        saved.discard()
    rows = {key: found for key in tasks if (found := saved.load(key))}
    if rows:
        say(f"Going on from {len(rows)} of {len(tasks)} parts; --fresh would start again.")

    with progress("Scoring") as report:

        def finished(key: tuple[int, int], found: list[Row]) -> None:
            rows[key] = found
            saved.save(key, found)
            report(len(rows), len(tasks))

        pending = {key: task for key, task in tasks.items() if key not in rows}
        # A user's object may not survive pickling, so each worker imports it for itself.
        here = workers.in_process(len(pending))
        policies = [source if is_import(source) and not here else each for _, source, each in runs]
        try:
            workers.run(_score_part, (suite, seed, policies), pending, finished)
        except KeyboardInterrupt:
            say("Interrupted. Run the same command again to go on from the finished parts.")
            raise SystemExit(130) from None
    saved.discard()
    results = []
    for run, ((text, _, policy), player) in enumerate(zip(runs, players, strict=True)):
        played = [row for piece in pieces for row in rows[run, piece.start]]
        name, hindsight = policy_name(text), player.hindsight
        results.append(gather(played, policy, name, hindsight, scenario, suite, suite.split, seed))
    return results


def _score_part(shared: tuple[Suite, int, list[Any]], task: tuple[int, range]) -> list[Row]:
    (suite, seed, policies), (run, piece) = shared, task
    with contextlib.redirect_stdout(sys.stderr):  # A policy's prints are not results.
        if isinstance(policies[run], str):
            policies[run] = load_policy(policies[run])
        return score(as_player(policies[run], suite.scenario, seed), suite.scenario, suite, piece)


def _identity(source: str) -> str:
    """Changes when the policy's file does, so that parts of an older one are not reused."""
    if source in BASELINES:
        return source
    module = sys.modules[source.split(":")[0]] if is_import(source) else None
    path = getattr(module, "__file__", None) if module else agent_files(source)[0]
    return source + hashlib.sha256(Path(path).read_bytes() if path else b"").hexdigest()


class _SavedParts:
    """A cache: what cannot be read or written is simply scored again."""

    def __init__(self, identity: list[Any]) -> None:
        key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]
        self._folder = files.cache_folder() / "benchmarks" / key

    def load(self, key: tuple[int, int]) -> list[Row]:
        with contextlib.suppress(RabsError):
            return files.load_json(self._path(key), "part", _PART_VERSION)["rows"]
        return []

    def save(self, key: tuple[int, int], rows: list[Row]) -> None:
        with contextlib.suppress(RabsError):
            files.save_json(self._path(key), "part", _PART_VERSION, {"rows": rows})

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, key: tuple[int, int]) -> Path:
        return self._folder / f"{key[0]}-{key[1]}.json"
