"""A file being read: its format, its unpacked bytes, and messages that point into it."""

import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from rabs_gym.data import limits
from rabs_gym.data.formats import packing
from rabs_gym.data.formats.paths import SIDECARS, Paths, in_order, is_pattern, matching
from rabs_gym.data.formats.signatures import format_of
from rabs_gym.data.options import Option
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import reading
from rabs_gym.support.wording import counted

_READ_BYTES = 1 << 20


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else f"{shown[:57]}...")


def sample(texts: Sequence[str], most: int = 4) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", ..." if len(texts) > most else "")


@dataclass(frozen=True)
class Source:
    """An input file, or one member of a zip archive, with the options it is read by."""

    path: Path
    options: tuple[Option, ...]
    given: Mapping[str, Any]  # the value of each option
    member: str | None = None
    others: int = 0  # how many more files it stands for in a message

    def __str__(self) -> str:
        name = str(self.path) if self.member is None else f"{self.path} ({self.member})"
        return f"{name} and {counted(self.others, 'more file')}" if self.others else name

    def error(self, message: str, line: int | None = None) -> RabsError:
        return RabsError(f"{self}{'' if line is None else f', {self.place(line)}'}: {message}")

    def notice(self, message: str) -> None:
        notice(f"{self}: {message}")

    def place(self, line: int) -> str:
        return f"{'line' if self.format in ('text', 'xlsx') else 'row'} {line}"

    def option(self, keyword: str, value: object = None) -> str:
        """Spell an option for both kinds of user: in Python and on the command line."""
        flag = next(option.flag for option in self.options if option.keyword == keyword)
        if value is None:
            return f"{keyword} ({flag})"
        return f"{keyword}={value!r} ({flag}{'' if value is True else f' {value}'})"

    def refuse(self, keywords: Sequence[str], why: str) -> None:
        """Options that cannot apply must not pass for having had an effect."""
        for keyword in keywords:
            if self.given.get(keyword) is not None:
                raise self.error(f"{why}. Drop {self.option(keyword)}.")

    def choose(self, what: str, names: Sequence[str], likely: Sequence[str]) -> str:
        """The sheet, layer or array that was asked for, or else the only likely one."""
        if self.given["sheet"] is not None:
            return one_of(self.option("sheet"), self.given["sheet"], names)
        if len(likely) > 1:
            raise self.error(
                f"it has the {what} {sample(likely, 30)}. Choose one with {self.option('sheet')}."
            )
        if not likely:
            raise self.error(f"it has no {what} with data. Check that it is the right file.")
        return likely[0]

    def limit(self, count: int, most: int, what: str, fix: str | None = None) -> None:
        if count > most:
            fix = fix or "Cut the file down to the area and period you need"
            raise self.error(f"{count:,} {what} are past the limit of {most:,}. {fix}.")

    @cached_property
    def format(self) -> str:
        """One of the formats that some reader takes, or "zip". Any other is refused by name."""
        head = self.head()
        if head.startswith(packing.ZIP_MAGIC):
            return self._zip_format()
        name, advice = format_of(head, PurePosixPath(self.member or self.path.name).suffix.lower())
        if advice:
            raise self.error(f"this is {name}, and is not read. {advice}.")
        return name

    def _zip_format(self) -> str:
        with self.on_disk(limits.MAX_TABLE_BYTES) as path:
            if not zipfile.is_zipfile(path):
                raise self.error(
                    "this is not a readable xlsx workbook or zip archive. It may have been cut "
                    "short: save or download it again."
                )
            with self._unpacking(), zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        if "content.xml" in names and "mimetype" in names:
            raise self.error("this is an OpenDocument file, and is not read. Save it as xlsx.")
        if "[Content_Types].xml" in names:
            return "xlsx"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        if self._packed():
            raise self.error("this is packed twice, and is not read. Unpack it first.")
        return "zip"

    def head(self) -> bytes:
        with self._open() as file:
            return file.read(4096)

    def chunks(self, most: int) -> Iterator[bytes]:
        """The unpacked bytes, of which there may be this many."""
        self._limit_size(most)
        size = 0
        with self._open() as file:
            while chunk := file.read(_READ_BYTES):
                size += len(chunk)
                self.limit(size, most, "bytes once unpacked")
                yield chunk

    @contextmanager
    def on_disk(self, most: int, ending: str = "") -> Iterator[Path]:
        """An unpacked file, for the libraries that jump about in one or go by its `ending`."""
        if not self._packed() and self.path.name.lower().endswith(ending):
            self._limit_size(most)
            yield self.path
            return
        with TemporaryDirectory() as folder:
            parts = {str(part.member)[-4:].lower(): part for part in self._sidecars()}
            for suffix, part in (parts | {ending: self}).items():
                with self._unpacking(), Path(folder, f"unpacked{suffix}").open("wb") as file:
                    file.writelines(part.chunks(most))
            yield Path(folder, f"unpacked{ending}")

    def _sidecars(self) -> list["Source"]:
        if self.member is None or not self.member.lower().endswith(".shp"):
            return []
        wanted = [self.member[:-4].lower() + ending for ending in SIDECARS]
        with self._unpacking(), zipfile.ZipFile(self.path) as archive:
            return [replace(self, member=n) for n in archive.namelist() if n.lower() in wanted]

    def _packed(self) -> bool:
        with reading(self.path, "data"):
            return self.member is not None or packing.unpacker(self.path) is not None

    def _limit_size(self, most: int) -> None:
        with self._unpacking():
            if self.member is not None:
                with zipfile.ZipFile(self.path) as archive:
                    self.limit(archive.getinfo(self.member).file_size, most, "bytes once unpacked")
                return
            size, opens = self.path.stat().st_size, packing.unpacker(self.path)
            self.limit(size, most, "bytes")
            # Twice the limit, since it is an estimate. The bytes are counted as they come, too.
            if opens and (size := packing.likely_size(self.path, opens)) > 2 * most:
                self.limit(size, most, "bytes, as estimated once unpacked,")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with reading(self.path, "data"):
            opens = packing.unpacker(self.path) or open
        with self._unpacking(), ExitStack() as stack:
            if self.member is None:
                yield stack.enter_context(opens(self.path, "rb"))
                return
            archive = stack.enter_context(zipfile.ZipFile(self.path))
            if archive.getinfo(self.member).flag_bits & 1:
                raise self.error("it is protected by a password. Unpack it first.")
            yield stack.enter_context(archive.open(self.member))

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except packing.DAMAGE as error:
            raise self.error(
                f"it cannot be read or unpacked ({error}). Download or pack it again."
            ) from error


