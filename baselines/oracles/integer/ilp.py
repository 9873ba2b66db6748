"""The env's problem as an integer program. It shares no search code with the exact oracle.

One unit of flow runs through (epoch, site), with an arc for each action the RABS could afford
there. The arcs are binary: with continuous arcs and binary actions, HiGHS takes twice as long.
A fleet has one such network for each RABS, and a column for each (epoch, point) that collects its
traffic once. With docks, one more column for each RABS and epoch follows the spare.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.comparators import unlimited_battery_traffic
from rabs_gym.baselines.oracles.fleet.oracle import solve_fleet
from rabs_gym.baselines.oracles.integer.program import MOST_COLUMNS, Program, best_actions, sparse
from rabs_gym.baselines.oracles.p1.lagrangian import dual_search, improved_route
from rabs_gym.baselines.oracles.p1.route import actions_of, busiest_route, counting_bound, nodes_of
from rabs_gym.baselines.oracles.plan import Plan, played_plan
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.radio import radio_of
from rabs_gym.problem.rules import (
    FLY,
    SLEEP,
    STAY,
    docking_mj,
    home_mj,
    is_allowed,
    move_mj,
    rules_of,
    spare_after,
)
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError, notice

_MOST_IMPROVED_EPOCHS = 1000
_MOST_COVERED = 20  # Points in range, on average, for each arc that the program may have.


def solve_ilp(instance: Instance, deadline: float) -> Plan:
    program, bound = env_program(instance, MOST_COLUMNS), math.inf
    actions, loose_bound = _fallback(instance, deadline)  # HiGHS never sees it.
    if program:
        actions, bound = best_actions(instance, program, actions, deadline)
    else:
        notice(
            f"The ILP would have more than {MOST_COLUMNS:,} arcs, so this plan comes from a "
            'heuristic. Use the method "exact", a shorter horizon or a lower top_k.'
        )
    return played_plan(instance, actions, min(bound, loose_bound), method="ilp")


def _fallback(instance: Instance, deadline: float) -> tuple[Ints, float]:
    if instance.fleet > 1:
        plan = solve_fleet(instance, deadline)
        return np.array(plan.actions), plan.upper_bound
    if instance.docks:  # Flying to the best site, whenever that is allowed, always gives a plan.
        return np.full(instance.horizon, FLY), unlimited_battery_traffic(instance)
    nodes = nodes_of(instance)
    route = busiest_route(nodes)
    if instance.horizon <= _MOST_IMPROVED_EPOCHS:
        route = improved_route(nodes, dual_search(nodes, deadline), route, deadline)
    # A RABS may also serve a site that is busier than the one that ranks first.
    busiest = nodes._replace(traffic=instance.site_traffic.max(axis=1))
    return actions_of(route), counting_bound(busiest)


def env_program(instance: Instance, most_arcs: int) -> Program | None:
    """The program, or None if it would have too many arcs."""
    if instance.fleet > 1 and instance.capacity:
        raise RabsError('A fleet\'s ILP has no capacity. Use the method "exact", or drop capacity.')
    networks = []
    for start in instance.starts:
        if (found := _arcs(instance, start, most_arcs)) is None:
            return None
        networks.append(found)
        most_arcs -= len(found[1])
    (epoch, site, action, to), costs_mj = map(np.hstack, zip(*networks, strict=True))
    rabs = np.repeat(np.arange(instance.fleet), [len(costs) for _, costs in networks])
    arc, sites, inner = np.arange(len(epoch)), len(instance.sites), epoch < instance.horizon - 1
    # One row for each (RABS, epoch, site) that can come about.
    layer = rabs * instance.horizon + epoch
    places, leaves = np.unique(layer * sites + site, return_inverse=True)
    enters = np.searchsorted(places, ((layer + 1) * sites + to)[inner])
    rules = rules_of(instance)
    program = Program(
        traffic=instance.site_traffic[epoch, to]
        * ((action != SLEEP) & (action != rules.dock_action)),
        cost_mj=costs_mj,
        spare_mj=rules.initial_spare_mj,
        balance=sparse((len(places), len(arc)), (leaves, arc, 1.0), (enters, arc[inner], -1.0)),
        supply=(places // sites % instance.horizon == 0).astype(float),
        epoch=epoch,
        action=action,
        labels=(("act", np.stack([rabs, epoch, site, action][instance.fleet == 1 :], axis=1)),),
        rabs=rabs,
    )
    if instance.fleet > 1:
        if np.diff(radio_of(instance).first)[to].sum() > _MOST_COVERED * (most_arcs + len(arc)):
            return None
        program = _counted_once(program, instance, to)
    return _with_battery(program, instance, to) if instance.docks else program


def _widened(program: Program, label: str, indices: Ints) -> Program:
    """Return the program with one more column for each row of `indices`, in no constraint yet."""
    names = ("traffic", "cost_mj", "epoch", "action", "rabs")
    wider: dict[str, Any] = {
        name: np.pad(getattr(program, name), (0, len(indices))) for name in names
    }
    for name in ("balance", "cover"):
        if (matrix := getattr(program, name)) is not None:
            wider[name] = matrix.copy()
            wider[name].resize((matrix.shape[0], len(wider["traffic"])))
    return replace(program, labels=(*program.labels, (label, indices)), **wider)


def _counted_once(alone: Program, instance: Instance, to: Ints) -> Program:
    """Move the traffic from the arcs to one more column for each (epoch, point) that they cover."""
    serving, arcs, count = np.flatnonzero(alone.traffic), len(to), instance.traffic.shape[1]
    covers, points = radio_of(instance).at(to[serving])
    serving = serving.repeat(np.diff(covers.first))
    cells, row = np.unique(alone.epoch[serving] * count + points[covers.point], return_inverse=True)
    own, columns = np.arange(len(cells)), arcs + len(cells)
    return replace(
        _widened(alone, "count", np.stack(np.divmod(cells, count), axis=1)),
        traffic=np.append(np.zeros(arcs), instance.traffic.ravel()[cells]),
        cover=sparse((len(cells), columns), (own, arcs + own, 1.0), (row, serving, -1.0)),
    )


def _with_battery(program: Program, instance: Instance, to: Ints) -> Program:
    """Add the spare as each epoch begins, and two rows in joules for each of those columns.

    The first keeps it within what the epoch before left. The second lets it cover the epoch's
    action and the flight home. Costs are whole, so half a millijoule shields an exact fit.
    """
    rules, horizon, count = rules_of(instance), instance.horizon, instance.fleet * instance.horizon
    arc, row = np.arange(len(to)), np.arange(count)
    cost_j, layer = program.cost_mj[arc] / 1000, (program.owners * horizon + program.epoch)[arc]
    needed_j = (cost_j + rules.home_mj[to] / 1000) * (program.action[arc] != rules.dock_action)
    spare, full_j = len(program.traffic) + row, rules.full_spare_mj / 1000
    later, inner = row[row % horizon > 0], program.epoch[arc] < horizon - 1
    battery = sparse(
        (2 * count, spare[-1] + 1),
        (row, spare, full_j),
        (later, spare[later - 1], -full_j),
        (layer[inner] + 1, arc[inner], cost_j[inner]),
        (count + layer, arc, needed_j),
        (count + row, spare, -full_j),
    )
    battery_j = np.append((row % horizon == 0) * rules.initial_spare_mj, np.full(count, 0.5)) / 1000
    wider = _widened(program, "spare", np.stack(np.divmod(row, horizon), axis=1))
    return replace(wider, battery=battery, battery_j=battery_j, fractions=count)


def _arcs(instance: Instance, start: int, most: int) -> tuple[Ints, Floats] | None:
    """The epoch, site, action and next site of each arc that some plan can afford, and its cost."""
    rules, spare_mj = rules_of(instance), np.full(len(instance.sites), -np.inf)
    spare_mj[start] = rules.initial_spare_mj  # The most that a RABS can have at each site.
    arcs, costs, count = [], [], 0
    for epoch, ranks in enumerate(instance.ranks):
        here = np.flatnonzero(spare_mj >= 0)[:, None]
        to = np.hstack([here, here, np.broadcast_to(ranks, (len(here), len(ranks)))])
        cost, actions = move_mj(rules, here, to), np.arange(to.shape[1])
        cost[:, SLEEP] = rules.sleep_mj
        useful = is_allowed(spare_mj[here], cost, home_mj(rules, to))
        useful[:, STAY] &= instance.site_traffic[epoch, here[:, 0]] > 0
        useful[:, FLY:] &= to[:, FLY:] != here  # The same as staying.
        if instance.docks:
            to, cost = (
                np.hstack([to, rules.dock_of[here]]),
                np.hstack([cost, docking_mj(rules, here)]),
            )
            useful, actions = np.hstack([useful, here >= 0]), np.append(actions, rules.dock_action)
        row, option = np.nonzero(useful)
        if (count := count + len(row)) > most:
            return None
        arcs.append(np.stack([np.full(len(row), epoch), here[row, 0], actions[option], to[useful]]))
        costs.append(cost[useful])
        left_mj = spare_after(spare_mj[here], cost).clip(max=rules.full_spare_mj)
        spare_mj = np.full(len(spare_mj), -np.inf)
        np.maximum.at(spare_mj, to[useful], left_mj[useful])
    return np.hstack(arcs), np.concatenate(costs)
