"""Keeps a command from writing over or among what it reads, or twice to one file."""

import contextlib
import functools
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rabs_gym.agents.inference.agent import CHECKPOINT_FILE, agent_files
from rabs_gym.baselines.scoring.registry import BASELINES
from rabs_gym.problem.scenarios.builder import input_files, input_paths, make_scenario
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import imported, is_import, source_file

_watchers: list[list[str]] = []  # For each `_watching` block in progress, the files that it opened.
_add_audit_hook_once = functools.cache(sys.addaudithook)


def check_outputs(
    outputs: Iterable[Path | None],
    settings: Mapping[str, Any] | None = None,
    policies: Iterable[str | None] = (),
    inputs: Iterable[Path | None] = (),
) -> None:
    """Refuse an output that is an input or would become one, is another output, or is unwritable.

    Call it before any work. Files are compared as the disk sees them, so no spelling or link hides
    one. It makes the outputs' folders.

    Args:
        outputs: The files to be written. None stands for a flag that was not given.
        settings: What `scenario_options` gave the command.
        policies: The text of each `--policy` and `--wrapper`, before anything has loaded them.
        inputs: Any other files that are read, such as `--instance`.
    """
    paths = [files.expanded(path) for path in outputs if path]
    # Resolved first: `new/../trace.csv` would lead nowhere until `new` is made.
    existing = {key: path for path in paths if (key := _identity(os.path.realpath(path)))}
    for source in _sources(settings or {}, policies, inputs) if existing else ():
        if (key := _identity(files.expanded(source))) in existing:
            raise RabsError(
                f"Writing {existing[key]} would destroy {source}, which this command reads. "
                "Give the output another name."
            )
    for path in paths:
        files.writable(path)
    by_folder: dict[tuple[int, int] | None, list[Path]] = {}
    for path in paths:
        real = Path(os.path.realpath(files.writable(path)))  # It may be another's folder by now.
        earlier = by_folder.setdefault(_identity(real.parent), [])
        if any(_same_name_on_disk(real, other) for other in earlier):
            raise RabsError(f"Two outputs have the same file name, {path}. Give each its own.")
        earlier.append(real)
    for given in input_paths(**settings or {}):
        if files.is_pattern(str(given)) or files.expanded(given).is_dir():
            _check_not_read_later(paths, given)


def _check_not_read_later(outputs: list[Path], given: files.PathLike) -> None:
    """Refuse an output that would change which files a pattern or a folder stands for.

    The readers have rules of their own for that, so an empty file tries each output's place.
    """
    from rabs_gym.data.formats.paths import files_read

    before = files_read(given)
    for path in outputs:
        with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
            path.touch(exist_ok=False)
            cleanup.callback(path.unlink)
            if files_read(given) != before:
                raise RabsError(
                    f"{path} would become part of the input {given}, and spoil the next run. "
                    "Put the output in another folder."
                )


def _identity(path: files.PathLike) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _same_name_on_disk(path: Path, other: Path) -> bool:
    """Whether their folder takes both names for one. Only the disk knows if it ignores case."""
    with (
        contextlib.suppress(OSError),
        tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as trial,
    ):
        Path(trial, path.name).touch()
        return Path(trial, other.name).exists()
    return path.name == other.name


def _sources(
    settings: Mapping[str, Any], policies: Iterable[str | None], inputs: Iterable[Path | None]
) -> Iterator[files.PathLike]:
    yield from filter(None, inputs)
    named = input_files(**settings)
    yield from named
    opened: list[str] = []  # Such as a table of weights that the user's code reads as it loads.
    if any(path.suffix == ".py" for path in named):
        with _watching(opened):
            make_scenario(**settings)
    for text in filter(None, policies):
        yield from _policy_files(text, opened)
    yield from opened
    # Covers the code behind each module:name, with whatever that imports.
    for module in list(sys.modules.values()):
        if isinstance(source := getattr(module, "__dict__", {}).get("__file__"), str):
            yield source


def _policy_files(text: str, opened: list[str]) -> list[Path]:
    """A policy that cannot be found has no files. Loading it will say what is wrong."""
    found: list[Path] = []
    with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
        if is_import(text):
            found += filter(None, [source_file(text)])
            with _watching(opened):
                imported(text, "policy")
        elif text not in BASELINES:
            for path in agent_files(text):
                found += (path, path.with_name(CHECKPOINT_FILE))
    return found


@contextlib.contextmanager
def _watching(opened: list[str]) -> Iterator[None]:
    """Add to `opened` the files that Python opens for reading within the block."""
    _add_audit_hook_once(_note_opened_file)
    _watchers.append(opened)
    try:
        yield
    finally:
        _watchers.pop()


def _note_opened_file(event: str, arguments: tuple[Any, ...]) -> None:
    if _watchers and event == "open" and not isinstance(arguments[0], int):
        path = str(Path(os.fsdecode(arguments[0])).absolute())
        # Bytecode stands for its source, which Python no longer opens once that exists.
        if path.endswith(".pyc") and "__pycache__" in path:
            with contextlib.suppress(ValueError):
                path = importlib.util.source_from_cache(path)
        if not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            _watchers[-1].append(path)
