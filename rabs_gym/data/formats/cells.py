"""The text of one cell: whether it is blank, a number or a footer, and how names compare."""

import re
import struct
import unicodedata
import uuid

import numpy as np

Texts = np.ndarray  # of str objects
MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "nil", "/0"}
_TOTALS = {"total", "totals", "grandtotal", "sum", "totale", "summe", "gesamt", "合計"}
# The keys of last lines like "Total 288 Records", "(288 rows affected)" and "End of report".
_SIGN_OFF = re.compile(
    r"(total|numberof)?\d*(records|rows|entries|(record|row)count)([a-z]+ed|found)?\d*"
    r"|endof(report|file|data)|共\d+条(记录)?"
)
_WKB_POINT = struct.Struct("<5xdd")  # As GeoParquet stores a point, behind these five bytes:
_POINT_MARK = b"\x01\x01\x00\x00\x00"
_DIGITS = re.compile(r"\s*[-+]?\.?\d[-+\d.,:/eETZ\s]*")


class StoredNumber(str):
    """A number that a workbook stores as one, so its point is a decimal point for certain."""


def looks_numeric(cell: str) -> bool:
    """Whether a cell could be a number or a time, however it is punctuated."""
    return _DIGITS.fullmatch(cell) is not None


def key(name: str) -> str:
    """A column name without case, accents, punctuation or a bracketed unit."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", plain)


def trim(text: str) -> str:
    """An id without surrounding space, and with one spelling of each accented letter."""
    return unicodedata.normalize("NFC", text).strip()


def from_bytes(value: bytes) -> str:
    """Bytes as text, a point, a UUID or hexadecimal digits, so that different ids stay apart."""
    text = value.decode(errors="surrogateescape")
    if "".join(text.split()).isprintable():
        return text
    if len(value) == _WKB_POINT.size and value.startswith(_POINT_MARK):
        return "POINT ({:.10f} {:.10f})".format(*_WKB_POINT.unpack(value))
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_footer(cells: list[str]) -> bool:
    """Whether a last row holds the totals, or counts the rows above it."""
    label, *rest = [key(cell) for cell in cells if cell.strip()] or [""]
    return label in _TOTALS or (len(rest) < 2 and _SIGN_OFF.fullmatch(label) is not None)
