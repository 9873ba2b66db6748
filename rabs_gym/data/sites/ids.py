"""Sites as a file gives them, and the choice of the column that names them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rabs_gym.data.formats.cells import key
from rabs_gym.data.formats.header import Header
from rabs_gym.data.formats.input_file import quoted, sample
from rabs_gym.support.checks import Floats, Ints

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


def choose_ids(header: Header, column: Callable[[int], list[str]]) -> list[str] | None:
    """The ids from the column that is named, usual, or at least different in every row."""
    at, id_column = header.find("id_column", ID_NAMES), header.source.given["id_column"]
    if at is not None:
        ids = column(at)
        parts = header.known(_CELL_IDENTITY)
        if id_column is None and len(parts) == len(_CELL_IDENTITY) and len(set(ids)) < len(ids):
            return ["-".join(each) for each in zip(*map(column, parts), strict=True)]
        usual = header.known(ID_NAMES) if id_column is None else []
        if rivals := [header.names[other] for other in usual if column(other) != ids]:
            header.source.notice(
                f"took the ids from {quoted(header.names[at])}, not from {sample(rivals)}. Set "
                f"{header.source.option('id_column')} to choose."
            )
        return ids
    suffixed = [
        at
        for at, name in enumerate(header.names)
        if re.search(r"[\W_]id$|I[dD]$", name) and key(name) not in LABEL_NAMES
    ]
    unnamed = [0] if header.names[:1] == [""] else []
    worded = [at for at, name in enumerate(header.names) if _ID_WORD.search(name)]
    for at in (*suffixed, *header.known(LABEL_NAMES), *unnamed, *worded):
        ids = column(at)
        if all(ids) and len(set(ids)) == len(ids):
            return ids
    return None
