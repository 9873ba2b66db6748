"""Keeps a folder of the cache within its size, dropping what was used longest ago."""

import contextlib
import os
import shutil
from pathlib import Path

MOST_BYTES = 128_000_000


def used(entry: Path) -> Path:
    """Mark a file or folder as just used."""
    with contextlib.suppress(OSError):
        os.utime(entry)
    return entry


def trim(folder: Path) -> None:
    """Each file or folder in it is kept or dropped whole. Other processes may be at it too."""
    entries = []
    for entry in folder.glob("[!.]*"):  # Names with a dot are still being written.
        with contextlib.suppress(OSError):
            size = sum(each.stat().st_size for each in (entry, *entry.glob("*")))
            entries.append((entry.stat().st_mtime_ns, size, entry))
    room = MOST_BYTES
    for _, size, entry in sorted(entries, reverse=True):
        if size <= room:
            room -= size
        else:
            with contextlib.suppress(OSError):
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
