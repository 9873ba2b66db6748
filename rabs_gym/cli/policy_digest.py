"""Notes which files a user's code opens, so that no command writes over one of them."""

import contextlib
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Opened = dict[str, None]  # The paths, in the order of their first use.

_watching: list[Opened] = []


@contextlib.contextmanager
def watching(opened: Opened) -> Iterator[None]:
    """Add to `opened` the files that Python opens for reading within the block."""
    _add_hook_once()
    _watching.append(opened)
    try:
        yield
    finally:
        _watching.pop()


@functools.cache
def _add_hook_once() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if _watching and event == "open" and not isinstance(arguments[0], int):
            path = str(Path(os.fsdecode(arguments[0])).absolute())
            # Bytecode stands for its source, which Python no longer opens once that exists.
            if path.endswith(".pyc") and "__pycache__" in path:
                with contextlib.suppress(ValueError):
                    path = importlib.util.source_from_cache(path)
            if not arguments[2] & (os.O_WRONLY | os.O_RDWR):
                _watching[-1][path] = None

    sys.addaudithook(hook)
