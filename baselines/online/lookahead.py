"""The worth of the best route through an observation's forecast, at a price of energy.

Saved agents depend on every number here.
"""

import numpy as np

from rabs_gym.envs.observation import Observation, flight_cost
from rabs_gym.support.checks import Float32s, Ints

MOST_FLIGHTS_FOR_BATCHING = 20_000


def batch_last(seen: Observation) -> Observation:
    """Return a batch of observations with the batch as the last axis, for long inner loops."""
    return Observation(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in seen))


def lookahead(seen: Observation, prices: Float32s) -> Float32s:
    """Return the best route's traffic less priced energy in the forecast, by price and candidate.

    Later traffic is known only at today's candidates and at each epoch's best sites. Staying
    anywhere else is given the candidates' mean worth.

    `seen` comes from `batch_last`. `prices` has the shape (prices, 1, 1), or (prices, 1, batch).
    """
    leads, top_k, batch = seen.forecast_traffic.shape
    serve = seen.cost[0]
    x, y = (
        np.concatenate([seen.sites[:, axis], seen.forecast_sites[:, :, axis].reshape(-1, batch)])
        for axis in (0, 1)
    )
    value = np.zeros((len(prices), len(x), batch), np.float32)
    origins = _distinct(x, y) if batch == 1 and top_k * len(x) > MOST_FLIGHTS_FOR_BATCHING else None
    for lead in reversed(range(leads)):
        first = 1 + top_k * (lead + 1)
        goals = slice(first, first + top_k)
        arriving = value[:, goals] + seen.forecast_traffic[lead] - prices * serve
        starts: slice | Ints = slice(first)
        spread: slice | Ints = slice(None)
        if origins is not None:
            starts, spread = np.unique(origins[:first], return_inverse=True)
        dx, dy = x[goals, None] - x[starts], y[goals, None] - y[starts]
        flight = flight_cost(np.sqrt(dx * dx + dy * dy), serve)
        staying = np.maximum(seen.later_traffic[lead] - prices * serve, 0)
        value = value[:, :first]
        value[:, : top_k + 1] += staying
        value[:, top_k + 1 :] += staying.mean(axis=1, keepdims=True)
        for i, price in enumerate(prices):
            flying = (arriving[i, :, None] - price * flight).max(axis=0)
            np.maximum(value[i], flying[spread], out=value[i])
    return value


def _distinct(x: Float32s, y: Float32s) -> Ints:
    """Return, for each site in one observation, the index of the first site at its position.

    A long forecast lists the same sites many times, and each needs pricing only once.
    """
    _, first, which = np.unique((x + 1j * y).ravel(), return_index=True, return_inverse=True)
    return first[which]
