"""Packed files: gzip, bzip2 and xz, which are read as streams, and zip archives."""

import bz2
import contextlib
import gzip
import io
import lzma
import mmap
import re
import weakref
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
Unpacker = Callable[[IO[bytes]], Any]  # wraps a packed file in an unpacked one
_NewDecompressor = Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
_TRIAL_BYTES = 16 << 20
_READ_BYTES = 1 << 16
ZIP_MAGIC = b"PK\x03\x04"
_UTF8_FLAG = 0x800
# For each of a file's two headers: where its flags, the length of its name and the name begin.
_HEADERS = {ZIP_MAGIC: (6, 26, 30), b"PK\x01\x02": (8, 28, 46)}
# What archivers write names in, when it is not UTF-8. An archive does not say which.
_NAME_PAGES = (
    *("cp437", "cp850", "cp1252", "cp932", "cp866", "cp1251", "cp852", "cp1250"),
    *("gb18030", "cp949", "cp950"),
)


class _Streams(io.RawIOBase):
    """Every stream of a bzip2 or xz file in turn, with any padding between them passed over.

    `bz2.open` and `lzma.open` take a later stream that they cannot read for the end of the file,
    which would lose its rows without a word.
    """

    def __init__(self, decompressor: _NewDecompressor, packed: IO[bytes]) -> None:
        self._new, self._packed, self._stream = decompressor, packed, decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        unpacked = b""
        while not unpacked:
            data = b""
            if self._stream.eof:
                data = self._stream.unused_data
                while not (data := data.lstrip(b"\0\r\n")):
                    if not (data := self._packed.read(_READ_BYTES)):
                        return 0
                self._stream = self._new()
            elif self._stream.needs_input and not (data := self._packed.read(_READ_BYTES)):
                raise EOFError("it ends in the middle of a stream")
            unpacked = self._stream.decompress(data, len(buffer))
        buffer[: len(unpacked)] = unpacked
        return len(unpacked)


def _streams(decompressor: _NewDecompressor, packed: IO[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Streams(decompressor, packed))


def unpacker(path: Path) -> Unpacker | None:
    """What unpacks this file if it is compressed. Its first bytes say so, whatever its name."""
    with path.open("rb") as file:
        head = file.read(10)
    if head.startswith(b"\xfd7zXZ\x00"):
        return partial(_streams, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", head):  # The second begins an empty stream.
        return partial(_streams, bz2.BZ2Decompressor)
    return gzip.open if head.startswith(b"\x1f\x8b") else None


class _SmallReads(io.FileIO):
    """A file that is read a thousandth at a time, so that its position shows how much was used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._most = path.stat().st_size // 1000 + 16

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size, self._most) if size and size > 0 else size)


def likely_size(path: Path, unpack: Unpacker) -> int:
    """The unpacked size, if the rest packs like the beginning. No header states it reliably."""
    with _SmallReads(path) as packed, unpack(packed) as file:
        return len(file.read(_TRIAL_BYTES)) * path.stat().st_size // packed.tell()


class Archive(zipfile.ZipFile):
    """An open archive, shared by all its files, since opening it takes time for each of them."""

    def __init__(self, path: Path) -> None:
        try:
            super().__init__(path)
        except UnicodeDecodeError:
            super().__init__(_without_false_flags(path))  # type: ignore[call-overload]
        if self.fp:  # Else the collector may find the file before the archive, and warn of it.
            weakref.finalize(self, self.fp.close)
        self.files: dict[str, zipfile.ZipInfo] = {}
        self.repeated: set[str] = set()  # names that several files have
        for info in self.infolist():
            name = _spellings(info, ("utf-8",))[0].replace("\\", "/")
            if not name.endswith("/") and self.files.setdefault(name, info) is not info:
                self.repeated.add(name)
        # zipfile would list the last archive alone.
        if (start := min((info.header_offset for info in self.infolist()), default=0)) > 0:
            with path.open("rb") as file:
                file.seek(max(start - 1024, 0))
                if b"PK\x05\x06" in file.read(min(start, 1024)):
                    raise zipfile.BadZipFile("it is several archives, joined end to end")

    def find(self, wanted: str) -> str | None:
        """The file with this name in any code page. Its folder may be left out."""
        spelled = {name: _spellings(info, _NAME_PAGES) for name, info in self.files.items()}
        whole = [name for name in spelled if wanted in (name, *spelled[name])]
        found = whole or [
            name
            for name in spelled
            if any(each.endswith(f"/{wanted}") for each in (name, *spelled[name]))
        ]
        return found[0] if len(found) == 1 else None


def _spellings(info: zipfile.ZipInfo, encodings: tuple[str, ...]) -> list[str]:
    """A file's name in each of these encodings that fits it, and last as `zipfile` reads it."""
    names = []
    for encoding in () if info.flag_bits & _UTF8_FLAG or info.filename.isascii() else encodings:
        with contextlib.suppress(UnicodeError):
            names.append(info.orig_filename.encode("cp437").decode(encoding))
    return [*names, info.filename]


class _Mapped(mmap.mmap):
    def seekable(self) -> bool:  # type: ignore[override, unused-ignore]
        return True


def _without_false_flags(path: Path) -> _Mapped:
    """A copy in memory in which no name is marked as UTF-8 unless it is, as `zipfile` requires."""
    with path.open("rb") as file:
        data = _Mapped(file.fileno(), 0, access=mmap.ACCESS_COPY)
    for header in re.finditer(b"|".join(_HEADERS), data):
        flags, length, name = (header.start() + at for at in _HEADERS[header[0]])
        try:
            data[name : name + int.from_bytes(data[length : length + 2], "little")].decode()
        except UnicodeDecodeError:
            data[flags + 1] &= ~(_UTF8_FLAG >> 8)
    return data
