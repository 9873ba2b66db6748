"""The layout of the observation: its space, how it is written and how it is read."""

from typing import Any, Literal, NamedTuple, cast, overload

import numpy as np
from gymnasium.spaces import Box, Space

from rabs_gym.envs.slots import Slots
from rabs_gym.envs.state import NO_SITE, Candidates, State
from rabs_gym.envs.units import Units
from rabs_gym.problem.forecast import forecast_window
from rabs_gym.problem.layout import action_count
from rabs_gym.problem.ranking import rank_sites
from rabs_gym.problem.rules import NO_DOCKS, Rules
from rabs_gym.support.checks import Float32s, Ints, check_int
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import AHEAD, kernel, light_kernel, prefetch

SPARE, POSITION, _HEAD = 4, 6, 8  # Places in the observation.
_CLIP = 1000.0
_DOCK_SIZE = 5  # What docks add.
_MOST_PREFETCHED = 256  # Of so few sites, a forecast reads much of each epoch's row.
NO_CANDIDATE_COST = 3.0  # The longest possible flight costs under 2 * sqrt(2).


class Observation(NamedTuple):
    """An observation in named fields; leading axes are those of the batch.

    Traffic is in units of the scenario's `scale`, clipped at 1000. Positions run from -1 to 1
    along the longer side of the site list. One unit of energy pays for flying from 0 to 1 and
    serving there. Candidate 0 is the current site and candidate `1 + k` the k-th best one.

    The flat array does not follow the order below: from index 8, each candidate has its traffic,
    cost, x and y together. The section "Observation" of docs/env.md gives every index.

    Attributes:
        time_left: Share of the horizon that remains, this epoch included.
        urgency: One over the number of epochs that remain; 1 at the end.
        hour: Sine and cosine of the hour of day, shape (2,).
        spare: The spare, as a share of that of a full battery.
        spare_per_epoch: The spare divided by the epochs left, clipped at 1000.
        position: Where the RABS is, shape (2,).
        traffic: The traffic at each candidate, shape (1 + top_k,).
        cost: The energy to fly to each candidate and serve; 3 where there is no such site.
        sites: Position of each candidate, shape (1 + top_k, 2).
        later_traffic: Forecast for this epoch's candidates, shape (forecast, 1 + top_k).
        forecast_traffic: Forecast for the best sites of later epochs, shape (forecast, top_k).
        forecast_sites: Position of those sites, shape (forecast, top_k, 2).
    """

    time_left: Any
    urgency: Any
    hour: Any
    spare: Any
    spare_per_epoch: Any
    position: Any
    traffic: Any
    cost: Any
    sites: Any
    later_traffic: Any
    forecast_traffic: Any
    forecast_sites: Any


class DockObservation(Observation):
    """An `Observation` with docks, where each `cost` is the whole cost of serving an epoch.

    The attributes below are not items of the tuple. Their values end the flat array.

    Attributes:
        dock: Position of the nearest dock, shape (2,).
        dock_cost: The energy to fly there.
        sleep_cost: The energy to sleep through an epoch.
        charge: The energy that an epoch at a dock adds, clipped at 1000.
    """

    dock: Any
    dock_cost: Any
    sleep_cost: Any
    charge: Any


def flight_cost(distance: Any, serve_cost: Any) -> Any:
    """Return the energy to fly a distance, in the units of `Observation`.

    One unit pays for a flight of length 1 and for serving, which costs `cost[0]`.
    """
    return distance * (1 - serve_cost)


def by_action(seen: Observation) -> tuple[Float32s, Float32s, Float32s, Float32s]:
    """Return what each action serves and costs, and its x and y, with a row for each observation.

    Docking costs its flight less what it charges, so mostly less than 0.
    """
    nothing = np.zeros_like(seen.spare)
    traffic, cost = [nothing, seen.traffic], [nothing, seen.cost]
    sites = [seen.position[:, None], seen.sites]
    if isinstance(seen, DockObservation):
        spare = seen.spare_per_epoch / seen.urgency
        full = np.divide(spare, seen.spare, out=seen.charge.copy(), where=seen.spare > 0)
        traffic.append(nothing)
        cost = [seen.sleep_cost, seen.cost, np.maximum(seen.dock_cost - seen.charge, spare - full)]
        sites.append(seen.dock[:, None])
    x, y = np.hstack(sites).transpose(2, 0, 1)
    return np.column_stack(traffic), np.column_stack(cost), x, y


