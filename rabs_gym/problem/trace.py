"""A trace: measured traffic by hour and site, with its local times and its gaps."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from rabs_gym.problem.sites import checked_ids
from rabs_gym.support.checks import Floats, Ints, check_int, frozen_floats, named_zone
from rabs_gym.support.errors import RabsError

# Stands for "not given" in a field whose type, once checked, is never None.
_UNSET: Any = None


@dataclass(frozen=True)
class Gaps:
    """What a reader filled in at each site.

    With it a join counts only the sites that it keeps, and a forecast skips what was not measured.
    """

    values: Ints  # how many at each site
    empty: Any  # for each hour and site, whether it had no value at all
    filled: np.ndarray  # for each hour and site, whether any of its values was filled in

    def of(self, columns: Any) -> "Gaps":
        return Gaps(self.values[columns], self.empty[:, columns], self.filled[:, columns])

    def gathered(self, site_of: Ints, site_count: int) -> "Gaps":
        """Return the gaps after each column has been added to the site `site_of[column]`, or -1."""
        values, shape = np.zeros(site_count, np.int64), (len(self.empty), site_count)
        empty, filled = np.zeros(shape, bool), np.zeros(shape, bool)
        empty[:, site_of[site_of >= 0]] = True
        for column in np.flatnonzero(site_of >= 0):
            values[site_of[column]] += self.values[column]
            empty[:, site_of[column]] &= self.empty[:, column]
            filled[:, site_of[column]] |= self.filled[:, column]
        return Gaps(values, empty, filled)

    def counts(self) -> tuple[int, int]:
        """The missing hours and the missing values."""
        return int(self.empty.all(axis=1).sum()), int(self.values.sum())


@dataclass(frozen=True, eq=False)
class Trace:
    """Traffic by hour and site, for consecutive hours.

    Attributes:
        traffic: One row an hour and one column a site.
        ids: The site of each column, or None if only their order is known.
        hours: The local hour of day of each row. By default it counts on from `start`, or from 0.
        start: The ISO time of the first row, if known.
        missing_hours: Hours for which the file had no value at all.
        missing_values: Values that the reader filled in, at the file's own step.
        timezone: The IANA name of the local time zone, if known.
    """

    traffic: Floats
    ids: tuple[str, ...] | None = field(default=None, repr=False)
    hours: Ints = field(default=_UNSET, repr=False)
    start: str | None = None
    missing_hours: int = 0
    missing_values: int = 0
    timezone: str | None = field(default=None, kw_only=True)
    # Not a field, so `replace` drops it and no stored form holds it.
    _gaps: ClassVar[Gaps | None] = None
    # The widest range for which it is whole, if a join dropped events or moved demand (0).
    _whole_within_m: ClassVar[float] = np.inf

    def __post_init__(self) -> None:
        traffic = frozen_floats("traffic", self.traffic)
        if traffic.ndim != 2 or not traffic.size:
            raise RabsError(
                f"traffic needs one row an hour and one column a site, not the shape "
                f"{traffic.shape}."
            )
        if traffic.min() < 0:
            hour, site = np.argwhere(traffic < 0)[0]
            raise RabsError(
                f"traffic[{hour}, {site}] is {traffic[hour, site]}; traffic cannot be negative."
            )
        object.__setattr__(self, "traffic", traffic)
        if self.ids is not None:
            ids = checked_ids(self.ids, traffic.shape[1], "columns of traffic")
            object.__setattr__(self, "ids", ids)
        object.__setattr__(self, "hours", _checked_hours(self))
        for name in ("missing_hours", "missing_values"):
            object.__setattr__(self, name, check_int(name, getattr(self, name)))


def with_gaps(trace: Trace, gaps: Gaps | None) -> Trace:
    """Set the counts of missing hours and values, in a trace that has just been made."""
    if gaps is not None:
        hours, values = gaps.counts()
        kept = gaps if values else None
        vars(trace).update(missing_hours=hours, missing_values=values, _gaps=kept)
    return trace


def renamed(trace: Trace, ids: tuple[str, ...] | None) -> Trace:
    """Return the trace with other ids for its columns, and with the same gaps."""
    return same_gaps(replace(trace, ids=ids), trace._gaps)


def same_gaps(trace: Trace, gaps: Gaps | None) -> Trace:
    """Record where the gaps are in a trace that has just been made, and leave its counts alone."""
    vars(trace)["_gaps"] = gaps
    return trace


def whole_within(trace: Trace, range_m: float) -> Trace:
    """Record the widest range for which a trace that has just been made holds all the demand."""
    vars(trace)["_whole_within_m"] = range_m
    return trace


def local_times(trace: Trace, rows: Iterable[int]) -> list[datetime]:
    """Return the local time at which each row begins. A row may lie past the trace's end.

    The times have a UTC offset if the trace has one. Without a time zone, the clocks change where
    the trace's hours of day say so, and never after its end. A trace without dates is taken to
    begin on 1 January 1970.
    """
    start = datetime.fromisoformat(trace.start or f"1970-01-01T{trace.hours[0]:02}:00")
    if trace.start and trace.timezone:
        zone = ZoneInfo(trace.timezone)
        start = start.replace(tzinfo=start.tzinfo or zone).astimezone(UTC)
        return [(start + timedelta(hours=row)).astimezone(zone) for row in rows]
    shifts = ((trace.hours - start.hour - np.arange(len(trace.hours)) + 12) % 24 - 12).tolist()
    offset, times = start.utcoffset(), []
    for row in rows:
        shift = timedelta(hours=shifts[min(row, len(shifts) - 1)])
        time = start + timedelta(hours=row) + shift
        times.append(time if offset is None else time.replace(tzinfo=timezone(offset + shift)))
    return times


def _checked_hours(trace: Trace) -> Ints:
    hours, start, count = trace.hours, trace.start, len(trace.traffic)
    try:
        first = 0 if start is None else datetime.fromisoformat(start).hour
    except (TypeError, ValueError) as error:
        raise RabsError(f"start must be text like '2024-03-14T06:00', not {start!r}.") from error
    if trace.timezone is not None:
        named_zone("timezone", trace.timezone)
        if hours is None and start is not None:
            hours = [time.hour for time in local_times(trace, range(count))]
    given = frozen_floats("hours", (first + np.arange(count)) % 24 if hours is None else hours)
    if given.shape != (count,) or not np.isin(given, np.arange(24)).all():
        raise RabsError(
            f"hours needs one whole number from 0 to 23 for each of the {count:,} rows of traffic."
        )
    result = given.astype(np.int64)
    result.flags.writeable = False
    return result
