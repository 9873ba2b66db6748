"""The rows of a trace, whatever its layout, as arrays of numbers."""

from dataclasses import dataclass

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.columns import Table, Texts, trim
from rabs_gym.data.formats.decimals import Numbers
from rabs_gym.data.formats.input_file import quoted
from rabs_gym.data.traces.layouts import Layout
from rabs_gym.support.checks import Floats, Ints


@dataclass(frozen=True)
class Records:
    """The rows of a trace in file order. A long trace has one value a row, the others all."""

    values: Floats  # NaN where missing
    lines: Ints
    ids: tuple[str, ...] | None
    site: Ints | None  # each row's index into ids, in a long trace
    times: list[str]  # distinct; empty if the file has none
    time: Ints  # each row's index into times, or else its row number


class _Codes:
    """Numbers the distinct texts of a column, so that each is stored and parsed only once."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self.parts: list[Ints] = []

    def add(self, cells: Texts) -> None:
        from pandas import factorize

        local, texts = factorize(cells)
        codes = [self.index.setdefault(trim(text), len(self.index)) for text in texts]
        self.parts.append(np.array(codes)[local])


def read_records(table: Table, layout: Layout, decimal: str | None, negatives: str) -> Records:
    source, numbers = table.source, Numbers(table, decimal)
    source.limit(len(layout.values), limits.MAX_SITES, "sites")
    times, sites = _Codes(), _Codes()
    value_parts, line_parts, count = [], [], 0
    for block_lines, cells in table.blocks(headed=layout.headed):
        block = numbers.read(cells[:, layout.values])
        bad = np.isinf(block) | ((block < 0) & (negatives == "error"))
        if bad.any():
            row, column = np.argwhere(bad)[0]
            at = layout.values[column]
            name = quoted(table.header.names[at]) if layout.headed else at + 1
            fault = (
                f"is not a finite number. Correct it or leave it empty."
                f"{numbers.advice(cells[row, at])}"
                if np.isinf(block[row, column])
                else f"is negative. If that means no data, set {source.option('negatives', 'gap')}."
            )
            raise source.error(
                f"{quoted(cells[row, at])} in column {name} {fault}", block_lines[row]
            )
        if layout.time:
            times.add(_time_texts(cells[:, layout.time]))
        if layout.site is not None:
            sites.add(cells[:, layout.site])
            source.limit(len(sites.index), limits.MAX_SITES, "sites")
        count += block.size
        source.limit(count, limits.MAX_CELLS, "values")
        value_parts.append(block)
        line_parts.append(block_lines)

    values, lines = np.concatenate(value_parts), np.concatenate(line_parts)
    time = np.concatenate(times.parts) if layout.time else np.arange(len(lines))
    if layout.site is None:
        ids, values = _named_columns(table, layout, values)
        return Records(values, lines, ids, None, list(times.index), time)
    site = np.concatenate(sites.parts)
    if "" in sites.index:
        line = lines[np.argmax(site == sites.index[""])]
        raise source.error("the site id is empty. Fill it in or delete the row.", line)
    # Sorted, so that the order of the rows has no effect; by length first, so 9 precedes 10.
    ids = tuple(sorted(sites.index, key=lambda text: (len(text), text)))
    rank = np.argsort([sites.index[text] for text in ids])
    return Records(values, lines, ids, rank[site], list(times.index), time)


def _time_texts(cells: Texts) -> Texts:
    if cells.shape[1] == 1:
        return cells[:, 0]
    # A workbook gives a plain date its midnight, and an hour column has no minutes.
    texts = [
        f"{date.strip().removesuffix(' 00:00:00')} {clock.strip()}{'' if ':' in clock else ':00'}"
        for date, clock in cells.tolist()
    ]
    return np.array(texts, dtype=object)


def _named_columns(
    table: Table, layout: Layout, values: Floats
) -> tuple[tuple[str, ...] | None, Floats]:
    """Drop the empty columns that trailing separators make, and check the ids of the rest."""
    used = np.asarray(~np.isnan(values).all(axis=0))
    if not used.any():
        raise table.source.error(f"it holds no traffic values. {table.header.listing()}")
    if not layout.headed:
        return None, values[:, used.argmax() : len(used) - used[::-1].argmax()]
    seen: dict[str, int] = {}
    for column, at in enumerate(layout.values):
        name = table.header.names[at]
        if (name or used[column]) and (not name or seen.setdefault(name, column) != column):
            fault = f"repeats the id {quoted(name)}" if name else "has values but no id"
            raise table.source.error(
                f"column {at + 1} {fault}. Give each column its own site id.", table.head[0][0]
            )
    return tuple(seen), values if len(seen) == len(used) else values[:, list(seen.values())]
