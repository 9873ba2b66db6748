"""The rules of an episode, compiled. The envs, replays and solvers all go through them.

Energy is in whole millijoules, so that they agree on what is feasible to the last one.
A *candidate* is a site the RABS could serve in this epoch: candidate 0 is the current site and
candidate `1 + k` the k-th best. Action `a > 0` serves candidate `a - 1`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.ranking import Ranks
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import AHEAD, kernel, prefetch

SLEEP, STAY, FLY = 0, 1, 2
NO_SITE = -1


@kernel
def cost_mj(dx_m: Any, dy_m: Any, serve_mj: float, flight_mj_per_m: float) -> Any:
    """What it takes to fly by (dx, dy) and serve an epoch there. Takes numbers or arrays."""
    return serve_mj + np.rint(np.sqrt(dx_m * dx_m + dy_m * dy_m) * flight_mj_per_m)


@kernel
def used_j(initial_spare_mj: float, idle_mj: float, epoch: Any, spare_mj: Any) -> Any:
    """The energy that has left the battery by an epoch, sleep and grasp included."""
    return (initial_spare_mj - spare_mj + epoch * idle_mj) / 1000


@kernel
def cost_table(sites: Floats, serve_mj: float, flight_mj_per_m: float) -> Floats:
    """From each site to each."""
    table = np.empty((len(sites), len(sites)))
    for here in range(len(sites)):
        for there in range(len(sites)):
            dx_m, dy_m = sites[there, 0] - sites[here, 0], sites[there, 1] - sites[here, 1]
            table[here, there] = cost_mj(dx_m, dy_m, serve_mj, flight_mj_per_m)
    return table


@kernel
def list_candidates(
    sites: Floats,
    traffic: Floats,
    ranks: Ranks,
    ranked_traffic: Floats,
    serve_mj: float,
    flight_mj_per_m: float,
    costs_mj: Floats,
    slot: Ints,
    epoch: Ints,
    site: Ints,
    spare_mj: Floats,
    candidate_site: Ints,
    candidate_traffic: Floats,
    candidate_cost_mj: Floats,
    allowed: NDArray[np.bool_],
) -> None:
    """For each RABS, write its candidates and which actions its spare covers.

    `costs_mj` is a `cost_table`, or has no rows.
    """
    (_, horizon, site_count), depth = traffic.shape, ranks.shape[2]
    for i in range(len(slot)):
        later = i + AHEAD
        if later < len(slot):  # Each episode's traffic lies far from the last one's.
            at = slot[later] * horizon + min(epoch[later], horizon - 1)
            prefetch(traffic, at * site_count + site[later])
            prefetch(ranks, at * depth + depth - 1)
            prefetch(ranked_traffic, at * depth)
            prefetch(ranked_traffic, at * depth + depth - 1)
        # Unsigned indices spare Numba its checks for negative ones.
        row, now, here = np.uint64(slot[i]), np.uint64(epoch[i]), np.uint64(site[i])
        spare, allowed[i, SLEEP] = spare_mj[i], True
        if epoch[i] == horizon:
            candidate_site[i, :] = NO_SITE
            candidate_traffic[i, :] = 0.0
            candidate_cost_mj[i, :] = np.inf
            allowed[i, STAY:] = False
            continue
        candidate_site[i, 0] = here
        candidate_traffic[i, 0] = traffic[row, now, here]
        candidate_cost_mj[i, 0] = serve_mj
        allowed[i, STAY] = serve_mj <= spare
        x, y = sites[here, 0], sites[here, 1]
        for k in range(depth):
            there = np.uint64(ranks[row, now, k])
            if len(costs_mj):
                cost = costs_mj[here, there]
            else:
                cost = cost_mj(sites[there, 0] - x, sites[there, 1] - y, serve_mj, flight_mj_per_m)
            candidate_site[i, 1 + k] = there
            candidate_traffic[i, 1 + k] = ranked_traffic[row, now, k]
            candidate_cost_mj[i, 1 + k] = cost
            allowed[i, FLY + k] = cost <= spare


@kernel
def take_actions(
    actions: Ints,
    candidate_site: Ints,
    candidate_traffic: Floats,
    candidate_cost_mj: Floats,
    allowed: NDArray[np.bool_],
    epoch: Ints,
    site: Ints,
    spare_mj: Floats,
    served: Floats,
    crowd: Ints,
    refused: NDArray[np.bool_],
    history: NDArray[np.int16],
) -> bool:
    """Move each unfinished RABS on by an epoch. An action that is not allowed sleeps.

    Returns False, with nothing changed, if an action lies outside the action space.
    """
    for action in actions:
        if not 0 <= action < allowed.shape[1]:
            return False
    for i, action in enumerate(actions):
        served[i], crowd[i] = 0.0, 0
        if epoch[i] == len(history):
            continue
        fits, candidate = allowed[i, np.uint64(action)], np.uint64(max(action - 1, 0))
        serves, refused[i] = fits & (action != SLEEP), not fits
        gain, cost = candidate_traffic[i, candidate], candidate_cost_mj[i, candidate]
        here, there = site[i], candidate_site[i, candidate]
        served[i], crowd[i] = gain if serves else 0.0, serves
        spare_mj[i] -= cost if serves else 0.0
        site[i] = there if serves else here
        history[np.uint64(epoch[i]), i] = action
        epoch[i] += 1
    return True


@kernel
def serve_actual(
    traffic: Floats, slot: Ints, epoch: Ints, site: Ints, crowd: Ints, served: Floats
) -> None:
    """Replace the reported traffic that `take_actions` gave each RABS by what its site had."""
    for i in range(len(served)):
        if crowd[i]:
            served[i] = traffic[slot[i], epoch[i] - 1, site[i]]


@kernel
def count_once(
    site: Ints, served: Floats, crowd: Ints, fleet_served: Floats, serving: Ints
) -> None:
    """Split each site's traffic equally among the RABS of a fleet that served there.

    `crowd` comes in as 1 for a RABS that served and 0 for any other, and goes out as how many
    served at its site. `serving` is scratch space: a zero for each site.
    """
    fleet = len(site) // len(fleet_served)
    for episode in range(len(fleet_served)):
        members, total = range(episode * fleet, (episode + 1) * fleet), 0.0
        for i in members:
            total += served[i] if serving[site[i]] == 0 else 0.0
            serving[site[i]] += crowd[i]
        for i in members:
            crowd[i] *= serving[site[i]]
            served[i] /= max(crowd[i], 1)
        for i in members:
            serving[site[i]] = 0
        fleet_served[episode] = total
