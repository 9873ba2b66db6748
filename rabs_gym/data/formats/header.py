"""Finding a table's header, and a column by its name or number."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median_high

from rabs_gym.data.formats.cells import is_blank, key, looks_numeric, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.support.wording import quoted, sample

# A fraction, a date or a Unix time. Columns may be named by shorter whole numbers.
_NO_NAME = re.compile(r"\d[-.,/:]\d|\d{8}")


@dataclass(frozen=True)
class Header:
    """Column names, and the rules for finding one."""

    source: Source
    names: list[str]
    written: bool = True  # False if the names are only the columns' numbers
    crs: Mapping[str, str] = field(default_factory=dict)  # by column, where the file states one

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def known(self, usual: Iterable[str]) -> list[int]:
        """The columns with one of the usual names, in the order of those names."""
        keys, present = self.keys, set(self.keys)
        return [at for one in usual if one in present for at, k in enumerate(keys) if k == one]

    def find(self, keyword: str, usual: Iterable[str]) -> int | None:
        """The column that an option names or, without it, the first with a usual name."""
        given = self.source.given[keyword]
        if given is None:
            found = self.known(usual)
            found = [at for at in found if self.keys[at] == self.keys[found[0]]]
        else:
            found = self._named(given) if isinstance(given, str) else []
            found = found or _numbered([given], len(self.names))
            if not found:
                raise self.source.error(
                    f"{self.source.option(keyword)} is {given!r}, but no column has that name or "
                    f"number. {self.listing()}"
                )
        if len(found) > 1:
            raise self.source.error(
                f"the columns {sample([self.names[at] for at in found])} have the same name, or "
                f"nearly. Rename one, or give its number with {self.source.option(keyword)}."
            )
        return found[0] if found else None

    def _named(self, given: str) -> list[int]:
        exact = [at for at, name in enumerate(self.names) if name == trim(given)]
        return exact or self.known([key(given)])

    def label(self, at: int) -> str:
        return f"column {quoted(self.names[at]) if self.written and self.names[at] else at + 1}"

    def listing(self) -> str:
        if not self.written:
            return f"It has no header, and the columns 1 to {len(self.names)}."
        return f"The columns are {sample(self.names, 30)}."


def _numbered(given: Iterable[object], width: int) -> list[int]:
    texts = [str(each).strip() for each in given]
    return [int(text) - 1 for text in texts if text.isdecimal() and 0 < int(text) <= width]


def is_data(source: Source, rows: list[list[str]], at: int, usual: Collection[str]) -> bool:
    """Whether a row has no names where the columns that were given by number should have them."""
    cells = rows[at]

    def under(*keywords: str) -> list[str]:
        return [cells[each] for each in _numbered(map(source.given.get, keywords), len(cells))]

    values, times = (
        under("x_column", "y_column", "value_column"),
        under("time_column", "point_column"),
    )
    if not (
        values + times
        and all(looks_numeric(cell) or is_blank(cell) for cell in values)
        and all(sum(map(str.isdigit, cell)) * 3 >= max(len(cell), 1) for cell in times)
    ):
        return False
    # A word like `traffic` makes it a header only if columns could have those numbers for names,
    # and the word does not come again below.
    named = [n for n, cell in enumerate(cells) if not looks_numeric(cell) and key(cell) in usual]
    names = [n for n in named if all(row[n : n + 1] != [cells[n]] for row in rows[at + 1 :])]
    unlike_names = any(_NO_NAME.search(cell) for cell in values + times)
    return not names or (unlike_names and len(cells) >= extent(rows[-1]))


def extent(cells: Sequence[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def header_row(rows: list[list[str]], usual: Collection[str]) -> int:
    """Pass over titles and notes: they are narrower than the table or lack its names."""
    width = median_high(map(extent, rows[len(rows) // 2 :]))
    merits: dict[int, tuple[int, bool]] = {}
    for at, cells in enumerate(rows):
        filled = [cell for cell in cells if not is_blank(cell)]
        names = sum(key(cell) in usual for cell in filled)
        numbers = sum(map(looks_numeric, filled))
        # Numbers are data or ids. Either way the table has begun, and no row may be skipped.
        if 2 * numbers > len(filled) and (len(filled) > 1 or len(cells) >= width):
            if names or not merits:
                merits[at] = (names, True)
            break
        short_header = (
            not numbers and len(filled) > 1 and names >= (1 if len(cells) >= width else 2)
        )
        if short_header or extent(cells) >= width:
            merits[at] = (names, not numbers and len(filled) >= width)
    return max(merits, key=merits.__getitem__, default=0)
