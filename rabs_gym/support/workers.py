"""Runs independent tasks in this process, in local processes, or on a Ray cluster."""

import ctypes
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from gymnasium.vector.utils import CloudpickleWrapper

from rabs_gym.support.checks import check_int
from rabs_gym.support.errors import RabsError, require
from rabs_gym.support.threads import core_count

_Shared = TypeVar("_Shared")
_Key = TypeVar("_Key")
_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")

_ATTEMPTS = 3
_TICK_S = 1.0
_KEEPS_DYING = (
    "A worker keeps dying, perhaps for lack of memory. Try fewer workers: a command goes on from "
    'its finished work. A script must start them under `if __name__ == "__main__":`.'
)
_shared: object = None  # In a local worker: what all tasks have in common.


class _Batch(NamedTuple):
    """The arguments of `Workers.run`. A task leaves `pending` when it need not be started again."""

    work: Callable[[Any, Any], Any]
    shared: Any
    pending: dict[Any, Any]
    finished: Callable[[Any, Any], None]
    tick: Callable[[], None]


@dataclass(frozen=True)
class Workers:
    """Where tasks run. A `count` of None means every core, or the whole cluster."""

    count: int | None = None
    ray_address: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            check_int("--workers", self.count, least=1)

    def in_process(self, task_count: int) -> bool:
        """Return whether this many tasks would run in the calling process."""
        return not task_count or (self.ray_address is None and self._local(task_count) == 1)

    def _local(self, task_count: int) -> int:
        return min(self.count or core_count(), task_count)

    def run(
        self,
        work: Callable[[_Shared, _Task], _Outcome],
        shared: _Shared,
        tasks: Mapping[_Key, _Task],
        finished: Callable[[_Key, _Outcome], None],
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """Call `finished(key, work(shared, task))` as each task ends, in any order.

        The task of a worker that died runs again. `tick` is called while waiting for workers.
        """
        batch = _Batch(work, shared, dict(tasks), finished, tick)
        if self.in_process(len(tasks)):
            for key, task in tasks.items():
                finished(key, work(shared, task))
        elif self.ray_address is not None:
            _on_ray(batch, self.ray_address, self.count)
        else:
            for _ in range(_ATTEMPTS):
                _in_processes(batch, self._local(len(batch.pending)))
                if not batch.pending:
                    return
            raise RabsError(_KEEPS_DYING)


def _in_processes(batch: _Batch, count: int) -> None:
    """Work through the pending tasks, removing each that finishes, until a worker dies."""
    work, shared, pending, finished, tick = batch
    try:  # Plain pickle would fail on a user's lambda, or a function from a notebook.
        pickled = pickle.dumps(CloudpickleWrapper(shared))
    except Exception as error:
        raise RabsError(f"The work cannot be copied to workers ({error}). Use one.") from error
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")  # Forking is unsafe once PyTorch has threads.
    # Sent through a pipe, it would block this process for ever if a worker died while starting.
    memory = context.RawArray(ctypes.c_char, len(pickled))
    ctypes.memmove(memory, pickled, len(pickled))
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (memory,))
    try:
        with _ctrl_c_held():
            running = {
                pool.submit(_work, work, CloudpickleWrapper(task)): key
                for key, task in pending.items()
            }
        while running:
            for future in futures.wait(running, _TICK_S, futures.FIRST_COMPLETED).done:
                key = running.pop(future)
                if not isinstance(future.exception(), futures.BrokenExecutor):
                    finished(key, future.result())
                    del pending[key]
            tick()
    except futures.BrokenExecutor:
        return  # It died while tasks were still being handed out.
    finally:
        for process in set(multiprocessing.active_children()) - others if pending else ():
            process.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Workers started in here inherit the mask, so Ctrl-C cannot catch them while importing."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(memory: "ctypes.Array[ctypes.c_char]") -> None:
    global _shared
    sys.stdout = sys.stderr  # A user's prints are not results.
    _shared = pickle.loads(memory.raw).fn
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the parent ends the workers.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(work: Callable[[object, object], object], task: CloudpickleWrapper) -> object:
    return work(_shared, task.fn)


def _on_ray(batch: _Batch, address: str, most: int | None) -> None:
    work, shared, pending, finished, tick = batch
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address.startswith(("127.", "localhost:")):
        # Keeps this process on loopback too; Ray would otherwise look for a public interface.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    ray = require("ray", "ray", "--ray-address")
    _check_listening(address)
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise RabsError(f"Cannot join the Ray cluster at {address}: {error}") from error
    try:
        remote, stored = ray.remote(num_cpus=1, max_retries=_ATTEMPTS)(work), ray.put(shared)
        running: dict[Any, Any] = {}
        while pending or running:
            while pending and (most is None or len(running) < most):
                key = next(iter(pending))
                running[remote.remote(stored, pending.pop(key))] = key
            for done in ray.wait(list(running), timeout=_TICK_S)[0]:
                finished(running.pop(done), ray.get(done))
            tick()
    except ray.exceptions.RayTaskError as error:
        raise RabsError(f"A task failed on the cluster: {error.cause}") from error
    except ray.exceptions.RayError as error:
        raise RabsError(f"{_KEEPS_DYING} Ray says: {error}") from error
    finally:
        ray.shutdown()


def _check_listening(address: str) -> None:
    """Fail at once on a wrong address; Ray itself would keep trying for minutes."""
    if address == "auto":
        return
    try:
        url = urlsplit(address if "://" in address else f"//{address}")
        if not url.hostname or not url.port:
            raise ValueError("expected host:port")
        socket.create_connection((url.hostname, url.port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise RabsError(
            f"No Ray cluster answers at {address} ({error}). Start one with `ray start --head`, "
            "and give its host:port."
        ) from error
