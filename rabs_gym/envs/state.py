"""The state of a batch of episodes, and the kernels that move it on by the rules.

Every array has a row for each RABS, and those of episode `e` begin at row `e * fleet`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.slots import Slots
from rabs_gym.problem.layout import Layout, action_count
from rabs_gym.problem.rules import (
    FLY,
    NO_DOCKS,
    SLEEP,
    STAY,
    Rules,
    home_mj,
    is_allowed,
    move_mj,
    spare_after,
    spare_after_docking,
)
from rabs_gym.support.checks import Bools, Floats, Ints
from rabs_gym.support.kernels import AHEAD, light_kernel, prefetch

NO_SITE = -1


class State(NamedTuple):
    """Where each RABS is, and what its last action did.

    Attributes:
        slot: The slot whose traffic it plays.
        epoch: How many epochs it has played.
        served: The traffic that it served in the last one. RABS at one site split it equally,
            unless there is a range.
        servers_at_site: How many RABS split its site's traffic, or 0 if it did not serve.
        refused: Whether its last action was not allowed.
        charging: Whether it spent the last epoch charging at a dock.
        charged_mj: All the energy that docks have put into its battery.
        history: The actions that it was given, shape (epochs, rows).
    """

    slot: Ints
    epoch: Ints
    site: Ints
    spare_mj: Floats
    served: Floats
    servers_at_site: Ints
    refused: Bools
    charging: Bools
    charged_mj: Floats
    history: NDArray[np.int16]

    @classmethod
    def ended(cls, layout: Layout, rows: int) -> "State":
        return cls(
            slot=np.zeros(rows, np.int64),
            epoch=np.full(rows, layout.horizon, np.int64),
            site=np.zeros(rows, np.int64),
            spare_mj=np.zeros(rows),
            served=np.zeros(rows),
            servers_at_site=np.zeros(rows, np.int64),
            refused=np.zeros(rows, bool),
            charging=np.zeros(rows, bool),
            charged_mj=np.zeros(rows),
            history=np.zeros((layout.horizon, rows), np.int16),
        )


class Candidates(NamedTuple):
    """The sites that each RABS could serve in this epoch: its own, and then the best in order.

    Action `a > 0` serves candidate `a - 1`.

    Attributes:
        traffic: As it is reported.
        cost_mj: What it takes to fly there and serve.
        allowed: For each action, sleep and docking included, whether the spare covers it.
    """

    site: Ints
    traffic: Floats
    cost_mj: Floats
    allowed: Bools

    @classmethod
    def none(cls, layout: Layout, rows: int) -> "Candidates":
        shape = rows, layout.top_k + 1
        allowed = np.zeros((rows, action_count(layout.top_k, layout.docks)), bool)
        allowed[:, FLY + layout.top_k :] = True  # Docking always is.
        return cls(np.full(shape, NO_SITE), np.zeros(shape), np.full(shape, np.inf), allowed)


@light_kernel
def begin(rules: Rules, starts: Ints, state: State, which: Ints, slots: Ints) -> None:
    """Put the episodes `which` at the start of the given slots."""
    slot, epoch, site, spare_mj, served, servers_at_site, refused, charging, charged_mj, _ = state
    for i, episode in enumerate(which):
        for rabs in range(starts.shape[1]):
            row = episode * starts.shape[1] + rabs
            slot[row], epoch[row], site[row] = slots[i], 0, starts[slots[i], rabs]
            spare_mj[row] = rules.initial_spare_mj
            served[row], servers_at_site[row], refused[row] = 0.0, 0, False
            charging[row], charged_mj[row] = False, 0.0


@light_kernel
def list_candidates(
    rules: Rules, costs_mj: Floats, slots: Slots, state: State, candidates: Candidates
) -> None:
    """Write each RABS's candidates. `costs_mj` is a `cost_table`, or has no rows."""
    reported, ranks, ranked_traffic = slots.reported, slots.ranks, slots.ranked_traffic
    slot, epoch, site, spare_mj = state[:4]
    candidate_site, candidate_traffic, candidate_cost_mj, allowed = candidates
    (_, horizon, site_count), depth = reported.shape, ranks.shape[2]
    for i in range(len(slot)):
        later = i + AHEAD
        if later < len(slot):  # Each episode's traffic lies far from the last one's.
            at = slot[later] * horizon + min(epoch[later], horizon - 1)
            prefetch(reported, at * site_count + site[later])
            prefetch(ranks, at * depth + depth - 1)
            prefetch(ranked_traffic, at * depth)
            prefetch(ranked_traffic, at * depth + depth - 1)
        # Unsigned indices spare Numba its checks for negative ones.
        row, now, here = np.uint64(slot[i]), np.uint64(epoch[i]), np.uint64(site[i])
        spare, kept = spare_mj[i], home_mj(rules, here)
        allowed[i, SLEEP] = is_allowed(spare, rules.sleep_mj, kept)
        if epoch[i] == horizon:
            candidate_site[i, :] = NO_SITE
            candidate_traffic[i, :] = 0.0
            candidate_cost_mj[i, :] = np.inf
            allowed[i, SLEEP], allowed[i, STAY : 1 + candidate_site.shape[1]] = True, False
            continue
        candidate_site[i, 0] = here
        candidate_traffic[i, 0] = reported[row, now, here]
        candidate_cost_mj[i, 0] = rules.serve_mj
        allowed[i, STAY] = is_allowed(spare, rules.serve_mj, kept)
        for k in range(depth):
            there = np.uint64(ranks[row, now, k])
            cost = costs_mj[here, there] if len(costs_mj) else move_mj(rules, here, there)
            candidate_site[i, 1 + k] = there
            candidate_traffic[i, 1 + k] = ranked_traffic[row, now, k]
            candidate_cost_mj[i, 1 + k] = cost
            allowed[i, FLY + k] = is_allowed(spare, cost, home_mj(rules, there))


