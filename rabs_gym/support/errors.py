"""What the package raises and warns with."""

import importlib
import warnings
from types import ModuleType


class RabsError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class RabsNotice(UserWarning):
    """A default was applied to the user's input, such as a gap that was filled."""


def notice(message: str) -> None:
    """Tell the user about a default that was applied. The command prints these to stderr."""
    warnings.warn(message, RabsNotice, stacklevel=2)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise RabsError(
            f"{purpose} needs {error.name or module}, which comes with the '{extra}' extra. "
            f'In a clone of rabs-gym, run: pip install ".[{extra}]"'
        ) from error