def observation_size(top_k: int, forecast: int, docks: object = False) -> int:
    return _HEAD + 4 * (top_k + 1) + forecast * (4 * top_k + 1) + (_DOCK_SIZE if docks else 0)


def settings_of(size: int, actions: int, docks: bool = False) -> dict[str, Any] | None:
    """The `top_k` and `forecast` of the env with this observation size and this many actions."""
    top_k = actions - action_count(0, docks)
    forecast, rest = divmod(size - observation_size(top_k, 0, docks), 4 * top_k + 1)
    return None if rest or forecast < 0 or top_k < 1 else {"top_k": top_k, "forecast": forecast}


def checked_shape(obs: Any, top_k: int, forecast: int, docks: bool, extra: int = 0) -> Any:
    top_k, forecast = check_int("top_k", top_k, least=1), check_int("forecast", forecast)
    size = observation_size(top_k, forecast, docks) + extra
    if not hasattr(obs, "shape"):
        obs = np.asarray(obs)
    if tuple(obs.shape[-1:]) != (size,):
        raise RabsError(
            f"With top_k={top_k} and forecast={forecast} an observation has {size} values, but "
            f"this one has shape {tuple(obs.shape)}. Pass the env's top_k and forecast, and "
            "docks=True only if it has docks."
        )
    return obs


@overload
def decode_observation(
    obs: Any, top_k: int = 8, forecast: int = 0, *, docks: Literal[True]
) -> DockObservation: ...
@overload
def decode_observation(
    obs: Any, top_k: int = 8, forecast: int = 0, *, docks: bool = False
) -> Observation: ...
def decode_observation(
    obs: Any, top_k: int = 8, forecast: int = 0, *, docks: bool = False
) -> Observation:
    """Name the parts of an observation, or of a batch: a NumPy array or a PyTorch tensor.

    For an env with docks, pass `docks=True` and get a `DockObservation`.
    """
    obs = checked_shape(obs, top_k, forecast, docks)
    if docks:
        seen = DockObservation(*decode_observation(obs[..., :-_DOCK_SIZE], top_k, forecast))
        seen.dock = obs[..., -_DOCK_SIZE:-3]
        seen.dock_cost, seen.sleep_cost, seen.charge = (obs[..., at] for at in (-3, -2, -1))
        return seen
    batch = tuple(obs.shape[:-1])
    present = observation_size(top_k, 0)
    candidates = obs[..., _HEAD:present].reshape(*batch, top_k + 1, 4)
    leads = obs[..., present:].reshape(*batch, forecast, 4 * top_k + 1)
    best = leads[..., top_k + 1 :].reshape(*batch, forecast, top_k, 3)
    return Observation(
        time_left=obs[..., 0],
        urgency=obs[..., 1],
        hour=obs[..., 2:4],
        spare=obs[..., SPARE],
        spare_per_epoch=obs[..., 5],
        position=obs[..., POSITION : POSITION + 2],
        traffic=candidates[..., 0],
        cost=candidates[..., 1],
        sites=candidates[..., 2:],
        later_traffic=leads[..., : top_k + 1],
        forecast_traffic=best[..., 0],
        forecast_sites=best[..., 1:],
    )


def observation_space(top_k: int, forecast: int, docks: bool = False) -> Space[Float32s]:
    size = observation_size(top_k, forecast, docks)
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    at = decode_observation(np.arange(size), top_k, forecast, docks=docks)
    for signed in (at.hour, at.position, at.sites, at.forecast_sites):
        low[signed] = -1
    for clipped in (at.spare_per_epoch, at.traffic, at.later_traffic, at.forecast_traffic):
        high[clipped] = _CLIP
    high[at.cost] = NO_CANDIDATE_COST
    if isinstance(at, DockObservation):
        low[at.dock], high[at.dock_cost], high[at.charge] = -1, NO_CANDIDATE_COST, _CLIP
    return cast(Space[Float32s], Box(low, high, dtype=np.float32))