def find_sources(
    paths: Paths, options: tuple[Option, ...], given: Mapping[str, Any]
) -> list[Source]:
    """Check the options, and list the files behind names, patterns and zip archives."""
    for option in options:
        option.check(given[option.keyword])
    sources = []
    for path in matching(paths):
        source = Source(path, options, given)
        with reading(path, "data"):
            if is_pattern(str(path)) and not path.exists():
                raise source.error("no file matches. Check the folder and the pattern.")
            path.stat()
        if not path.is_file():
            raise source.error("this is a folder or a pipe. Give the name of a file.")
        sources += _members(source) if source.format == "zip" else [source]
    return sources


def _members(archive: Source) -> list[Source]:
    with zipfile.ZipFile(archive.path) as file:
        names = sorted(packing.data_members(file), key=in_order)
        unpacked = sum(file.getinfo(name).file_size for name in names)
    archive.limit(len(names), limits.MAX_FILES, "files")
    archive.limit(unpacked, limits.MAX_TABLE_BYTES, "bytes once unpacked")
    if not names:
        raise archive.error("the archive holds no data file. Check that it is the right one.")
    if archive.given["sheet"] in names:
        names = [archive.given["sheet"]]
        archive = replace(archive, given={**archive.given, "sheet": None})
    return [replace(archive, member=name) for name in names]
