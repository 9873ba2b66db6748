"""Imports that wait until they are needed: users' code named as `module:name`, and our own."""

import contextlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rabs_gym.support.errors import RabsError


def is_import(text: object) -> bool:
    named = isinstance(text, str) and re.fullmatch(r"[\w.]+(?<!\.py):\w+", text)
    return bool(named) and not Path(str(text)).exists()


def imported(text: str, what: str, *, make: bool = True) -> Any:
    """The object that `text` names. With `make`, a class is called without arguments first."""
    module, name = text.split(":")
    _search_here()
    try:
        with contextlib.redirect_stdout(sys.stderr):  # Its prints are not results.
            found = getattr(importlib.import_module(module), name)
            return found() if make and isinstance(found, type) else found
    except Exception as error:
        raise RabsError(
            f"Cannot load the {what} {text}. {type(error).__name__}: {error}"
        ) from error


def already_imported(text: str) -> Any:
    """The object that `text` names, or None. Nothing is imported."""
    module, _, name = text.partition(":")
    return getattr(sys.modules.get(module), "__dict__", {}).get(name)


def source_file(text: str) -> Path | None:
    """The file of the module that `text` names, if there is one."""
    _search_here()
    try:
        spec = importlib.util.find_spec(text.split(":")[0])
    except Exception:  # Loading it will name the cause.
        return None
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def search_beside(text: str, folder: Path) -> None:
    """Let `text` name a module in `folder`, if there is such a module."""
    top = re.split("[.:]", text)[0]
    if not ((folder / f"{top}.py").exists() or (folder / top).is_dir()):
        return
    folder = folder.resolve()
    if str(folder) not in sys.path:
        _search_here()
        sys.path.insert(0, str(folder))
    found = source_file(top)
    if found and found.resolve() not in (folder / f"{top}.py", folder / top / "__init__.py"):
        raise RabsError(f"The module {top} in {folder} has the name of {found}. Rename it.")


def _search_here() -> None:
    if "" not in sys.path:
        sys.path.insert(0, "")  # As `python` itself would: the user's module is usually here.
    importlib.invalidate_caches()


def on_first_use(
    package: str, homes: dict[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`, which import each name from its home module.

    Call it only outside `TYPE_CHECKING`, or type checkers accept any misspelt name.
    """

    def get(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return get, lambda: sorted({*vars(sys.modules[package]), *homes})