@light_kernel
def write_present(
    obs: Float32s, rules: Rules, units: Units, clock: Float32s, state: State, candidates: Candidates
) -> None:
    """Write what each episode shows of its current epoch."""
    positions, (slot, epoch, site, spare_mj) = units.positions, state[:4]
    candidate_site, candidate_traffic, candidate_cost_mj, _ = candidates
    horizon, nowhere = clock.shape[1] - 1, np.uint64(len(positions) - 1)
    per_traffic, per_mj = min(1 / units.traffic, 1e200), 1 / units.energy_mj
    for i in range(len(obs)):
        if i + AHEAD < len(obs):
            prefetch(clock, 2 * (slot[i + AHEAD] * (horizon + 1) + epoch[i + AHEAD]))
        left = horizon - epoch[i]
        obs[i, 0] = left / horizon
        obs[i, 1] = 1 / max(left, 1)
        row, now, here = np.uint64(slot[i]), np.uint64(epoch[i]), np.uint64(site[i])
        obs[i, 2], obs[i, 3] = clock[row, now, 0], clock[row, now, 1]
        obs[i, SPARE] = spare_mj[i] / units.spare_mj
        obs[i, 5] = min(spare_mj[i] * per_mj / max(left, 1), _CLIP)
        obs[i, POSITION], obs[i, POSITION + 1] = positions[here, 0], positions[here, 1]
        for c in range(candidate_site.shape[1]):
            # NO_SITE reads the row of zeros that ends `positions`.
            there = min(np.uint64(candidate_site[i, c]), nowhere)
            traffic = min(candidate_traffic[i, c] * per_traffic, _CLIP)
            cost = min(candidate_cost_mj[i, c] * per_mj, NO_CANDIDATE_COST)
            x, y = positions[there, 0], positions[there, 1]
            at = _HEAD + 4 * c
            obs[i, np.uint64(at)], obs[i, np.uint64(at + 1)] = traffic, cost
            obs[i, np.uint64(at + 2)], obs[i, np.uint64(at + 3)] = x, y
        if rules.dock_action != NO_DOCKS:
            dock = rules.dock_of[here]
            obs[i, -5], obs[i, -4] = positions[dock, 0], positions[dock, 1]
            obs[i, -3] = min(rules.home_mj[here] * per_mj, NO_CANDIDATE_COST)
            obs[i, -2], obs[i, -1] = rules.sleep_mj * per_mj, min(rules.charge_mj * per_mj, _CLIP)


@kernel
def write_forecast(
    obs: Float32s,
    units: Units,
    slots: Slots,
    forecast: int,
    noise: float,
    state: State,
    candidate_site: Ints,
) -> None:
    """Write what each episode shows of later epochs; zeros past the end of the horizon."""
    positions, traffic, ranks, (slot, epoch) = (
        units.positions,
        slots.reported,
        slots.ranks,
        state[:2],
    )
    top_k = candidate_site.shape[1] - 1
    present = _HEAD + 4 * (top_k + 1)
    per_traffic = min(1 / units.traffic, 1e200)
    noisy_ranks = np.empty((forecast + 1, ranks.shape[2]), np.int32)
    scratch = np.empty(noisy_ranks.shape)
    _, horizon, site_count = traffic.shape
    for i in range(len(obs)):
        if i + 1 < len(obs) and site_count <= _MOST_PREFETCHED:
            first = (slot[i + 1] * horizon + epoch[i + 1] + 1) * site_count
            for at in range(0, min(forecast, horizon - epoch[i + 1] - 1) * site_count, 8):
                prefetch(traffic, first + at)
        window, best = traffic[slot[i], epoch[i] :], ranks[slot[i], epoch[i] :]
        if noise > 0:
            window, best = forecast_window(traffic[slot[i]], epoch[i], forecast, noise), noisy_ranks
            rank_sites(window, best, scratch)
        for at in range(present, present + forecast * (4 * top_k + 1)):
            obs[i, np.uint64(at)] = 0.0
        for lead in range(1, min(forecast + 1, len(window))):
            at = present + (lead - 1) * (4 * top_k + 1)
            for c in range(top_k + 1):
                if candidate_site[i, c] != NO_SITE:
                    later = window[lead, np.uint64(candidate_site[i, c])]
                    obs[i, np.uint64(at + c)] = min(later * per_traffic, _CLIP)
            for k in range(best.shape[1]):
                there, first = np.uint64(best[lead, k]), at + top_k + 1 + 3 * k
                obs[i, np.uint64(first)] = min(window[lead, there] * per_traffic, _CLIP)
                obs[i, np.uint64(first + 1)] = positions[there, 0]
                obs[i, np.uint64(first + 2)] = positions[there, 1]
