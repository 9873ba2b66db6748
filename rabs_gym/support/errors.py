"""What the package raises and warns with."""

import importlib
import traceback
import warnings
from types import ModuleType


class RabsError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class KeywordError(RabsError, TypeError):
    """An unknown keyword. Clients that probe for one expect the error that Python would raise."""


class RabsNotice(UserWarning):
    """A warning that something was assumed about the input, such as a gap that was filled."""


def notice(message: str) -> None:
    """Tell the user about a default that was applied. The command prints these to stderr."""
    warnings.warn(message, RabsNotice, stacklevel=2)


def blame(error: BaseException) -> str:
    """What a user's code raised and where, in one line."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise RabsError(
            f"{purpose} needs {error.name or module}, which comes with the '{extra}' extra. "
            f'In a clone of rabs-gym, run: pip install ".[{extra}]"'
        ) from error
