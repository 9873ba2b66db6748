"""Files compressed with gzip, bzip2 or xz, read as streams."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
Unpacker = Callable[[IO[bytes]], Any]  # wraps a packed file in an unpacked one
_TRIAL_BYTES = 16 << 20
_PACKED_BYTES_AT_ONCE = 1 << 16


class _Streams(io.RawIOBase):
    """Every stream of a bzip2 or xz file in turn, with any padding between them passed over.

    `bz2.open` and `lzma.open` take a later stream that they cannot read for the end of the file,
    which would lose its rows without a word.
    """

    def __init__(self, decompressor: Callable[[], Any], packed: IO[bytes]) -> None:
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
                    if not (data := self._packed.read(_PACKED_BYTES_AT_ONCE)):
                        return 0
                self._stream = self._new()
            elif self._stream.needs_input and not (
                data := self._packed.read(_PACKED_BYTES_AT_ONCE)
            ):
                raise EOFError("it ends in the middle of a stream")
            unpacked = self._stream.decompress(data, len(buffer))
        buffer[: len(unpacked)] = unpacked
        return len(unpacked)


def _streams(decompressor: Callable[[], Any], packed: IO[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Streams(decompressor, packed))


_UNPACKERS: dict[bytes, Unpacker] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": partial(_streams, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)),
    **{
        b"BZh%d%s" % (level, block): partial(_streams, bz2.BZ2Decompressor)
        for level in range(1, 10)
        for block in (b"1AY&SY", b"\x17rE8P\x90")  # The second begins an empty stream.
    },
}


def unpacker(path: Path) -> Unpacker | None:
    """What unpacks this file if it is compressed. Its first bytes say so, whatever its name."""
    with path.open("rb") as file:
        head = file.read(10)
    return next((opens for magic, opens in _UNPACKERS.items() if head.startswith(magic)), None)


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
