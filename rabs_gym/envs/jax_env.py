"""The env of a single RABS in pure JAX, with the interface of gymnax.

NumPy draws a pool of instances, and tabulates all that does not depend on where the RABS is or on
its spare. Only the rest is written again here, and a test holds it to `RabsEnv`.
"""

from dataclasses import KW_ONLY
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnasium.spaces import Box
from gymnax.environments import environment, spaces
from jax import Array

from rabs_gym.envs.feedback import observe
from rabs_gym.envs.observation import SPARE, observation_size, observation_space
from rabs_gym.envs.sampler import EpisodeSampler
from rabs_gym.envs.state import NO_SITE
from rabs_gym.problem.forecast import forecast_window
from rabs_gym.problem.layout import action_count
from rabs_gym.problem.rules import FLY, SLEEP, cost_table, is_allowed, rules_of, spare_after
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.support.checks import check_int, check_size
from rabs_gym.support.errors import RabsError

_MOST_MJ = 2**31 - 1  # Energy is uint32, so the sum of two amounts cannot overflow.


@struct.dataclass
class State(environment.EnvState):
    """One episode. `time` counts its epochs, and `slot` is its instance in the pool."""

    slot: Array
    site: Array
    spare_mj: Array
    action_mask: Array


@struct.dataclass
class Params(environment.EnvParams):
    """A pool and its rules as arrays. Fields without a comment are as in `Rules` and `Units`."""

    _: KW_ONLY
    starts: Array  # The first site of each slot.
    rewards: Array  # By slot, epoch and site.
    shown: Array  # The traffic that a policy is shown, by slot, `epoch * stride + lead` and site.
    ranks: Array  # The sites of the flights, or NO_SITE, by slot and epoch.
    blanks: Array  # By slot and epoch, the observation that `get_obs` completes.
    costs_mj: Array
    positions: Array
    dock_of: Array
    home_mj: Array
    sleep_mj: Array
    charge_mj: Array
    initial_spare_mj: Array
    full_spare_mj: Array
    energy_unit_mj: Array
    stride: int = struct.field(pytree_node=False)  # 1, unless noise gives each epoch its own rows.
    forecast: int = struct.field(pytree_node=False)
    docks: bool = struct.field(pytree_node=False)


def tabulate(given: ScenarioLike, pool: int, pool_seed: int, keywords: dict[str, object]) -> Params:
    """Return the tables of the pool that `RabsEnv` draws from the same arguments."""
    scenario = make_scenario(given, **keywords)
    if scenario.fleet > 1:
        raise RabsError(
            f"gymnax_env has one RABS, and this is a fleet of {scenario.fleet}. Set fleet=1, or "
            "use rabs_gym.parallel_env."
        )
    horizon, sites, forecast = scenario.horizon, len(scenario.sites), scenario.forecast
    stride = forecast + 1 if scenario.forecast_noise else 1
    size = observation_size(scenario.top_k, forecast, scenario.docks)
    each = {"pooled instances": check_int("pool", pool, least=1), "epochs": horizon + 1}
    check_size(each | {"values in the JAX env's tables": sites * (stride + 1) + size})
    check_size({"sites to fly from": sites, "sites to fly to": sites})
    rules = rules_of(scenario)
    costs_mj = cost_table(rules)
    if (most_mj := max(rules.full_spare_mj, costs_mj.max())) > _MOST_MJ:
        raise RabsError(
            f"The JAX env counts energy in 32-bit integers, up to {_MOST_MJ // 1000:,} J, but the "
            f"spare or the costliest move is {most_mj / 1000:,.0f} J. Lower battery_j, keep to "
            "a smaller area, or use RabsEnv-v0."
        )

    episodes = EpisodeSampler(scenario, pool, pool, pool_seed).episodes
    slots, units = episodes.slots, episodes.units
    episodes.begin(np.arange(pool), np.arange(pool))
    blanks = np.empty((pool, horizon + 1, size), np.float32)
    ranks = np.empty((pool, horizon + 1, scenario.top_k), np.int32)
    for epoch in range(horizon + 1):
        episodes.state.epoch[:] = epoch
        episodes.refresh()
        blanks[:, epoch], ranks[:, epoch] = observe(episodes), episodes.candidates.site[:, 1:]
    shown = np.zeros((pool, horizon * stride + forecast + 1, sites), np.float32)
    if stride == 1:
        shown[:, :horizon] = slots.reported / units.traffic
    else:
        for slot, epoch in np.ndindex(pool, horizon):
            window = forecast_window(slots.reported[slot], epoch, forecast, scenario.forecast_noise)
            # Noise can take a value past the range of float32.
            shown[slot, epoch * stride :][: len(window)] = np.minimum(window / units.traffic, 1e30)

    millijoules = partial(jnp.asarray, dtype=jnp.uint32)
    return Params(
        max_steps_in_episode=horizon,
        starts=jnp.asarray(slots.starts[:, 0], jnp.int32),
        rewards=jnp.asarray(slots.traffic / units.traffic, jnp.float32),
        shown=jnp.asarray(shown),
        ranks=jnp.asarray(ranks),
        blanks=jnp.asarray(blanks),
        costs_mj=millijoules(costs_mj),
        positions=jnp.asarray(units.positions),
        dock_of=jnp.asarray(rules.dock_of, jnp.int32),
        home_mj=millijoules(rules.home_mj),
        sleep_mj=millijoules(rules.sleep_mj),
        charge_mj=millijoules(rules.charge_mj),
        initial_spare_mj=millijoules(rules.initial_spare_mj),
        full_spare_mj=millijoules(rules.full_spare_mj),
        energy_unit_mj=jnp.float32(units.energy_mj),
        stride=stride,
        forecast=forecast,
        docks=bool(scenario.docks),
    )


