"""The exact worth of each action, once the forecast reaches the end of the episode.

From then on the task is a knapsack problem, and no price of energy shows which few flights fit
the spare. Saved agents depend on every number here.
"""

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import build_graph
from rabs_gym.baselines.oracles.exact.regret import best_from_each
from rabs_gym.envs.observation import Float32s, Observation, decode_observation, flight_cost
from rabs_gym.support.checks import Floats, Ints

_PARTS = 1e6  # The search counts energy in whole numbers, so a unit is cut into this many.


def endgame_worths(obs: Float32s, top_k: int, forecast: int) -> tuple[Ints, Floats]:
    """Return the rows whose forecast reaches the end, and each action's worth in those rows.

    The worth is the most traffic that the action and the rest of the episode serve, at the sites
    that the observation shows. A row that is too hard for a quick search is left out.
    """
    seen = decode_observation(obs, top_k, forecast)
    later = np.rint(1 / seen.urgency).astype(np.int64) - 1
    rows = np.flatnonzero((later >= 1) & (later <= forecast))
    worths = np.zeros((len(rows), top_k + 2))
    for index, row in enumerate(rows):
        worths[index] = _worths(Observation(*(part[row] for part in seen)), later[row])
    solved = (worths >= 0).all(axis=1)
    return rows[solved], worths[solved]


def _worths(seen: Observation, later: int) -> Floats:
    """Return each action's worth in one observation, which has this many later epochs."""
    points = np.vstack([seen.sites, *seen.forecast_sites[:later]]).astype(float)
    places, place_of = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    now, ranks = place_of[: len(seen.sites)], place_of[len(seen.sites) :].reshape(later, -1)
    traffic, epochs = np.zeros((later, len(places))), np.arange(later)[:, None]
    np.maximum.at(traffic, (epochs, now), seen.later_traffic[:later])
    np.maximum.at(traffic, (epochs, ranks), seen.forecast_traffic[:later])

    spare, serve = float(seen.spare_per_epoch / seen.urgency) * _PARTS, float(seen.cost[0])
    rates = np.rint(serve * _PARTS), flight_cost(_PARTS, serve)
    sites = np.column_stack([places.real, places.imag])
    graph = build_graph(sites, traffic, ranks.astype(np.int32), now, np.rint(spare), *rates)
    left = spare - np.append(0.0, seen.cost) * _PARTS
    ahead = best_from_each(graph, np.append(now[0], now), np.rint(left.clip(min=0)))
    worths = np.where(ahead < 0, -1.0, np.append(0.0, seen.traffic) + ahead)
    return np.where(left >= -1e-4 * spare, worths, worths[0])  # A refused action sleeps.
