"""What `--policy` accepts, and the flags that say how to call it."""

import functools
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import click

from rabs_gym.agents.inference.agent import load_agent
from rabs_gym.baselines.scoring.registry import BASELINES
from rabs_gym.cli.budgets import seed_names
from rabs_gym.cli.options import Command
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.support import files
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import imported, is_import

POLICY_HELP = (
    f"A baseline ({', '.join(BASELINES)}), a shipped agent ({', '.join(NAMED)}), an agent's file "
    "or folder, or module:name."
)


@dataclass(frozen=True)
class PolicyFlags:
    """How to call a `module:name` policy. The fields are the keywords of `evaluate`."""

    wrapper: str | None = None
    batched: bool = False
    central: bool = False
    per_rabs: bool = False

    def __post_init__(self) -> None:
        if self.wrapper is not None and not is_import(self.wrapper):
            raise RabsError(f"--wrapper takes module:name, such as mine:wrap, not {self.wrapper}.")


def policy_options(command: Command) -> Command:
    """Add the flags of `PolicyFlags`. The command gets them as `calling`."""

    @functools.wraps(command)
    def gather(**values: Any) -> Any:
        flags = {name: values.pop(name) for name in PolicyFlags.__dataclass_fields__}
        return command(calling=PolicyFlags(**flags), **values)

    decorated: Command = gather
    for flag, text in (
        ("--per-rabs", "Call module:name to make a policy for each RABS in each episode."),
        ("--central", "A module:name policy steers a whole fleet."),
        ("--batched", "Call a module:name policy on batches."),
    ):
        decorated = click.option(flag, is_flag=True, help=text)(decorated)
    text = "module:name of f(env), the wrappers of a module:name policy."
    return click.option("--wrapper", help=text)(decorated)


def load_policy(text: str, calling: PolicyFlags) -> tuple[Any, dict[str, Any]]:
    """Return a policy, and the keywords that `evaluate` takes with it.

    A class is called without arguments to make the policy, unless `evaluate` is to do that.
    """
    wrapper = calling.wrapper and imported(calling.wrapper, "wrapper", make=False)
    options = asdict(calling) | {"wrapper": wrapper}
    if is_import(text):
        return imported(text, "policy", make=not calling.per_rabs), options
    return text if text in BASELINES else _agent(text), options


def _agent(text: str) -> Any:
    if text not in NAMED and not Path(text).exists() and re.search(r",|\.py\b", text):
        raise RabsError(
            f"{text} is not a policy. Give one for each --policy, and Python code as module:name, "
            "such as sub.mine:policy for sub/mine.py."
        )
    if text not in NAMED and re.fullmatch(r"[\w-]+", text) and not Path(text).exists():
        one_of("policy", text, (*BASELINES, *NAMED))
    return load_agent(text)


def policy_name(text: str) -> str:
    """How results name the policy; a bare `paper` would read as the paper's own method."""
    return f"agent {text}" if text in NAMED else text


@dataclass(frozen=True)
class Contender:
    """One policy to score, or one training seed of it. Those with one `name` share a row."""

    text: str
    name: str
    source: str
    calling: PolicyFlags = field(default_factory=PolicyFlags)

    def load(self) -> tuple[Any, dict[str, Any]]:
        return load_policy(self.source, self.calling)


def contenders(texts: Sequence[str], calling: PolicyFlags) -> list[Contender]:
    """Return one for each policy or training seed. `calling` is for the `module:name` ones."""
    if calling != PolicyFlags() and not any(map(is_import, texts)):
        raise RabsError(
            "--wrapper, --batched, --central and --per-rabs need a --policy module:name. Give one."
        )
    found = []
    for text in texts:
        if is_import(text):
            found.append(Contender(text, text, text, calling))
        elif text in BASELINES or text in NAMED or not files.expanded(text).is_dir():
            found.append(Contender(text, policy_name(text), text))
        else:
            found += [Contender(text, name, str(path)) for path, name in seed_names(text).items()]
    return found
