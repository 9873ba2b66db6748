"""Telling the shapes of a trace apart: wide, long, transposed and bare matrix."""

import re
from dataclasses import dataclass

from rabs_gym.data.formats.cells import is_blank, looks_numeric
from rabs_gym.data.formats.input_file import quoted, sample
from rabs_gym.data.formats.table import Table
from rabs_gym.data.times.spellings import looks_like_time, looks_unix
from rabs_gym.data.traces import orientation
from rabs_gym.data.traces.columns import SITE, TIME, VALUE, dated_column, is_text, time_columns
from rabs_gym.support.wording import counted

_PLACE = re.compile(r"lon|lng|long|longitude|lat|latitude|[xy]m?")


@dataclass(frozen=True)
class Layout:
    """Which column holds what."""

    time: list[int]  # none, one, or a date and a time of day
    site: int | None  # only where each row is about one site
    values: list[int]
    across: list[str] | None = None  # the time of each of those columns, if it is transposed


def find_layout(table: Table) -> Layout:
    source, option = table.source, table.source.option
    layout, time, site, value = (
        source.given[name] for name in ("layout", "time_column", "site_column", "value_column")
    )
    if layout in ("wide", "matrix") and (site or value):
        raise source.error(
            f"{option('site_column')} and {option('value_column')} are for long traces only."
        )
    if layout == "transposed" or (not (layout or time or value) and orientation.is_across(table)):
        return Layout([], *orientation.columns_across(table))
    header = table.header
    if any(map(looks_like_time, header.names[:3] + header.names[-1:])):
        raise source.error(
            "a time stands where the column names should be. Add a header row, or give the "
            f"columns by number, starting with {option('time_column')}.",
            table.head[0][0],
        )
    if layout == "matrix" or (not (layout or time or site or value) and _is_bare(table)):
        return _matrix(table)

    time_at = time_columns(table)
    rest = [at for at in range(len(header.names)) if at not in time_at]
    site_at = None if layout == "wide" else header.find("site_column", SITE)
    if site_at is None and layout != "long" and value is None:
        if layout is None:
            _refuse_long_as_wide(table, time_at, rest)
            orientation.doubt_step_numbers(table, time_at)
        # An unnamed first column that holds no times is the index that pandas writes.
        return Layout(time_at, None, [at for at in rest if at or header.names[0]])

    others = [at for at in rest if at != site_at and header.names[at]]
    value_at = header.find("value_column", ())
    if value_at is None and time_at and site_at is not None:
        value_at = _value_column(table, others)
    if not time_at or site_at is None or value_at is None or value_at not in others:
        lacking = "site" if site_at is None else "value" if time_at else "time"
        raise source.error(
            f"a long trace needs a time, a site and a value column, and the {lacking} column is "
            f"unclear. {header.listing()} Name it with {option(f'{lacking}_column')}."
        )
    return Layout(time_at, site_at, [value_at])


def _matrix(table: Table) -> Layout:
    if table.source.given["layout"] is None:
        orientation.doubt_first_column(table)
    if table.rows_above:
        # With no header to go by, a title cannot be told from a damaged first row.
        table.source.notice(
            f"took the {counted(table.rows_above, 'row')} above line {table.head[0][0]} for a "
            "title, and the rest for a matrix without ids."
        )
    table.drop_header(len(table.header.names))
    return Layout([], None, list(range(len(table.header.names))))


def _value_column(table: Table, others: list[int]) -> int | None:
    source, names, keys = table.source, table.header.names, table.header.keys
    numeric = [at for at in others if not is_text(table, at)] or others
    named = [at for at in numeric if keys[at].startswith(VALUE)]
    if len(named or numeric) != 1:
        return None
    chosen = (named or numeric)[0]
    rivals = [names[at] for at in numeric if at != chosen and not _PLACE.fullmatch(keys[at])]
    if rivals:
        source.notice(
            f"took the traffic from {quoted(names[chosen])}, not from {sample(rivals)}. Set "
            f"{source.option('value_column')} to choose."
        )
    elif not named and (texts := [names[at] for at in others if at != chosen]):
        source.notice(
            f"took the traffic from {quoted(names[chosen])}, and left out the text under "
            f"{sample(texts)}."
        )
    return chosen


def _is_bare(table: Table) -> bool:
    """Whether the first row is traffic already. A header may be all numbers too."""
    names, option = table.header.names, table.source.option
    filled = [name for name in names if not is_blank(name)]
    worded = filled and 2 * sum(map(looks_numeric, filled)) <= len(filled)
    if worded or table.header.known(TIME) or table.source.format == "Parquet":
        return False
    dated = dated_column(table)
    if dated is not None and looks_unix([names[dated], *table.below(dated)]):
        raise table.source.error(
            f"column {dated + 1} seems to hold Unix times, but there is no header. Give the "
            f"columns by number: {option('time_column', dated + 1)}, and for a long trace "
            f"{option('site_column')} and {option('value_column')}. If it is all traffic, set "
            f"{option('layout', 'matrix')}."
        )
    if dated is not None:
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


def _refuse_long_as_wide(table: Table, time_at: list[int], rest: list[int]) -> None:
    """Read as wide, a long trace with numeric ids would turn its ids into traffic."""
    times = list(zip(*(table.below(at) for at in time_at), strict=False))
    if not 2 <= len(rest) <= 10:
        return
    repeating = 3 * len(set(times)) <= 2 * len(times) > 0
    named = any(table.header.keys[at] in VALUE for at in rest)
    if repeating or named:
        option = table.source.option
        raise table.source.error(
            f"this looks like a long trace, but no site column is known. {table.header.listing()} "
            f"Name it with {option('site_column')}, or set {option('layout', 'wide')} or 'events'."
        )
