"""The notice that tells a person why a first run pauses."""

import contextlib
import multiprocessing
import sys
from typing import Any

from numba.core import event

NOTICE = (
    "rabs-gym is compiling its code, which takes some seconds. Later runs load it from a cache."
)


class Announcer(event.Listener):
    """Gives the notice when the first of our kernels is not found in the cache."""

    def __init__(self) -> None:
        self._given = False

    def on_start(self, compilation: Any) -> None:
        ours = hasattr(compilation.data["dispatcher"], "source_digest")
        if ours and not self._given:
            # The stream may be closed, or None.
            with contextlib.suppress(AttributeError, OSError, ValueError):
                if _has_reader():
                    self._given = True
                    print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


def _has_reader() -> bool:
    """Whether this is the main process, and its stderr is a terminal or a notebook."""
    # A worker has its name before it imports anything, and its `parent_process()` only later.
    if multiprocessing.current_process().name != "MainProcess":
        return False
    stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # A progress bar wraps it.
    return type(stream).__module__.startswith("ipykernel.") or stream.isatty()
