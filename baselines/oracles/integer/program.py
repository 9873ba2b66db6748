"""The form that both integer programs take, for HiGHS and for MPS files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Floats, Ints

# HiGHS looks at the clock only between phases, and on larger programs those take many seconds.
MOST_COLUMNS = 75_000


@dataclass(frozen=True, kw_only=True)
class Program:
    """Maximise `traffic @ x` for `balance @ x = supply` and `cover @ x <= 0`, with x binary and
    the `cost_mj` of each RABS's columns within `spare_mj`.

    Attributes:
        balance: A sparse matrix, stored by column, as `cover` is.
        epoch: With `action` and `rabs`, the decision that a column stands for. SLEEP marks other
            columns.
        labels: The columns in blocks: a prefix, and a row of indices for each column.
        cover: For a fleet: a site's traffic counts only if some RABS serves there.
    """

    traffic: Floats
    cost_mj: Floats
    spare_mj: float
    balance: Any
    supply: Floats
    epoch: Ints
    action: Ints
    labels: tuple[tuple[str, Ints], ...]
    rabs: Ints | int = 0
    cover: Any = None

    @property
    def owners(self) -> Ints:
        return np.broadcast_to(self.rabs, self.cost_mj.shape)

    def actions(self, chosen: NDArray[np.bool_], horizon: int) -> Ints:
        """The actions of each epoch, one for each RABS, when the `chosen` columns are 1."""
        actions = np.full((horizon, self.owners.max() + 1), SLEEP)
        acting = chosen & (self.action != SLEEP)
        actions[self.epoch[acting], self.owners[acting]] = self.action[acting]
        return actions


def sparse(shape: tuple[int, int], *entries: tuple[Ints, Ints, float]) -> Any:
    """A matrix from groups of (rows, columns, their one value)."""
    from scipy.sparse import csc_array

    rows, columns = (np.concatenate([entry[i] for entry in entries]) for i in (0, 1))
    values = np.concatenate([np.full(len(group), value) for group, _, value in entries])
    return csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
