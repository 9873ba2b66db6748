"""General solvers on the env's problem, for `oracle.py`. Both get the same pruned network."""

import time
from typing import NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from rabs_gym import Instance, replay
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.integer.ilp import env_program
from rabs_gym.baselines.oracles.integer.program import MOST_COLUMNS

_TRAFFIC_STEPS = 1e8  # CP-SAT takes whole numbers; the busiest arc gets this many.


class Outcome(NamedTuple):
    served: float
    optimal: bool
    seconds: float


def highs(instance: Instance, limit_s: float) -> Outcome:
    began = time.perf_counter()
    plan = solve(instance, "ilp", time_limit_s=limit_s)
    return Outcome(plan.served, plan.optimal, time.perf_counter() - began)


def cp_sat(instance: Instance, limit_s: float) -> Outcome:
    """Only the search is timed, so building the model in Python is not held against it."""
    program = env_program(instance, MOST_COLUMNS)
    assert program is not None
    model, rows = cp_model.CpModel(), program.balance.tocsr()
    arcs = [model.new_bool_var("") for _ in program.traffic]
    total = cp_model.LinearExpr.weighted_sum
    for row, supply in enumerate(program.supply):
        span = slice(rows.indptr[row], rows.indptr[row + 1])
        flow = total([arcs[arc] for arc in rows.indices[span]], _whole(rows.data[span]))
        model.add(flow == int(supply))
    model.add(total(arcs, _whole(program.cost_mj)) <= int(program.spare_mj))
    model.maximize(total(arcs, _whole(program.traffic / program.traffic.max() * _TRAFFIC_STEPS)))

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = limit_s
    solver.parameters.num_workers = 1
    # The linear relaxation is tight here. Leaning on it is several times faster than the defaults.
    solver.parameters.search_branching = cp_model.LP_SEARCH
    solver.parameters.linearization_level = 2
    solver.parameters.add_lp_constraints_lazily = False
    solver.parameters.root_lp_iterations = 100_000
    solver.parameters.cp_model_presolve = False
    solver.parameters.cp_model_probing_level = 0
    solver.parameters.symmetry_level = 0
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Outcome(0.0, False, solver.wall_time)
    chosen = np.array([solver.boolean_value(arc) for arc in arcs])
    played = replay(instance, program.actions(chosen, instance.horizon)[:, 0])
    assert not played.refused.any()
    return Outcome(played.served, status == cp_model.OPTIMAL, solver.wall_time)


def _whole(values: np.ndarray) -> list[int]:
    return np.rint(values).astype(np.int64).tolist()
