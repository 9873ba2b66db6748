"""The rules of an episode, compiled. The envs, replays and solvers all go through them.

Energy is in whole millijoules, so that they agree on what is feasible to the last one.
A *candidate* is a site the RABS could serve in this epoch: candidate 0 is the current site and
candidate `1 + k` the k-th best. Action `a > 0` serves candidate `a - 1`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

SLEEP, STAY, FLY = 0, 1, 2
NO_SITE = -1
Ranks = NDArray[np.int32]


@kernel
def cost_mj(dx_m: Any, dy_m: Any, serve_mj: float, flight_mj_per_m: float) -> Any:
    """What it takes to fly by (dx, dy) and serve an epoch there. Takes numbers or arrays."""
    return serve_mj + np.rint(np.sqrt(dx_m * dx_m + dy_m * dy_m) * flight_mj_per_m)


@kernel
def rank_sites(traffic: Floats, ranks: Ranks, ranked_traffic: Floats) -> None:
    """Write each epoch's best sites and their traffic, best first, ties to the lower index."""
    last = ranks.shape[1] - 1
    for epoch in range(traffic.shape[0]):
        ranked_traffic[epoch, :] = -1.0
        worst = -1.0
        for site in range(traffic.shape[1]):
            value = traffic[epoch, site]
            if value > worst:
                k = min(site, last)
                while k > 0 and ranked_traffic[epoch, k - 1] < value:
                    ranked_traffic[epoch, k] = ranked_traffic[epoch, k - 1]
                    ranks[epoch, k] = ranks[epoch, k - 1]
                    k -= 1
                ranked_traffic[epoch, k] = value
                ranks[epoch, k] = site
                worst = ranked_traffic[epoch, last]


def ranked(traffic: Floats, top_k: int) -> tuple[Ranks, Floats]:
    """The `top_k` best sites of each epoch (fewer if sites run out), and their traffic."""
    shape = (traffic.shape[0], min(top_k, traffic.shape[1]))
    ranks, ranked_traffic = np.empty(shape, np.int32), np.empty(shape)
    rank_sites(traffic, ranks, ranked_traffic)
    return ranks, ranked_traffic


def start_sites(traffic: Floats, ranks: Ranks, fleet: int, start_site: Any) -> list[int]:
    """Where each RABS starts: as given, or RABS i at the first epoch's i-th best site."""
    if start_site is not None:
        return [start_site] * fleet if isinstance(start_site, int) else list(start_site)
    deep_enough = ranks if fleet <= ranks.shape[1] else ranked(traffic[:1], fleet)[0]
    return deep_enough[0, :fleet].tolist()


@kernel
def list_candidates(
    sites: Floats,
    traffic: Floats,
    ranks: Ranks,
    ranked_traffic: Floats,
    serve_mj: float,
    flight_mj_per_m: float,
    slot: Ints,
    epoch: Ints,
    site: Ints,
    spare_mj: Floats,
    candidate_site: Ints,
    candidate_traffic: Floats,
    candidate_cost_mj: Floats,
    allowed: NDArray[np.bool_],
) -> None:
    """For each RABS, write its candidates and which actions its spare covers."""
    horizon = traffic.shape[1]
    # On their own, these scattered reads overlap in the processor.
    for i in range(len(slot)):
        candidate_traffic[i, 0] = traffic[slot[i], min(epoch[i], horizon - 1), site[i]]
    for i in range(len(slot)):
        row, now, here, spare = slot[i], epoch[i], site[i], spare_mj[i]
        allowed[i, SLEEP] = True
        if now == horizon:
            candidate_site[i, :] = NO_SITE
            candidate_traffic[i, :] = 0.0
            candidate_cost_mj[i, :] = np.inf
            allowed[i, STAY:] = False
            continue
        candidate_site[i, 0] = here
        candidate_cost_mj[i, 0] = serve_mj
        allowed[i, STAY] = serve_mj <= spare
        x, y = sites[here, 0], sites[here, 1]
        for k in range(ranks.shape[2]):
            there = np.uint64(ranks[row, now, k])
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
        if epoch[i] == history.shape[1]:
            continue
        refused[i] = not allowed[i, action]
        if action != SLEEP and not refused[i]:
            served[i], crowd[i] = candidate_traffic[i, action - 1], 1
            spare_mj[i] -= candidate_cost_mj[i, action - 1]
            site[i] = candidate_site[i, action - 1]
        history[i, epoch[i]] = action
        epoch[i] += 1
    return True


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
