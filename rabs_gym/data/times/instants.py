"""From times as written to real instants: the city's clock, and the period to keep."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.spellings import EPOCH
from rabs_gym.data.times.stamps import Stamps, TimeParser
from rabs_gym.support.checks import Floats, Ints, named_zone
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import counted

HOUR_S = 3600
# Every offset, and every change of one, falls on a quarter of an hour.
QUARTER_S = 900
# Clocks are never changed twice within this time.
_SEASON_S = 14 * 24 * HOUR_S
_WEEK_S = 7 * 24 * HOUR_S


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

    def may_change_after(self, first_s: int, last_s: int) -> bool:
        """Whether some zone with the offsets written at these times changes within a week."""
        if self.offsets_s is None or not self.offsets_s.any():
            return False
        at_s = np.array([first_s, last_s, last_s + _WEEK_S])
        written = self.offset_s(at_s[:2])
        zones = (Clock(ZoneInfo(name)).offset_s(at_s) for name in available_timezones())
        return any((each[:2] == written).all() and each[2] != each[1] for each in zones)

    def hour_of_day(self, instants_s: Ints) -> Ints:
        return (instants_s + self.offset_s(instants_s)) // HOUR_S % 24

    def iso(self, instant_s: int) -> str:
        offset = timedelta(seconds=int(self.offset_s(np.array([instant_s]))[0]))
        local = EPOCH + timedelta(seconds=int(instant_s)) + offset
        return local.replace(tzinfo=None if self.naive else timezone(offset)).isoformat()


class Instants:
    """Turns times into instants a block at a time, and learns the local clock from them.

    The period to keep runs from `since` up to, and without, `until`. Both are local unless they
    have an offset.
    """

    def __init__(self, source: Source) -> None:
        self._source, name = source, source.given["timezone"]
        self.zone = None if name is None else named_zone(source.option("timezone"), name)
        self._first: dict[bool, str] = {}  # where the first time without, and with, an offset is
        self._written: set[complex] = set()  # each quarter hour's instant, and its offset
        given = [name for name in ("since", "until") if source.given[name] is not None]
        self.period = {name: given_time(source, name) for name in given}
        if len(given) == 2 and self.period["until"].wall_s <= self.period["since"].wall_s:
            raise RabsError(
                f"{source.option('until')} must be later than {source.option('since')}. It is the "
                "first time to leave out, so for one day give the next."
            )
        self._seen_s: list[int] = []  # the earliest and the latest local time so far

    def of(self, source: Source, stamps: Stamps, wall_s: Ints) -> tuple[Ints, Ints]:
        """Each time's instant, and its later instant if the clock showed it twice."""
        bare = np.isnan(stamps.offset_s)
        early_s = wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
        if self.zone is None:
            self._learn(source, stamps, early_s, bare)
            return early_s, early_s
        late_s = early_s.copy()
        quarters, which = np.unique(wall_s[bare] // QUARTER_S, return_inverse=True)
        first_s, second_s = _offsets(self.zone, quarters * QUARTER_S)
        early_s[bare] -= first_s[which]
        late_s[bare] -= second_s[which]
        if (late_s < early_s).any():
            at = np.argmax(late_s < early_s)
            local = EPOCH + timedelta(seconds=int(wall_s[at]))
            raise source.error(
                f"clocks in {self.zone.key} skipped {local:%Y-%m-%d %H:%M}, so these are not its "
                f"local times. Correct or drop {source.option('timezone')}.",
                stamps.lines[at],
            )
        return early_s, late_s

    def _learn(self, source: Source, stamps: Stamps, instants_s: Ints, bare: np.ndarray) -> None:
        for kind in {*np.unique(bare).tolist()} - {*self._first}:
            self._first[kind] = f"{source}, {source.place(stamps.lines[bare == kind].min())}"
        if len(self._first) == 2:
            raise RabsError(
                f"{self._first[True]}: this time has no UTC offset, but the one in "
                f"{self._first[False]} has. Say whose clock it shows with "
                f"{source.option('timezone')}."
            )
        if not bare.any():
            pairs = instants_s // QUARTER_S * QUARTER_S + 1j * stamps.offset_s
            self._written.update(np.unique(pairs).tolist())

    def local_s(self, instants_s: Ints, offset_s: Floats) -> Ints:
        """What the city's clock shows at these instants, which were written with these offsets."""
        if self.zone is None:
            return instants_s + np.nan_to_num(offset_s).astype(np.int64)
        quarters, which = np.unique(instants_s // QUARTER_S, return_inverse=True)
        return instants_s + Clock(self.zone).offset_s(quarters * QUARTER_S)[which]

    def in_period(self, instants_s: Ints, offset_s: Floats) -> np.ndarray:
        inside = np.ones(len(instants_s), dtype=bool)
        if not self.period:
            return inside
        local_s = self.local_s(instants_s, offset_s)
        seen_s = [*self._seen_s, local_s.min(), local_s.max()]
        self._seen_s = [min(seen_s), max(seen_s)]
        for name, end in self.period.items():
            if np.isnan(end.offset_s[0]):
                before = local_s < end.wall_s
            elif self.zone is None and np.isnan(offset_s).any():
                raise self._source.error(
                    f"its times have no UTC offset, and {self._source.option(name)} has one. "
                    f"Drop the offset, or set {self._source.option('timezone')}."
                )
            else:
                before = instants_s < end.wall_s - end.offset_s
            inside &= before if name == "until" else ~before
        return inside

    def period_missed(self) -> RabsError:
        """The error for a period in which the file has no row."""
        first, last = np.array(self._seen_s, dtype="datetime64[s]")
        options = " and ".join(map(self._source.option, self.period))
        return self._source.error(
            f"no row is in the period. Its times run from {first} to {last}; change {options}."
        )

    def clock(self) -> Clock:
        if not self._written:
            return Clock(self.zone)
        pairs = np.sort(np.array(list(self._written)))
        instants_s, offsets_s = pairs.real.astype(np.int64), pairs.imag.astype(np.int64)
        return _written_clock(self._source, instants_s, offsets_s)


def _offsets(zone: ZoneInfo, wall_s: Ints) -> tuple[Ints, Ints]:
    """The zone's offsets when its clocks first, and last, showed these times."""
    times = [EPOCH + timedelta(seconds=at) for at in wall_s.tolist()]
    both = [[zone.utcoffset(time.replace(fold=fold)) for time in times] for fold in (0, 1)]
    first_s, second_s = np.array(both, dtype="timedelta64[s]").astype(np.int64)
    return first_s, second_s


def _written_clock(source: Source, instants_s: Ints, offsets_s: Ints) -> Clock:
    fix = f"For the city's hours of day, set {source.option('timezone')}."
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


def given_time(source: Source, keyword: str) -> Stamps:
    texts = [source.given[keyword]]
    try:
        parser = TimeParser(source, texts, None, list)
        if not parser.counts_steps:
            return parser.read(source, texts, np.zeros(1, dtype=np.int64))
    except RabsError:
        pass
    raise unusable_time(source, keyword)


def unusable_time(source: Source, keyword: str) -> RabsError:
    return RabsError(
        f"{source.option(keyword)} must be a time that exists, written like 2024-03-14 or "
        f"2024-03-14T06:00, not {source.given[keyword]!r}."
    )
