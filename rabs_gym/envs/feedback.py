"""What a batch of episodes gives back to a policy: observations, rewards and the info."""

from typing import Any

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.local_observation import nearest_others, write_others
from rabs_gym.envs.observation import observation_size, write_forecast, write_present
from rabs_gym.envs.state import State
from rabs_gym.problem.rules import Rules, used_j
from rabs_gym.support.checks import Bools, Float32s, Floats, Ints
from rabs_gym.support.kernels import light_kernel, unchecked

REWARDS = ("team", "own", "difference")
_write_present, _write_forecast = unchecked(write_present), unchecked(write_forecast)


def observe(*batches: Episodes) -> Float32s:
    """Return what every RABS would observe alone, in a new array."""
    layout, forecast = batches[0].layout, batches[0].scenario.forecast
    rows, row = sum([len(episodes.state.site) for episodes in batches]), 0
    obs = np.empty((rows, observation_size(layout.top_k, forecast, layout.docks)), np.float32)
    for episodes in batches:
        rules, clock, state = episodes.rules, episodes.slots.clock, episodes.state
        own = obs[row : (row := row + len(state.site))]
        _write_present(own, rules, episodes.units, clock, state, episodes.candidates)
        if forecast:
            add_forecast(episodes, own)
    return obs


def add_forecast(episodes: Episodes, obs: Float32s) -> None:
    scenario, rows = episodes.scenario, (episodes.state, episodes.candidates.site)
    leads, noise = scenario.forecast, scenario.forecast_noise
    _write_forecast(obs, episodes.units, episodes.slots, leads, noise, *rows)


def neighbours(episodes: Episodes) -> Ints:
    """Return, for each RABS, the rows of the others that it sees."""
    places, link_m = episodes.rules.places, episodes.scenario.link_m
    return nearest_others(places, episodes.state.site, episodes.fleet, link_m)


def observe_locally(episodes: Episodes, own: Float32s | None = None) -> Float32s:
    """Return what every RABS of a fleet observes. `own` saves calling `observe` again."""
    own = observe(episodes) if own is None else own
    return write_others(own, neighbours(episodes), episodes.fleet)


def own_rewards(episodes: Episodes, kind: str) -> Floats:
    """Return each RABS's reward for the last epoch, of the kind "own" or "difference"."""
    served = episodes.state.served
    if kind == "difference" and episodes.layout.range_m is not None:
        (demand, sites), added = episodes.last_epoch(), episodes.radio.added
        parts = [added(demand, sites, rabs, sites[:, rabs, None]) for rabs in range(episodes.fleet)]
        served = np.hstack(parts).ravel()
    elif kind == "difference":  # Without one of two at a site, the other would serve it all.
        served = served * (episodes.state.servers_at_site == 1)
    return served / episodes.scenario.scale


def info_of(
    served: Any, refused: Any, site: Any, spare_j: Any, energy_j: Any, action_mask: Any
) -> dict[str, Any]:
    """Name the values of one RABS, or the arrays of many."""
    return {
        "served": served,
        "refused": refused,
        "site": site,
        "spare_j": spare_j,
        "energy_j": energy_j,
        "action_mask": action_mask,
    }


INFO_KEYS = tuple(info_of(*range(6)))


def batch_info(*batches: Episodes) -> dict[str, Any]:
    """Return the info of batches of episodes: new arrays, with an entry for each RABS."""
    rows, row = sum([len(episodes.state.site) for episodes in batches]), 0
    mask = np.empty((rows, batches[0].candidates.allowed.shape[1]), np.int8)
    served, spare_j, energy_j = np.empty(rows), np.empty(rows), np.empty(rows)
    info = served, np.empty(rows, bool), np.empty(rows, np.int64), spare_j, energy_j, mask
    for episodes in batches:
        row = _write_info(episodes.rules, episodes.state, episodes.candidates.allowed, info, row)
    return info_of(*info)


@unchecked
@light_kernel
def _write_info(
    rules: Rules, state: State, allowed: Bools, info: tuple[np.ndarray, ...], first: int
) -> int:
    """Write a batch's info from row `first` on, and return the row after its last."""
    served, refused, site, spare_j, energy_j, mask = info
    for i in range(len(allowed)):
        row, spare_mj = np.uint64(first + i), state.spare_mj[i]
        served[row], refused[row], site[row] = state.served[i], state.refused[i], state.site[i]
        spare_j[row] = spare_mj / 1000
        energy_j[row] = used_j(rules, state.epoch[i], spare_mj, state.charged_mj[i])
    flags, written = allowed.reshape(-1), mask[first:].reshape(-1)
    for i in range(len(flags)):
        written[i] = flags[i]
    return first + len(allowed)
