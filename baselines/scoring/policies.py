"""Turns whatever a user calls a policy into a player."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rabs_gym.baselines.players.rollout import Actions, Player
from rabs_gym.baselines.players.user_policy import (
    Caller,
    InBatches,
    Masks,
    PerRabs,
    PolicyLike,
    RowByRow,
    UserPolicyPlayer,
    is_sb3_model,
    load_sb3_support,
    notice_hidden_memory,
    takes_no_arguments,
)
from rabs_gym.baselines.players.wrapped import Wrap, WrappedPlayer, wrapped_env
from rabs_gym.baselines.scoring.registry import baseline
from rabs_gym.envs.interface import Interface
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s, Ints
from rabs_gym.support.errors import RabsError, blame
from rabs_gym.support.imports import imported, is_import

_MAKE_POLICY = (
    "With per_rabs, give a class or a function without arguments that makes the policy of one "
    "RABS, such as lambda: MyPolicy(weights)."
)


class BatchPolicy(ABC):
    """A policy that takes many observations at once, as agents do."""

    top_k: int
    forecast: int
    local: bool = False
    docks: bool = False

    @property
    def _interface(self) -> Interface:
        return Interface(self.top_k, self.forecast, self.local, docks=self.docks)

    @abstractmethod
    def _act(self, obs: Float32s, masks: Masks) -> Ints: ...

    def _check_wrappers(self, layers: Sequence[object]) -> None:  # noqa: B027
        """Refuse to play inside these wrappers and env, or inside none, if it needs others."""

    def _for_scenario(
        self, scenario: Scenario, scenario_is_placeholder: bool = False
    ) -> "BatchPolicy":
        """Return the policy that should play this scenario: by default, this one as it is.

        With `scenario_is_placeholder`, the instances to be played need not have the scenario's
        sites and traffic.
        """
        return self


class _AgentCaller(Caller):
    def __call__(self, obs: Float32s, masks: Masks) -> Actions:
        return self.policy._act(obs, masks)


@dataclass(frozen=True)
class PolicyOptions:
    """How a user's policy is to be called. `evaluate` describes each option."""

    vec_normalize: object = None
    wrapper: Wrap | str | None = None  # Text is for `import_policy`.
    batched: bool = False
    central: bool = False
    per_rabs: bool = False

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


def import_policy(policy: PolicyLike, options: PolicyOptions) -> tuple[PolicyLike, PolicyOptions]:
    """Return a policy and its options with each "module:name" in them imported.

    A policy's class is called to make the policy, unless that is to happen for each RABS.
    """
    if isinstance(options.wrapper, str):
        options = replace(options, wrapper=imported(options.wrapper, "wrapper", make=False))
    if is_import(policy):
        policy = imported(str(policy), "policy", make=not options.per_rabs)
    return policy, options


def as_player(
    policy: PolicyLike,
    scenario: Scenario,
    seed: int,
    options: PolicyOptions | None = None,
    scenario_is_placeholder: bool = False,
) -> Player:
    """Return the player for a baseline's name, an agent, an SB3 model or a function."""
    options = options or PolicyOptions()
    if isinstance(policy, str):
        player = _baseline_player(policy, scenario, seed, options)
    else:
        player = _users_player(policy, scenario, seed, options, scenario_is_placeholder)
    player.name = _name_of(policy)
    if options.per_rabs and player.name in ("<lambda>", "partial"):
        player.name = _name_of(player.policy)
    return player


def _name_of(policy: object) -> str:
    names = (policy, getattr(policy, "name", None), getattr(policy, "__name__", None))
    return next((name for name in names if isinstance(name, str)), type(policy).__name__)


def _baseline_player(name: str, scenario: Scenario, seed: int, options: PolicyOptions) -> Player:
    _check_policy(name, options)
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


def _users_player(
    policy: PolicyLike, scenario: Scenario, seed: int, options: PolicyOptions, is_placeholder: bool
) -> Player:
    local = options.per_rabs or (is_sb3_model(policy) and load_sb3_support(policy).is_local)
    interface = Interface.for_policy(scenario, central=options.central, local=local)
    make_env = None
    if options.wrapper is not None:
        make_env = partial(wrapped_env, options.wrapper, scenario, interface)
    wrapped = make_env() if make_env else None

    def caller_of(one: object) -> Caller:
        _check_policy(one, options)
        if isinstance(one, BatchPolicy):
            one._check_wrappers(wrapped.layers if wrapped else ())
            one = one._for_scenario(scenario, is_placeholder)
        if is_sb3_model(one):
            model = load_sb3_support(one)
            if wrapped:
                return model.wrapped_caller(wrapped, options.vec_normalize)
            return _fitting(model.caller(options.vec_normalize), interface)
        if isinstance(one, BatchPolicy) and not wrapped:
            return _fitting(_AgentCaller(one, one._interface), interface)
        return InBatches(one) if options.batched else RowByRow(one)

    caller = PerRabs(lambda: caller_of(_made_by(policy))) if options.per_rabs else caller_of(policy)
    if not (options.per_rabs or caller.resets):
        notice_hidden_memory(policy)
    player: Player
    if wrapped:
        player = WrappedPlayer(caller, wrapped, make_env if options.batched else None, seed)
    else:
        player = UserPolicyPlayer(caller, interface)
    player.policy = caller.policy
    player.central, player.per_rabs = bool(options.central), bool(options.per_rabs)
    return player


def _made_by(make: PolicyLike) -> object:
    """Return the policy of one RABS, from what a user gave with `per_rabs`."""
    if not callable(make) or not takes_no_arguments(make):
        raise RabsError(f"{_name_of(make)} cannot be called without arguments. {_MAKE_POLICY}")
    try:
        made = make()
    except Exception as error:
        raise RabsError(f"{_name_of(make)}() raised {blame(error)}") from error
    if isinstance(made, type) or not (callable(made) or is_sb3_model(made)):
        raise RabsError(f"{_name_of(make)}() returned {made!r}, not a policy. {_MAKE_POLICY}")
    return made


def _check_policy(policy: object, options: PolicyOptions) -> None:
    if isinstance(policy, type):
        name = policy.__name__
        raise RabsError(
            f"{name} is a class. Pass an object, {name}(), or add per_rabs=True to have one made "
            "for each RABS."
        )
    if is_sb3_model(policy):
        return
    if options.vec_normalize is not None:
        raise RabsError("vec_normalize belongs to a Stable-Baselines3 model. Drop it.")
    if not (callable(policy) or isinstance(policy, str)):
        raise RabsError(
            f"A {type(policy).__name__} is not a policy. Give a baseline's name, an agent, a "
            "Stable-Baselines3 model, or a function policy(obs, mask) -> action."
        )


def _fitting(network: Caller, env: Interface) -> Caller:
    """Return a network's caller if it fits the env. One for a single RABS plays as if alone."""
    assert network.interface is not None
    if env.central_fleet_size and not network.interface.central_fleet_size:
        raise RabsError("The policy steers one RABS. Drop central.")
    if network.interface.central_fleet_size and not env.central_fleet_size:
        raise RabsError("The policy steers a fleet. Pass central=True.")
    check_fit(network.interface, env)
    return network
