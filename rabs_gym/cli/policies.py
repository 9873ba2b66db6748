"""What `--policy` accepts."""

import contextlib
import importlib
import re
import sys
from pathlib import Path
from typing import Any

from rabs_gym.agents.inference.agent import agent_files, load_agent
from rabs_gym.baselines.scoring.policies import BASELINES
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError

POLICY_HELP = (
    f"A baseline ({', '.join(BASELINES)}), a shipped agent ({', '.join(NAMED)}), an agent's file "
    "or folder, or module:name."
)


def load_policy(text: str) -> Any:
    """Something that `evaluate` takes. A class is called without arguments to make it."""
    if text in BASELINES:
        return text
    if is_import(text):
        return _imported(*text.split(":"))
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


def runs_of(text: str) -> list[str]:
    """The policy itself or, for a folder of several training seeds, each seed's file."""
    if text in BASELINES or text in NAMED or not Path(text).is_dir():
        return [text]
    return [str(path) for path in agent_files(text)]


def is_import(text: str) -> bool:
    return bool(re.fullmatch(r"[\w.]+(?<!\.py):\w+", text)) and not Path(text).exists()


def _imported(module: str, name: str) -> Any:
    if "" not in sys.path:
        sys.path.insert(0, "")  # As `python` itself would: the user's module is usually here.
    try:
        with contextlib.redirect_stdout(sys.stderr):  # Its prints are not results.
            policy = getattr(importlib.import_module(module), name)
            return policy() if isinstance(policy, type) else policy
    except Exception as error:
        raise RabsError(
            f"Cannot load the policy {module}:{name}. {type(error).__name__}: {error}"
        ) from error
