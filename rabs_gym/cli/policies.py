"""What `--policy` accepts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rabs_gym.agents.inference.agent import load_agent
from rabs_gym.baselines.scoring.policies import BASELINES
from rabs_gym.cli.budgets import seed_names
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.support import files
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import imported, is_import

POLICY_HELP = (
    f"A baseline ({', '.join(BASELINES)}), a shipped agent ({', '.join(NAMED)}), an agent's file "
    "or folder, or module:name."
)


def load_policy(text: str) -> Any:
    """Something that `evaluate` takes. A class is called without arguments to make it."""
    if text in BASELINES:
        return text
    if is_import(text):
        return imported(text, "policy")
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
    wrapper: str | None = None
    batched: bool = False
    central: bool = False

    def load(self) -> tuple[Any, dict[str, Any]]:
        """The policy, and the keywords that `evaluate` would take with it."""
        wrapper = self.wrapper and imported(self.wrapper, "wrapper", make=False)
        options = {"wrapper": wrapper, "batched": self.batched, "central": self.central}
        return load_policy(self.source), options


def contenders(
    texts: Sequence[str], wrapper: str | None, batched: bool, central: bool
) -> list[Contender]:
    """`wrapper`, `batched` and `central` are for the `module:name` policies among them."""
    if wrapper is not None and not is_import(wrapper):
        raise RabsError(f"--wrapper takes module:name, such as mine:wrap, not {wrapper}.")
    if (wrapper or batched or central) and not any(map(is_import, texts)):
        raise RabsError("--wrapper, --batched and --central need a --policy module:name. Give one.")
    found = []
    for text in texts:
        if is_import(text):
            found.append(Contender(text, text, text, wrapper, batched, central))
        elif text in BASELINES or text in NAMED or not files.expanded(text).is_dir():
            found.append(Contender(text, policy_name(text), text))
        else:
            found += [Contender(text, name, str(path)) for path, name in seed_names(text).items()]
    return found
