"""What the scorer reads: a fixed function of the observation or, with memory, of its `Outlook`.

Saved agents depend on every number here. A change needs a new kind of network in `agent.py`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rabs_gym.baselines.online.late.memory import LEADS, Outlook
from rabs_gym.baselines.online.lookahead import MOST_FLIGHTS_FOR_BATCHING, batch_last, lookahead
from rabs_gym.baselines.online.price import energy_price
from rabs_gym.baselines.oracles.exact.graph import build_graph
from rabs_gym.baselines.oracles.exact.regret import best_from_each
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import (
    DockObservation,
    Observation,
    by_action,
    decode_observation,
    flight_cost,
)
from rabs_gym.problem.rules import FLY, Rules
from rabs_gym.support.checks import Float32s, Floats, Ints

# What features need besides the observation: what `convention_for` gives a fleet, or `ENDGAME`.
FeatureConstants = Mapping[str, np.ndarray]
# Traffic per unit of energy, in the observation's units.
PRICES = np.array([0.0, 0.6, 1.0, 1.5, 2.4, 5.0], np.float32)
LARGEST = 3.0
# The look-ahead prices a flight from each site in view to each best site of a later epoch.
_MOST_FLIGHTS_AT_ONCE = 2_000_000
_PARTS = 1e6  # The exact search counts energy in whole numbers, so a unit is cut into this many.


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

    def total(self, actions: int) -> int:
        return self.context + actions * (self.traits + self.worths)

    def split(self, features: Any) -> tuple[Any, Any, Any]:
        actions = features[:, self.context :].reshape(len(features), -1, self.traits + self.worths)
        return features[:, : self.context], actions[..., : self.traits], actions[..., self.traits :]


_WORTHS = len(PRICES) + 2
SIZES = Sizes(12 + _WORTHS, 10 + _WORTHS, _WORTHS)
DOCK_SIZES = Sizes(SIZES.context + 4, SIZES.traits + 5, _WORTHS)
# Energy that can be charged again is cheap, so learning starts between the two lowest prices.
DOCK_FIRST_LOG_GAINS = (2.0, 2.0, -1.0, -2.0, -2.0, -3.0, -1.0, -1.0)
MEMORY_SIZES = Sizes(SIZES.context + 6, *SIZES[1:])
# With memory, learning starts near a rule: pay a middling price, and follow the look-ahead.
MEMORY_FIRST_LOG_GAINS = (-2.0, 1.0, 3.0, 3.0, 0.5, -2.0, -1.0, -2.0)
_MEMORY_PACING = 1.5


def featurize(
    obs: Float32s, interface: Interface, pacing: float = 0.0, endgame: bool = False
) -> Float32s:
    """Turn a batch of observations into a batch of features, in pieces of bounded memory.

    With `pacing`, the prices rise as the spare runs short: it is the exponent of `energy_price`.
    With `endgame`, every estimate is the exact worth once the forecast reaches the episode's end.
    """
    top_k, forecast = interface.top_k, interface.forecast
    flights = top_k * (1 + top_k * (forecast + 1)) if forecast else 1
    size = 1 if flights > MOST_FLIGHTS_FOR_BATCHING else _MOST_FLIGHTS_AT_ONCE // flights
    if len(obs) > size:
        pieces = np.split(obs, range(size, len(obs), size))
        return np.concatenate([featurize(each, interface, pacing, endgame) for each in pieces])

    decoded = interface.decode(obs)
    seen, with_sleep = batch_last(decoded), np.arange(-1, top_k + 1).clip(min=0)
    traffic, cost, x, y = (each.T.copy() for each in by_action(decoded))
    level = np.log(np.vstack([seen.traffic[:1], traffic[1:]]) + 0.02)
    spare = seen.spare_per_epoch / seen.urgency
    after = np.maximum(spare - cost, 0)

    # An action's worth at each price, and then two estimates that respect the spare, for when it
    # runs low: the tightest bound that the prices give, and the busiest site still within reach.
    prices = PRICES[:, None, None]
    if pacing:
        rule = {"base": prices, "exponent": pacing}
        prices = energy_price(rule, seen.spare, seen.time_left, least=0.01)
    ahead = lookahead(seen, prices)[:, with_sleep]
    if isinstance(decoded, DockObservation):  # Look ahead from the dock too.
        sites = np.concatenate([decoded.dock.T[None], seen.sites[1:]])
        docked = seen._replace(sites=sites, later_traffic=0 * seen.later_traffic)
        ahead = np.hstack([ahead, lookahead(docked, prices)[:, :1]])
    bound = traffic + (ahead + prices * after).min(axis=0)
    peak = traffic + _peak_in_reach(seen, x, y, after)
    worth = np.concatenate([traffic - prices * cost + ahead, [bound, peak]])
    if endgame:
        rows, exact = endgame_worths(obs, top_k, forecast)
        worth[:, :, rows] = exact.T
    best = np.where(cost <= spare * 1.0001, worth, 0).max(axis=1)
    worth -= best[:, None]

    sine, cosine = seen.hour
    context = [
        *(seen.time_left, np.sqrt(seen.urgency), sine, cosine, 2 * sine * cosine),
        *(cosine**2 - sine**2, seen.spare, np.minimum(spare, LARGEST) / 2),
        *(np.log(seen.spare_per_epoch + 0.02) / 2, (seen.position**2).sum(axis=0)),
        *(level[0] / 2, level[FLY : FLY + top_k].mean(axis=0) / 2),
        *np.log(best.clip(0) + 0.5) / 2,
    ]
    traits = [
        *(np.minimum(traffic, LARGEST), level / 2, cost, (cost == 0), x, y, x * x + y * y),
        *(np.minimum(after, LARGEST) / 2, np.minimum(after, 0.5) * 2),
        np.log(after * seen.urgency + 0.02) / 2,
        *worth.clip(-LARGEST, LARGEST),
    ]
    if isinstance(decoded, DockObservation):
        home = flight_cost(np.hypot(x - x[-1], y - y[-1]), seen.cost[0])
        docking = np.zeros_like(x)
        docking[-1] = 1
        usable, per_full = after - home, seen.spare / np.maximum(spare, 1e-6)
        context += [decoded.dock_cost, decoded.dock_cost == 0, cost[-1] / 2, home[FLY]]
        traits += [docking, home, usable * per_full, usable.clip(0, 2), after * per_full]
    actions = np.stack([*traits, *worth.clip(-10 * LARGEST, LARGEST)], axis=1, dtype=np.float32)
    return np.concatenate([np.stack(context), actions.reshape(-1, len(obs))]).T.copy()


def _peak_in_reach(seen: Observation, x: Float32s, y: Float32s, spare: Float32s) -> Float32s:
    """Return the most traffic in the forecast that `spare` can buy with one flight from (x, y)."""
    sites, serve = seen.forecast_sites.reshape(-1, 2, 1, x.shape[1]), seen.cost[0]
    dx, dy = sites[:, 0] - x, sites[:, 1] - y
    within = serve + flight_cost(np.sqrt(dx * dx + dy * dy), serve) <= spare
    return (within * seen.forecast_traffic.reshape(-1, 1, x.shape[1])).max(axis=0, initial=0)


def endgame_worths(obs: Float32s, top_k: int, forecast: int) -> tuple[Ints, Floats]:
    """Return the rows whose forecast reaches the end, and each action's worth in those rows.

    From then on the task is a knapsack problem, and no price of energy shows which flights fit.
    The worth is the most traffic that the action and the rest of the episode serve, at the sites
    that the observation shows. A row that is too hard for a quick search is left out.
    """
    seen = decode_observation(obs, top_k, forecast)
    later = np.rint(1 / seen.urgency).astype(np.int64) - 1
    rows = np.flatnonzero((later >= 1) & (later <= forecast))
    worths = np.zeros((len(rows), top_k + 2))
    for index, row in enumerate(rows):
        worths[index] = _exact_worths(Observation(*(part[row] for part in seen)), later[row])
    solved = (worths >= 0).all(axis=1)
    return rows[solved], worths[solved]


def _exact_worths(seen: Observation, later: int) -> Floats:
    """Return each action's worth in one observation, which has this many later epochs."""
    points = np.vstack([seen.sites, *seen.forecast_sites[:later]]).astype(float)
    places, place_of = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    now, ranks = place_of[: len(seen.sites)], place_of[len(seen.sites) :].reshape(later, -1)
    traffic, epochs = np.zeros((later, len(places))), np.arange(later)[:, None]
    np.maximum.at(traffic, (epochs, now), seen.later_traffic[:later])
    np.maximum.at(traffic, (epochs, ranks), seen.forecast_traffic[:later])

    spare, serve = float(seen.spare_per_epoch / seen.urgency) * _PARTS, float(seen.cost[0])
    xy = np.array([places.real, places.imag])
    rules = Rules(xy, np.rint(serve * _PARTS), flight_cost(_PARTS, serve))
    graph = build_graph(rules, traffic, ranks.astype(np.int32), now, np.rint(spare))
    left = spare - np.append(0.0, seen.cost) * _PARTS
    ahead = best_from_each(graph, np.append(now[0], now), np.rint(left.clip(min=0)))
    worths = np.where(ahead < 0, -1.0, np.append(0.0, seen.traffic) + ahead)
    return np.where(left >= -1e-4 * spare, worths, worths[0])  # A refused action sleeps.


def featurize_outlook(outlook: Outlook) -> Float32s:
    """Return the features of the expected traffic, and of how busy this episode's city is.

    A busy city is worth a higher price of energy, and one observation does not show it.
    """
    past, ahead = outlook.best, outlook.decoded().forecast_traffic[:, :, 0]
    hours = np.maximum(np.count_nonzero(past, axis=1), 1).astype(np.float32)
    levels = [
        *(past.sum(axis=1) / hours, np.sqrt((past**2).sum(axis=1) / hours), past.max(axis=1)),
        *(ahead.mean(axis=1), ahead.max(axis=1)),
    ]
    context = np.column_stack([*np.log(np.add(levels, np.float32(0.05))), hours / past.shape[1]])
    return np.hstack(
        [context, featurize(outlook.obs, Interface(outlook.top_k, LEADS), _MEMORY_PACING)]
    )
