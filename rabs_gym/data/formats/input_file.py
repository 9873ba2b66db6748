"""A file being read: its format, its unpacked bytes, and messages that point into it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from shlex import quote
from tempfile import TemporaryDirectory
from typing import IO, Any
from zipfile import is_zipfile

from rabs_gym.data import limits
from rabs_gym.data.formats import packing
from rabs_gym.data.formats.packing import ZIP_MAGIC, Archive
from rabs_gym.data.options import Option
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import reading
from rabs_gym.support.wording import counted, sample

_READ_BYTES = 1 << 20
_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may begin with a block that its writer fills as it likes, of one of these sizes.
_USER_BLOCK_BYTES = [512 << doublings for doublings in range(8)]
_SIGNATURE_BYTES = _USER_BLOCK_BYTES[-1] + len(_HDF5)
_READ = {
    b"PAR1": "Parquet",
    b"\x93NUMPY": "npy",
    _HDF5: "HDF5",
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3\x00": "GeoPackage",
}
_UNPACK = "Unpack it first"
_AS_TABLE = "Save it as CSV or Parquet"
_AS_MAP = "Convert it to GeoJSON or GeoPackage"
NETCDF = ("a NetCDF file", _AS_TABLE)
# Patterns for the first bytes, each with the format's name and what to do about it.
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls or a password-protected workbook", "Save it as xlsx"),
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", _AS_TABLE),
    rb"\x28\xb5\x2f\xfd": ("zstd-compressed", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar(\x00|  \x00)": ("a tar archive", _UNPACK),
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY&SY": ("packed twice", _UNPACK),
    rb"%PDF-": ("a PDF", "Look for the same data as CSV"),
    rb"ARROW1\x00|FEA1": ("an Arrow or Feather file", _AS_TABLE),
    rb"CDF[\x01\x02\x05]": NETCDF,
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _AS_TABLE),
    rb"RD[XA]\d\n|X\n\x00\x00\x00": ("an R data file", _AS_TABLE),
    rb".{6}OSMHeader": ("an OpenStreetMap PBF file", _AS_MAP),
    rb"fgb\x03": ("a FlatGeobuf file", _AS_MAP),
    rb"II\*\x00|MM\x00\*|\x89PNG|\xff\xd8\xff": ("an image", "Give a table or a map of points"),
}
_XML_NOT_READ = {
    b"osm": ("OpenStreetMap XML", "Ask Overpass for [out:json], or convert it to GeoJSON"),
    b"gpx": ("a GPX file", _AS_MAP),
    b"featurecollection": ("a GML file", _AS_MAP),
    b"html": ("a web page", "Download the file that it links to"),
}
_XML_ROOT = re.compile(
    rb"(?:<\?.*?\?>|<!--.*?-->|<!doctype[^>[]*(?:\[.*?\]\s*)?>|\s)*+<(?:\w+:)?(\w+)", re.DOTALL
)


@dataclass(frozen=True)
class Source:
    """An input file, or one member of a zip archive, with the options it is read by."""

    path: Path
    options: tuple[Option, ...]
    given: Mapping[str, Any]  # the value of each option
    member: str | None = None
    others: int = 0  # how many more files it stands for in a message
    archive: Archive | None = field(default=None, compare=False)  # that holds the member
    folder: Path | None = None  # that was given, if this is one of its parts
    is_part: bool = False  # whether it is read together with other files

    def __str__(self) -> str:
        name = str(self.path) if self.member is None else f"{self.path} ({self.member})"
        return f"{name} and {counted(self.others, 'more file')}" if self.others else name

    @property
    def lists_sites(self) -> bool:
        """Whether it is being read as a site list, and not as traffic."""
        return "id_column" in self.given

    @property
    def given_columns(self) -> list[str]:
        return [str(at) for name, at in self.given.items() if name.endswith("_column") and at]

    def error(self, message: str, line: int | None = None) -> RabsError:
        return RabsError(f"{self}{'' if line is None else f', {self.place(line)}'}: {message}")

    def notice(self, message: str) -> None:
        notice(f"{self}: {message}")

    def notice_choice(self, keyword: str, what: str, taken: list[str], rivals: list[str]) -> None:
        """Say which columns were taken, if others could have been and the option is not set."""
        if rivals and self.given[keyword] is None:
            choice = f"took the {what} from {sample(taken)}, not from {sample(rivals)}"
            self.notice(f"{choice}. Set {self.option(keyword)} to choose.")

    @contextmanager
    def parsing(self, *damage: type[Exception]) -> Iterator[None]:
        """Turn the errors that a library raises for a damaged file into a refusal."""
        try:
            yield
        except RabsError:
            raise
        except damage as error:
            kind = "xlsx workbook" if self.format == "xlsx" else f"{self.format} file"
            raise self.error(f"this is not a readable {kind} ({error}). Save it again.") from error

    def place(self, line: int) -> str:
        return f"{'line' if self.format in ('text', 'xlsx') else 'row'} {line}"

    def option(self, keyword: str, value: object = None) -> str:
        """Spell an option for both kinds of user: in Python and on the command line."""
        flag = next(option.flag for option in self.options if option.keyword == keyword)
        if value is None:
            return f"{keyword} ({flag})"
        typed = ",".join(map(str, value)) if isinstance(value, list) else quote(str(value))
        return f"{keyword}={value!r} ({flag}{'' if value is True else f' {typed}'})"

    def refuse(self, keywords: Sequence[str], why: str) -> None:
        """Options that cannot apply must not pass for having had an effect."""
        for keyword in keywords:
            if self.given.get(keyword) is not None and self.given[keyword] is not False:
                raise self.error(f"{why}. Drop {self.option(keyword)}.")

    def choose(self, what: str, names: Sequence[str], likely: Sequence[str]) -> str:
        """The sheet, layer or array that was asked for, or else the only likely one."""
        if self.given["sheet"] is not None:
            return one_of(self.option("sheet"), self.given["sheet"], names)
        if len(likely) > 1:
            within = f", as in {f'{self.member}/{likely[0]}'!r}" if self.member else ""
            raise self.error(
                f"it has the {what} {sample(likely, 30)}. Choose one with "
                f"{self.option('sheet')}{within}."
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
        head = self.head(_SIGNATURE_BYTES)
        if head.startswith(ZIP_MAGIC):
            return self._zip_format()
        name, advice = _format_of(head, PurePosixPath(self.member or self.path.name).suffix.lower())
        if advice:
            raise self.error(f"this is {name}, and is not read. {advice}.")
        return name

    def _zip_format(self) -> str:
        with self.on_disk(limits.MAX_TABLE_BYTES) as path:
            if not is_zipfile(path):
                raise self.error(
                    "this is not a readable xlsx workbook or zip archive. It may have been cut "
                    "short: save or download it again."
                )
            with self._unpacking(), Archive(path) as archive:
                names = list(archive.files)
        if "content.xml" in names and "mimetype" in names:
            raise self.error("this is an OpenDocument file, and is not read. Save it as xlsx.")
        if "[Content_Types].xml" in names:
            return "xlsx"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        if self._packed():
            raise self.error("this is packed twice, and is not read. Unpack it first.")
        return "zip"

    def head(self, size: int = 4096) -> bytes:
        with self._open() as file:
            return file.read(size)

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
    def on_disk(self, most: int) -> Iterator[Path]:
        """An unpacked file, for the libraries that jump about in one."""
        if not self._packed():
            self._limit_size(most)
            yield self.path
            return
        with TemporaryDirectory() as folder:
            yield self.copy(Path(folder, "unpacked"), most)

    def copy(self, path: Path, most: int) -> Path:
        """Write the unpacked bytes, of which there may be this many, to a path."""
        with self._unpacking(), path.open("wb") as file:
            file.writelines(self.chunks(most))
        return path

    def _packed(self) -> bool:
        with reading(self.path, "data"):
            return self.member is not None or packing.unpacker(self.path) is not None

    def _limit_size(self, most: int) -> None:
        with self._unpacking():
            if self.archive and self.member:
                self.limit(self.archive.files[self.member].file_size, most, "bytes once unpacked")
                return
            size, opens = self.path.stat().st_size, packing.unpacker(self.path)
            self.limit(size, most, "bytes")
            # Twice the limit, since it is an estimate. The bytes are counted as they come, too.
            if opens and (size := packing.likely_size(self.path, opens)) > 2 * most:
                self.limit(size, most, "bytes, as estimated once unpacked,")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with reading(self.path, "data"):
            unpack = packing.unpacker(self.path)
        with self._unpacking(), ExitStack() as stack:
            if self.archive and self.member:
                if self.archive.files[self.member].flag_bits & 1:
                    raise self.error("it is protected by a password. Unpack it first.")
                yield stack.enter_context(self.archive.open(self.archive.files[self.member]))
            else:
                file = stack.enter_context(self.path.open("rb"))
                yield stack.enter_context(unpack(file)) if unpack else file

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (*packing.DAMAGE, UnicodeDecodeError) as error:
            raise self.error(
                f"it cannot be read or unpacked ({error}). Download or pack it again."
            ) from error


def _format_of(head: bytes, suffix: str) -> tuple[str, str | None]:
    """A format's name and, if it is not read, what to do instead."""
    for magic, name in _READ.items():
        if head.startswith(magic):
            plain_database = name == "GeoPackage" and head[68:70] != b"GP"
            return ("an SQLite database", _AS_TABLE) if plain_database else (name, None)
    for pattern, refusal in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            return refusal
    if any(head.startswith(_HDF5, size) for size in _USER_BLOCK_BYTES):
        return "HDF5", None
    if suffix in (".dbf", ".shx", ".prj"):
        return "one part of a shapefile", "Give the .shp file"
    # Dropping these bytes makes the tests hold in every Unicode encoding, marked or not.
    text = head[:4096].translate(None, b"\x00\xef\xbb\xbf\xfe\xff").strip().lower()
    root = _XML_ROOT.match(text)
    if root and root[1] == b"kml":
        return "KML", None
    # Some writers leave out the <kml> element, and some put a long comment above it.
    like_kml = b"placemark" in text or b"/kml" in text or suffix == ".kml"
    if like_kml and text.startswith(b"<") and (not root or root[1] not in _XML_NOT_READ):
        return "KML", None
    if root and (root[1] in _XML_NOT_READ or text.startswith(b"<?xml")):
        return _XML_NOT_READ.get(root[1], ("XML", "Convert it to CSV, GeoJSON or KML"))
    if re.match(rb'\{\s*"|\[\s*\{', text) or suffix in (".geojson", ".json"):
        return "JSON", None
    return "text", None
