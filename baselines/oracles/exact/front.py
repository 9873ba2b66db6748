"""The trade-off between traffic and energy, for one RABS without docks.

One label search over all budgets keeps far too many labels on a long horizon. So the front is found
in stretches, from its costly end. Each is one pass of the search, at the price of energy that suits
its largest budget, and the next begins a millijoule below the last plan that the pass proves.
"""

from collections.abc import Iterator

import numpy as np

from rabs_gym.baselines.oracles.exact import search
from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from
from rabs_gym.baselines.oracles.plan import Plan, meets
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.rules import used_j
from rabs_gym.support.errors import RabsError

_MOST_ACTIONS = 2**25  # In all the plans: 268 MB.
_ONE_PASS = search.UNLIMITED_WIDTH - 1  # A width that never binds, but stops after one pass.
_WIDENING = 8.0  # Of a solve's first gap. It sets the speed, never the result.
_TOO_LARGE = "This front is too large for the oracle's memory limit. Use a shorter horizon."


def pareto_front(instance: Instance) -> list[Plan]:
    """Return the plans that no other beats in both `served` and `energy_j`, cheapest first.

    There is one for each point, and it is the best for any budget below the next one's `energy_j`.
    The last is optimal. It is for one RABS without docks.
    """
    if checked_instance(instance).fleet > 1 or instance.docks:
        raise RabsError(
            "pareto_front is exact only for a single RABS without docks. For a fleet or with "
            "docks, compare solve(instance) at several values of battery_j or charge_w."
        )
    graph = graph_from(instance, 0, instance.starts)
    spare_mj, plans = graph.spare_mj, list[Plan]()
    while graph.spare_mj >= 0:
        for served, spent_mj, actions in _stretch(graph):
            if plans and meets(served, plans[-1].served):  # The costlier plan gains only rounding.
                plans.pop()
            plan = Plan(
                actions=tuple(actions),
                served=served,
                energy_j=used_j(graph.rules, instance.horizon, spare_mj - spent_mj),
                upper_bound=plans[0].served if plans else served,
                optimal=not plans,
                method="exact",
            )
            plans.append(plan)
        if len(plans) * instance.horizon > _MOST_ACTIONS:
            raise RabsError(_TOO_LARGE)
        graph = graph._replace(spare_mj=spent_mj - 1)
    return plans[::-1]


def _stretch(graph: Graph) -> Iterator[tuple[float, float, list[int]]]:
    """Return the traffic, energy and actions of the front's costliest plans, costliest first."""
    work = search.new_work(graph, search.MOST_LABELS)
    now, labels = work.progress[0], work.labels
    while now.rounds_left:
        search.advance(graph, work, _ONE_PASS, 0)
    count, now.gap = 0, _WIDENING * now.gap
    while not count:
        now.value, status = -np.inf, search.PAUSED  # A known plan would raise the target.
        while status == search.PAUSED:
            status = search.advance(graph, work, _ONE_PASS, search.EFFORT)
        if status == search.FULL:
            raise RabsError(_TOO_LARGE)
        last = np.arange(*work.offsets[-2:])
        last = last[np.lexsort((-labels["served"][last], -labels["spare_mj"][last]))]
        _, firsts = np.unique(np.maximum.accumulate(labels["served"][last]), return_index=True)
        front = last[firsts[::-1]]
        # The pass kept every plan whose traffic and priced spare reach the target. So a label is
        # proven if a better plan would have been kept, even one just cheaper than the label before.
        served, left_mj = labels["served"][front], labels["spare_mj"][front]
        proven = served + now.price * np.append(0.0, left_mj + 1)[:-1] >= now.ceiling - now.gap
        count, now.gap = int(proven.cumprod().sum()), 2 * now.gap
    actions, front = np.empty((count, len(graph.traffic)), np.int64), front[:count]
    for column in actions.T[::-1]:
        column[:], front = labels["action"][front], labels["parent"][front]
    spent_mj = graph.spare_mj - left_mj[:count]
    return zip(served[:count].tolist(), spent_mj.tolist(), actions.tolist(), strict=True)
