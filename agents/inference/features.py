"""What the scorer network reads: a fixed function of the observation, and of nothing else.

Saved agents depend on every number here. A change needs a new kind of network in `agent.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from rabs_gym.envs.observation import Float32s, Observation, decode_observation, flight_cost

# Traffic per unit of energy, in the observation's units.
PRICES = np.array([0.0, 0.6, 1.0, 1.5, 2.4, 5.0], np.float32)
LARGEST = 3.0
# The look-ahead prices a flight from each site in view to each best site of a later epoch.
_MOST_FLIGHTS_AT_ONCE = 2_000_000
_MOST_FLIGHTS_FOR_BATCHING = 20_000


class Sizes(NamedTuple):
    """How many features of each kind a row holds.

    Attributes:
        context: Features of the state. They come first.
        traits: Features of one action, from which the network works out a correction.
        worths: Estimates of one action's worth, which follow its traits. The network weighs them.
    """

    context: int
    traits: int
    worths: int

    def total(self, top_k: int) -> int:
        return self.context + (top_k + 2) * (self.traits + self.worths)

    def split(self, features: Any) -> tuple[Any, Any, Any]:
        actions = features[:, self.context :].reshape(len(features), -1, self.traits + self.worths)
        return features[:, : self.context], actions[..., : self.traits], actions[..., self.traits :]


_WORTHS = len(PRICES) + 2
SIZES = Sizes(12 + _WORTHS, 10 + _WORTHS, _WORTHS)


def featurize(obs: Float32s, top_k: int, forecast: int) -> Float32s:
    """Turn a batch of observations into a batch of features, in pieces of bounded memory."""
    flights = top_k * (1 + top_k * (forecast + 1)) if forecast else 1
    size = 1 if flights > _MOST_FLIGHTS_FOR_BATCHING else _MOST_FLIGHTS_AT_ONCE // flights
    if len(obs) <= size:
        return _featurize(obs, top_k, forecast)
    pieces = (obs[first : first + size] for first in range(0, len(obs), size))
    return np.concatenate([_featurize(piece, top_k, forecast) for piece in pieces])


def _featurize(obs: Float32s, top_k: int, forecast: int) -> Float32s:
    # With the batch as the last axis, NumPy's inner loops are long.
    decoded = decode_observation(obs, top_k, forecast)
    seen = Observation(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in decoded))
    with_sleep = np.arange(-1, top_k + 1).clip(min=0)
    traffic, cost = seen.traffic[with_sleep], seen.cost[with_sleep]
    x, y = seen.sites[with_sleep, 0], seen.sites[with_sleep, 1]
    level = np.log(traffic + 0.02)
    traffic[0] = cost[0] = 0
    spare = seen.spare_per_epoch / seen.urgency
    after = np.maximum(spare - cost, 0)

    # An action's worth at each price, and then two estimates that respect the spare, for when it
    # runs low: the tightest bound that the prices give, and the busiest site still within reach.
    prices, ahead = PRICES[:, None, None], _lookahead(seen)[:, with_sleep]
    bound = traffic + (ahead + prices * after).min(axis=0)
    peak = traffic + _peak_in_reach(seen, x, y, after)
    worth = np.concatenate([traffic - prices * cost + ahead, [bound, peak]])
    best = np.where(cost <= spare * 1.0001, worth, 0).max(axis=1)
    worth -= best[:, None]

    sine, cosine = seen.hour
    context = [
        *(seen.time_left, np.sqrt(seen.urgency), sine, cosine, 2 * sine * cosine),
        *(cosine**2 - sine**2, seen.spare, np.minimum(spare, LARGEST) / 2),
        *(np.log(seen.spare_per_epoch + 0.02) / 2, (seen.position**2).sum(axis=0)),
        *(level[0] / 2, level[2:].mean(axis=0) / 2),
        *np.log(best + 0.5) / 2,
    ]
    traits = [
        *(np.minimum(traffic, LARGEST), level / 2, cost, (cost == 0), x, y, x * x + y * y),
        *(np.minimum(after, LARGEST) / 2, np.minimum(after, 0.5) * 2),
        np.log(after * seen.urgency + 0.02) / 2,
        *worth.clip(-LARGEST, LARGEST),
    ]
    actions = np.stack([*traits, *worth.clip(-10 * LARGEST, LARGEST)], axis=1, dtype=np.float32)
    return np.concatenate([np.stack(context), actions.reshape(-1, len(obs))]).T.copy()


def _peak_in_reach(seen: Observation, x: Float32s, y: Float32s, spare: Float32s) -> Float32s:
    """Return the most traffic in the forecast that `spare` can buy with one flight from (x, y)."""
    sites, serve = seen.forecast_sites.reshape(-1, 2, 1, x.shape[1]), seen.cost[0]
    dx, dy = sites[:, 0] - x, sites[:, 1] - y
    within = serve + flight_cost(np.sqrt(dx * dx + dy * dy), serve) <= spare
    return (within * seen.forecast_traffic.reshape(-1, 1, x.shape[1])).max(axis=0, initial=0)


def _lookahead(seen: Observation) -> Float32s:
    """Return the best route's traffic less priced energy in the forecast, by price and candidate.

    Later traffic is known only at today's candidates and at each epoch's best sites. Staying
    anywhere else is given the candidates' mean worth.
    """
    leads, top_k, batch = seen.forecast_traffic.shape
    prices, serve = PRICES[:, None, None], seen.cost[0]
    x, y = (
        np.concatenate([seen.sites[:, axis], seen.forecast_sites[:, :, axis].reshape(-1, batch)])
        for axis in (0, 1)
    )
    value = np.zeros((len(PRICES), len(x), batch), np.float32)
    origins = (
        _distinct(x, y) if batch == 1 and top_k * len(x) > _MOST_FLIGHTS_FOR_BATCHING else None
    )
    for lead in reversed(range(leads)):
        first = 1 + top_k * (lead + 1)
        goals = slice(first, first + top_k)
        arriving = value[:, goals] + seen.forecast_traffic[lead] - prices * serve
        starts: Any = slice(first)
        spread: Any = slice(None)
        if origins is not None:
            starts, spread = np.unique(origins[:first], return_inverse=True)
        dx, dy = x[goals, None] - x[starts], y[goals, None] - y[starts]
        flight = flight_cost(np.sqrt(dx * dx + dy * dy), serve)
        staying = np.maximum(seen.later_traffic[lead] - prices * serve, 0)
        value = value[:, :first]
        value[:, : top_k + 1] += staying
        value[:, top_k + 1 :] += staying.mean(axis=1, keepdims=True)
        for i, price in enumerate(PRICES):
            flying = (arriving[i, :, None] - price * flight).max(axis=0)
            np.maximum(value[i], flying[spread], out=value[i])
    return value


def _distinct(x: Float32s, y: Float32s) -> Any:
    """Return, for each site in one observation, the index of the first site at its position.

    A long forecast lists the same sites many times, and each needs pricing only once.
    """
    _, first, which = np.unique((x + 1j * y).ravel(), return_index=True, return_inverse=True)
    return first[which]
