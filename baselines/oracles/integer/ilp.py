"""The env's problem as an integer program. It shares no search code with the exact oracle.

One unit of flow runs through (epoch, site), with an arc for each action the RABS could afford
there. The arcs are binary: with continuous arcs and binary actions, HiGHS takes twice as long.
A fleet has one such network for each RABS, and a column for each (epoch, site) that collects its
traffic once.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.fleet.oracle import solve_fleet
from rabs_gym.baselines.oracles.integer.program import MOST_COLUMNS, Program, best_actions, sparse
from rabs_gym.baselines.oracles.p1.lagrangian import dual_search, improved_route
from rabs_gym.baselines.oracles.p1.route import actions_of, busiest_route, counting_bound, nodes_of
from rabs_gym.baselines.oracles.plan import Plan, played_plan
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import FLY, SLEEP, STAY, is_allowed, move_mj, rules_of
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import notice

_MOST_IMPROVED_EPOCHS = 1000


def solve_ilp(instance: Instance, deadline: float) -> Plan:
    actions, loose_bound = _fallback(instance, deadline)  # HiGHS never sees it.
    bound = math.inf
    if program := env_program(instance, MOST_COLUMNS):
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
    nodes = nodes_of(instance)
    route = busiest_route(nodes)
    if instance.horizon <= _MOST_IMPROVED_EPOCHS:
        route = improved_route(nodes, dual_search(nodes, deadline), route, deadline)
    # A RABS may also serve a site that is busier than the one that ranks first.
    busiest = nodes._replace(traffic=instance.traffic.max(axis=1))
    return actions_of(route), counting_bound(busiest)


def env_program(instance: Instance, most_arcs: int) -> Program | None:
    """The program, or None if it would have too many arcs."""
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
    alone = Program(
        traffic=instance.traffic[epoch, to] * (action != SLEEP),
        cost_mj=costs_mj,
        spare_mj=rules_of(instance).initial_spare_mj,
        balance=sparse((len(places), len(arc)), (leaves, arc, 1.0), (enters, arc[inner], -1.0)),
        supply=(places // sites % instance.horizon == 0).astype(float),
        epoch=epoch,
        action=action,
        labels=(("act", np.stack([rabs, epoch, site, action][instance.fleet == 1 :], axis=1)),),
        rabs=rabs,
    )
    return alone if instance.fleet == 1 else _counted_once(alone, instance, to)


def _counted_once(alone: Program, instance: Instance, to: Ints) -> Program:
    """Move the traffic from the arcs to one more column for each (epoch, site) that they serve."""
    serving, arcs = np.flatnonzero(alone.traffic), len(to)
    cells, row = np.unique((alone.epoch * len(instance.sites) + to)[serving], return_inverse=True)
    own, columns = np.arange(len(cells)), arcs + len(cells)
    balance = alone.balance.copy()
    balance.resize((balance.shape[0], columns))
    names = ("cost_mj", "epoch", "action", "rabs")
    padded: dict[str, Any] = {name: np.pad(getattr(alone, name), (0, len(cells))) for name in names}
    return replace(
        alone,
        traffic=np.append(np.zeros(arcs), instance.traffic.ravel()[cells]),
        balance=balance,
        labels=(*alone.labels, ("count", np.stack(np.divmod(cells, len(instance.sites)), axis=1))),
        cover=sparse((len(cells), columns), (own, arcs + own, 1.0), (row, serving, -1.0)),
        **padded,
    )


def _arcs(instance: Instance, start: int, most: int) -> tuple[Ints, Floats] | None:
    """The epoch, site, action and next site of each arc that some plan can afford, and its cost."""
    rules = rules_of(instance)
    spare, least_mj = rules.initial_spare_mj, np.full(len(instance.sites), np.inf)
    least_mj[start] = 0.0  # It holds the cheapest way to each site so far.
    arcs, costs, count = [], [], 0
    for epoch, ranks in enumerate(instance.ranks):
        here = np.flatnonzero(least_mj <= spare)[:, None]
        to = np.hstack([here, here, np.broadcast_to(ranks, (len(here), len(ranks)))])
        cost = move_mj(rules, here, to)
        cost[:, SLEEP] = 0.0
        useful = is_allowed(spare - least_mj[here], cost)
        useful[:, STAY] &= instance.traffic[epoch, here[:, 0]] > 0
        useful[:, FLY:] &= to[:, FLY:] != here  # The same as staying.
        row, action = np.nonzero(useful)
        if (count := count + len(row)) > most:
            return None
        arcs.append(np.stack([np.full(len(row), epoch), here[row, 0], action, to[useful]]))
        costs.append(cost[useful])
        np.minimum.at(least_mj, to[useful], (least_mj[here] + cost)[useful])
    return np.hstack(arcs), np.concatenate(costs)
