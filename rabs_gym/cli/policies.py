"""What `--policy` accepts, and the flags that say how to call it."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from rabs_gym.agents.inference.agent import CHECKPOINT_FILE, agent_files, load_agent
from rabs_gym.agents.training.runs import CHECKPOINT_VERSION
from rabs_gym.baselines.players.user_policy import PolicyLike
from rabs_gym.baselines.scoring.evaluation import Contender
from rabs_gym.baselines.scoring.policies import PolicyOptions, import_policy
from rabs_gym.baselines.scoring.registry import BASELINES
from rabs_gym.cli.options import Command
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.problem.scenarios.scenario import VIEW_SETTINGS
from rabs_gym.support import files
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.imports import is_import

POLICY_HELP = (
    f"A baseline ({', '.join(BASELINES)}), a shipped agent ({', '.join(NAMED)}), an agent's file "
    "or folder, or module:name."
)


def policy_options(command: Command) -> Command:
    """Add the flags that say how to call a policy. The command gets them as `options`."""
    wrapper_help = (
        "module:name of f(env), for your policy or an agent trained with it (default: none)."
    )
    per_rabs_help = "Call module:name to make a policy for each RABS in each episode."

    @click.option("--wrapper", help=wrapper_help)
    @click.option("--batched", is_flag=True, help="Call a module:name policy on batches.")
    @click.option("--central", is_flag=True, help="A module:name policy steers a whole fleet.")
    @click.option("--per-rabs", is_flag=True, help=per_rabs_help)
    @functools.wraps(command)
    def gather(
        wrapper: str | None, batched: bool, central: bool, per_rabs: bool, **values: Any
    ) -> Any:
        check_wrapper_name(wrapper)
        return command(options=PolicyOptions(None, wrapper, batched, central, per_rabs), **values)

    return gather


def check_wrapper_name(wrapper: str | None) -> None:
    if wrapper is not None and not is_import(wrapper):
        raise RabsError(f"--wrapper takes module:name, such as mine:wrap, not {wrapper}.")


def load_policy(text: str, options: PolicyOptions) -> tuple[PolicyLike, PolicyOptions]:
    """Return the one policy that `text` names, and its options with the wrapper imported."""
    is_agent = not (is_import(text) or text in BASELINES)
    return import_policy(load_agent(_checked_agent(text)) if is_agent else text, options)


def contenders(text: str, options: PolicyOptions) -> Iterator[Contender]:
    """Yield the policy that `text` names, or each training seed of a folder.

    The options are for a `module:name` policy, and the wrapper also for an agent that was
    trained through one. Contenders with one name share a row.
    """
    if is_import(text):
        yield Contender(text, options, text, needs_import=True)
    elif text in BASELINES:
        yield Contender(text, name=text, key=text)
    else:
        # A bare `paper` in a table would read as the paper's own method.
        row = f"agent {text}" if text in NAMED else text
        for path, name in _seed_names(agent_files(_checked_agent(text)), row).items():
            if (agent := load_agent(path)).wrapper:
                through = PolicyOptions(wrapper=options.wrapper, batched=True)
                yield Contender(agent, through, name, needs_import=True)
                continue
            with files.reading(path, "agent"):
                key = hashlib.sha256(path.read_bytes()).hexdigest()
            yield Contender(agent, name=name, key=key)


def _checked_agent(text: str) -> str:
    """Return the text, unless it looks like a mistake and not like an agent's name or path."""
    if text in NAMED or Path(text).exists():
        return text
    if re.search(r",|\.py\b", text):
        raise RabsError(
            f"{text} is not a policy. Give one for each --policy, and Python code as module:name, "
            "such as sub.mine:policy for sub/mine.py."
        )
    return one_of("policy", text, (*BASELINES, *NAMED)) if re.fullmatch(r"[\w-]+", text) else text


def _seed_names(paths: list[Path], folder: str) -> dict[Path, str]:
    """Return a name for each agent, the longest trained first. Those trained alike share one."""
    budgets = {path: _budget(path) if len(paths) > 1 else {} for path in paths}
    keys = dict.fromkeys(key for budget in budgets.values() for key in budget)
    differing = [
        key for key in keys if len({str(each[key]) for each in budgets.values() if key in each}) > 1
    ]
    if not differing:
        return dict.fromkeys(budgets, folder)
    notice(
        f"The seeds in {folder} differ in {', '.join(differing)}, so they are not one policy and "
        "get separate rows. Train them alike to pool them."
    )
    return {
        path: f"{folder} ({', '.join(f'{key}={budgets[path].get(key)}' for key in differing)})"
        for path in sorted(budgets, key=lambda path: -budgets[path].get("steps", 0))
    }


def _budget(path: Path) -> dict[str, Any]:
    """Return the settings of a whole run. An agent's own `steps` are those of its best round."""
    training = load_agent(path).training
    budget: dict[str, Any] = {
        key: training[key] for key in ("algorithm", "pool") if key in training
    }
    with files.reading(path, "agent"):
        settings = training.get("scenario", {})
        budget |= {key: settings[key] for key in VIEW_SETTINGS if key in settings}
        budget |= {"delay": settings.get("delay", 0)} if settings else {}
        if run := training.get("run"):
            steps = {"steps": int(run["steps"]), "steps_asked": run["steps_asked"]}
            return steps | budget | run["hyperparameters"]
        if "command" not in training:  # It was exported as its training ended.
            return budget | ({"steps": int(training["steps"])} if "steps" in training else {})
        if asked := re.search(r"--steps (\d+)", training["command"]):
            budget["steps_asked"] = int(asked[1])
    checkpoint = path.with_name(CHECKPOINT_FILE)
    with contextlib.suppress(RabsError), files.reading(checkpoint, "checkpoint"):
        header, _ = files.load_arrays(checkpoint, "checkpoint", CHECKPOINT_VERSION)
        budget["steps"] = int(header["progress"]["steps"])
    return budget
