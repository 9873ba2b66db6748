"""The form that both integer programs take, and how HiGHS solves one under the env's rules."""

import ctypes
import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Floats, Ints

# HiGHS looks at the clock only between phases, and on larger programs those take many seconds.
MOST_COLUMNS = 75_000
MOST_NODES = 100_000  # Of branch and bound; it keeps the tree's memory in check.
_MOST_CUTS = 200
# HiGHS's tolerances are absolute, so the largest traffic is scaled to this in any unit.
_LARGEST_TRAFFIC = 1e4
_BOUND_TOLERANCE = 1e-9
_INFEASIBLE = 2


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
        battery: With docks, `battery @ x <= battery_j` takes the place of `spare_mj`.
        fractions: How many of the last columns are not binary. With docks, they hold each RABS's
            spare in each epoch, as a share of a full battery's.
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
    battery: Any = None
    battery_j: Floats | None = None
    fractions: int = 0

    @property
    def owners(self) -> Ints:
        return np.broadcast_to(self.rabs, self.cost_mj.shape)

    def actions(self, chosen: NDArray[np.bool_], horizon: int) -> Ints:
        """The actions of each epoch, one for each RABS, when the `chosen` columns are 1."""
        actions = np.full((horizon, self.owners.max() + 1), SLEEP)
        acting = chosen & (self.action != SLEEP)
        actions[self.epoch[acting], self.owners[acting]] = self.action[acting]
        return actions


def sparse(shape: tuple[int, int], *entries: tuple[Ints, Ints, float | Floats]) -> Any:
    """A matrix from groups of (rows, columns, their values or their one value)."""
    from scipy.sparse import csc_array

    rows, columns = (np.concatenate([entry[i] for entry in entries]) for i in (0, 1))
    values = np.concatenate([np.full(len(group), value) for group, _, value in entries])
    return csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def best_actions(
    instance: Instance, program: Program, fallback: Ints, deadline: float
) -> tuple[Ints, float]:
    """The better of HiGHS's plan and the feasible `fallback`, and a bound on both.

    HiGHS takes 0.999999 for 1, which can hide some millijoules. A plan that the env refuses is
    therefore cut off, and the program is solved again.
    """
    best, bound = replay(instance, fallback), math.inf
    cuts: list[Ints] = []
    while len(cuts) <= _MOST_CUTS and not passed(deadline):
        x, ceiling, finished = _run(program, cuts, deadline, relax=False)
        bound = min(bound, ceiling * (1 + _BOUND_TOLERANCE))
        if x is None:
            break
        played = replay(instance, program.actions(x > 0.5, instance.horizon))
        if not played.refused.any():
            best = played if played.served > best.served else best
            return best.actions, best.served if finished else bound
        overdrawn = program.owners == np.atleast_1d(played.refused.any(axis=0)).argmax()
        spending = program.cost_mj > 0
        if program.fractions:  # With docks, every arc counts, since docking gives energy back.
            spending = np.arange(len(x)) < len(program.labels[0][1])
        cuts.append(np.flatnonzero((x > 0.5) & spending & overdrawn))
    return best.actions, bound


def linear_relaxation(program: Program, deadline: float = math.inf) -> tuple[Floats | None, float]:
    """The solution with no column held whole, and its value; None and infinity if cut short."""
    if passed(deadline):
        return None, math.inf
    x, value, _ = _run(program, [], deadline, relax=True)
    return x, value


def _run(
    program: Program, cuts: list[Ints], deadline: float, *, relax: bool
) -> tuple[Floats | None, float, bool]:
    """Returns the best solution, a bound, and whether HiGHS finished."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    unit = float(program.traffic.max()) or 1.0
    # Costs are whole, so half a millijoule admits no other plan and shields an exact fit.
    spare_j = (program.spare_mj + (0.0 if relax else 0.5)) / 1000
    rows = [
        LinearConstraint(program.balance, program.supply, program.supply),
        *(
            LinearConstraint(program.cost_mj / 1000 * (program.owners == rabs), ub=spare_j)
            for rabs in range(0 if program.fractions else program.owners.max() + 1)
        ),
    ]
    if program.fractions:
        rows.append(LinearConstraint(program.battery, ub=program.battery_j))
    if program.cover is not None:
        rows.append(LinearConstraint(program.cover, ub=0))
    for cut in cuts:
        rows.append(
            LinearConstraint(np.bincount(cut, minlength=len(program.traffic)), ub=len(cut) - 1)
        )
    # Sleeping is always feasible, but the presolve of some HiGHS releases can deny it.
    for presolve in (True, False):
        left_s = max(deadline - time.monotonic(), 0.0)
        limits = {"mip_rel_gap": 0.0, "node_limit": MOST_NODES, "time_limit": left_s}
        with _stdout_on_stderr():
            result = milp(
                -program.traffic / unit * _LARGEST_TRAFFIC,
                constraints=rows,
                integrality=0
                if relax
                else np.arange(len(program.traffic), 0, -1) > program.fractions,
                bounds=Bounds(0, 1),
                options=limits | {"presolve": presolve},
            )
        if result.status != _INFEASIBLE:
            break
    lowest = result.fun if result.success else result.mip_dual_bound
    bound = math.inf if lowest is None else -lowest / _LARGEST_TRAFFIC * unit
    return result.x, bound, result.success


_lock, _restore, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def _stdout_on_stderr() -> Iterator[None]:
    """Some HiGHS releases print from C even with their log off, which would spoil piped results."""
    global _users
    with _lock:
        _users += 1
        if _users == 1:
            with suppress(OSError):  # A process may have no stdout or stderr.
                flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
                flush(None)
                stdout = os.dup(1)
                _restore.callback(os.close, stdout)
                _restore.callback(os.dup2, stdout, 1)
                _restore.callback(flush, None)
                os.dup2(2, 1)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _restore.close()
