"""Telling a log of events from a trace that happens to give its sites' positions."""

from collections.abc import Collection

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import trim
from rabs_gym.data.formats.table import Table
from rabs_gym.data.sites import coordinates
from rabs_gym.data.traces.columns import MANY_COLUMNS, SITE, VALUE, time_columns
from rabs_gym.data.traces.opening import look_ahead
from rabs_gym.data.traces.orientation import is_across


def has_event_positions(table: Table, site_ids: Collection[str] | None) -> bool:
    """Whether the rows are events that are to be counted by place.

    `site_ids` are those that a trace would be joined by, or None if there is no list.
    """
    header, given = table.header, table.source.given
    if any(given[f"{name}_column"] for name in ("x", "y", "point")):
        return given["layout"] in ("events", None)
    if given["site_column"] or given["layout"] not in ("events", None):
        return False
    if not given["layout"] and (len(header.names) > MANY_COLUMNS or is_across(table)):
        return False
    if not (columns := coordinates.position_columns(header)):
        return False
    if len(columns) == 1 and not any(map(coordinates.looks_like_point, table.below(columns[0]))):
        return False
    if given["layout"]:
        return True
    # Sites may be called x and y, too.
    plain = header.keys[columns[0]] in ("x", "east") and not given["crs"]
    if plain and (site_ids is None or header.names[columns[0]] in site_ids):
        return False
    sites = header.known(SITE)
    if not sites or not (given["value_column"] or any(k.startswith(VALUE) for k in header.keys)):
        return True
    with look_ahead(table.source) as again:
        return not _names_sites(again, sites[0], site_ids)


def _names_sites(table: Table, column: int, site_ids: Collection[str] | None) -> bool:
    """A long trace repeats its times or its ids, and some of those ids are in the site list.

    The first rows do not settle that: they may be shuffled, or of sites that the list leaves out.
    """
    times = [table.below(at) for at in time_columns(table, range(len(table.header.names)))]
    rows = len(table.below(column))
    repeats = rows < 3 or 3 * len({*zip(*times, strict=True)}) <= 2 * rows
    seen: set[str] = set()
    count, listed = 0, site_ids is None
    for block in table.blocks([column], []) if listed or site_ids else ():
        ids = {*map(trim, block.texts[0].texts)}
        seen, count = seen | ids, count + len(block.lines)
        repeats, listed = repeats or len(seen) < count, listed or not ids.isdisjoint(site_ids or ())
        if repeats and listed:
            return True
        if len(seen) > limits.MAX_SITES:
            break
    return False
