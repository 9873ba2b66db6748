"""rabs train"""

import shlex
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import click

from rabs_gym.agents.training.best_agent import notice_nothing_to_learn
from rabs_gym.agents.training.hyperparameters import ALGORITHMS, Hyperparameters
from rabs_gym.agents.training.launch import STEPS, prepare_runs
from rabs_gym.agents.training.seeds import train_seeds
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import (
    FOLDER,
    Command,
    Subcommand,
    _SharedOption,
    scenario_options,
    worker_options,
)
from rabs_gym.cli.outputs import check_outputs
from rabs_gym.cli.policies import check_wrapper_name
from rabs_gym.envs.base import make_mix
from rabs_gym.problem.scenarios.parts import describe_parts
from rabs_gym.support.checks import check_int, check_nonnegative
from rabs_gym.support.wording import counted
from rabs_gym.support.workers import Workers

_CASES = {"dqn": "DQN", "fleet": "a fleet", "rows": "rows", "memory": "with memory"}
_NOT_IN_THE_RECORD = ("out", "seed", "seeds", "workers", "ray_address", "time_limit_s")


def _hyperparameter_options(command: Command) -> Command:
    for each in reversed(fields(Hyperparameters)):
        kind, defaults = each.metadata["kind"], each.metadata["defaults"]
        (_, first), *others = defaults.items() or [("", "off")]
        default = "; ".join([str(first), *(f"{_CASES[case]}: {value}" for case, value in others)])
        command = click.option(
            f"--{each.name.replace('_', '-')}",
            type=click.Choice(kind) if isinstance(kind, tuple) else kind,
            is_flag=kind is bool,
            default=None,
            help=f"{each.metadata['meaning']} (default: {default}).",
            cls=_SharedOption,
            heading="Hyperparameters",
        )(command)
    return command


@click.command("train", cls=Subcommand)
@click.option(
    "--algorithm",
    type=click.Choice(ALGORITHMS),
    default=ALGORITHMS[0],
    show_default=True,
    help="The learner. Only maskable-ppo and mappo, which is for fleets, use the action mask.",
)
@click.option("--steps", type=int, default=STEPS, show_default=True, help="For each seed.")
@click.option("--seed", type=int, default=0, show_default=True, help="The first seed.")
@click.option("--seeds", type=int, default=1, show_default=True, help="How many seeds to train.")
@click.option("--pool", type=int, help="Train on this many fixed instances (default: fresh ones).")
@click.option("--wrapper", help="module:name of f(env), to train through (default: none).")
@click.option(
    "--time-limit-s", type=float, help="Pause each seed after about this long (default: no limit)."
)
@click.option(
    "--out",
    type=FOLDER,
    help="Folder for agents, checkpoints and logs (default: runs/SCENARIO-ALGORITHM).",
)
@worker_options
@_hyperparameter_options
@partial(scenario_options, mix=True)
def command(
    settings: dict[str, Any],
    algorithm: str,
    steps: int,
    seed: int,
    seeds: int,
    pool: int | None,
    wrapper: str | None,
    time_limit_s: float | None,
    out: Path | None,
    workers: int | None,
    ray_address: str | None,
    **hyperparameters: Any,
) -> None:
    """Train an agent, and keep the one with the best validation score.

    Run the same command again to go on after Ctrl-C, or with more --steps.

    \b
    Example:
      rabs train --scenario hotspots --seeds 3 --out runs/mine
      rabs benchmark --scenario hotspots --policy runs/mine --baselines
    """
    if time_limit_s is not None:
        check_nonnegative("--time-limit-s", time_limit_s)
    check_wrapper_name(wrapper)
    where = Workers(workers, ray_address)
    given = Hyperparameters(**hyperparameters)
    names = settings.pop("scenario", ["paper"])
    runs = prepare_runs(
        make_mix(names, **settings),
        out,
        range(seed, seed + check_int("--seeds", seeds, least=1, most=1000)),
        _retraining_command,
        algorithm=algorithm,
        steps=steps,
        pool=pool,
        wrapper=wrapper,
        given=given,
    )
    unfinished = [run for run in runs if not run.finished()]
    written = [path for run in unfinished for path in (run.agent_path, run.checkpoint_path)]
    for name in names:
        check_outputs(written, settings | {"scenario": name}, [wrapper or ""])
    for parts in filter(None, map(describe_parts, runs[0].scenarios)):
        say(parts)
    for run in runs:
        if done := run.progress()["steps"]:
            say(f"{run.folder} has already trained for {counted(done, 'step')}.")
    if unfinished:
        if not runs[0].mix:
            notice_nothing_to_learn(runs[0].scenario)
        say(f"Training {algorithm} to {counted(steps, 'step')}, in {runs[0].folder.parent}")
    try:
        with progress("Training") as report:
            train_seeds(runs, where, time_limit_s, report)
    except KeyboardInterrupt:
        say("Interrupted. Run the same command again to go on from the last checkpoint.")
        raise SystemExit(130) from None
    states = [(run, run.progress()) for run in runs]
    print_table(
        ("agent", "steps", "validation score"),
        [(str(run.agent_path), f"{at['steps']:,}", f"{at['best']:.3f}") for run, at in states],
    )
    if any(at["steps"] < steps for _, at in states):
        say("Paused at the time limit. Run the same command again to go on.")
    if overshot := [at["steps"] for run, at in states if run in unfinished and at["steps"] > steps]:
        reason = "DQN steps several envs at once, and each round plays at least one episode in each"
        if rollout := runs[0].hyperparameters.get("rollout_steps"):
            reason = f"PPO learns from whole rollouts of {rollout:,} steps (--rollout-steps)"
        say(f"Training ran {overshot[0]:,} steps, not {steps:,}, because {reason}.")


def _retraining_command(seed: int) -> str:
    context = click.get_current_context()
    words = ["rabs", "train"]
    for param in context.command.params:
        given = context.params[str(param.name)]
        for value in given if param.multiple else [given]:
            if value is not None and param.name not in _NOT_IN_THE_RECORD:
                text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
                words += [param.opts[0]] if value is True else [param.opts[0], text]
    return shlex.join([*words, "--seed", str(seed)])
