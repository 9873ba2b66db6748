"""Sites as a file gives them, and the choice of the column that names them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rabs_gym.data.formats.columns import Header, key
from rabs_gym.data.formats.input_file import quoted, sample
from rabs_gym.support.checks import Floats

_THINGS = ("site", "cell", "square", "grid", "pole", "lamp", "lamppost", "station", "bs", "node")
ID_NAMES = (*(f"{thing}id" for thing in _THINGS), "id", "site", "cell")
# Columns that serve as ids only if every row has a value of its own there.
LABEL_NAMES = (*_THINGS[2:], "sitename", "cellname", "name", "code", "label", "objectid", "fid")


@dataclass(frozen=True)
class Places:
    """The rows or features of a site list, before any is checked, cropped or projected."""

    ids: Sequence[str] | None
    xy: Floats  # not finite where a position could not be read
    crs: str | None  # what the file itself says its coordinates are
    where: Callable[[int], str]  # the line or feature of a row
    written: Callable[[int], str]  # a row's position as the file has it


def choose_ids(
    header: Header, column: Callable[[int], list[str]], id_column: str | None
) -> list[str] | None:
    """The ids from the column that is named, usual, or at least different in every row."""
    at = header.find("id_column", id_column, ID_NAMES)
    if at is not None:
        ids = column(at)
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
    for at in (*suffixed, *header.known(LABEL_NAMES), *unnamed):
        ids = column(at)
        if all(ids) and len(set(ids)) == len(ids):
            return ids
    return None
