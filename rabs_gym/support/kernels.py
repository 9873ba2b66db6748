"""The one way we compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache the machine code wherever a folder is writable.

    Fast-math stays off: the env and the solvers must round every flight alike.
    """
    try:
        return cast(_Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(_Function, numba.njit(function, error_model="numpy"))
