"""Turns whatever a user calls a policy into a player."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.baselines.online.dp import OnlineDP
from rabs_gym.baselines.online.fleet.central import Central
from rabs_gym.baselines.online.fleet.local import Local
from rabs_gym.baselines.online.fleet.territory import Territory
from rabs_gym.baselines.online.mpc import ModelPredictive
from rabs_gym.baselines.online.price import Price
from rabs_gym.baselines.online.simple import Greedy, Random, Stay
from rabs_gym.baselines.players.callers import Caller, InBatches, Observing, OneByOne, Sb3Caller
from rabs_gym.baselines.players.hindsight import HINDSIGHT
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.baselines.players.wrapped import Wrap, Wrapped, WrappedEnv
from rabs_gym.baselines.scoring.sb3_training import (
    check_unwrapped,
    is_sb3_model,
    notice_missing_wrappers,
    sb3_interface,
    sb3_normalizer,
)
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import Float32s
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Ints, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.wrappers import mask_form

ONLINE: dict[str, Callable[[int], Player]] = {
    "random": Random,
    "stay": lambda _seed: Stay(),
    "greedy": lambda _seed: Greedy(),
    "price": lambda _seed: Price(),
    "online-dp": lambda _seed: OnlineDP(),
    "mpc": lambda _seed: ModelPredictive(),
    "local": lambda _seed: Local(),
    "territory": lambda _seed: Territory(),
    "central": lambda _seed: Central(),
}
BASELINES = (*ONLINE, *HINDSIGHT)
_FOR_ONE_RABS = ("online-dp", "mpc", "lagrangian", "paper-ilp")
FLEET_BASELINES = tuple(name for name in BASELINES if name not in _FOR_ONE_RABS)


class BatchPolicy(ABC):
    """A policy without memory that takes many observations at once, as agents do."""

    top_k: int
    forecast: int
    local: bool = False

    @abstractmethod
    def _act(self, obs: Float32s, masks: NDArray[np.bool_]) -> Ints: ...

    def _for_scenario(self, scenario: Scenario) -> "BatchPolicy":
        """Return the policy that should play this scenario: by default, this one as it is."""
        return self


def check_fit(trained: object, env: object) -> None:
    """Refuse a network made for other observations or actions than the env's."""
    if str(trained) != str(env):
        raise RabsError(
            f"The agent was trained with {trained}, but the env has {env}. Give the agent's own "
            "scenario (--scenario) or those settings, or train another."
        )


def as_player(
    policy: Any,
    scenario: Scenario,
    seed: int,
    vec_normalize: Any = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
) -> Player:
    if isinstance(policy, type):
        raise RabsError(f"{policy.__name__} is a class. Pass an object: {policy.__name__}().")
    for name, flag in (("batched", batched), ("central", central)):
        if not isinstance(flag, bool | np.bool_):
            raise RabsError(f"{name} must be True or False, not {flag!r}.")
    if vec_normalize is not None and not is_sb3_model(policy):
        raise RabsError("vec_normalize belongs to a Stable-Baselines3 model. Drop it.")
    if isinstance(policy, str):
        return _baseline(policy, scenario, seed, wrapper, central)
    if not (callable(policy) or is_sb3_model(policy)):
        raise RabsError(
            f"A {type(policy).__name__} is not a policy. Give a baseline's name, an agent, a "
            "Stable-Baselines3 model, or a function policy(obs, mask) -> action."
        )
    if isinstance(policy, BatchPolicy):
        policy = policy._for_scenario(scenario)
    if wrapper is None:
        return _observing(policy, scenario, vec_normalize, batched, central)
    if scenario.fleet > 1 and not central:
        raise RabsError(
            "wrapper takes Gymnasium's wrappers, which in a fleet fit only a central policy "
            "(central=True). For a local one, change the observation inside policy(obs, mask)."
        )
    first = WrappedEnv(wrapper, scenario, central)
    if is_sb3_model(policy):
        caller: Caller = _wrapped_model(policy, first, vec_normalize)
    else:
        caller = InBatches(policy) if batched else OneByOne(policy)
    return Wrapped(caller, first, batched, seed)


def _baseline(
    name: str, scenario: Scenario, seed: int, wrapper: Wrap | None, central: bool
) -> Player:
    if name in NAMED:
        raise RabsError(f"For the shipped agent, pass rabs_gym.agents.load_agent({name!r}).")
    one_of("policy", name, BASELINES)
    if wrapper is not None:
        raise RabsError(
            f"The baseline {name} reads no observations, so it cannot play through a wrapper. "
            "Drop wrapper; the scores still compare."
        )
    if scenario.fleet > 1 and name not in FLEET_BASELINES:
        raise RabsError(
            f"The baseline {name} is for one RABS. A fleet has {', '.join(FLEET_BASELINES)}."
        )
    player = ONLINE[name](seed) if name in ONLINE else HINDSIGHT[name]()
    if central and not player.central:
        raise RabsError(f"The baseline {name} is not a policy for RabsFleet-v0. Drop central.")
    return player


def _observing(
    policy: Any, scenario: Scenario, vec_normalize: Any, batched: bool, central: bool
) -> Player:
    """A network made for one RABS may play each of a fleet, as if it were alone."""
    local = scenario.fleet > 1 and not central
    env = Interface(scenario.top_k, scenario.forecast, local, scenario.fleet * central)
    caller: Caller
    if is_sb3_model(policy):
        interface = sb3_interface(policy)
        check_unwrapped(policy)
        normalizer = sb3_normalizer(policy, vec_normalize)
        caller = Sb3Caller(policy, normalizer, mask_form(policy.observation_space))
    elif isinstance(policy, BatchPolicy):
        interface, caller = (
            Interface(policy.top_k, policy.forecast, policy.local),
            InBatches(policy._act),
        )
    else:
        interface, caller = env, InBatches(policy) if batched else OneByOne(policy)
    if central != bool(interface.controlled):
        kind, fix = ("one RABS", "Drop central") if central else ("a fleet", "Pass central=True")
        raise RabsError(f"The policy steers {kind}. {fix}.")
    check_fit(interface, env)
    return Observing(caller, interface)


def _wrapped_model(model: Any, wrapped: WrappedEnv, vec_normalize: Any) -> Caller:
    for name in ("observation_space", "action_space"):
        own, given = getattr(model, name), getattr(wrapped.env, name)
        if (type(own), own.shape, spaces.flatdim(own)) != (
            type(given),
            given.shape,
            spaces.flatdim(given),
        ):
            raise RabsError(
                f"The model's {name} is {_brief(own)}, but the wrapped env's is {_brief(given)}. "
                "Give the wrappers and the scenario that it was trained with."
            )
    notice_missing_wrappers(model, wrapped.layers)
    if not any(hasattr(layer, "normalize_obs") for layer in wrapped.layers):
        return Sb3Caller(model, sb3_normalizer(model, vec_normalize, wrapped=True))
    if vec_normalize is not None:
        raise RabsError("The wrapper applies a VecNormalize already. Drop vec_normalize.")
    return Sb3Caller(model, None)


def _brief(space: spaces.Space[Any]) -> str:
    return f"a {type(space).__name__} of shape {space.shape} and size {spaces.flatdim(space)}"
