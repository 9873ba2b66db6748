"""Zip archives: opening one, and the names of its files."""

import contextlib
import mmap
import re
import zipfile
from pathlib import Path

ZIP_MAGIC = b"PK\x03\x04"
_UTF8_FLAG = 0x800
# For each of a file's two headers: where its flags, the length of its name and the name begin.
_HEADERS = {ZIP_MAGIC: (6, 26, 30), b"PK\x01\x02": (8, 28, 46)}
# What archivers write names in, when it is not UTF-8. An archive does not say which.
_NAME_PAGES = (
    *("cp437", "cp850", "cp1252", "cp932", "cp866", "cp1251", "cp852", "cp1250"),
    *("gb18030", "cp949", "cp950"),
)


class Archive(zipfile.ZipFile):
    """An open archive, shared by all its files, since opening it takes time for each of them."""

    def __init__(self, path: Path) -> None:
        try:
            super().__init__(path)
        except UnicodeDecodeError:
            super().__init__(_without_false_flags(path))  # type: ignore[call-overload]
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
