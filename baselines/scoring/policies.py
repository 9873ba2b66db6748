"""Turns whatever a user calls a policy into a player."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.baselines.online.dp import OnlineDP
from rabs_gym.baselines.online.mpc import ModelPredictive
from rabs_gym.baselines.online.price import Price
from rabs_gym.baselines.online.simple import Greedy, Random, Stay
from rabs_gym.baselines.players.callers import Caller, InBatches, Observing, OneByOne, Sb3Caller
from rabs_gym.baselines.players.hindsight import HINDSIGHT
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.baselines.players.wrapped import Wrap, Wrapped, WrappedEnv
from rabs_gym.baselines.scoring.sb3_training import (
    USE_WRAPPER,
    check_unwrapped,
    is_sb3_model,
    notice_missing_wrappers,
    sb3_normalizer,
)
from rabs_gym.envs.observation import Float32s, observation_size, observation_space, settings_of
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
}
BASELINES = (*ONLINE, *HINDSIGHT)


class BatchPolicy(ABC):
    """A policy without memory that takes many observations at once, as agents do."""

    top_k: int
    forecast: int

    @abstractmethod
    def _act(self, obs: Float32s, masks: NDArray[np.bool_]) -> Ints: ...


def check_fit(size: int, action_count: int, env_size: int, env_action_count: int) -> None:
    """Refuse a network made for other observations or actions than the env's."""
    if (size, action_count) != (env_size, env_action_count):
        raise RabsError(
            f"The agent was trained with {_view(size, action_count)}, but the env has "
            f"{_view(env_size, env_action_count)}. Use the agent's settings, or train another."
        )


def _sizes(top_k: int, forecast: int) -> tuple[int, int]:
    return observation_size(top_k, forecast), top_k + 2


def _view(size: int, action_count: int) -> str:
    settings = settings_of(size, action_count) or {"observed values": size, "actions": action_count}
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def as_player(
    policy: Any,
    scenario: Scenario,
    seed: int,
    vec_normalize: Any = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
) -> Player:
    if isinstance(policy, type):
        raise RabsError(f"{policy.__name__} is a class. Pass an object: {policy.__name__}().")
    if not isinstance(batched, bool | np.bool_):
        raise RabsError(f"batched must be True or False, not {batched!r}.")
    if vec_normalize is not None and not is_sb3_model(policy):
        raise RabsError("vec_normalize belongs to a Stable-Baselines3 model. Drop it.")
    if isinstance(policy, str):
        return _baseline(policy, seed, wrapper)
    if not (callable(policy) or is_sb3_model(policy)):
        raise RabsError(
            f"A {type(policy).__name__} is not a policy. Give a baseline's name, an agent, a "
            "Stable-Baselines3 model, or a function policy(obs, mask) -> action."
        )
    if wrapper is None:
        return Observing(_direct_caller(policy, scenario, vec_normalize, batched))
    first = WrappedEnv(wrapper, scenario)
    if is_sb3_model(policy):
        caller: Caller = _wrapped_model(policy, first, vec_normalize)
    else:
        caller = InBatches(policy) if batched else OneByOne(policy)
    return Wrapped(caller, first, batched, seed)


def sb3_settings(model: Any) -> dict[str, Any]:
    """The `top_k` and `forecast` of a model that acts on the env as it is. Others are refused."""
    space = model.observation_space
    if form := mask_form(space):
        space = space[form.obs_key]
    settings = settings_of(spaces.flatdim(space), spaces.flatdim(model.action_space))
    # The size alone would not do: four stacked frames have that of a forecast of 4.
    if (
        settings is None
        or space != observation_space(**settings)
        or model.action_space != spaces.Discrete(settings["top_k"] + 2)
    ):
        raise RabsError(
            "The model's observations or actions are not those of RabsEnv-v0; a wrapper may have "
            f"changed them. {USE_WRAPPER}"
        )
    check_unwrapped(model)
    return settings


def _baseline(name: str, seed: int, wrapper: Wrap | None) -> Player:
    if name in NAMED:
        raise RabsError(f"For the shipped agent, pass rabs_gym.agents.load_agent({name!r}).")
    one_of("policy", name, BASELINES)
    if wrapper is not None:
        raise RabsError(
            f"The baseline {name} reads no observations, so it cannot play through a wrapper. "
            "Drop wrapper; the scores still compare."
        )
    return ONLINE[name](seed) if name in ONLINE else HINDSIGHT[name]()


def _direct_caller(policy: Any, scenario: Scenario, vec_normalize: Any, batched: bool) -> Caller:
    env = _sizes(scenario.top_k, scenario.forecast)
    if is_sb3_model(policy):
        check_fit(*_sizes(**sb3_settings(policy)), *env)
        normalizer = sb3_normalizer(policy, vec_normalize)
        return Sb3Caller(policy, normalizer, mask_form(policy.observation_space))
    if isinstance(policy, BatchPolicy):
        check_fit(*_sizes(policy.top_k, policy.forecast), *env)
        return InBatches(policy._act)
    return InBatches(policy) if batched else OneByOne(policy)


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
