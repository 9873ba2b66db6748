"""Atomic writes, and the versioned, pickle-free container of everything we save."""

import csv
import io
import json
import os
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from rabs_gym.support.errors import RabsError

PathLike = str | os.PathLike[str]
_HEADER = "header"
_FIX = "Give another file, or save it again."
_SIGNS_OF_DAMAGE = (
    *(ValueError, TypeError, LookupError, AttributeError, EOFError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)


def expanded(path: PathLike) -> Path:
    """With `~` as the home folder. `Path.expanduser` would raise on a name like `~plan.json`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes.

    The scratch path keeps the suffix, since some writers choose their format by it.
    """
    target = writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def writable(path: PathLike) -> Path:
    """Make the folder for an output file. Call it before long work, to fail early."""
    target = expanded(path)
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "a device or a pipe"
            raise RabsError(f"Cannot write {target}: it is {kind}. Give a file name.")
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _cannot_write(target, error) from error
    if not os.access(target.parent, os.W_OK):
        raise _cannot_write(target, PermissionError("the folder is read-only"))
    return target


def _cannot_write(target: Path, error: OSError) -> RabsError:
    return RabsError(f"Cannot write {target}: {error.strerror or error}. Choose another place.")


def cache_folder() -> Path:
    """Where work that can be redone is kept."""
    return expanded(os.environ.get("RABS_CACHE_DIR") or platformdirs.user_cache_dir("rabs-gym"))


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]], encoding: str = "utf-8"
) -> None:
    """Write a table in which no text can run as a spreadsheet formula."""
    with atomic(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if formula else cell


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The two keys by which a saved file says what it is."""
    return {"format": f"rabs-gym/{kind}", "format_version": version}


def check_stamp(path: PathLike, header: Any, kind: str, version: int, fix: str = _FIX) -> None:
    """Refuse a file of another kind, or one written by a newer release."""
    found = header.get("format") if isinstance(header, dict) else None
    if found != f"rabs-gym/{kind}":
        holds = f" Its format is {found!r}." if found else ""
        raise RabsError(f"{path} is not a rabs-gym {kind} file.{holds} {fix}")
    written = header.get("format_version")
    if not isinstance(written, int) or written < 1:
        raise RabsError(f"{path} is damaged: its format_version is {written!r}. {fix}")
    if written > version:
        raise RabsError(
            f"{path} has {kind} format version {written!r}, and this release reads up to "
            f"version {version}. Upgrade rabs-gym."
        )


@contextmanager
def reading(path: PathLike, kind: str, fix: str = _FIX) -> Iterator[None]:
    """Turn whatever a missing or damaged file raises into one clear error."""
    try:
        yield
    except RabsError:
        raise
    except OSError as error:
        raise RabsError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _SIGNS_OF_DAMAGE as error:
        raise RabsError(
            f"{path} is damaged or is not a rabs-gym {kind} file "
            f"({type(error).__name__}: {error}). {fix}"
        ) from error


def save_arrays(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write plain arrays and a JSON header as one .npz file."""
    text = json.dumps(stamp(kind, version) | dict(header))
    contents: dict[str, Any] = {_HEADER: np.array(text), **arrays}
    packed = io.BytesIO()  # On a full disk, older NumPy leaves a zip that complains later.
    np.savez_compressed(packed, **contents)
    with atomic(path) as scratch:
        scratch.write_bytes(packed.getbuffer())


def load_arrays(
    path: PathLike, kind: str, version: int, fix: str = _FIX
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read what `save_arrays` wrote. Pickled entries are refused, never run."""
    with reading(path, kind, fix), expanded(path).open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise RabsError(f"{path} is not a rabs-gym {kind} file, or it was cut short. {fix}")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive[_HEADER])) if _HEADER in archive else None
            check_stamp(path, header, kind, version, fix)
            return dict(header or {}), {key: archive[key] for key in archive if key != _HEADER}


def save_json(path: PathLike, kind: str, version: int, contents: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(stamp(kind, version) | dict(contents), allow_nan=False) + "\n")


def load_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read what `save_json` wrote, without its stamp."""
    with reading(path, kind):
        contents = json.loads(expanded(path).read_bytes())
    check_stamp(path, contents, kind, version)
    return {key: value for key, value in contents.items() if key not in stamp(kind, version)}


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")
