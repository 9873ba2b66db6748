"""Sites as a file gives them, and the choice of the column that names them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rabs_gym.data.formats.cells import key
from rabs_gym.data.formats.header import Header
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import quoted, sample

# How id_column asks for the numbers of the rows, in place of any column.
ROW_NUMBER = "row.number"
_THINGS = ("site", "cell", "square", "grid", "pole", "lamp", "lamppost", "station", "bs", "node")
ID_NAMES = (*(f"{thing}id" for thing in _THINGS), "id", "site", "cell")
# Columns that serve as ids only if every row has a value of its own there.
LABEL_NAMES = (*_THINGS[2:], "sitename", "cellname", "name", "code", "label", "objectid", "fid")
# A cell's number is unique only within its network and area. These are OpenCelliD's names.
_CELL_IDENTITY = ("radio", "mcc", "net", "area", "cell")
_ID_WORD = re.compile(
    r"^(id|code|c[oó]digo|codice|identifiant|ref)([\W_]|$)|^(site|station|pole|lamp)[\W_](code|no)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Places:
    """The rows or features of a site list, before any is checked, cropped or projected."""

    ids: Sequence[str] | None
    xy: Floats  # not finite where a position could not be read
    crs: str | None  # what the file itself says its coordinates are
    where: Callable[[int], str]  # the line or feature of a row
    written: Callable[[int], str]  # a row's position as the file has it
    numbers: Ints | None = None  # each row's number in the file, if some were passed over
    count: int | None = None  # how many rows the file has then
    aliases: Sequence[str] | None = None  # other ids by which a trace may name the sites


def id_columns(header: Header) -> list[int]:
    """The columns that `choose_ids` may look at, so that no other has to be read."""
    if _by_number(header):
        return []
    if (at := header.find("id_column", ID_NAMES)) is not None:
        asked = header.source.given["id_column"] is not None
        return [at] if asked else [at, *header.known(ID_NAMES), *header.known(_CELL_IDENTITY)]
    suffixed = [
        at
        for at, name in enumerate(header.names)
        if re.search(r"[\W_]id$|I[dD]$", name) and key(name) not in LABEL_NAMES
    ]
    unnamed = [0] if header.names[:1] == [""] else []
    worded = [at for at, name in enumerate(header.names) if _ID_WORD.search(name)]
    return [*suffixed, *header.known(LABEL_NAMES), *unnamed, *worded]


def _by_number(header: Header) -> bool:
    return header.source.given["id_column"] == ROW_NUMBER and ROW_NUMBER not in header.names


def choose_ids(header: Header, column: Callable[[int], list[str]]) -> list[str] | None:
    """The ids from the column that is named, usual, or at least different in every row."""
    source = header.source
    if _by_number(header) or (at := header.find("id_column", ID_NAMES)) is None:
        each = map(column, id_columns(header))
        return next((ids for ids in each if all(ids) and len(set(ids)) == len(ids)), None)
    ids = column(at)
    if source.given["id_column"] is not None:
        return ids
    parts = header.known(_CELL_IDENTITY)
    if len(parts) == len(_CELL_IDENTITY) and len(set(ids)) < len(ids):
        return ["-".join(each) for each in zip(*map(column, parts), strict=True)]
    if rivals := [header.names[other] for other in header.known(ID_NAMES) if column(other) != ids]:
        source.notice(
            f"took the ids from {quoted(header.names[at])}, not from {sample(rivals)}. Set "
            f"{source.option('id_column')} to choose."
        )
    return ids
