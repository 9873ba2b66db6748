"""Compressed files and zip archives, read as streams."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
ZIP_MAGIC = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_TRIAL_BYTES = 16 << 20
_MAPS = (".shp", ".gpkg", ".kml")
_NOTES = ("readme", "license", "licence", "copying", "metadata", "terms")
_NOT_DATA = (".pdf", ".md", ".html", ".htm", ".xml", ".doc", ".docx", ".png", ".jpg", ".rtf")


def unpacker(path: Path) -> Callable[..., Any] | None:
    """What opens this file if it is compressed. Its first bytes say so, whatever its name."""
    with path.open("rb") as file:
        head = file.read(10)
    return next((opens for magic, opens in _UNPACKERS.items() if head.startswith(magic)), None)


class _Sips(io.FileIO):
    """Gives out a thousandth of itself at a time, so that its position shows how much was used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._most = path.stat().st_size // 1000 + 16

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size, self._most) if size and size > 0 else size)


def likely_size(path: Path, opens: Callable[..., Any]) -> int:
    """The unpacked size, if the rest packs like the beginning. No header states it reliably."""
    with _Sips(path) as packed, opens(packed) as file:
        return len(file.read(_TRIAL_BYTES)) * path.stat().st_size // packed.tell()


def data_members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive that hold data, without notes or the side files of a map."""
    paths = [
        (name, PurePosixPath(name.lower()))
        for name in archive.namelist()
        if not name.endswith("/") and "__MACOSX" not in name
    ]
    shown = [(name, path) for name, path in paths if not path.name.startswith(".")]
    return [name for name, path in shown if path.suffix in _MAPS] or [
        name
        for name, path in shown
        if path.suffix not in _NOT_DATA and not path.name.startswith(_NOTES)
    ]