class RabsGymnaxEnv(environment.Environment):
    """What `rabs_gym.gymnax_env` returns. It reads the whole problem from the `params` it gets."""

    def __init__(self, params: Params) -> None:
        self._params = params

    @property
    def default_params(self) -> Params:
        return self._params

    @property
    def num_actions(self) -> int:
        return self.action_space(self._params).n

    def action_space(self, params: Params) -> spaces.Discrete:
        return spaces.Discrete(action_count(params.ranks.shape[2], params.docks))

    def observation_space(self, params: Params) -> spaces.Box:
        sizes = params.ranks.shape[2], params.forecast, params.docks
        box = cast(Box, observation_space(*sizes))
        return spaces.Box(box.low, box.high, box.shape)

    @partial(jax.jit, static_argnames="self")
    def step(
        self, key: Array, state: State, action: Array, params: Params | None = None
    ) -> tuple[Array, State, Array, Array, Array, dict[str, Array]]:
        """Do as gymnax's own `step`, which is slower because it observes two states."""
        params = self._params if params is None else params
        final, state, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(state, params)
        fresh = self.reset_env(key, params)[1]
        state = jax.tree.map(partial(jnp.where, terminated | truncated), fresh, state)
        state = _state(params, state.time, state.slot, state.site, state.spare_mj)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
        return self.get_obs(state, params), state, reward, terminated, truncated, info

    def reset_env(self, key: Array, params: Params) -> tuple[Array, State]:
        # `randint` is far slower, only to avoid a bias of at most pool / 2**32.
        slot = jnp.int32(jax.random.bits(key, dtype=jnp.uint32) % len(params.starts))
        state = _state(params, jnp.int32(0), slot, params.starts[slot], params.initial_spare_mj)
        return self.get_obs(state, params), state

    def step_env(
        self, key: Array, state: State, action: Array, params: Params
    ) -> tuple[Array, State, Array, Array, dict[str, Array]]:
        if jnp.ndim(action) or not jnp.issubdtype(jnp.result_type(action), jnp.integer):
            raise RabsError(f"An action is one whole number, not {action!r}. Batch with jax.vmap.")
        action, allowed, here = jnp.asarray(action, int), state.action_mask, state.site
        exists = (action >= 0) & (action < len(allowed))
        fits = exists & allowed[action]
        serves = fits & (action != SLEEP) & (action < FLY + params.ranks.shape[2])
        flies = serves & (action >= FLY)
        site = jnp.where(flies, params.ranks[state.slot, state.time, action - FLY], here)
        cost_mj = jnp.where(serves, params.costs_mj[here, site], params.sleep_mj)
        spare_mj = spare_after(state.spare_mj, cost_mj)
        if params.docks:
            charging = (action == len(allowed) - 1) | ~(fits | allowed[SLEEP])
            charged_mj = spare_after(state.spare_mj, params.home_mj[here]) + params.charge_mj
            site = jnp.where(charging, params.dock_of[here], site)
            spare_mj = jnp.where(charging, jnp.minimum(charged_mj, params.full_spare_mj), spare_mj)
        reward = jnp.where(serves, params.rewards[state.slot, state.time, site], 0)
        # Compiled code cannot raise an error, so a NaN tells of an action that does not exist.
        reward = jnp.where(exists, reward, jnp.nan)
        moved = _state(params, state.time + 1, state.slot, site, spare_mj)
        state = jax.tree.map(partial(jnp.where, self.is_terminated(state, params)), state, moved)
        info = {"refused": ~fits, "site": state.site, "spare_j": state.spare_mj / 1000}
        return self.get_obs(state, params), state, reward, self.is_terminated(state, params), info

    def is_terminated(self, state: State, params: Params) -> Array:
        return state.time >= params.rewards.shape[1]

    def is_truncated(self, state: State, params: Params) -> Array:
        return super().is_truncated(state, params) & ~self.is_terminated(state, params)

    def get_obs(self, state: State, params: Params, key: Array | None = None) -> Array:
        """Return the observation, whose layout is that of `write_present`."""
        time, slot, site, unit_mj = state.time, state.slot, state.site, params.energy_unit_mj
        blank, top_k = params.blanks[slot, time], params.ranks.shape[2]
        ends = map(observation_size, (0, top_k, top_k), (0, 0, params.forecast))
        head, flights, leads, dock = jnp.split(blank, list(ends))
        sites, costs_mj = _candidates(params, time, slot, site)
        costs = jnp.where(sites == NO_SITE, jnp.inf, costs_mj / unit_mj)
        traffic = params.shown[slot, time * params.stride + np.arange(params.forecast + 1), site]
        flights = jnp.where(np.arange(4) == 1, costs[1:, None], flights.reshape(top_k, 4))
        leads = leads.reshape(params.forecast, 4 * top_k + 1).at[:, 0].set(traffic[1:])
        spare = state.spare_mj / jnp.maximum(params.full_spare_mj, 1)
        per_epoch = state.spare_mj / unit_mj / jnp.maximum(params.rewards.shape[1] - time, 1)
        parts = [head[:SPARE], spare, per_epoch, params.positions[site], traffic[0], costs[0]]
        parts += [params.positions[sites[0]], flights.ravel(), leads.ravel()]
        if params.docks:
            home = params.positions[params.dock_of[site]]
            parts += [home, params.home_mj[site] / unit_mj, dock[-2:]]
        return jnp.minimum(jnp.hstack(parts), self.observation_space(params).high)


def _candidates(params: Params, time: Array, slot: Array, site: Array) -> tuple[Array, Array]:
    """Return the site that each serving action goes to, or NO_SITE, and what it costs."""
    here = jnp.where(time < params.rewards.shape[1], site, NO_SITE)
    sites = jnp.append(here, params.ranks[slot, time])
    return sites, params.costs_mj[site, sites]


def _state(params: Params, time: Array, slot: Array, site: Array, spare_mj: Array) -> State:
    """Return a state with its mask."""
    sites, costs_mj = _candidates(params, time, slot, site)
    kept_mj = params.home_mj[sites] if params.docks else jnp.zeros_like(costs_mj)
    serve = is_allowed(spare_mj, costs_mj, kept_mj) & (sites != NO_SITE)
    sleep = is_allowed(spare_mj, params.sleep_mj, kept_mj[0]) | (sites[0] == NO_SITE)
    mask = jnp.hstack([sleep, serve, jnp.ones(int(params.docks), bool)])
    return State(time, slot, site, spare_mj, mask)
