"""The sites that a trace has shown so far."""

from collections.abc import Callable, Iterable

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.traces.readings import Readings
from rabs_gym.support.checks import Ints
from rabs_gym.support.wording import counted, quoted


def in_id_order(ids: Iterable[str]) -> list[str]:
    """Sorted, so that the order of the rows has no effect; by length, so that 9 precedes 10."""
    return sorted(ids, key=lambda text: (len(text), text))


class Roster:
    """Gives each site a column of the tally: by its id, or else by its position."""

    def __init__(self, whole: Source) -> None:
        self._whole = whole
        self._index: dict[str, int] = {}
        self._named: bool | None = None
        self._in_rows = False
        self._texts: set[str] = set()
        self.count = 0

    def columns(self, block: Readings, flat: Callable[[np.ndarray], np.ndarray]) -> Ints:
        source, site, first = block.source, flat(block.site), self._named is None
        if not first and self._named != (block.ids is not None):
            raise source.error("only some of the files have site ids. Read each kind apart.")
        self._named = block.ids is not None
        self._in_rows |= block.values.shape[1] == 1
        self._texts.update(block.text_ids)
        if block.ids is None:
            if not first and block.site.shape[1] not in (1, self.count):
                raise source.error(
                    f"it has {counted(block.site.shape[1], 'column')}, and the file before it has "
                    f"{self.count:,}. Put the site ids in a header row of each."
                )
            self.count = max(self.count, int(site.max()) + 1)
        else:
            # A site that has rows only outside the period is not part of the trace.
            used = np.flatnonzero(np.bincount(site, minlength=len(block.ids))).tolist()
            index, known = self._index, np.zeros(len(block.ids), dtype=np.int64)
            known[used] = [index.setdefault(block.ids[at], len(index)) for at in used]
            site, self.count = known[site], len(index)
        source.limit(self.count, limits.MAX_SITES, "sites")
        return site

    def name(self, column: int) -> str:
        return (
            f"site {quoted(list(self._index)[column])}" if self._named else f"column {column + 1}"
        )

    def finish(self, used: np.ndarray) -> tuple[tuple[str, ...] | None, Ints]:
        """The ids and their columns, without those of words or of trailing separators."""
        if not used.any():
            raise self._whole.error("it holds no traffic values.")
        index = self._index if self._named else {str(at): at for at in range(self.count)}
        texts = [name for name, at in index.items() if name in self._texts and not used[at]]
        if texts:
            where = ", ".join(self.name(index[name]).replace("site", "column", 1) for name in texts)
            self._whole.notice(f"left out the text in {where}.")
        names = [name for name in index if name and name not in texts]
        if not self._named:
            filled = np.flatnonzero(used)
            return None, np.array([at for at in map(int, names) if filled[0] <= at <= filled[-1]])
        if self._in_rows:
            names = in_id_order(names)
        return tuple(names), np.array([index[name] for name in names])
