"""Tables that have no header, or a row for each site: telling them, and asking when in doubt."""

import re

import numpy as np

from rabs_gym.data.formats.cells import is_blank, looks_numeric
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import TABLE_FORMATS, Table
from rabs_gym.data.times.spellings import looks_like_time, looks_unix, may_be_unix
from rabs_gym.data.traces.columns import dated_column, is_text
from rabs_gym.data.traces.names import LEADING_COLUMNS, SITE, TIME
from rabs_gym.data.traces.timeline import DAY_S
from rabs_gym.support.checks import Floats
from rabs_gym.support.wording import counted, sample

_NUMBERED = re.compile(r"(?:h|hour|t|time|step|slot|epoch)?[\s_]?(\d{1,7})(?::00)?", re.IGNORECASE)
# This many whole numbers seldom ascend by chance.
_TELLING_ROWS = 5


def _times_in_header(table: Table) -> dict[int, str]:
    """The columns that are named by a time, or numbered in turn, with that time or number."""
    names = table.header.names
    if looks_unix(names[-2:]) or any(map(looks_like_time, names[-2:])):
        dated = [looks_like_time(name) or looks_unix([name, name]) for name in names]
        return {at: name for at, name in enumerate(names) if dated[at]}
    found = {at: match[1] for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    counts = [*map(int, found.values())]
    in_turn = counts[:1] in ([0], [1]) and counts == list(range(counts[0], counts[0] + len(counts)))
    return found if in_turn and 0 not in found else {}


def is_across(table: Table) -> bool:
    """Whether it is plain that times run along the rows."""
    header = table.header
    if dated_column(table) is not None or header.known(TIME) or len(header.names) < 3:
        return False
    named_ids = len(table.head) > 1 and is_text(table, 0) and all(table.below(0))
    if len(times := _times_in_header(table)) < 2:
        return named_ids and not looks_numeric(header.names[0]) and _is_site_row(table)
    has_dates = not next(iter(times.values())).isdecimal() or looks_unix([*times.values()])
    return has_dates or named_ids or bool(header.known(SITE) or table.source.given["site_column"])


def _is_site_row(table: Table) -> bool:
    first, *rest = table.header.names
    numbers = all(looks_numeric(cell) or is_blank(cell) for cell in rest)
    return numbers and bool(first) and table.header.keys[0] not in SITE


def columns_across(table: Table) -> tuple[int, list[int], list[str]]:
    """The column with the ids, those with the traffic, and the time of each if it is written."""
    source, width = table.source, len(table.header.names)
    source.refuse(["time_column", "value_column"], "its times run along the rows")
    times = _times_in_header(table)
    if not times and _is_site_row(table):
        table.drop_header(width)
    site = table.header.find("site_column", SITE) or 0
    if not times:
        return site, [at for at in range(width) if at != site], []
    names = table.header.names
    if _is_site_row(table) and all(names[at].isdecimal() and len(names[at]) < 8 for at in times):
        source.notice(
            f"took {sample(names)} for a header that numbers the steps. If it is a site's "
            "traffic, put a header above it."
        )
    others = [name for at, name in enumerate(table.header.names) if at not in times and at != site]
    if any(others):
        source.notice(f"left out what is under {sample(others)}, since that is not a time.")
    return site, list(times), list(times.values())


def refuse_times_as_names(table: Table) -> None:
    """A first row that has a time is data, and would be lost as a header."""
    source, names = table.source, table.header.names
    for at in (*range(min(LEADING_COLUMNS, len(names))), len(names) - 1):
        cells = [names[at], *table.below(at)]
        is_unix = source.given["layout"] != "matrix" and (looks_unix(cells) or may_be_unix(cells))
        if is_unix or looks_like_time(names[at]):
            matrix = f" If it is all traffic, set {source.option('layout', 'matrix')}."
            raise source.error(
                f"column {at + 1} seems to hold {'Unix ' * is_unix}times, but there is no header. "
                f"Add a header row, or give the columns by number: "
                f"{source.option('time_column', at + 1)}, and for a long trace "
                f"{source.option('site_column')} and {source.option('value_column')}."
                f"{matrix * is_unix}",
                table.head[0][0],
            )


def is_bare(table: Table) -> bool:
    """Whether the first row is traffic already. A header may be all numbers too."""
    names, option = table.header.names, table.source.option
    filled = [name for name in names if not is_blank(name)]
    worded = filled and 2 * sum(map(looks_numeric, filled)) <= len(filled)
    if worded or table.header.known(TIME) or table.source.format == "Parquet":
        return False
    if dated_column(table) is not None:
        return False
    like_ids = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled) > 1
    if like_ids and not names[0]:
        return False
    second = [cell.strip() for _, cells in table.head[1:2] for cell in cells if cell.strip()]
    ascending = like_ids and len(filled) >= 5 and filled == sorted(filled, key=float)
    if ascending or (like_ids and 2 * sum(map(str.isdecimal, second)) < len(second)):
        raise table.source.error(
            f"{sample(filled)} could be site ids or traffic. Set {option('layout', 'wide')} for "
            "ids, or 'matrix' for traffic.",
            table.head[0][0],
        )
    return True


