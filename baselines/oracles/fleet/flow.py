"""The fleet's best routes when energy has a price and no limit: a minimum-cost flow.

An epoch has two nodes for each state: *perched* there as it begins, and *serving* there. Sleep
leads from one perch to the next, a stay or a flight from a perch to serving, and serving to the
next perch, which pays the site's traffic to the first RABS only. The last perches lead to a sink.

The method is successive shortest paths, started from a guess at the dual solution, which is a
*toll* on each cell (epoch, state). A cell with a toll must be served, so it begins with a unit of
flow: its serving node lacks one, and the perch after it has one too many. Dijkstra's algorithm
then takes each extra unit to the nearest node that lacks one. Any guess gives the best flow. A
good one, such as the tolls at a similar price, keeps each search to a few nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.deadline import passed
from rabs_gym.baselines.oracles.exact.graph import Graph
from rabs_gym.baselines.oracles.exact.pricing import priced_values
from rabs_gym.baselines.oracles.exact.search import EFFORT
from rabs_gym.baselines.oracles.fleet.routes import ASLEEP
from rabs_gym.problem.rules import move_mj
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, kernel, long_kernel, record_type

_NONE = 0  # The end of a list of units. Unit 0 carries no flow, and heads the list of free units.
_UNSEEN, _DONE = 0, -1
# `worth` is the node's potential: the dual value of a RABS there. `inflow` heads the list of the
# units that enter it. The rest is Dijkstra's: `undone` is the unit that the path here takes back.
_NODE = record_type(
    [("worth", "f8"), ("distance", "f8")]
    + [(name, "i4") for name in ("extra", "inflow", "before", "undone", "place", "crowd")]
)
# A unit of flow on an arc: the node that it comes from, and its traffic less priced energy.
_UNIT = record_type([("gain", "f8"), ("origin", "i4"), ("next", "i4")])
Records = NDArray[Any]


class Flow(NamedTuple):
    """The best routes at a price, and the tolls that prove it."""

    routes: Ints
    tolls: Floats


def best_flow(
    graph: Graph, starts: Ints, price: float, tolls: Floats, deadline: float
) -> Flow | None:
    """Return the flow with the most traffic less priced energy, or None if time runs out.

    `tolls` is the guess to start from. The perches are numbered first, epoch by epoch, then the
    serving nodes, then the sink.
    """
    traffic, (horizon, states) = graph.traffic, graph.traffic.shape
    tolls, perches = tolls.clip(0, traffic), traffic.size + states
    values = np.zeros((horizon + 1, states))
    priced_values(graph._replace(traffic=traffic - tolls), price, values)
    nodes, cells = np.zeros(perches + traffic.size + 1, _NODE), np.flatnonzero(tolls)
    worth, extra = nodes["worth"], nodes["extra"]
    worth[:perches], worth[perches:-1] = values.ravel(), (values[1:] + traffic - tolls).ravel()
    extra[:states], extra[-1] = np.bincount(starts, minlength=states), -len(starts)
    extra[cells + states], extra[cells + perches], nodes["crowd"][cells + perches] = 1, -1, 1
    nodes["inflow"][cells + states] = 1 + np.arange(len(cells))
    units = np.zeros(1 + len(cells), _UNIT)
    units["gain"][1:], units["origin"][1:] = traffic.ravel()[cells], cells + perches

    sources, needed = np.flatnonzero(extra > 0)[::-1].copy(), 3 * horizon * len(starts)
    while len(sources):
        if passed(deadline):
            return None
        if needed:
            units = _with_free_units(units, needed + len(units))
        done, needed = _augment(graph, price, nodes, units, sources)
        sources = sources[done:]
    left = worth[perches:-1] - worth[states:perches]
    tolls = (traffic - left.reshape(traffic.shape)).clip(0, traffic)
    tolls *= nodes["crowd"][perches:-1].reshape(traffic.shape) > 0
    return Flow(_split_into_routes(nodes, units, starts, horizon, states), tolls)


def _with_free_units(units: Records, count: int) -> Records:
    grown = np.zeros(len(units) + count, _UNIT)
    grown[: len(units)] = units
    grown["next"][len(units) :] = np.append(np.arange(len(units) + 1, len(grown)), units["next"][0])
    grown["next"][0] = len(units)
    return grown


@long_kernel
def _augment(
    graph: Graph, price: float, nodes: Records, units: Records, sources: Ints
) -> tuple[int, int]:
    """Send the sources' extra units along shortest paths, for some milliseconds.

    Returns how many sources are done, and how many free units it needs to go on, if any.
    """
    heap, seen = np.empty(len(nodes) + 1, np.int32), np.empty(len(nodes), np.int32)
    done, effort = 0, EFFORT
    while done < len(sources) and effort > 0:
        source = sources[done]
        end, count = _shortest_path(graph, price, nodes, units, source, heap, seen)
        effort -= count * graph.ranks.shape[1]
        length = nodes[end].distance
        for i in range(count):  # These potentials make the path free, and no arc profitable.
            node = nodes[seen[i]]
            node.worth -= max(length - node.distance, 0.0)
            node.place = _UNSEEN
        at, free, steps = end, units[0].next, 0
        while at != source:
            at, steps = nodes[at].before, steps + 1
            if free == _NONE:
                return done, steps
            free = units[free].next
        _send_unit(nodes, units, source, end)
        done += nodes[source].extra == 0
    return done, 0


@inner_kernel
def _shortest_path(
    graph: Graph,
    price: float,
    nodes: Records,
    units: Records,
    source: int,
    heap: Records,
    seen: Records,
) -> tuple[int, int]:
    """Return the nearest node that lacks a unit, and how many nodes were written to `seen`."""
    (horizon, states), rules, ranks = graph.traffic.shape, graph.rules, graph.ranks
    cells, sink = horizon * states, len(nodes) - 1
    perches = cells + states
    heads, gains = np.empty(ranks.shape[1] + 2, np.int64), np.empty(ranks.shape[1] + 2)
    at, end, length, size, count = source, source, np.inf, 0, 1
    nodes[at].distance, seen[0] = 0.0, at
    while nodes[at].distance < length:
        here, arcs = nodes[at], 1
        here.place = _DONE
        if at < cells:
            epoch, state = divmod(at, states)
            heads[0], gains[0] = at + states, 0.0
            heads[1], gains[1] = at + perches, -price * rules.serve_mj
            arcs = len(heads)
            for k in range(ranks.shape[1]):
                heads[2 + k] = at - state + perches + ranks[epoch, k]
                gains[2 + k] = -price * move_mj(rules, np.uint64(state), np.uint64(ranks[epoch, k]))
        elif at < perches:
            heads[0], gains[0] = sink, 0.0
        elif at < sink:
            epoch, state = divmod(at - perches, states)
            heads[0], gains[0] = at - cells, 0.0 if here.crowd else graph.traffic[epoch, state]
        else:
            arcs = 0
        unit, arc, base = here.inflow, 0, here.distance + here.worth
        while arc < arcs or unit != _NONE:  # The arcs that lead on, then those that undo a unit.
            if arc < arcs:
                to, gain, undone, arc = heads[arc], gains[arc], _NONE, arc + 1
            else:
                to, gain, undone = units[unit].origin, -units[unit].gain, unit
                unit = units[unit].next
            node = nodes[np.uint64(to)]
            distance = base - gain - node.worth
            if distance >= length or node.place == _DONE:
                continue
            distance = max(distance, here.distance)
            if node.place == _UNSEEN:
                seen[count], count, size = to, count + 1, size + 1
                node.place = size
            elif distance >= node.distance:
                continue
            node.distance, node.before, node.undone = distance, at, undone
            if node.extra < 0:
                end, length = to, distance
            place = node.place
            while place > 1 and nodes[heap[place // 2]].distance > distance:
                heap[place] = heap[place // 2]
                nodes[heap[place]].place, place = place, place // 2
            heap[place], node.place = to, place
        at, last, size, place = heap[1], heap[size], size - 1, 1
        while 2 * place <= size:
            child = 2 * place
            child += child < size and nodes[heap[child + 1]].distance < nodes[heap[child]].distance
            if nodes[heap[child]].distance >= nodes[last].distance:
                break
            heap[place] = heap[child]
            nodes[heap[place]].place, place = place, child
        heap[place], nodes[last].place = last, place
    return end, count


@inner_kernel
def _send_unit(nodes: Records, units: Records, source: int, end: int) -> None:
    """Move a unit along the path that `before` traces back from `end`."""
    nodes[source].extra -= 1
    nodes[end].extra += 1
    at = end
    while at != source:
        node, before, unit = nodes[at], nodes[nodes[at].before], nodes[at].undone
        if unit == _NONE:
            unit = units[0].next
            units[0].next, units[unit].next, node.inflow = units[unit].next, node.inflow, unit
            units[unit].origin, units[unit].gain = node.before, before.worth - node.worth
            before.crowd += 1
        else:
            if before.inflow == unit:
                before.inflow = units[unit].next
            else:
                earlier = before.inflow
                while units[earlier].next != unit:
                    earlier = units[earlier].next
                units[earlier].next = units[unit].next
            units[unit].next, units[0].next = units[0].next, unit
            node.crowd -= 1
        at = node.before


@kernel
def _split_into_routes(
    nodes: Records, units: Records, starts: Ints, horizon: int, states: int
) -> Ints:
    """Trace each unit back from the sink, and give its route to a RABS that starts there."""
    routes, waiting = np.empty((len(starts), horizon), np.int64), starts.copy()
    route, perches = np.empty(horizon, np.int64), (horizon + 1) * states
    for _ in range(len(starts)):
        at, rabs = len(nodes) - 1, 0
        while at >= states:
            unit = units[nodes[at].inflow]
            nodes[at].inflow, at = unit.next, unit.origin
            if at >= perches:
                route[(at - perches) // states] = (at - perches) % states
            elif at >= states:
                route[at // states - 1] = ASLEEP
        while waiting[rabs] != at:
            rabs += 1
        waiting[rabs] = -1
        for epoch in range(horizon):
            routes[rabs, epoch] = route[epoch]
    return routes
