"""Values added up by time and site as they are read, so that no row has to be kept."""

from typing import Any

import numpy as np

from rabs_gym.support.checks import Floats, Ints

_COPIED_AT_ONCE = 200_000


class Tally:
    """A table that grows. Its rows and columns are in the order in which they first came."""

    def __init__(self, duplicates: str) -> None:
        self._rule = duplicates
        self._total: Any = np.zeros((0, 0))
        self._count: Any = np.zeros((0, 0), np.uint32 if duplicates == "mean" else bool)
        self._line: Any = np.zeros((0, 0), np.uint32)  # that first filled each cell; 0 if none has

    def make_room(self, rows: int, columns: int) -> None:
        height, width = self._total.shape
        for name in ("_total", "_count", "_line"):
            if columns > width:
                spare = max(columns - width, width // 4)
                setattr(self, name, np.pad(getattr(self, name), ((0, 0), (0, spare))))
            if rows > height:
                # In place, since a copy would need the memory twice.
                table = getattr(self, name)
                table.resize((rows, table.shape[1]), refcheck=False)

    def add(self, rows: Ints, columns: Ints, values: Floats, lines: Ints) -> tuple[Ints, Ints]:
        """Returns which values repeat a time and site, and the line that each repeats."""
        total, count, line = self._total.ravel(), self._count.ravel(), self._line.ravel()
        cells = rows * self._total.shape[1] + columns
        run = slice(cells[0], cells[-1] + 1) if len(cells) else slice(0)
        # Most files fill one new cell after another, which needs no search for repeats.
        if (np.diff(cells) == 1).all() and not line[run].any():
            line[run], count[run] = lines, ~np.isnan(values)
            np.add(total[run], values, out=total[run], where=count[run] > 0)
            return cells[:0], cells[:0]
        earlier = line[cells]
        # Of several writes to a cell the last holds, so this finds the first without a sort.
        order = np.arange(len(cells), dtype=np.uint32)
        line[cells[::-1]] = order[::-1]
        first = line[cells]
        line[cells] = origins = np.where(earlier, earlier, lines[first])
        repeats = (earlier > 0) | (first != order)
        counts = ~np.isnan(values) & (~repeats if self._rule == "first" else True)
        if not counts.all():
            cells, values = cells[counts], values[counts]
        with np.errstate(over="ignore"):
            np.add.at(total, cells, values)
        if self._rule == "mean":
            np.add.at(count, cells, np.uint32(1))
        else:
            count[cells] = True
        return np.flatnonzero(repeats), origins[repeats]

    def used_columns(self) -> np.ndarray:
        return self._count.any(axis=0)

    def take(self, rows: Ints, steps: Ints, columns: Ints) -> Floats:
        """Empty the tally into a grid with these rows at these steps, and NaN where it had none."""
        total, count = self._total, self._count
        self._total = self._count = self._line = None
        grid = np.full((steps.max() + 1, len(columns)), np.nan)
        stride = _COPIED_AT_ONCE // total.shape[1] + 1
        for start in range(0, len(rows), stride):
            some = slice(start, start + stride)
            with np.errstate(invalid="ignore"):
                grid[steps[some]] = (total[rows[some]] / count[rows[some]])[:, columns]
        return grid