def matrix_columns(table: Table) -> list[int]:
    """Take the first row for traffic too, and return every column."""
    width = len(table.header.names)
    if table.source.given["layout"] is None:
        cells = [cell for _, row in table.head for cell in (*row, *[""] * width)[:width]]
        doubt_ids(table.source, table.numbers.trial(cells).min(axis=1).reshape(-1, width))
    if table.rows_above:
        # With no header to go by, a title cannot be told from a damaged first row.
        table.source.notice(
            f"took the {counted(table.rows_above, 'row')} above line {table.head[0][0]} for a "
            "title, and the rest for a matrix without ids."
        )
    table.drop_header(width)
    return list(range(width))


def doubt_ids(source: Source, head: Floats) -> None:
    """A matrix's first column may be ids if it is whole numbers, all different, that stand out."""
    first, rest = head[:, 0], head[:, 1:][np.isfinite(head[:, 1:])]
    whole = np.isfinite(first).all() and (first == np.abs(np.floor(first))).all()
    if not (whole and len(rest) and len(set(first)) == len(first) > 1):
        return
    beside_fractions, steps = 2 * (rest == np.floor(rest)).sum() < len(rest), np.diff(first)
    by_site = ("layout", "transposed") if source.format in TABLE_FORMATS else ("site_column", 1)
    doubt = (
        f"the first column ({sample([f'{each:.0f}' for each in first])}) could be site ids or "
        f"traffic. Set {source.option(*by_site)} if each row is a site, or "
        f"{source.option('layout', 'matrix')} if each row is a step."
    )
    telling = len(first) >= _TELLING_ROWS
    if telling and ((steps > 0).all() or beside_fractions):
        raise source.error(doubt)
    apart = len(first) > 2 and first.min() > rest.max()
    # Counts that never repeat are rare, and so is a trace with more sites than steps.
    lying_flat = telling and head.shape[1] > len(first)
    if beside_fractions or (steps == 1).all() or apart or lying_flat:
        source.notice(f"took each row for a step, but {doubt}")


def doubt_shape(source: Source, steps: int, sites: int, step_s: int) -> None:
    """A bare matrix may lie on its side if it is wide, or if only its columns make whole days."""
    rows_are_days, columns_are_days = (not count * step_s % DAY_S for count in (steps, sites))
    sideways = sites > max(steps, 47) or (columns_are_days and not rows_are_days)
    if sideways and source.given["layout"] is None:
        source.notice(
            f"took its {counted(steps, 'row')} for steps, and its {sites:,} columns for sites. Set "
            f"{source.option('layout', 'transposed')} if each row is a site, or 'matrix' if not."
        )


def doubt_step_numbers(table: Table, time_at: list[int]) -> None:
    """Under the header that pandas writes for a bare array, the index may be steps or ids."""
    if time_at != [0] or table.header.names[0] or not _times_in_header(table):
        return
    index = table.below(0)
    if all(map(str.isdecimal, index)) and index != [str(row) for row in range(len(index))]:
        raise table.source.error(
            f"the first column ({sample(index)}) could be site ids or step numbers. Set "
            f"{table.source.option('layout', 'transposed')} if each row is a site, or 'wide' if "
            "each row is a step."
        )
