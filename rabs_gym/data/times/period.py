"""The times that options give: since, until and first_time."""

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.times.stamps import Spelling, Stamps
from rabs_gym.data.times.zones import Instants
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError


def given_time(source: Source, keyword: str) -> Stamps:
    texts = [source.given[keyword]]
    try:
        spelling = Spelling(source, texts, None, list)
        if not spelling.counts_steps:
            return spelling.read(source, texts, np.zeros(1, dtype=np.int64))
    except RabsError:
        pass
    raise unusable(source, keyword)


def unusable(source: Source, keyword: str) -> RabsError:
    return RabsError(
        f"{source.option(keyword)} must be a time that exists, written like 2024-03-14 or "
        f"2024-03-14T06:00, not {source.given[keyword]!r}."
    )


class Period:
    """From `since` up to, and without, `until`. Both are local unless they have an offset."""

    def __init__(self, source: Source) -> None:
        self._source = source
        given = [name for name in ("since", "until") if source.given[name] is not None]
        self._ends = {name: given_time(source, name) for name in given}
        if len(given) == 2 and self._ends["until"].wall_s <= self._ends["since"].wall_s:
            raise RabsError(
                f"{source.option('until')} must be later than {source.option('since')}. It is the "
                "first time to leave out, so for one day give the next."
            )
        self._seen_s: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._ends)

    def holds(self, instants: Instants, instants_s: Ints, offset_s: Floats) -> np.ndarray:
        inside = np.ones(len(instants_s), dtype=bool)
        if not self:
            return inside
        local_s = instants.local_s(instants_s, offset_s)
        seen_s = [*self._seen_s, local_s.min(), local_s.max()]
        self._seen_s = [min(seen_s), max(seen_s)]
        for name, end in self._ends.items():
            if np.isnan(end.offset_s[0]):
                before = local_s < end.wall_s
            elif instants.zone is None and np.isnan(offset_s).any():
                raise self._source.error(
                    f"its times have no UTC offset, and {self._source.option(name)} has one. "
                    f"Drop the offset, or set {self._source.option('timezone')}."
                )
            else:
                before = instants_s < end.wall_s - end.offset_s
            inside &= before if name == "until" else ~before
        return inside

    def missed(self) -> RabsError:
        """The error for a period in which the file has no row."""
        first, last = np.array(self._seen_s, dtype="datetime64[s]")
        options = " and ".join(map(self._source.option, self._ends))
        return self._source.error(
            f"no row is in the period. Its times run from {first} to {last}; change {options}."
        )
