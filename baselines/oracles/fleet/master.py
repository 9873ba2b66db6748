"""The master problem of column generation: the best mixture of the routes found so far.

Each group of like RABS shares out one unit of weight for each member among its routes. A *cell*,
which is an (epoch, state), pays its traffic for the first unit of weight that covers it and
nothing for more. The dual value of that limit is the cell's *toll*.

The linear program has a column for each route, a row for each group, and a row and an overflow
column for each cell that has ever been covered too often. Leaving out the other cells keeps it
small, and HiGHS starts each solve from the last basis.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.support.checks import Floats, Ints

NOISE = 1e-7  # Weights are exact to about this.
# HiGHS's tolerances are absolute, so the largest traffic is scaled to this in any unit.
_LARGEST_TRAFFIC = 1e3
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_strategy": 4,  # Primal, since new columns and costs leave the last basis feasible.
    "simplex_iteration_limit": 2000,  # Between two looks at the clock and at Ctrl-C.
}


class Mixture(NamedTuple):
    """A solution of the master problem.

    Attributes:
        weights: One for each route.
        value: What the mixture serves. The route bound is at least this.
        objective: The linear program's value. Tolls within its limits give no lower bound.
        tolls: One for each cell.
        worths: For each group, what a new route must gain after tolls to be of use.
        losses: How far each route falls short of that.
    """

    weights: Floats
    value: float
    objective: float
    tolls: Floats
    worths: Floats
    losses: Floats


class Master:
    """The linear program over `traffic`, with one entry for each cell, and groups of these sizes.

    Attributes:
        groups: The group of each route.
        cells: A row for each route, with the cell that it is paid for in each epoch.
        fines: What each route loses besides.
        work: The simplex iterations so far, each weighted by the number of rows.
    """

    def __init__(self, traffic: Floats, sizes: Ints, horizon: int) -> None:
        import highspy

        self._traffic, self._group_count = traffic, len(sizes)
        self._unit = float(traffic.max()) / _LARGEST_TRAFFIC or 1.0
        self._statuses = highspy.HighsModelStatus
        self._lp: Any = highspy.Highs()
        for option in _OPTIONS.items():
            self._lp.setOptionValue(*option)
        self._lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._lp.addRows(len(sizes), sizes, sizes, 0, [], [], [])
        self._row_of, self._row_cells = np.full(len(traffic), -1), np.empty(0, np.int64)
        self._is_route = np.empty(0, np.bool_)
        self.groups, self.cells = np.empty(0, np.int64), np.empty((0, horizon), np.int64)
        self.fines, self.work = np.empty(0), 0

    def add(self, groups: Ints, cells: Ints, fines: Floats) -> None:
        """Add routes."""
        rows = np.column_stack([groups, self._row_of[cells]])
        self._add_columns((rows >= 0).sum(axis=1), rows[rows >= 0], is_route=True)
        self.groups, self.fines = np.append(self.groups, groups), np.append(self.fines, fines)
        self.cells = np.vstack([self.cells, cells])

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        """Drop the other routes."""
        columns = np.flatnonzero(self._is_route)[~wanted]
        self._lp.deleteCols(len(columns), columns)
        self._is_route, self.cells = np.delete(self._is_route, columns), self.cells[wanted]
        self.groups, self.fines = self.groups[wanted], self.fines[wanted]

    def solve(self, low: Floats, high: Floats, deadline: float, most_work: float) -> Mixture | None:
        """Return the best mixture for tolls between `low` and `high`, or None at a limit.

        Every cell charges its `low` toll in the routes' costs, and its overflow costs the rest of
        `high`. Cells that this mixture covers too often get their rows for the next solve.
        """
        costs = np.empty(len(self._is_route))
        costs[self._is_route] = (self._traffic - low)[self.cells].sum(axis=1) - self.fines
        costs[~self._is_route] = (low - high)[self._row_cells]
        self._lp.changeColsCost(len(costs), np.arange(len(costs)), costs / self._unit)
        if not self._run(deadline, most_work):
            return None
        found = self._lp.getSolution()
        weights = np.array(found.col_value)[self._is_route].clip(0)
        losses = -np.array(found.col_dual)[self._is_route] * self._unit
        worths, rises = np.split(np.array(found.row_dual) * self._unit, [self._group_count])
        tolls, used = low.copy(), weights > 0
        tolls[self._row_cells] += rises
        spread = np.repeat(weights[used], self.cells.shape[1])
        cover = np.bincount(self.cells[used].ravel(), spread, len(tolls))
        value = (self._traffic * cover.clip(max=1)).sum() - (self.fines * weights).sum()
        objective = self._lp.getObjectiveValue() * self._unit + low.sum()
        crowded = (cover > 1 + NOISE) & (self._row_of < 0) & (self._traffic > 0)
        if crowded.any():
            self._add_rows(np.flatnonzero(crowded))
        return Mixture(weights, value, objective, tolls.clip(low, high), worths, losses)

    def _run(self, deadline: float, most_work: float) -> bool:
        """Return whether HiGHS reached the optimum."""
        while not passed(deadline) and self.work <= most_work:
            # HiGHS refuses to run if this thread last ran it with another number of threads.
            self._lp.resetGlobalScheduler(True)
            self._lp.run()
            self._lp.resetGlobalScheduler(True)
            self.work += self._lp.getInfo().simplex_iteration_count * self._lp.getNumRow()
            if (status := self._lp.getModelStatus()) != self._statuses.kIterationLimit:
                return bool(status == self._statuses.kOptimal)
        return False

    def _add_rows(self, cells: Ints) -> None:
        first, ones = self._lp.getNumRow(), np.ones(len(cells))
        self._row_of[cells] = first + np.arange(len(cells))
        self._row_cells = np.append(self._row_cells, cells)
        rows = self._row_of[self.cells]
        routes, rows = np.nonzero(rows >= first)[0], rows[rows >= first]
        order = np.argsort(rows, kind="stable")
        columns = np.flatnonzero(self._is_route)[routes[order]]
        entries = np.searchsorted(rows[order], self._row_of[cells]), columns, np.ones(len(rows))
        self._lp.addRows(len(cells), -np.inf * ones, ones, len(rows), *entries)
        self._add_columns(np.ones(len(cells), np.int64), self._row_of[cells], is_route=False)

    def _add_columns(self, lengths: Ints, rows: Ints, *, is_route: bool) -> None:
        zeros = np.zeros(len(lengths))
        entries = lengths.cumsum() - lengths, rows, np.full(len(rows), 1.0 if is_route else -1.0)
        self._lp.addCols(len(lengths), zeros, zeros, zeros + np.inf, len(rows), *entries)
        self._is_route = np.append(self._is_route, np.full(len(lengths), is_route))
