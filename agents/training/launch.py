"""The public `train()`, and the preparation of run folders that it shares with `rabs train`."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from rabs_gym.agents.inference.agent import AGENT_FILE, CHECKPOINT_FILE, Agent, load_agent
from rabs_gym.agents.training.best_agent import notice_nothing_to_learn
from rabs_gym.agents.training.hyperparameters import Hyperparameters
from rabs_gym.agents.training.runs import CALLER_LOCK, TRAINER_LOCK, Run, name_of
from rabs_gym.agents.training.seeds import train_seeds
from rabs_gym.baselines.players.wrapped import Wrap
from rabs_gym.envs.base import MixLike, make_mix
from rabs_gym.problem.scenarios.builder import KEYWORDS
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support import files
from rabs_gym.support.checks import check_nonnegative, reject_unknown
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.workers import Workers

STEPS = 1_000_000


@overload
def train(scenario: MixLike = "paper", *, seed: int = 0, **keywords: Any) -> Agent: ...
@overload
def train(scenario: MixLike = "paper", *, seed: Iterable[int], **keywords: Any) -> list[Agent]: ...
def train(
    scenario: MixLike = "paper",
    *,
    algorithm: str = "maskable-ppo",
    steps: int = STEPS,
    seed: int | Iterable[int] = 0,
    pool: int | None = None,
    hyperparameters: Hyperparameters | None = None,
    wrapper: Wrap | str | None = None,
    out: files.PathLike | None = None,
    time_limit_s: float | None = None,
    workers: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Agent | list[Agent]:
    """Train as `rabs train` does, and return the agent with the best validation score.

    The same call again goes on from the last checkpoint, or returns the finished agent at once.
    A seed's folder in which another run is still training is refused.

    Args:
        scenario: A name, a TOML file or a `Scenario`, or a list of them to train on all at once.
            `keywords` override each.
        algorithm: "maskable-ppo", "ppo", "dqn", "recurrent-ppo" or, for a fleet, "mappo".
        steps: Env steps, rounded up to whole rollouts.
        seed: Seeds the network and the training traffic. Several give a list of agents.
        pool: Train on this many fixed instances instead of fresh ones.
        hyperparameters: Those that differ from the algorithm's defaults.
        wrapper: A function of the env as in `evaluate`, or its "module:name", to train through.
            The env that it gets has the shaped reward. The agent plays only through it.
        out: Gets a folder `seed-N` for each seed. By default `runs/SCENARIO-ALGORITHM`.
        time_limit_s: Pause after about this long, with a notice.
        workers: How many seeds train at once, in processes; None for one on each core. With
            more than 1, call this under `if __name__ == "__main__":`.
        progress: Called now and then with the steps done and their total.
    """
    if misplaced := sorted(keywords.keys() & Hyperparameters.__dataclass_fields__):
        raise RabsError(
            f"Pass {misplaced[0]} as hyperparameters=Hyperparameters({misplaced[0]}=...)."
        )
    reject_unknown("keyword", keywords, (*KEYWORDS, *inspect.getfullargspec(train).kwonlyargs))
    if time_limit_s is not None:
        check_nonnegative("time_limit_s", time_limit_s)
    where = Workers(workers)
    runs = prepare_runs(
        make_mix(scenario, **keywords),
        out,
        list(seed) if isinstance(seed, Iterable) else [seed],
        algorithm=algorithm,
        steps=steps,
        pool=pool,
        wrapper=wrapper,
        given=Hyperparameters() if hyperparameters is None else hyperparameters,
    )
    if not runs[0].mix and not all(run.finished() for run in runs):
        notice_nothing_to_learn(runs[0].scenario)
    train_seeds(
        runs, where, time_limit_s, lambda done, total, _: progress and progress(done, total)
    )
    if not all(run.finished() for run in runs):
        notice("Training paused at the time limit. Make the same call again to go on.")
    agents = [load_agent(run.agent_path) for run in runs]
    return agents if isinstance(seed, Iterable) else agents[0]


def prepare_runs(
    scenarios: Scenario | Sequence[Scenario],
    out: files.PathLike | None,
    seeds: Sequence[int],
    command: Callable[[int], str] = lambda _seed: "",
    **fields: Any,
) -> list[Run]:
    """Return a run for each seed.

    The seeds that `out` already holds are checked first. Their files must be undamaged, and their
    settings the same as those of the new runs.
    """
    if not seeds or len(set(seeds)) < len(seeds):
        raise RabsError(f"Give at least one seed, and each only once, not {seeds}.")
    mix = (scenarios,) if isinstance(scenarios, Scenario) else tuple(scenarios)
    scenario, fields["mix"] = max(mix, key=lambda each: each.horizon), mix if mix[1:] else ()
    default = Path("runs", f"{Path(name_of(mix)).name}-{fields['algorithm']}")
    folder = default if out is None else files.expanded(out)
    if (folder / AGENT_FILE).exists():  # It would be scored as one more of these seeds.
        seed_folder = (folder / CHECKPOINT_FILE).exists()
        fix = f"Give --out {folder.parent} to go on with it" if seed_folder else "Move it away"
        raise RabsError(f"{folder} already holds an agent. {fix}, or choose another --out.")
    runs = [
        Run(folder=folder / f"seed-{n}", scenario=scenario, seed=n, command=command(n), **fields)
        for n in seeds
    ]
    for other in sorted(folder.glob("seed-*")):  # They are scored together, so must be alike.
        if (digits := other.name.removeprefix("seed-")).isdecimal():
            replace(runs[0], folder=other, seed=int(digits)).progress()
    for run in runs:
        if run.folder.is_dir() and not run.finished():
            with run.locked(CALLER_LOCK), run.locked(TRAINER_LOCK):
                pass  # A folder that is in use is refused now, before any slow preparation.
        if run.kept_agent() is None and run.progress()["steps"]:
            notice(f"{run.agent_path} is gone. Rebuilding it from the run's latest weights.")
    _notice_unreached_settings(runs[0])
    return runs


def _notice_unreached_settings(run: Run) -> None:
    """Point out the given settings that the run, or its rollouts, are too short for."""
    given, unit = run.given, run.shortest_round
    if given.restart_at and math.ceil(given.restart_at / unit) * unit >= run.steps:
        notice(f"--restart-at is rounded up to a multiple of {unit:,}, and no steps follow that.")
    if (given.target_steps or 0) > max(run.steps, unit):
        notice("--target-steps is above --steps, so this run never updates its target network.")
    if run.algorithm != "dqn" and (given.batch_size or 0) > unit:
        notice(f"--batch-size is lowered to the {unit:,} steps of a rollout (--rollout-steps).")
