"""Turns whatever a user calls a policy into a player."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.baselines.online.dp import OnlineDP
from rabs_gym.baselines.online.mpc import ModelPredictive
from rabs_gym.baselines.online.price import Price
from rabs_gym.baselines.online.simple import Greedy, Random, Stay
from rabs_gym.baselines.players.hindsight import HINDSIGHT
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.observation import Float32s, observation_size, observation_space, settings_of
from rabs_gym.problem.scenarios.builder import NAMED
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Ints, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import masked_observation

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


def as_player(policy: Any, scenario: Scenario, seed: int, vec_normalize: Any = None) -> Player:
    env = _sizes(scenario.top_k, scenario.forecast)
    if isinstance(policy, type):
        raise RabsError(f"{policy.__name__} is a class. Pass an object: {policy.__name__}().")
    if is_sb3_model(policy):
        check_fit(*_sizes(**sb3_settings(policy)), *env)
        return _Sb3Model(policy, vec_normalize)
    if vec_normalize is not None:
        raise RabsError("vec_normalize belongs to a Stable-Baselines3 model. Drop it.")
    if isinstance(policy, str):
        if policy in NAMED:
            raise RabsError(f"For the shipped agent, pass rabs_gym.agents.load_agent({policy!r}).")
        name = one_of("policy", policy, BASELINES)
        return ONLINE[name](seed) if name in ONLINE else HINDSIGHT[name]()
    if isinstance(policy, BatchPolicy):
        check_fit(*_sizes(policy.top_k, policy.forecast), *env)
        return _Batch(policy)
    if not callable(policy):
        raise RabsError(
            f"A {type(policy).__name__} is not a policy. Give a baseline's name, an agent, a "
            "Stable-Baselines3 model, or a function policy(obs, mask) -> action."
        )
    return _Function(policy)


def is_sb3_model(policy: Any) -> bool:
    return all(hasattr(policy, name) for name in ("predict", "observation_space", "action_space"))


def sb3_settings(model: Any) -> dict[str, Any]:
    """The `top_k` and `forecast` of the env that a model was made for."""
    space = model.observation_space
    if isinstance(space, spaces.Dict):
        space = space.spaces.get("observations", space)
    settings = settings_of(spaces.flatdim(space), spaces.flatdim(model.action_space))
    # The size alone would not do: four stacked frames have that of a forecast of 4.
    if settings is None or space != observation_space(**settings):
        raise RabsError(
            "The model's observations are not those of RabsEnv-v0; a wrapper may have changed "
            "them. Score a function policy(obs, mask) that does the same and asks the model."
        )
    return settings


def sb3_is_masked(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def sb3_normalizer(model: Any, given: Any) -> Any:
    """The `VecNormalize` that was given, or the one that the model trained in."""
    if given is None:
        own = getattr(model, "get_vec_normalize_env", lambda: None)()
        # A model keeps its last observation, and a normalised one lies outside the space.
        last = getattr(model, "_last_obs", None)
        if own is None and isinstance(last, np.ndarray) and last[0] not in model.observation_space:
            notice(
                "The model was trained under VecNormalize, but came without the statistics. "
                "Pass them as vec_normalize=."
            )
        return own
    if not hasattr(given, "normalize_obs"):
        raise RabsError(f"vec_normalize must be a VecNormalize object, not {given!r}.")
    return given


class _Function(Player):
    together = False

    def __init__(self, policy: Callable[..., Any]) -> None:
        self._policy = policy

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        if reset := getattr(self._policy, "reset", None):
            reset()

    def act(self, episodes: Episodes) -> Any:
        return [self._policy(episodes.observe()[0], episodes.allowed[0].copy())]


class _Batch(Player):
    def __init__(self, policy: BatchPolicy) -> None:
        self._policy = policy

    def act(self, episodes: Episodes) -> Ints:
        return self._policy._act(episodes.observe(), episodes.allowed)


class _Sb3Model(Player):
    def __init__(self, model: Any, vec_normalize: Any) -> None:
        self._model, self._masked = model, sb3_is_masked(model)
        self._normalizer = sb3_normalizer(model, vec_normalize)

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        self._memory = None

    def act(self, episodes: Episodes) -> Any:
        obs: Any = episodes.observe()
        if isinstance(self._model.observation_space, spaces.Dict):
            obs = masked_observation(obs, episodes.allowed)
        if self._normalizer is not None:
            obs = self._normalizer.normalize_obs(obs)
        masks = {"action_masks": episodes.allowed.copy()} if self._masked else {}
        actions, self._memory = self._model.predict(
            obs, self._memory, episodes.epoch == 0, deterministic=True, **masks
        )
        return actions
