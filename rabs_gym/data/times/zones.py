"""From times as written to real instants, and back to the city's clock."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rabs_gym.data.formats.input_file import Source, counted
from rabs_gym.data.times.stamps import EPOCH, Stamps
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError

HOUR_S = 3600
# Clocks are never changed twice within this time.
_SEASON_S = 14 * 24 * HOUR_S


@dataclass(frozen=True)
class Clock:
    """The local clock: a named zone, the offsets that the file gives, or neither."""

    zone: ZoneInfo | None = None
    changes_s: Ints | None = None  # the instant from which each offset holds
    offsets_s: Ints | None = None

    @property
    def naive(self) -> bool:
        """Whether times are taken at face value, for want of a zone or offsets."""
        return self.zone is None and self.offsets_s is None

    def offset_s(self, instants_s: Ints) -> Ints:
        if self.zone is not None:
            offsets = [datetime.fromtimestamp(at, self.zone).utcoffset() for at in instants_s]
            return np.array(offsets, dtype="timedelta64[s]").astype(np.int64)
        if self.changes_s is None or self.offsets_s is None:
            return np.zeros_like(instants_s)
        return self.offsets_s[np.searchsorted(self.changes_s[1:], instants_s, side="right")]

    def hour_of_day(self, instants_s: Ints) -> Ints:
        return (instants_s + self.offset_s(instants_s)) // HOUR_S % 24

    def iso(self, instant_s: int) -> str:
        offset = timedelta(seconds=int(self.offset_s(np.array([instant_s]))[0]))
        local = EPOCH + timedelta(seconds=int(instant_s)) + offset
        return local.replace(tzinfo=None if self.naive else timezone(offset)).isoformat()


def find_zone(source: Source, name: str | None) -> ZoneInfo | None:
    if name is None:
        return None
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError) as error:
        city = name.rpartition("/")[2].replace(" ", "_").lower()
        alike = sorted(zone for zone in available_timezones() if zone.lower().endswith(f"/{city}"))
        raise RabsError(
            f"{source.option('timezone')} must be an IANA name like "
            f"{alike[0] if alike else 'Europe/Rome'}, not {name!r}."
        ) from error


def instants(source: Source, stamps: Stamps, zone: ZoneInfo | None) -> tuple[Ints, Ints, Clock]:
    """Each time's instant, its later instant if the clock showed it twice, and the clock."""
    bare = np.isnan(stamps.offset_s)
    early_s = stamps.wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
    late_s = early_s.copy()
    if zone is not None:
        for at in np.flatnonzero(bare):
            local = (EPOCH + timedelta(seconds=int(stamps.wall_s[at]))).replace(tzinfo=zone)
            early_s[at], late_s[at] = local.timestamp(), local.replace(fold=1).timestamp()
            if late_s[at] < early_s[at]:
                raise source.error(
                    f"clocks in {zone.key} skipped {local:%Y-%m-%d %H:%M}, so these are not its "
                    f"local times. Correct or drop {source.option('timezone')}.",
                    stamps.lines[at],
                )
        return early_s, late_s, Clock(zone)
    if bare.all():
        return early_s, late_s, Clock()
    if bare.any():
        raise source.error(
            f"this time has no UTC offset, but the one on line {stamps.lines[bare.argmin()]} has. "
            f"Say whose clock it shows with {source.option('timezone')}.",
            stamps.lines[bare.argmax()],
        )
    return early_s, late_s, _written_clock(source, early_s, stamps.offset_s.astype(np.int64))


def _written_clock(source: Source, instants_s: Ints, offsets_s: Ints) -> Clock:
    fix = f"For the city's hours of day, set {source.option('timezone')}."
    order = np.argsort(instants_s, kind="stable")
    instants_s, offsets_s = instants_s[order], offsets_s[order]
    starts = np.flatnonzero(np.r_[True, np.diff(offsets_s) != 0])
    if not offsets_s.any():
        source.notice(f"the times are in UTC, and so are the hours of day. {fix}")
    seasonal = (
        np.isin(np.abs(np.diff(offsets_s[starts])), HOUR_S).all()
        and (np.diff(instants_s[starts[1:]]) > _SEASON_S).all()
        and (instants_s[starts[1:]] > instants_s[starts[1:] - 1]).all()
    )
    if seasonal:
        return Clock(None, instants_s[starts], offsets_s[starts])
    # Rows from several systems: the instants are right, but they share no local clock.
    offsets, counts = np.unique(offsets_s, return_counts=True)
    usual = offsets[[counts.argmax()]]
    source.notice(
        f"the times mix {counted(len(offsets), 'UTC offset')}; hours of day follow the most "
        f"common, {timezone(timedelta(seconds=int(usual[0])))}. {fix}"
    )
    return Clock(None, instants_s[:1], usual)
