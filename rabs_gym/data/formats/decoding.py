"""Text in any encoding and with any line ends, as UTF-8 in chunks of whole lines."""

import codecs
from collections.abc import Generator, Iterator

from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import quoted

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


def utf8_chunks(source: Source, most_bytes: int, most_in_a_line: int) -> Generator[bytes]:
    """The file past any byte-order mark, with a plain newline at the end of every line."""
    encoding = _declared(source)
    raw = source.chunks(most_bytes)
    try:
        if encoding is not None:
            raw = (text.encode() for text in codecs.iterdecode(raw, encoding))
        chunks = _whole_lines(source, raw, most_in_a_line)
        chunks = chunks if encoding else _undeclared(source, chunks)
        if first := next(chunks, None):
            yield first.removeprefix(codecs.BOM_UTF8)
        yield from chunks
    except UnicodeError as error:
        raise source.error(
            f"it cannot be read as {encoding or 'one kind of'} text ({error}). Save it as UTF-8, "
            f"or set {source.option('encoding')}."
        ) from error


def _whole_lines(source: Source, raw: Iterator[bytes], most: int) -> Iterator[bytes]:
    rest: list[bytes] = []
    for chunk in raw:
        # A carriage return at the very end may be half of a line end.
        end = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
        if end:
            yield _newlines(b"".join([*rest, chunk[:end]]))
            rest = []
        rest.append(chunk[end:])
        source.limit(sum(map(len, rest)), most, "bytes in one line")
    if any(rest):
        yield _newlines(b"".join([*rest, b"\n"]))


def _newlines(chunk: bytes) -> bytes:
    return chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def _declared(source: Source) -> str | None:
    """The encoding that the user or the first bytes state."""
    if (given := source.given["encoding"]) is not None:
        try:
            "a".encode(given)
        except (LookupError, ValueError) as error:
            raise RabsError(
                f"{source.option('encoding')} must be a text encoding like utf-8 or cp1252, "
                f"not {given!r}."
            ) from error
        return given
    head = source.head()
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of unmarked UTF-16 empty.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise source.error(
            "this is not a text file, nor another format that is read. Save it as CSV, xlsx or "
            "GeoJSON."
        )
    return None


def _undeclared(source: Source, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """ASCII is the same in UTF-8 and every code page, so the choice waits for another byte."""
    encoding, size = None, 0
    for chunk in chunks:
        size += len(chunk)
        if chunk.isascii():
            yield chunk
            continue
        try:
            text = chunk.decode(encoding or "utf-8")
            encoding = encoding or "utf-8"
        except UnicodeDecodeError as error:
            if encoding not in (None, "utf-8"):
                raise
            if encoding or mostly_utf8(chunk):
                raise source.error(
                    "the file is UTF-8, but this line has a byte that is not. Retype the line, "
                    f"or set {source.option('encoding')}.",
                    _line_at(source, size - len(chunk) + error.start),
                ) from error
            encoding = _guess_code_page(source, chunk)
            text = chunk.decode(encoding)
        yield text.encode()


def _line_at(source: Source, position: int) -> int:
    line, anything = 1, 1 << 62
    for chunk in _whole_lines(source, source.chunks(anything), anything):
        line += chunk.count(b"\n", 0, position)
        position -= len(chunk)
        if position <= 0:
            break
    return line


def mostly_utf8(chunk: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance, so this would be a mixture."""
    text = chunk.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken


def _guess_code_page(source: Source, chunk: bytes) -> str:
    if (page := likely_code_page(chunk)) is None:
        raise source.error(f"its encoding is unknown. Set {source.option('encoding')}.")
    line = next(line for line in chunk.splitlines() if not line.isascii())
    source.notice(
        f"not UTF-8, so read as {page}, which gives {quoted(line.decode(page))}. If that "
        f"looks wrong, set {source.option('encoding')}."
    )
    return page


def likely_code_page(text: bytes) -> str | None:
    """The code page in which these lines look most like a language, if any fits them."""
    from charset_normalizer import from_bytes

    lines = [line for line in text.splitlines() if not line.isascii()][:200]
    matches = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES, threshold=1.0)
    ranked = [
        (round(match.chaos, 1), -round(match.coherence, 1), _CODE_PAGES.index(page))
        for match in matches
        for page in match.could_be_from_charset
    ]
    return _CODE_PAGES[min(ranked)[-1]] if ranked else None
