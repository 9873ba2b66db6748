"""Finds the `reset()` that clears a policy's memory, and warns of memory that has none."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator

from rabs_gym.support.errors import notice


def objects_behind(policy: object) -> Iterator[object]:
    """Yield a policy, then the objects that it is a method, a partial or a decoration of."""
    yield policy
    for each in _held_by(policy):
        yield from objects_behind(each)


def resets_of(policy: object) -> list[Callable[[], object]]:
    """Return the calls that start a new episode for a policy; none if it shows no memory.

    A policy's own `reset` is trusted to clear whatever the policy holds.
    """
    if reset := getattr(policy, "reset", None):
        return [reset]
    found: list[Callable[[], object]] = []
    for each in _held_by(policy):
        for reset in resets_of(each):
            if takes_no_arguments(reset):
                found += [] if reset in found else [reset]
            elif not isinstance(each, type):
                _notice_not_reset(f"The reset of the policy's {type(each).__name__} has arguments")
    return found


def notice_hidden_memory(policy: object) -> None:
    """Point out a function that uses an object with a `reset()`, which nobody will call."""
    for function in filter(inspect.isfunction, objects_behind(policy)):
        if "reset" in function.__code__.co_names:
            return
        with contextlib.suppress(ValueError):  # It uses a variable that is not yet set.
            nonlocals, used_globals, *_ = inspect.getclosurevars(function)
            for name, value in {**used_globals, **nonlocals}.items():
                own = not (_is_env(value) or inspect.isclass(value) or inspect.ismodule(value))
                if own and resets_of(value):
                    _notice_not_reset(f"{name} has a reset(), but is hidden inside a function")
                    return


def takes_no_arguments(function: Callable[..., object]) -> bool:
    """Return whether a function can be called as `function()`, as far as its signature tells."""
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True


def _held_by(policy: object) -> list[object]:
    if isinstance(policy, functools.partial):
        held = [policy.func, *policy.args, *policy.keywords.values()]
    elif inspect.ismethod(policy):
        held = [policy.__self__]
    else:
        held = [getattr(policy, name) for name in dir(policy) if name == "__wrapped__"]
    return [each for each in held if not _is_env(each)]


def _is_env(value: object) -> bool:
    """Return whether a value is an env, whose `reset` must not be taken for a policy's."""
    return hasattr(type(value), "unwrapped")


def _notice_not_reset(cause: str) -> None:
    notice(
        f"{cause}, so it is not reset between episodes, and its memory may spoil the score. Pass "
        "an object with a plain reset() as the policy, or give the function one: policy.reset = ..."
    )
