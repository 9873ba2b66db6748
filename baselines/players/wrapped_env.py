"""One env inside a user's wrappers, held to the instance that is being scored.

Gymnasium's, Stable-Baselines3's and PettingZoo's wrappers all get the same small interface here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np

from rabs_gym.baselines.players.layers import layers_of
from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.unbatched import UnbatchedEnv
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, require

Wrap = Callable[[Any], Any]

_LEAVE_OUT = "Leave that wrapper out when scoring."


class _Pinned(UnbatchedEnv):
    """Plays the instance that it was given, once, whatever the wrappers ask for."""

    pinned: Instance | None = None  # Until there is one, wrappers may try the env out.
    taken: list[Any]

    def pin(self, instance: Instance) -> None:
        self.pinned, self.taken, self.started, self._restarted = instance, [], False, False

    @property
    def over(self) -> bool:
        return self.pinned is not None and len(self.taken) == self.pinned.horizon

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.pinned is None:
            return super().reset(seed=seed, options=options)
        if (options or {}).get("instance") not in (None, self.pinned):
            raise RabsError(f"it swapped the instance. {_LEAVE_OUT}")
        self.started, self._restarted = True, bool(self.taken)
        return super().reset(seed=seed, options={"instance": self.pinned})

    def step(self, action: Any) -> Any:
        if self.pinned is None:
            return super().step(action)
        if self._restarted or not self.started:
            raise RabsError(
                "it must reset the env once, as the episode starts: an instance is played a "
                f"single time. {_LEAVE_OUT}"
            )
        outcome = super().step(action)
        self.taken.append(self.actions[-1])
        return outcome


class _PinnedRabs(_Pinned, RabsEnv):
    pass


class _PinnedFleet(_Pinned, RabsFleetEnv):
    pass


class WrappedEnv(ABC):
    """What a policy sees through the wrappers, and a way to step them.

    Attributes:
        env: The outermost wrapper.
        inner: The env inside, whose `taken` lists the actions that reached it.
        layers: The wrappers and the env, outermost first.
        obs: The wrapped observations: one, or one for each RABS of a PettingZoo env.
        masks: The mask for each of them.
        ended: Whether the episode is over, for the wrappers or for the env.
    """

    _wanted: ClassVar[str]
    obs: list[Any]
    masks: list[Any]

    def __init__(self, wrapper: Wrap, given: Any, inner: _Pinned) -> None:
        self.inner, self._scenario = inner, inner.scenario
        example = "such as lambda env: MyWrapper(env)"
        if not callable(wrapper):
            raise RabsError(f"wrapper must be a function of the env, {example}, not {wrapper!r}.")
        try:
            self.env = wrapper(given)
        except Exception as error:
            raise RabsError(
                f"wrapper(env) raised {type(error).__name__}: {error} (env is {self._wanted})"
            ) from error
        self.layers = layers_of(self.env) if self._can_step() else []
        if not any(layer is given for layer in self.layers):
            raise RabsError(
                f"wrapper must return the one env that it is given, wrapped, {example}. It is "
                f"given {self._wanted}, and returned {self.env!r}."
            )

    def start(self, instance: Instance, seed: int) -> None:
        self.inner.pin(instance)
        self._reset(seed)
        if self.inner.over or not self.inner.started:
            raise RabsError("its reset must start the episode, and leave it to the policy.")
        self._update(ended=False)

    def step(self, actions: Any) -> None:
        """Take an action for each of `obs`."""
        self._update(self._step(actions))

    def _update(self, ended: bool) -> None:
        if self.inner.scenario is not self._scenario:
            raise RabsError(f"it changed the scenario. {_LEAVE_OUT}")
        self.ended = ended or self.inner.over
        if not self.ended:
            self.masks = self._masks()

    @abstractmethod
    def spaces(self) -> tuple[Any, Any]:
        """Return the spaces of one wrapped observation and of its action."""

    @abstractmethod
    def _can_step(self) -> bool: ...

    @abstractmethod
    def _reset(self, seed: int) -> None: ...

    @abstractmethod
    def _step(self, actions: Any) -> bool: ...

    @abstractmethod
    def _masks(self) -> list[Any]: ...


class _GymnasiumWrappers(WrappedEnv):
    """Gymnasium's wrappers, or Stable-Baselines3's around a `DummyVecEnv` of the env."""

    _wanted = "a Gymnasium env"

    def spaces(self) -> tuple[Any, Any]:
        return self.env.observation_space, self.env.action_space

    def _can_step(self) -> bool:
        self._sb3 = hasattr(self.env, "env_method") and self.env.num_envs == 1
        return self._sb3 or isinstance(self.env, gymnasium.Env)

    def _reset(self, seed: int) -> None:
        if self._sb3:
            self.env.seed(seed)
        self.obs = [_first(self.env.reset()) if self._sb3 else self.env.reset(seed=seed)[0]]

    def _step(self, actions: Any) -> bool:
        if self._sb3:
            obs, _, (ended,), _ = self.env.step(np.array([actions[0]]))
            self.obs = [_first(obs)]
            return ended
        self.obs[0], _, terminated, truncated, _ = self.env.step(actions[0])
        return terminated or truncated

    def _masks(self) -> list[Any]:
        outer = next(layer for layer in self.layers if isinstance(layer, gymnasium.Env))
        return [np.array(outer.get_wrapper_attr("action_masks")(), bool)]


def _first(obs: Any) -> Any:
    return {key: each[0] for key, each in obs.items()} if isinstance(obs, dict) else obs[0]


class _PettingZooWrappers(WrappedEnv):
    """PettingZoo's wrappers, SuperSuit's among them. A mask in their info wins over the env's."""

    _wanted = 'the PettingZoo env, as parallel_env(mask_in="info") makes it'

    def spaces(self) -> tuple[Any, Any]:
        first = self.env.possible_agents[0]
        return self.env.observation_space(first), self.env.action_space(first)

    def _can_step(self) -> bool:
        from pettingzoo import ParallelEnv

        return isinstance(self.env, ParallelEnv)

    def _reset(self, seed: int) -> None:
        self._see(*self.env.reset(seed=seed))

    def _step(self, actions: Any) -> bool:
        names = self.env.possible_agents
        obs, _, terminated, truncated, infos = self.env.step(dict(zip(names, actions, strict=True)))
        ended = all(terminated.get(name, True) or truncated.get(name, True) for name in names)
        if not (ended or self.inner.over):
            self._see(obs, infos)
        return ended

    def _see(self, obs: dict[str, Any], infos: dict[str, Any]) -> None:
        names = self.env.possible_agents
        if len(names) != self._scenario.fleet or not set(names) <= set(obs):
            raise RabsError(f"it must keep an agent for each RABS to the end. {_LEAVE_OUT}")
        self.obs = [obs[name] for name in names]
        self._infos = [infos.get(name, {}) for name in names]

    def _masks(self) -> list[Any]:
        pairs = zip(self._infos, self.inner.action_masks(), strict=True)  # type: ignore[attr-defined]
        return [np.array(info.get("action_mask", own), bool) for info, own in pairs]


def wrapped_env(wrapper: Wrap, scenario: Scenario, interface: Interface) -> WrappedEnv:
    """Return a new env that has this interface, inside the user's wrappers."""
    if not interface.local:
        inner = (_PinnedFleet if interface.central_fleet_size else _PinnedRabs)(scenario)
        return _GymnasiumWrappers(wrapper, inner, inner)
    parallel = require("rabs_gym.envs.parallel", "fleet", "A wrapper for a local policy")
    kind = type("RabsParallelEnv", (parallel.RabsParallelEnv,), {"_central_env": _PinnedFleet})
    given = kind(scenario, mask_in="info")
    return _PettingZooWrappers(wrapper, given, given._env)
