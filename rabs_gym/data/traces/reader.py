"""Reading traffic: the steps from files to hourly traffic, or to events."""

import warnings
from collections.abc import Collection, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from rabs_gym.data.formats.arrays import ARRAY_FORMATS
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.paths import Paths
from rabs_gym.data.formats.sources import find_sources
from rabs_gym.data.formats.table import Table, open_table
from rabs_gym.data.options import TRACE_OPTIONS
from rabs_gym.data.sites.coordinates import POSITION_NAMES, prefixed_pairs
from rabs_gym.data.traces.columns import NAMES, SITE, as_times
from rabs_gym.data.traces.events import Events, event_times
from rabs_gym.data.traces.from_arrays import array_readings
from rabs_gym.data.traces.gathering import Gathering
from rabs_gym.data.traces.layouts import find_layout
from rabs_gym.data.traces.readings import Readings, table_readings
from rabs_gym.data.traces.recognition import holds_events
from rabs_gym.data.values import Trace
from rabs_gym.support.errors import RabsNotice

_NAMES = (*NAMES, *POSITION_NAMES)
_EVENTS_ONLY = ("x_column", "y_column", "point_column", "point_order", "crs")


def read_trace(
    path: Paths,
    *,
    layout: str | None = None,
    time_column: str | int | None = None,
    site_column: str | int | None = None,
    value_column: str | int | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    step_minutes: float | None = None,
    first_time: str | None = None,
    gaps: str | None = None,
    duplicates: str | None = None,
    negatives: str | None = None,
    since: str | None = None,
    until: str | None = None,
    x_column: str | int | None = None,
    y_column: str | int | None = None,
    point_column: str | int | None = None,
    point_order: str | None = None,
    crs: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Trace:
    """Read a trace from a table or an array, summed to whole hours.

    `path` may be a pattern like "day-*.txt", or a list, and rows may come in any order.
    `rabs_gym.data.options.TRACE_OPTIONS` describes each option. By default a missing value becomes
    0 with a `RabsNotice` that counts them, while duplicate rows, negative values and anything
    unclear raise `RabsError`. A log of events gives one column; `make_scenario` counts it by site.
    """
    with open_traffic(locals(), None) as traffic:
        return traffic if isinstance(traffic, Trace) else traffic.all_together()


@contextmanager
def open_traffic(
    given: Mapping[str, Any], site_ids: Collection[str] | None
) -> Iterator[Trace | Events]:
    """Read by the keywords of `read_trace`. `site_ids` help to tell a long trace from events."""
    sources = find_sources(given["path"], TRACE_OPTIONS, dict(given))
    first = sources[0]
    whole = replace(first, others=len(sources) - 1)
    if first.format in ARRAY_FORMATS:
        yield _trace(whole, sources)
        return
    with _quiet(), open_table(first, _NAMES) as table:
        are_events = holds_events(table, site_ids)
        has_positions = not are_events and _has_positions(table)
    if has_positions and site_ids:
        whole.notice(
            "its rows were joined to the sites by id, and its positions were not used. Set "
            f"{whole.option('layout', 'events')} to join by place, or 'long' to keep it so."
        )
    if not are_events:
        yield _trace(whole, sources)
        return
    with closing(Events(whole, lambda: _event_times(sources))) as events:
        for source in sources:
            with open_table(source, _NAMES) as table:
                events.add(table)
        events.finish()
        yield events


def _has_positions(table: Table) -> bool:
    """Ids from two unrelated files often match by chance, as 1, 2 and 3 do."""
    header, given = table.header, table.source.given
    unasked = not (given["layout"] or given["site_column"])
    return unasked and bool(header.known(SITE) and prefixed_pairs(header))


def _trace(whole: Source, sources: list[Source]) -> Trace:
    whole.refuse(_EVENTS_ONLY, "this is a trace, and only events have positions of their own")
    gathering = Gathering(whole, lambda: _quietly(b.times or [] for b in _readings(sources)))
    with closing(_readings(sources)) as blocks:
        for block in blocks:
            gathering.add(block)
    return gathering.trace()


def _readings(sources: list[Source]) -> Generator[Readings]:
    for source in sources:
        if source.format in ARRAY_FORMATS:
            yield from array_readings(source)
        else:
            with open_table(source, _NAMES) as table:
                yield from table_readings(table, find_layout(table))


def _event_times(sources: list[Source]) -> Iterator[list[str]]:
    def times() -> Iterator[list[str]]:
        for source in sources:
            with open_table(source, _NAMES) as table:
                yield from (as_times(b.texts).texts for b in table.blocks(event_times(table), []))

    return _quietly(times())


def _quiet() -> Any:
    """A look ahead must not say what the reading itself will."""
    return warnings.catch_warnings(action="ignore", category=RabsNotice)


def _quietly(blocks: Iterator[list[str]]) -> Iterator[list[str]]:
    while True:
        with _quiet():
            block = next(blocks, None)
        if block is None:
            return
        yield block
