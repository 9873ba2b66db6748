"""What a batch of episodes gives back to a policy: observations, rewards and the info."""

from typing import Any

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.local_observation import nearest_others, write_others
from rabs_gym.envs.observation import observation_size, write_forecast, write_present
from rabs_gym.envs.state import State
from rabs_gym.problem.rules import Rules, used_j
from rabs_gym.support.checks import Float32s, Floats, Ints
from rabs_gym.support.kernels import light_kernel, unchecked

REWARDS = ("team", "own", "difference")
_write_present, _write_forecast = unchecked(write_present), unchecked(write_forecast)


def observe(episodes: Episodes) -> Float32s:
    """Return what every RABS would observe alone, in a new array."""
    state, scenario = episodes.state, episodes.scenario
    size = observation_size(episodes.layout.top_k, scenario.forecast, episodes.layout.docks)
    obs = np.empty((len(state.site), size), np.float32)
    rules, clock = episodes.rules, episodes.slots.clock
    _write_present(obs, rules, episodes.units, clock, state, episodes.candidates)
    if scenario.forecast:
        add_forecast(episodes, obs)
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


def batch_info(episodes: Episodes) -> dict[str, Any]:
    """Return the info of a batch of episodes: new arrays, with an entry for each RABS."""
    state, energy_j = episodes.state, np.empty(len(episodes.state.site))
    _write_used_j(episodes.rules, state, energy_j)
    return info_of(
        state.served.copy(),
        state.refused.copy(),
        state.site.copy(),
        state.spare_mj / 1000,
        energy_j,
        episodes.candidates.allowed.view(np.int8).copy(),
    )


@unchecked
@light_kernel
def _write_used_j(rules: Rules, state: State, used: Floats) -> None:
    for i in range(len(used)):
        used[i] = used_j(rules, state.epoch[i], state.spare_mj[i], state.charged_mj[i])
