"""Reading a traffic trace: the steps from a file to hourly traffic."""

from rabs_gym.data.formats.columns import key, open_table
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.options import TRACE_OPTIONS, check_options
from rabs_gym.data.times.zones import find_zone
from rabs_gym.data.traces.layouts import NAMES, find_layout
from rabs_gym.data.traces.long_form import read_records
from rabs_gym.data.traces.steps import build_timeline, step_seconds
from rabs_gym.data.traces.whole_hours import to_hours
from rabs_gym.data.values import Trace
from rabs_gym.support.files import PathLike


def read_trace(
    path: PathLike,
    *,
    layout: str | None = None,
    time_column: str | None = None,
    site_column: str | None = None,
    value_column: str | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    step_minutes: float | None = None,
    first_time: str | None = None,
    gaps: str | None = None,
    duplicates: str | None = None,
    negatives: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Trace:
    """Read a wide, long or bare-matrix trace from CSV, TSV or xlsx, summed to whole hours.

    Rows may come in any order. `rabs_gym.data.options.TRACE_OPTIONS` describes each option. By
    default a missing value becomes 0 with a `RabsNotice` that counts them, while duplicate rows,
    negative values and anything unclear raise `RabsError`.
    """
    check_options(TRACE_OPTIONS, locals())
    source = Source.at(path, TRACE_OPTIONS, encoding)
    zone, step_s = find_zone(source, timezone), step_seconds(source, step_minutes)
    with open_table(source, sheet, [*NAMES, time_column, site_column, value_column]) as table:
        columns = find_layout(table, layout, time_column, site_column, value_column)
        records = read_records(table, columns, decimal, negatives or "error")
    timeline = build_timeline(
        source,
        records,
        step_s=step_s,
        counts_hours=any(key(table.header.names[at]) in ("hour", "epoch") for at in columns.time),
        time_format=time_format,
        first_time=first_time,
        zone=zone,
    )
    return to_hours(
        source, records, timeline, gaps=gaps or "zero", duplicates=duplicates or "error"
    )
