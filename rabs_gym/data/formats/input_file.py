"""A file being read: its size, its encoding, and messages that point into it."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from rabs_gym.data.options import Option
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.files import PathLike, expanded, reading

_CHUNK_BYTES = 1 << 20
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What spreadsheets write by default around the world. The first wins a tie.
_CODE_PAGES = ["cp1252", "cp932", "cp1251", "cp1250", "gb18030", "cp949", "cp950", "cp1253"]
_OTHER_FORMATS = {
    b"\x1f\x8b": "gzip-compressed. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as xlsx or CSV",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\x93NUMPY": "a NumPy file. Save it as CSV, or pass the array to Sites or Trace",
    b"\x00\x00\x27\x0a": "a shapefile. Convert it to GeoJSON",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else f"{shown[:57]}...")


def sample(texts: Sequence[str], most: int = 4) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", ..." if len(texts) > most else "")


@dataclass(frozen=True)
class Source:
    """An input file, with the options of the reader that opened it."""

    path: Path
    options: tuple[Option, ...]
    encoding: str | None = None

    @classmethod
    def at(cls, path: PathLike, options: tuple[Option, ...], encoding: str | None) -> "Source":
        if not isinstance(path, str | os.PathLike):
            raise RabsError(f"Expected the path of a file, not {quoted(path)}.")
        source = cls(expanded(path), options, encoding)
        with reading(path, "data"):
            source.path.stat()
        if not source.path.is_file():
            raise source.error("this is a folder or a pipe. Give the name of a file.")
        head = source.head()
        for magic, advice in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise source.error(f"this is {advice}.")
        return source

    def error(self, message: str, line: int | None = None) -> RabsError:
        return RabsError(f"{self.path}{'' if line is None else f', line {line}'}: {message}")

    def notice(self, message: str) -> None:
        notice(f"{self.path}: {message}")

    def option(self, keyword: str, value: object = None) -> str:
        """Spell an option for both kinds of user: in Python and on the command line."""
        flag = next(option.flag for option in self.options if option.keyword == keyword)
        if value is None:
            return f"{keyword} ({flag})"
        return f"{keyword}={value!r} ({flag}{'' if value is True else f' {value}'})"

    def limit(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise self.error(
                f"{count:,} {what} are past the limit of {most:,}. Cut the file down to the "
                "area and period you need."
            )

    def limit_size(self, most: int) -> None:
        self.limit(self.path.stat().st_size, most, "bytes")

    def head(self) -> bytes:
        with reading(self.path, "data"), self.path.open("rb") as file:
            return file.read(4096)

    def is_zip(self) -> bool:
        return self.head().startswith(b"PK\x03\x04")

    def is_json(self) -> bool:
        # Dropping these bytes makes the test hold in every Unicode encoding, marked or not.
        start = self.head().translate(None, b"\x00\xef\xbb\xbf\xfe\xff \t\r\n")
        return start.startswith((b'{"', b"[{")) or self.path.suffix.lower() in (".geojson", ".json")

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        """Open the file as text, past any byte-order mark, with every line end as a newline."""
        encoding = self._encoding()
        try:
            with self.path.open(encoding=encoding) as file:
                if file.read(1) != "\ufeff":
                    file.seek(0)
                yield file
        except (UnicodeError, OSError) as error:
            raise self.error(
                f"it cannot be read as {encoding} text ({error}). Save it as UTF-8, or set "
                f"{self.option('encoding')}."
            ) from error

    def _encoding(self) -> str:
        head = self.head()
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError) as error:
                raise RabsError(
                    f"{self.option('encoding')} must be a text encoding like utf-8 or cp1252, "
                    f"not {self.encoding!r}."
                ) from error
            return self.encoding
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        # Digits and separators leave every other byte of unmarked UTF-16 empty.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        if even or odd:
            raise self.error("this is not a text file. Save it as CSV, xlsx or GeoJSON.")
        line = 1
        for chunk in self._chunks():
            try:
                chunk.decode("utf-8")
            except UnicodeDecodeError as error:
                self._refuse_damaged_utf8(chunk, line + chunk.count(b"\n", 0, error.start))
                return self._guess_code_page(chunk)
            line += chunk.count(b"\n")
        return "utf-8"

    def count_lines(self) -> int:
        return sum(chunk.count(b"\n") for chunk in self._chunks())

    def _chunks(self) -> Iterator[bytes]:
        with reading(self.path, "data"), self.path.open("rb") as file:
            # Ending each chunk at a line end keeps its characters whole.
            while chunk := file.read(_CHUNK_BYTES) + file.readline():
                yield chunk

    def _refuse_damaged_utf8(self, chunk: bytes, line: int) -> None:
        """Text in a code page is seldom valid UTF-8 by chance, so this must be a mixture."""
        text = chunk.decode("utf-8", "replace")
        broken = text.count("\ufffd")
        intact = len(text) - len(text.encode("ascii", "ignore")) - broken
        if intact > 2 * broken:
            raise self.error(
                "the file is UTF-8, but this line has a byte that is not. Retype the line, or set "
                f"{self.option('encoding')}.",
                line,
            )

    def _guess_code_page(self, chunk: bytes) -> str:
        from charset_normalizer import from_bytes

        lines = [line for line in chunk.splitlines() if not line.isascii()][:200]
        matches = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES, threshold=1.0)
        ranked = [
            (round(match.chaos, 1), -round(match.coherence, 1), _CODE_PAGES.index(page))
            for match in matches
            for page in match.could_be_from_charset
        ]
        if not ranked:
            raise self.error(f"its encoding is unknown. Set {self.option('encoding')}.")
        page = _CODE_PAGES[min(ranked)[-1]]
        self.notice(
            f"not UTF-8, so read as {page}, which gives {quoted(lines[0].decode(page))}. If that "
            f"looks wrong, set {self.option('encoding')}."
        )
        return page
