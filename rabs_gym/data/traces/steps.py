"""Where each row of a trace falls on one regular run of steps."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source, counted, quoted
from rabs_gym.data.times.stamps import Stamps, parse_times, step_numbers
from rabs_gym.data.times.zones import HOUR_S, Clock, instants
from rabs_gym.data.traces.long_form import Records
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True)
class Timeline:
    """Steps of one length, counted from the start of the local hour of the earliest row."""

    step: Ints  # of each row
    step_s: int
    origin_s: int
    clock: Clock
    dated: bool  # False if the file only numbers its rows

    def label(self, step: int) -> str:
        if self.dated:
            return self.clock.iso(self.origin_s + step * self.step_s)
        return f"step {self.origin_s // self.step_s + step}"


def step_seconds(source: Source, step_minutes: float | None) -> int | None:
    if step_minutes is None:
        return None
    seconds = round(min(step_minutes, 61) * 60)
    if not seconds or HOUR_S % seconds:
        raise RabsError(
            f"{source.option('step_minutes')} must divide an hour, like 10, 15 or 60, not "
            f"{step_minutes:g}."
        )
    return seconds


def build_timeline(
    source: Source,
    records: Records,
    *,
    step_s: int | None,
    counts_hours: bool,
    time_format: str | None,
    first_time: str | None,
    zone: ZoneInfo | None,
) -> Timeline:
    counts = step_numbers(records.times) if time_format is None else None
    has_dates = bool(records.times) and counts is None
    if has_dates:
        if first_time is not None:
            raise source.error(f"it has times of its own. Drop {source.option('first_time')}.")
        first_rows = np.unique(records.time, return_index=True)[1]
        stamps = parse_times(source, records.times, records.lines[first_rows], time_format)
        row_s, clock = _dated_rows(source, records, stamps, zone)
    else:
        step_s = step_s or (HOUR_S if counts_hours else None)
        if step_s is None:
            raise source.error(
                f"found no dates or times. Say how many minutes a row covers with "
                f"{source.option('step_minutes')}, or name the column of times with "
                f"{source.option('time_column')}."
            )
        row_s = step_s * (records.time if counts is None else counts[records.time])
        if counts is None:
            _notice_empty_rows(source, records.lines)
        clock = Clock()
        if first_time is not None:
            start_s, clock = _start(source, first_time, zone)
            row_s += start_s - row_s.min()

    distinct_s = np.unique(row_s)
    _refuse_long_gap(source, records, row_s, distinct_s)
    step_s = step_s or _infer_step(source, records, row_s, distinct_s)
    # Hours begin on the local hour, which is not UTC's in zones such as India's.
    origin_s = int(distinct_s[0] - (distinct_s[0] + clock.offset_s(distinct_s[:1])[0]) % HOUR_S)
    dated = has_dates or first_time is not None
    return Timeline((row_s - origin_s) // step_s, step_s, origin_s, clock, dated)


def _notice_empty_rows(source: Source, lines: Ints) -> None:
    """Without times, passing over a row that stood for a gap moves all later traffic."""
    skipped = np.diff(lines) - 1
    if skipped.any():
        source.notice(
            f"passed over {counted(skipped.sum(), 'empty row')}, from line "
            f"{lines[np.argmax(skipped > 0)] + 1} on. If a row stands for a step without data, "
            "write NA in it."
        )


def _start(source: Source, first_time: str, zone: ZoneInfo | None) -> tuple[int, Clock]:
    try:
        stamps = parse_times(source, [first_time], np.zeros(1, dtype=np.int64), None)
        start_s, _, clock = instants(source, stamps, zone)
    except RabsError as error:
        raise RabsError(
            f"{source.option('first_time')} must be a time that exists, written like "
            f"2024-03-14T06:00, not {first_time!r}."
        ) from error
    return int(start_s[0]), clock


def _dated_rows(
    source: Source, records: Records, stamps: Stamps, zone: ZoneInfo | None
) -> tuple[Ints, Clock]:
    early_s, late_s, clock = instants(source, stamps, zone)
    row_s = early_s[records.time]
    # When clocks go back, only the order of a site's two rows tells them apart.
    twice = np.flatnonzero((early_s != late_s)[records.time])
    moves = np.diff(row_s) if len(twice) else np.zeros(0)
    newest_first = np.count_nonzero(moves < 0) > 2 * np.count_nonzero(moves > 0)
    seen = set()
    for row in twice[::-1] if newest_first else twice:
        reading = (row_s[row], 0 if records.site is None else records.site[row])
        if reading in seen:
            row_s[row] = late_s[records.time[row]]
        seen.add(reading)
    return row_s, clock


def _written(records: Records, row: int) -> str:
    return quoted(records.times[records.time[row]])


def _refuse_long_gap(source: Source, records: Records, row_s: Ints, distinct_s: Ints) -> None:
    gaps_s = np.diff(distinct_s)
    if gaps_s.max(initial=0) <= (limits.MAX_GAP_HOURS + 1) * HOUR_S:
        return
    at = int(gaps_s.argmax())
    before, after = (int(np.argmax(row_s == instant)) for instant in distinct_s[at : at + 2])
    raise source.error(
        f"there are no rows for {gaps_s[at] // (24 * HOUR_S):,} days, from "
        f"{_written(records, before)} (line {records.lines[before]}) to "
        f"{_written(records, after)} (line {records.lines[after]}), and the limit is "
        f"{limits.MAX_GAP_HOURS // 24}. Correct the stray time, or split the file there."
    )


def _infer_step(source: Source, records: Records, row_s: Ints, distinct_s: Ints) -> int:
    """The most common distance between times. Every time must then keep to it."""
    if len(distinct_s) == 1:
        return HOUR_S
    gaps_s, counts = np.unique(np.diff(distinct_s), return_counts=True)
    step_s = int(gaps_s[np.argmax(counts * (gaps_s <= HOUR_S))])
    option = source.option("step_minutes")
    if HOUR_S % step_s:
        raise source.error(
            f"its times are mostly {step_s / 60:g} minutes apart, and a trace needs a step of an "
            f"hour or an even part of one. If rows are missing or times drift, set {option}."
        )
    phase_s = np.bincount(distinct_s % step_s).argmax()
    if (distinct_s % step_s != phase_s).any():
        row = int(np.argmax(row_s % step_s != phase_s))
        raise source.error(
            f"{_written(records, row)} falls between the trace's steps of {step_s / 60:g} minutes. "
            f"Correct it, or set {option} to count each row in the step it falls in.",
            records.lines[row],
        )
    return step_s
