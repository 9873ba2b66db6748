"""Values that cannot be traffic."""

from collections.abc import Callable

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.traces.readings import no_number
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import counted


class Faults:
    """Refuses what is no number, and refuses negative values or turns them into gaps."""

    def __init__(self) -> None:
        self._count = 0
        self._first: tuple[Source, int] | None = None

    def check(
        self,
        source: Source,
        lines: Ints,
        values: Floats,
        fault: Callable[[int, int], tuple[str, str]],
        kept: np.ndarray | None,
    ) -> None:
        odd = (values < 0) | (values == np.inf)
        odd = odd if kept is None else odd & kept
        if not odd.any():
            return
        bad = odd & np.isinf(values) if source.given["negatives"] == "gap" else odd
        if bad.any():
            row, column = np.argwhere(bad)[0]
            cell, advice = fault(row, column)
            gap = source.option("negatives", "gap")
            negative = f"{cell} is negative. If that means no data, set {gap}."
            message = no_number(cell, advice) if np.isinf(values[row, column]) else negative
            raise source.error(message, lines[row])
        self._count += odd.sum()
        self._first = self._first or (source, lines[odd.any(axis=1).argmax()])
        values[odd] = np.nan

    def report(self) -> None:
        if self._first:
            source, line = self._first
            source.notice(
                f"took {counted(self._count, 'negative value')} as missing, from "
                f"{source.place(line)} on."
            )
