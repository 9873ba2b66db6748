"""Recognises the hours of a trace in another one that was cropped, cut, shifted or rescaled.

A *mark* is one byte for a site and an hour: the last bits of how its traffic changes by the next
hour. It depends on no unit and no other site, and a row of marks is not the traffic itself.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rabs_gym.support.checks import Floats, Ints

Marks = NDArray[np.uint8]

_RUN = 7  # Marks that are looked up as one number.
FEWEST_HOURS = _RUN + 1
_PER_LOG_UNIT = 1000
_AGREEMENT = 0.8  # Gaps that were filled differently spoil a few marks.
_FEWEST_DIFFERENT_MARKS = 16  # Small counts and flat traffic agree by chance.
_VALUES_AT_ONCE = 2_000_000


def marks_of(traffic: Floats) -> Marks:
    """Shape (hours - 1, sites); 0 next to an hour without traffic."""
    logs = np.log(traffic, out=np.full(traffic.shape, np.nan), where=traffic > 0)
    changes = np.nan_to_num(np.diff(logs, axis=0))
    return np.rint(changes * _PER_LOG_UNIT).astype(np.int64).astype(np.uint8)


class KnownHours:
    """The marks of some sites of a trace, ready to be searched."""

    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        runs = _runs(marks)
        self._runs, self._places = np.unique(runs, return_index=True)

    def shift(self, traffic: Floats) -> int | None:
        """The known hour at which `traffic` begins, negative if before; None if none is shared."""
        if len(traffic) < FEWEST_HOURS or not len(self._runs):
            return None
        evidence: Counter[int] = Counter()
        width = max(_VALUES_AT_ONCE // len(traffic), 1)
        for first in range(0, traffic.shape[1], width):
            marks = marks_of(traffic[:, first : first + width])
            for shift, known_site, site in self._candidates(marks):
                known = self._marks[max(shift, 0) : shift + len(marks), known_site]
                same = known == marks[max(-shift, 0) :, site][: len(known)]
                if same.sum() >= _AGREEMENT * len(known):
                    evidence[shift] += len(np.unique(known[same]))
        # Traffic that repeats itself fits in several places; the least shift is the likeliest.
        best = max(evidence, key=lambda shift: (evidence[shift], -abs(shift)), default=0)
        return best if evidence[best] >= _FEWEST_DIFFERENT_MARKS else None

    def _candidates(self, marks: Marks) -> Iterator[list[int]]:
        """For each site, the shift and the known site that most of its runs point to."""
        runs = _runs(marks)
        found = np.searchsorted(self._runs, runs).clip(max=len(self._runs) - 1)
        hits = (self._runs[found] == runs) & (runs != 0)
        for site in np.flatnonzero(hits.any(axis=0)).tolist():
            hours = np.flatnonzero(hits[:, site])
            known_hours, known_sites = divmod(self._places[found[hours, site]], len(self._marks.T))
            pairs = np.column_stack([known_hours - hours, known_sites])
            pairs, votes = np.unique(pairs, axis=0, return_counts=True)
            for index in {votes.argmax(), np.abs(pairs[:, 0]).argmin()}:
                yield [*pairs[index].tolist(), site]


def _runs(marks: Marks) -> Ints:
    count = max(len(marks) - _RUN + 1, 0)
    runs = np.zeros((count, marks.shape[1]), np.int64)
    for step in range(_RUN):
        runs = runs << 8 | marks[step : step + count]
    return runs
