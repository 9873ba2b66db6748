"""From rows on a timeline to whole hours: duplicates, partial hours and gaps."""

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source, counted, quoted
from rabs_gym.data.times.zones import HOUR_S
from rabs_gym.data.traces.long_form import Records
from rabs_gym.data.traces.steps import Timeline
from rabs_gym.data.values import Trace
from rabs_gym.support.checks import Floats, Ints


def to_hours(
    source: Source, records: Records, timeline: Timeline, *, gaps: str, duplicates: str
) -> Trace:
    per_hour = HOUR_S // timeline.step_s
    steps = int(timeline.step.max()) + 1
    sites = records.values.shape[1] if records.ids is None else len(records.ids)
    source.limit(steps // per_hour, limits.MAX_HOURS, "hours")
    source.limit(steps * sites, limits.MAX_CELLS, f"values ({steps:,} steps x {sites:,} sites)")

    _negatives_to_gaps(source, records)
    grid = _grid(source, records, timeline, (steps, sites), duplicates)
    first, last = _whole_hours(source, timeline, steps)
    grid = grid[first * per_hour : last * per_hour]
    missing = np.isnan(grid)
    missing_hours = int(missing.reshape(last - first, -1).all(axis=1).sum())
    if missing.all():
        raise source.error("it holds no traffic values.")
    if missing.any():
        step, site = divmod(int(missing.argmax()), sites)
        report = (
            f"{counted(missing.sum(), 'missing value')} of {missing.size:,} "
            f"({counted(missing_hours, 'whole hour')}), the first for "
            f"{_site_name(records, site)} at {timeline.label(first * per_hour + step)}"
        )
        if missing_hours and timeline.dated and timeline.clock.naive:
            report += f"; if clocks went forward there, set {source.option('timezone')}"
        _fill(source, grid, missing, gaps, report)

    with np.errstate(over="ignore"):
        traffic = grid if per_hour == 1 else grid.reshape(-1, per_hour, sites).sum(axis=1)
    starts_s = timeline.origin_s + HOUR_S * np.arange(first, last)
    return Trace(
        traffic=traffic,
        ids=records.ids,
        hours=timeline.clock.hour_of_day(starts_s),
        start=timeline.clock.iso(starts_s[0]) if timeline.dated else None,
        missing_hours=missing_hours,
        missing_values=int(missing.sum()),
    )


def _site_name(records: Records, site: int) -> str:
    return f"column {site + 1}" if records.ids is None else f"site {quoted(records.ids[site])}"


def _negatives_to_gaps(source: Source, records: Records) -> None:
    """Any that are left were allowed: the others were refused as they were read."""
    negative = records.values < 0
    if negative.any():
        line = records.lines[negative.any(axis=1).argmax()]
        source.notice(
            f"took {counted(negative.sum(), 'negative value')} as missing, from line {line} on."
        )
        records.values[negative] = np.nan


def _grid(
    source: Source, records: Records, timeline: Timeline, shape: tuple[int, int], duplicates: str
) -> Floats:
    """Traffic by step and site, NaN where the file has none."""
    values = records.values
    # A slot is what one row fills: a single value in a long trace, a whole step otherwise.
    slot = timeline.step if records.site is None else timeline.step * shape[1] + records.site
    taken = np.zeros(shape[0] * shape[1] // values.shape[1], dtype=bool)
    taken[slot] = True
    if np.count_nonzero(taken) < len(slot):
        slot, values = _merge(source, records, timeline, slot, duplicates)
    grid = np.full((len(taken), values.shape[1]), np.nan)
    grid[slot] = values
    return grid.reshape(shape)


def _merge(
    source: Source, records: Records, timeline: Timeline, slot: Ints, duplicates: str
) -> tuple[Ints, Floats]:
    order = np.argsort(slot, kind="stable")
    new = np.r_[True, np.diff(slot[order]) != 0]
    row = int(order[~new].min())
    site = "" if records.site is None else f" for {_site_name(records, records.site[row])}"
    report = (
        f"{counted((~new).sum(), 'duplicate row')}: line {records.lines[row]} repeats "
        f"{timeline.label(timeline.step[row])}{site} from line "
        f"{records.lines[np.argmax(slot == slot[row])]}"
    )
    if duplicates == "error":
        advice = f"Set {source.option('duplicates', 'first')}, 'sum' or 'mean'."
        if timeline.dated and timeline.clock.naive:
            advice += f" If clocks went back there, set {source.option('timezone')} instead."
        raise source.error(f"{report}. {advice}")
    source.notice(f"took the {duplicates} where there were {report}.")
    starts, values = np.flatnonzero(new), records.values[order]
    if duplicates == "first":
        return slot[order[starts]], values[starts]
    present = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    total = np.where(present, np.add.reduceat(np.nan_to_num(values), starts), np.nan)
    return slot[order[starts]], total if duplicates == "sum" else total / np.maximum(present, 1)


def _whole_hours(source: Source, timeline: Timeline, steps: int) -> tuple[int, int]:
    """The range of hours to keep. A partial one would pass for a quiet one."""
    per_hour = HOUR_S // timeline.step_s
    late, spill = int(timeline.step.min()), steps % per_hour
    first, last = int(late > 0), steps // per_hour
    if first >= last:
        raise source.error(
            f"its steps of {timeline.step_s / 60:g} minutes do not cover one whole hour."
        )
    if ends := ["first"] * first + ["last"] * (spill > 0):
        dropped = (per_hour - late) * first + spill
        source.notice(
            f"left out the {' and the '.join(ends)} hour, which the trace covers only in part "
            f"({counted(dropped, 'step')} of {timeline.step_s / 60:g} minutes)."
        )
    return first, last


def _fill(source: Source, grid: Floats, missing: np.ndarray, gaps: str, report: str) -> None:
    """No rule looks ahead: a value made from later traffic would show a policy the future."""
    if gaps == "error":
        raise source.error(
            f"{report}. Complete the file, or set {source.option('gaps', 'zero')} or 'previous'."
        )
    grid[missing] = 0
    if gaps == "previous":
        for step in np.flatnonzero(missing[1:].any(axis=1)) + 1:
            np.copyto(grid[step], grid[step - 1], where=missing[step])
    filler = "0" if gaps == "zero" else "the site's previous value"
    source.notice(
        f"put {filler} in place of {report}. To change that, set {source.option('gaps')}."
    )
