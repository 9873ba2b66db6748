"""Other solvers on the env's problem, for `oracle.py` and `fleet.py`. All get the same network.

PathWyse is under the GPL, so only the benchmark's own environment installs it.
"""

import math
import multiprocessing
import os
import time
from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from rabs_gym import Instance, replay
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.integer.ilp import env_program
from rabs_gym.baselines.oracles.integer.mps import MOST_EXPORTED
from rabs_gym.baselines.oracles.integer.program import MOST_COLUMNS, best_actions
from rabs_gym.problem.rules import SLEEP

_TRAFFIC_STEPS = 1e8  # CP-SAT takes whole numbers; the busiest arc gets this many.
_SETTING_UP_S = 10


class Outcome(NamedTuple):
    served: float
    optimal: bool
    seconds: float  # Of processor time.
    bound: float = math.inf
    tolerance: float = 1e-7  # How far rounding may leave `served` from the optimum.


def branch_and_price(instance: Instance, limit_s: float) -> Outcome:
    """Ours, in the form of the others."""
    began = time.process_time()
    plan = solve(instance, "branch-and-price", time_limit_s=limit_s)
    return Outcome(plan.served, plan.optimal, time.process_time() - began, plan.upper_bound)


def highs(instance: Instance, limit_s: float) -> Outcome:
    """It runs as in the method "ilp", but with no plan or bound of ours to fall back on."""
    program = env_program(instance, MOST_EXPORTED)
    assert program is not None
    asleep, began = np.full((instance.horizon, instance.fleet), SLEEP), time.process_time()
    actions, bound = best_actions(instance, program, asleep, time.monotonic() + limit_s)
    seconds, served = time.process_time() - began, replay(instance, actions).served
    return Outcome(served, served >= bound, seconds, bound)


def cp_sat(instance: Instance, limit_s: float) -> Outcome:
    """Only the search is timed, so building the model in Python is not held against it."""
    from ortools.sat.python import cp_model

    program = env_program(instance, MOST_EXPORTED)
    assert program is not None
    model, unit = cp_model.CpModel(), program.traffic.max() / _TRAFFIC_STEPS
    arcs = [model.new_bool_var("") for _ in program.traffic]
    total = cp_model.LinearExpr.weighted_sum

    def sums(matrix: Any) -> Iterator[Any]:
        rows = matrix.tocsr()
        for span in starmap(slice, pairwise(rows.indptr)):
            yield total([arcs[arc] for arc in rows.indices[span]], _whole(rows.data[span]))

    for flow, supply in zip(sums(program.balance), program.supply, strict=True):
        model.add(flow == int(supply))
    for uncovered in sums(program.cover) if program.cover is not None else ():
        model.add(uncovered <= 0)
    for rabs in range(instance.fleet):
        spent = total(arcs, _whole(program.cost_mj * (program.owners == rabs)))
        model.add(spent <= int(program.spare_mj))
    model.maximize(total(arcs, _whole(program.traffic / unit)))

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
    began = time.process_time()
    status = solver.solve(model)
    seconds = time.process_time() - began
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Outcome(0.0, False, seconds)
    chosen = np.array([solver.boolean_value(arc) for arc in arcs])
    played = replay(instance, program.actions(chosen, instance.horizon))
    assert not played.refused.any()
    bound = solver.best_objective_bound * unit
    return Outcome(played.served, status == cp_model.OPTIMAL, seconds, bound)


def pathwyse(instance: Instance, limit_s: float) -> Outcome:
    """Its A* has no time limit, so it runs in a process of its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_a_star, (instance,)).get(limit_s + _SETTING_UP_S)
        except multiprocessing.TimeoutError:
            return Outcome(0.0, False, limit_s)


def _a_star(instance: Instance) -> Outcome:
    """On whole units of traffic and whole joules. With finer ones it runs out of memory.

    Only the search is timed. It takes one arc between two nodes, so sleep gets a node on its way.
    """
    from routepricer import PWSolver

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # It reports every step.
    program = env_program(instance, MOST_COLUMNS)
    assert program is not None
    entries, places = program.balance.tocoo(), program.balance.shape[0]
    tail, head = np.full((2, len(program.traffic)), 2 * places)
    tail[entries.col[entries.data > 0]] = entries.row[entries.data > 0]
    head[entries.col[entries.data < 0]] = entries.row[entries.data < 0]
    forgone = _whole(np.ceil(instance.traffic.max(axis=1))[program.epoch] - program.traffic)
    joules = _whole(np.ceil(program.cost_mj / 1000))
    arcs: dict[tuple[int, int], tuple[int, int, int]] = {}
    sink, nodes = 2 * places, 2 * places + 1
    for arc, (start, end) in enumerate(zip(tail.tolist(), head.tolist(), strict=True)):
        if program.action[arc] == SLEEP:
            arcs[places + start, end], end = (0, 0, SLEEP), places + start
        elif end == sink:  # So does each action of the last epoch.
            arcs[nodes, sink], end, nodes = (0, 0, SLEEP), nodes, nodes + 1
        arcs[start, end] = forgone[arc], joules[arc], int(program.action[arc])

    solver = PWSolver()
    solver.createProblem()
    solver.setNumNodes(nodes)
    solver.setDirected(True)
    solver.setCyclic(False)
    solver.setOrigin(0)
    solver.setDestination(sink)
    solver.initProblem()
    energy = solver.addResource("TIME")  # Its "CAP" is used up at nodes, not on arcs.
    solver.setResBounds(energy, 0, int(program.spare_mj // 1000))
    for pair, (cost, used_j, _) in arcs.items():
        solver.addArc(*pair)
        solver.setArcCost(*pair, cost)
        solver.setResArcConsumption(energy, *pair, used_j)
    solver.buildProblem()
    solver.setupAlgorithms()
    solver.setAlgorithms(["PWAcyclic"])
    began = time.process_time()
    solver.solve()
    seconds = time.process_time() - began
    steps = pairwise(solver.getSolutionTour(0))
    played = replay(instance, [arcs[pair][2] for pair in steps if pair[0] < places])
    assert not played.refused.any()
    return Outcome(played.served, True, seconds, tolerance=2e-3)


def _whole(values: np.ndarray) -> list[int]:
    return np.rint(values).astype(np.int64).tolist()
