"""When a solver must stop and return its best plan: at its deadline, or after Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_interrupted = threading.Event()


def passed(deadline: float) -> bool:
    """Return whether it is time to stop. A deadline is a value of `time.monotonic`."""
    return time.monotonic() > deadline or _interrupted.is_set()


@contextmanager
def stopping_at_ctrl_c() -> Iterator[threading.Event]:
    """Let the first Ctrl-C make every deadline pass. A second one interrupts as usual.

    The event that it yields is set by that first Ctrl-C, and cleared as the block ends.
    """
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield _interrupted  # Ctrl-C is ignored, or goes to another thread.
        return

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        _interrupted.set()

    signal.signal(signal.SIGINT, stop)
    try:
        yield _interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
        _interrupted.clear()
