"""The three shapes of a trace, wide, long and bare matrix, read into one form."""

import re
from dataclasses import dataclass

import numpy as np

from rabs_gym.checks import Floats, Ints
from rabs_gym.data import limits
from rabs_gym.data.decimals import Numbers
from rabs_gym.data.places import ID_NAMES, LABEL_NAMES
from rabs_gym.data.rows import looks_numeric
from rabs_gym.data.source import quoted, sample
from rabs_gym.data.table import Table, Texts, key, trim
from rabs_gym.data.times import looks_like_time

_DATE = ("date", "day", "datum", "data", "fecha")
_CLOCK = ("time", "hour", "hourofday", "timeofday", "zeit", "uhrzeit", "ora", "hora", "heure")
_TIME = (
    *("timestamp", "datetime", "timeinterval", "starttime", "timeutc", "unixtime", "ts"),
    *(*_DATE, *_CLOCK, "epoch", "step", "t"),
)
_SITE = (*ID_NAMES, *LABEL_NAMES)
_VALUE = ("traffic", "value", "volume", "load", "demand", "internet", "bytes", "mb", "gb")
NAMES = (*_TIME, *_SITE, *_VALUE)


@dataclass(frozen=True)
class Layout:
    """Which column holds what."""

    time: list[int]  # none, one, or a date and a time of day
    site: int | None  # only in a long trace
    values: list[int]
    headed: bool = True


@dataclass(frozen=True)
class Records:
    """The rows of a trace in file order. A long trace has one value a row, the others all."""

    values: Floats  # NaN where missing
    lines: Ints
    ids: tuple[str, ...] | None
    site: Ints | None  # each row's index into ids, in a long trace
    times: list[str]  # distinct; empty if the file has none
    time: Ints  # each row's index into times, or else its row number


def find_layout(
    table: Table, layout: str | None, time: str | None, site: str | None, value: str | None
) -> Layout:
    header, option = table.header, table.source.option
    everything = list(range(len(header.names)))
    if layout in ("wide", "matrix") and (site or value):
        raise table.source.error(
            f"{option('site_column')} and {option('value_column')} are for long traces only."
        )
    if any(map(looks_like_time, header.names[:3] + header.names[-1:])):
        raise table.source.error(
            "a time stands where the column names should be. Add a header row; if times run "
            "along the row, transpose the table so that they run down a column.",
            table.head[0][0],
        )
    if layout == "matrix" or (not (layout or time or site or value) and _is_bare(table)):
        return Layout([], None, everything, headed=False)

    time_at = _time_columns(table, time)
    rest = [at for at in everything if at not in time_at]
    site_at = None if layout == "wide" else header.find("site_column", site, _SITE)
    if site_at is None and layout != "long" and value is None:
        if layout is None:
            _refuse_long_as_wide(table, time_at, rest)
        # An unnamed first column that holds no times is the index that pandas writes.
        return Layout(time_at, None, [at for at in rest if at or header.names[0]])

    others = [at for at in rest if at != site_at and header.names[at]]
    value_at = header.find("value_column", value, ())
    if value_at is None:
        usual = others if len(others) == 1 else [at for at in header.known(_VALUE) if at in others]
        value_at = usual[0] if len(usual) == 1 else None
    if not time_at or site_at is None or value_at is None or value_at not in others:
        lacking = "site" if site_at is None else "value" if time_at else "time"
        raise table.source.error(
            f"a long trace needs a time, a site and a value column, and the {lacking} column is "
            f"unclear. {header.listing()} Name it with {option(f'{lacking}_column')}."
        )
    return Layout(time_at, site_at, [value_at])


def _below(table: Table, column: int) -> list[str]:
    return [cells[column].strip() for _, cells in table.head[1:] if column < len(cells)]


def _is_bare(table: Table) -> bool:
    """Whether the first row is traffic already. A header may be all numbers too."""
    names = table.header.names
    filled = [name for name in names if name and name.lower() not in ("nan", "na", "n/a")]
    if 2 * sum(map(looks_numeric, filled)) <= len(filled) or table.header.known(_TIME):
        return False
    if any(map(looks_like_time, _below(table, 0))):
        return False
    like_ids = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled) > 1
    if like_ids and not names[0]:
        return False
    second = [cell.strip() for _, cells in table.head[1:2] for cell in cells if cell.strip()]
    if like_ids and 2 * sum(map(str.isdecimal, second)) < len(second):
        raise table.source.error(
            f"{sample(filled)} could be site ids or traffic. Set "
            f"{table.source.option('layout', 'wide')} for ids, or 'matrix' for traffic.",
            table.head[0][0],
        )
    return True


def _time_columns(table: Table, given: str | None) -> list[int]:
    header = table.header
    at = header.find("time_column", given, _TIME)
    if at is None or (given is None and not any(map(looks_numeric, _below(table, at)))):
        ends = dict.fromkeys([*range(min(3, len(header.names))), len(header.names) - 1])
        dated = (one for one in ends if any(map(looks_like_time, _below(table, one)[:3])))
        at = next(dated, at)
    if at is None:
        return [] if header.names[0] else [0]
    has_clock = any(re.search(r"\d:(?!00(:00)?$)|[1-9]0?:", cell) for cell in _below(table, at))
    if any(map(looks_like_time, _below(table, at)[:3])) and not has_clock:
        for other in header.known(_CLOCK):
            if other != at and not any(map(looks_like_time, _below(table, other)[:3])):
                return [at, other]
    return [at]


def _refuse_long_as_wide(table: Table, time_at: list[int], rest: list[int]) -> None:
    """Read as wide, a long trace with numeric ids would turn its ids into traffic."""
    times = list(zip(*(_below(table, at) for at in time_at), strict=False))
    if not 2 <= len(rest) <= 10:
        return
    repeating = 3 * len(set(times)) <= 2 * len(times) > 0
    named = any(key(table.header.names[at]) in _VALUE for at in rest)
    if repeating or named:
        option = table.source.option
        raise table.source.error(
            f"this looks like a long trace, but no site column is known. {table.header.listing()} "
            f"Name it with {option('site_column')}, or set {option('layout', 'wide')}."
        )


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
    used = ~np.isnan(values).all(axis=0)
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
