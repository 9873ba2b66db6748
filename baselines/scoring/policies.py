"""Turns whatever a user calls a policy into a player."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.baselines.players.policy_memory import notice_hidden_memory, takes_no_arguments
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.baselines.players.user_policy import (
    Caller,
    InBatches,
    PerRabs,
    RowByRow,
    Sb3Caller,
    UserPolicyPlayer,
)
from rabs_gym.baselines.players.wrapped import Wrapped
from rabs_gym.baselines.players.wrapped_env import Wrap, WrappedEnv, wrapped_env
from rabs_gym.baselines.scoring.registry import baseline
from rabs_gym.baselines.scoring.sb3_training import (
    check_unwrapped,
    is_sb3_model,
    notice_missing_wrappers,
    sb3_interface,
    sb3_normalizer,
)
from rabs_gym.baselines.scoring.sb3_wrappers import through_supersuit
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import Float32s
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError, blame
from rabs_gym.wrappers import mask_form

_MAKE_POLICY = (
    "With per_rabs, give a class or a function without arguments that makes the policy of one "
    "RABS, such as lambda: MyPolicy(weights)."
)


class BatchPolicy(ABC):
    """A policy that takes many observations at once, as agents do."""

    top_k: int
    forecast: int
    local: bool = False

    @abstractmethod
    def _act(self, obs: Float32s, masks: NDArray[np.bool_]) -> Ints: ...

    def _for_scenario(
        self, scenario: Scenario, scenario_is_placeholder: bool = False
    ) -> "BatchPolicy":
        """Return the policy that should play this scenario: by default, this one as it is.

        With `scenario_is_placeholder`, the instances to be played need not have the scenario's
        sites and traffic.
        """
        return self


class _AgentCaller(Caller):
    def __call__(self, obs: Any, masks: Any) -> Any:
        return self.policy._act(obs, masks)


@dataclass(frozen=True)
class PolicyOptions:
    """How a user's policy is to be called. `evaluate` describes each option."""

    vec_normalize: Any = None
    wrapper: Wrap | None = None
    batched: bool = False
    central: bool = False
    per_rabs: bool = False
    scenario_is_placeholder: bool = False  # See `given.is_placeholder`.

    def __post_init__(self) -> None:
        for name in ("batched", "central", "per_rabs"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise RabsError(f"{name} must be True or False, not {flag!r}.")
        if self.per_rabs and (self.batched or self.central):
            other = "batched" if self.batched else "central"
            raise RabsError(
                f"per_rabs gives each RABS a policy of its own, and {other} one policy for many. "
                "Drop one of the two."
            )


def check_fit(trained: object, env: object) -> None:
    """Refuse a network made for other observations or actions than the env's."""
    if str(trained) != str(env):
        raise RabsError(
            f"The agent was trained with {trained}, but the env has {env}. Give the agent's own "
            "scenario (--scenario) or those settings, or train another."
        )


def as_player(
    policy: Any, scenario: Scenario, seed: int, options: PolicyOptions | None = None
) -> Player:
    """Return the player for a baseline's name, an agent, an SB3 model or a function."""
    options = options or PolicyOptions()
    if isinstance(policy, str):
        player = _named(policy, scenario, seed, options)
    else:
        player = _users(policy, scenario, seed, options)
        player.central, player.per_rabs = bool(options.central), bool(options.per_rabs)
    player.name = _name_of(policy)
    if options.per_rabs and player.name in ("<lambda>", "partial"):
        player.name = _name_of(player.policy)
    return player


def _name_of(policy: Any) -> str:
    names = (policy, getattr(policy, "name", None), getattr(policy, "__name__", None))
    return next((name for name in names if isinstance(name, str)), type(policy).__name__)


def _named(name: str, scenario: Scenario, seed: int, options: PolicyOptions) -> Player:
    _check_normalizer(name, options)
    player = baseline(name, scenario, seed)
    if options.wrapper is not None:
        raise RabsError(
            f"The baseline {name} reads no observations, so it cannot play through a wrapper. "
            "Drop wrapper; the scores still compare."
        )
    if options.central and not player.central:
        raise RabsError(f"The baseline {name} is not a policy for RabsFleet-v0. Drop central.")
    if options.per_rabs:
        raise RabsError(f"The baseline {name} plays a whole fleet by itself. Drop per_rabs.")
    return player


def _users(policy: Any, scenario: Scenario, seed: int, options: PolicyOptions) -> Player:
    local = options.per_rabs or (is_sb3_model(policy) and through_supersuit(policy))
    interface = Interface.for_policy(scenario, central=options.central, local=local)

    def new_env() -> WrappedEnv:
        assert options.wrapper is not None
        return wrapped_env(options.wrapper, scenario, interface)

    wrapped = None if options.wrapper is None else new_env()

    def caller_of(one: Any) -> Caller:
        return _caller(one, scenario, interface, wrapped, options)

    if options.per_rabs:
        caller: Caller = PerRabs(lambda: caller_of(_made_by(policy)))
    else:
        caller = caller_of(policy)
        if not caller.resets:
            notice_hidden_memory(policy)
    player: Player
    if wrapped is None:
        player = UserPolicyPlayer(caller, interface)
    else:
        player = Wrapped(caller, wrapped, new_env if options.batched else None, seed)
    player.policy = caller.policy
    return player


def _made_by(make: Callable[[], Any]) -> Any:
    if not callable(make) or not takes_no_arguments(make):
        raise RabsError(f"{_name_of(make)} cannot be called without arguments. {_MAKE_POLICY}")
    try:
        made = make()
    except Exception as error:
        raise RabsError(f"{_name_of(make)}() raised {blame(error)}") from error
    if isinstance(made, type) or not _is_policy(made):
        raise RabsError(f"{_name_of(make)}() returned {made!r}, not a policy. {_MAKE_POLICY}")
    return made


def _is_policy(policy: Any) -> bool:
    return callable(policy) or is_sb3_model(policy)


def _check_normalizer(policy: Any, options: PolicyOptions) -> None:
    if options.vec_normalize is not None and not is_sb3_model(policy):
        raise RabsError("vec_normalize belongs to a Stable-Baselines3 model. Drop it.")


def _caller(
    policy: Any,
    scenario: Scenario,
    interface: Interface,
    wrapped: WrappedEnv | None,
    options: PolicyOptions,
) -> Caller:
    if isinstance(policy, type):
        name = policy.__name__
        raise RabsError(
            f"{name} is a class. Pass an object, {name}(), or add per_rabs=True to have one made "
            "for each RABS."
        )
    _check_normalizer(policy, options)
    if not _is_policy(policy):
        raise RabsError(
            f"A {type(policy).__name__} is not a policy. Give a baseline's name, an agent, a "
            "Stable-Baselines3 model, or a function policy(obs, mask) -> action."
        )
    if isinstance(policy, BatchPolicy):
        policy = policy._for_scenario(scenario, options.scenario_is_placeholder)
    if wrapped is not None and is_sb3_model(policy):
        return _wrapped_model(policy, wrapped, options.vec_normalize)
    if wrapped is None and (is_sb3_model(policy) or isinstance(policy, BatchPolicy)):
        return _network(policy, interface, options.vec_normalize)
    return InBatches(policy) if options.batched else RowByRow(policy)


def _network(policy: Any, env: Interface, vec_normalize: Any) -> Caller:
    """A network sees what it was made for, so one for a single RABS plays as if it were alone."""
    caller: Caller
    if is_sb3_model(policy):
        own = sb3_interface(policy)
        check_unwrapped(policy)
        normalizer = sb3_normalizer(policy, vec_normalize)
        caller = Sb3Caller(policy, normalizer, own, mask_form(policy.observation_space))
    else:
        own = Interface(policy.top_k, policy.forecast, policy.local)
        caller = _AgentCaller(policy, own)
    if bool(own.central_fleet_size) != bool(env.central_fleet_size):
        kind, fix = (
            ("one RABS", "Drop central")
            if env.central_fleet_size
            else ("a fleet", "Pass central=True")
        )
        raise RabsError(f"The policy steers {kind}. {fix}.")
    check_fit(own, env)
    return caller


def _wrapped_model(model: Any, wrapped: WrappedEnv, vec_normalize: Any) -> Caller:
    seen, actions = wrapped.spaces()
    # A model may read the mask in its observation, where the wrapped env has it in the info.
    form = None if isinstance(seen, spaces.Dict) else mask_form(model.observation_space)
    own_seen = model.observation_space[form.obs_key] if form else model.observation_space
    for name, own, given in (
        ("observation_space", own_seen, seen),
        ("action_space", model.action_space, actions),
    ):
        if _brief(own) != _brief(given):
            raise RabsError(
                f"The model's {name} is {_brief(own)}, but the wrapped env's is {_brief(given)}. "
                "Give the wrappers and the scenario that it was trained with, and central=True if "
                "it steers a whole fleet."
            )
    notice_missing_wrappers(model, wrapped.layers)
    if not any(hasattr(layer, "normalize_obs") for layer in wrapped.layers):
        return Sb3Caller(model, sb3_normalizer(model, vec_normalize, wrapped=True), form=form)
    if vec_normalize is not None:
        raise RabsError("The wrapper applies a VecNormalize already. Drop vec_normalize.")
    return Sb3Caller(model, None, form=form)


def _brief(space: spaces.Space[Any]) -> str:
    return f"a {type(space).__name__} of shape {space.shape} and size {spaces.flatdim(space)}"
