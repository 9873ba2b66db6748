"""Shares work that releases the GIL among threads."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_MOST_THREADS = 8


def core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def thread_count() -> int:
    """`OMP_NUM_THREADS`, which Ray and cluster schedulers set. A child process has siblings."""
    asked = os.environ.get("OMP_NUM_THREADS", "").strip()
    if asked.isdecimal() and int(asked):
        return min(int(asked), core_count())
    return 1 if multiprocessing.parent_process() else min(core_count(), _MOST_THREADS)


def in_threads(work: Callable[[Any], None], tasks: list[Any], threaded: bool) -> None:
    """No thread outlives the call, so a later fork finds none and no lock held."""
    count = min(thread_count(), len(tasks)) if threaded else 1
    waiting = iter(tasks)  # Taking the next one is atomic.

    def take_tasks() -> None:
        for task in waiting:
            work(task)

    if count <= 1:
        return take_tasks()
    with ThreadPoolExecutor(count - 1) as pool:
        try:
            others = [pool.submit(take_tasks) for _ in range(count - 1)]
            take_tasks()
        finally:
            list(waiting)  # After Ctrl-C or an error, the others finish only the task in hand.
    for other in others:
        other.result()
    return None
