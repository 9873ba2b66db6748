"""Tells whether a policy is still the one that an interrupted benchmark scored.

Weights may be anywhere: in the object, in its module's globals, or in a file that it opens on
its first call. An answer of "changed" only costs time, so doubt counts as a change.
"""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import pickle
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import rabs_gym
from rabs_gym.support import files

# For each file that was opened, its size and the time of its last change.
Opened = dict[str, list[int] | None]

_watching: list[Opened] = []


def digest(*objects: Any) -> str:
    """Of all the state and user's code that they reach; a new one each time if some is opaque."""
    found = hashlib.sha256()
    try:
        _StatePickler(SimpleNamespace(write=found.update)).dump(objects)  # Never loaded.
    except Exception:
        return uuid.uuid4().hex
    return found.hexdigest()


class _StatePickler(pickle.Pickler):
    """Pickle would write only the name of a function, class or module."""

    def reducer_override(self, obj: Any) -> Any:
        state: Any
        if isinstance(obj, ModuleType):
            state = _members(obj) if _is_users(getattr(obj, "__file__", None)) else obj.__name__
        elif isinstance(obj, type):
            if not _is_users(getattr(sys.modules.get(obj.__module__), "__file__", None)):
                return NotImplemented
            state = obj.__bases__, _members(obj)
        elif isinstance(obj, FunctionType):
            state = _function_state(obj)
        elif isinstance(obj, property):
            state = obj.fget
        elif hasattr(type(obj), "detach") and hasattr(type(obj), "numpy"):
            state = obj.detach().cpu().numpy()  # A tensor's pickle holds its address.
        elif type(obj).__module__ == "_thread":
            state = None
        elif callable(obj) and "__wrapped__" in dir(obj):  # Such as a cached or static function.
            state = obj.__wrapped__
        else:
            return NotImplemented
        return list, (), [state]  # As state, it may lead back to the object.


def _members(owner: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _function_state(function: FunctionType) -> Any:
    code = function.__code__
    state = [code.co_qualname, [cell.cell_contents for cell in function.__closure__ or ()]]
    if not _is_users(code.co_filename):
        return state
    steps = list(_instructions(code))
    # A global that it assigns is a counter or is loaded late, and differs once it has played.
    assigned = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} - assigned
    used = [(name, function.__globals__.get(name)) for name in sorted(names)]
    source = Path(code.co_filename).read_bytes()
    return state, source, used, function.__defaults__, function.__kwdefaults__, vars(function)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@contextlib.contextmanager
def watching(opened: Opened) -> Iterator[None]:
    """Note the user's files that Python opens for reading."""
    _hook_once()
    _watching.append(opened)
    try:
        yield
    finally:
        _watching.pop()


def unchanged(opened: Opened) -> bool:
    return all(_status(path) == status for path, status in opened.items())


@functools.cache
def _hook_once() -> None:
    def hook(event: str, arguments: Any) -> None:
        if _watching and event == "open" and not isinstance(arguments[0], int):
            path = str(Path(os.fsdecode(arguments[0])).absolute())
            reading = not arguments[2] & (os.O_WRONLY | os.O_RDWR)
            # Bytecode stands for its source, which Python no longer opens once that exists.
            if path.endswith(".pyc") and "__pycache__" in path:
                with contextlib.suppress(ValueError):
                    path = importlib.util.source_from_cache(path)
            if reading and _is_users(path):
                _watching[-1].setdefault(path, _status(path))

    _libraries()
    sys.addaudithook(hook)


def _status(path: str) -> list[int] | None:
    with contextlib.suppress(OSError, ValueError):
        status = Path(path).stat()
        return [status.st_size, status.st_mtime_ns]
    return None


def _is_users(path: str | None) -> bool:
    return (
        bool(path)
        and str(path)[0] != "<"
        and not os.path.realpath(str(path)).startswith(_libraries())
    )


@functools.cache
def _libraries() -> tuple[str, ...]:
    package = Path(rabs_gym.__file__).parent
    folders = [*site.getsitepackages(), sysconfig.get_path("stdlib"), "/proc", "/sys", "/dev"]
    folders += map(str, [package, package / "agents", package / "baselines", files.cache_folder()])
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)
