"""Reading traffic: the steps from files to hourly traffic, or to events."""

from collections.abc import Collection, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from rabs_gym.data.formats.arrays import ARRAY_FORMATS
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.paths import Paths, find_sources
from rabs_gym.data.formats.table import Table
from rabs_gym.data.options import TRACE_OPTIONS
from rabs_gym.data.times.spellings import lacks_year
from rabs_gym.data.traces.accumulator import TraceAccumulator
from rabs_gym.data.traces.columns import as_times
from rabs_gym.data.traces.events import Events
from rabs_gym.data.traces.evidence import open_trace_table, without_notices
from rabs_gym.data.traces.layouts import Layout, LayoutFinder
from rabs_gym.data.traces.readings import Readings, array_readings, table_readings
from rabs_gym.problem.trace import Trace

_File = Source | tuple[Table, Layout]
_POSITIONS = ("x_column", "y_column", "point_column", "point_order", "crs")


def read_trace(
    path: Paths,
    *,
    layout: str | None = None,
    time_column: str | int | None = None,
    site_column: str | int | None = None,
    value_column: str | int | None = None,
    time_format: str | None = None,
    year: int | None = None,
    time_marks: str | None = None,
    cumulative: bool = False,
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
    """Read a `Trace` from a table or an array, summed to whole hours.

    `path` may be a pattern like `"day-*.txt"`, or a list, and rows may come in any order. Each
    option is also a flag, which `rabs inspect --help` describes.

    By default a missing value becomes 0 with a `RabsNotice` that counts them, while duplicate
    rows, negative values and anything unclear raise `RabsError`. Events with site ids are counted
    for each id. Events with positions give one column, and `make_scenario` counts them by place.
    """
    with open_traffic(locals(), None) as traffic:
        return traffic if isinstance(traffic, Trace) else traffic.all_together()


@contextmanager
def open_traffic(
    given: Mapping[str, Any], site_ids: Collection[str] | None, *, by_id: bool = True
) -> Iterator[Trace | Events]:
    """Read by the keywords of `read_trace`. Only events with positions are left uncounted.

    `site_ids` are evidence of the layout. If the trace will be joined to them `by_id`, the gaps of
    its other ids do not count.
    """
    sources = find_sources(TRACE_OPTIONS, given)
    whole, layouts = replace(sources[0], others=len(sources) - 1), LayoutFinder(sources, site_ids)
    if not lacks_year(given["time_format"]):
        why = f"a year is added only to a pattern in {whole.option('time_format')} that has none"
        whole.refuse(["year"], why)
    all_times = partial(_all_times, sources, layouts)
    with closing(_files(sources, layouts)) as rest:
        first = next(rest)
        files = chain([first], rest)
        if isinstance(first, Source) or first[1].kind != "events":
            whole.refuse(_POSITIONS, "this is a trace, and only events have positions of their own")
            accumulator = TraceAccumulator(whole, all_times, layouts.on_repeats)
            for block in chain.from_iterable(map(_readings, files)):
                accumulator.add(block)
            yield accumulator.trace(site_ids if by_id else None)
            return
        if has_ids := first[1].site is not None:
            whole.refuse(_POSITIONS, "its events are counted by their site ids")
        with closing(Events(whole, all_times)) as events:
            for file in files:
                if isinstance(file, Source):
                    raise file.error("an array holds no events. Read each kind apart.")
                events.add(*file)
            events.finish()
            yield events.by_id() if has_ids else events


def _files(sources: list[Source], layouts: LayoutFinder) -> Generator[_File]:
    """Each array, or each table with its layout. A table is open until the next is asked for."""
    for source in sources:
        if source.format in ARRAY_FORMATS:
            yield source
        else:
            with open_trace_table(source) as table:
                yield table, layouts.of(table)


def _readings(file: _File) -> Iterator[Readings]:
    return array_readings(file) if isinstance(file, Source) else table_readings(*file)


def _times(file: _File) -> Iterator[list[str]]:
    if isinstance(file, Source) or file[1].kind != "events":
        return (block.times or [] for block in _readings(file))
    return (as_times(block.texts).texts for block in file[0].blocks(file[1].time, []))


def _all_times(sources: list[Source], layouts: LayoutFinder) -> Iterator[list[str]]:
    """Look ahead at every time, for the spellings that the first rows leave open."""
    blocks = chain.from_iterable(map(_times, _files(sources, layouts)))
    while True:
        with without_notices():
            block = next(blocks, None)
        if block is None:
            return
        yield block