@light_kernel
def take_actions(
    rules: Rules, state: State, candidates: Candidates, actions: Ints | tuple[int]
) -> bool:
    """Move each unfinished RABS on by an epoch.

    An action that is not allowed sleeps or, if that is not allowed either, docks. Returns False,
    with nothing changed, if an action lies outside the action space.
    """
    epoch, site, spare_mj, served, servers_at_site, refused = state[1:7]
    charging, charged_mj, history = state[7:]
    candidate_site, candidate_traffic, candidate_cost_mj, allowed = candidates
    for action in actions:
        if not 0 <= action < allowed.shape[1]:
            return False
    for i, action in enumerate(actions):
        served[i], servers_at_site[i] = 0.0, 0
        if epoch[i] == len(history):
            continue
        history[np.uint64(epoch[i]), i] = action
        epoch[i] += 1
        fits, here, spare = allowed[i, np.uint64(action)], site[i], spare_mj[i]
        refused[i] = not fits
        if rules.dock_action != NO_DOCKS:
            charging[i] = action == rules.dock_action or not (fits or allowed[i, SLEEP])
            if charging[i]:
                site[i], spare_mj[i] = rules.dock_of[here], spare_after_docking(rules, spare, here)
                charged_mj[i] += spare_mj[i] - spare_after(spare, rules.home_mj[here])
                continue
        serves, candidate = fits & (action != SLEEP), np.uint64(max(action - 1, 0))
        gain, cost = candidate_traffic[i, candidate], candidate_cost_mj[i, candidate]
        there = candidate_site[i, candidate]
        served[i], servers_at_site[i] = gain if serves else 0.0, serves
        spare_mj[i] = spare_after(spare, cost if serves else rules.sleep_mj)
        site[i] = there if serves else here
    return True


@light_kernel
def serve_actual(traffic: Floats, state: State) -> None:
    """Replace the reported traffic that `take_actions` gave each RABS by what its site had."""
    for i in range(len(state.served)):
        if state.servers_at_site[i]:
            state.served[i] = traffic[state.slot[i], state.epoch[i] - 1, state.site[i]]


@light_kernel
def count_once(state: State, fleet_served: Floats, serving: Ints) -> None:
    """Split each site's traffic equally among the RABS of a fleet that served there.

    `servers_at_site` comes in as 1 for each RABS that served. `serving` is scratch space, with a
    zero for each site.
    """
    site, served, servers = state.site, state.served, state.servers_at_site
    fleet = len(site) // len(fleet_served)
    for episode in range(len(fleet_served)):
        members, total = range(episode * fleet, (episode + 1) * fleet), 0.0
        for i in members:
            total += served[i] if serving[site[i]] == 0 else 0.0
            serving[site[i]] += servers[i]
        for i in members:
            servers[i] *= serving[site[i]]
            served[i] /= max(servers[i], 1)
        for i in members:
            serving[site[i]] = 0
        fleet_served[episode] = total
