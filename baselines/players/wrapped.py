"""Plays a user's policy through the user's wrappers (`wrapper=`), and records the env's actions.

Gymnasium's, Stable-Baselines3's and PettingZoo's wrappers all get the same small interface here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import Space
from gymnasium.vector.utils import concatenate, create_empty_array

from rabs_gym.baselines.players.layers import layers_of
from rabs_gym.baselines.players.rollout import Actions, Scripted, failure
from rabs_gym.baselines.players.user_policy import Caller, Masks
from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.single import RabsEnv
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice, require

Wrap = Callable[[Any], Any]

_LEAVE_OUT = "Leave that wrapper out when scoring."
_MOST_STEPS_PER_EPOCH = 100  # A wrapper may build one action from several decisions.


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
        rewards: The last step's reward for each of them.
        ended: Whether the episode is over, for the wrappers or for the env.
    """

    _kind_of_env: ClassVar[str]
    obs: list[object]
    masks: list[Masks]
    rewards: list[float]

    def __init__(self, wrapper: object, given: object, inner: _Pinned) -> None:
        self.inner, self._scenario = inner, inner.scenario
        example = "such as lambda env: MyWrapper(env)"
        if not callable(wrapper):
            raise RabsError(f"wrapper must be a function of the env, {example}, not {wrapper!r}.")
        try:
            self.env = wrapper(given)
        except Exception as error:
            raise RabsError(
                f"wrapper(env) raised {type(error).__name__}: {error} (env is {self._kind_of_env})"
            ) from error
        self.layers = layers_of(self.env) if self._is_supported() else []
        if not any(layer is given for layer in self.layers):
            raise RabsError(
                f"wrapper must return the one env that it is given, wrapped, {example}. It is "
                f"given {self._kind_of_env}, and returned {self.env!r}."
            )

    def start(self, instance: Instance, seed: int) -> None:
        self.inner.pin(instance)
        self._reset(seed)
        if self.inner.over or not self.inner.started:
            raise RabsError("its reset must start the episode, and leave it to the policy.")
        self._update(ended=False)

    def step(self, actions: Actions) -> None:
        """Take an action for each of `obs`."""
        self._update(self._step(actions))

    def _update(self, ended: bool) -> None:
        if self.inner.scenario is not self._scenario:
            raise RabsError(f"it changed the scenario. {_LEAVE_OUT}")
        self.ended = ended or self.inner.over
        if not self.ended:
            self.masks = self._masks()

    @abstractmethod
    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Return the spaces of one wrapped observation and of its action."""

    @abstractmethod
    def _is_supported(self) -> bool: ...

    @abstractmethod
    def _reset(self, seed: int) -> None: ...

    @abstractmethod
    def _step(self, actions: Actions) -> bool: ...

    @abstractmethod
    def _masks(self) -> list[Masks]: ...


class _GymnasiumWrappers(WrappedEnv):
    """Gymnasium's wrappers, or Stable-Baselines3's around a `DummyVecEnv` of the env."""

    _kind_of_env = "a Gymnasium env"

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self.env.observation_space, self.env.action_space

    def _is_supported(self) -> bool:
        self._sb3 = hasattr(self.env, "env_method") and self.env.num_envs == 1
        return self._sb3 or isinstance(self.env, gymnasium.Env)

    def _reset(self, seed: int) -> None:
        if self._sb3:
            self.env.seed(seed)
        self.obs = [first_row(self.env.reset()) if self._sb3 else self.env.reset(seed=seed)[0]]

    def _step(self, actions: Actions) -> bool:
        if self._sb3:
            obs, self.rewards, (ended,), _ = self.env.step(np.array([actions[0]]))
            self.obs = [first_row(obs)]
            return ended
        self.obs[0], reward, terminated, truncated, _ = self.env.step(actions[0])
        self.rewards = [reward]
        return terminated or truncated

    def _masks(self) -> list[Masks]:
        outer = next(layer for layer in self.layers if isinstance(layer, gymnasium.Env))
        return [np.array(outer.get_wrapper_attr("action_masks")(), bool)]


def first_row(obs: Any) -> object:
    """Return the first observation of a batch, which may be a dict of arrays."""
    return {key: each[0] for key, each in obs.items()} if isinstance(obs, dict) else obs[0]


class _PettingZooWrappers(WrappedEnv):
    """PettingZoo's wrappers, SuperSuit's among them. A mask in their info wins over the env's."""

    _kind_of_env = 'the PettingZoo env, as parallel_env(mask_in="info") makes it'

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        first = self.env.possible_agents[0]
        return self.env.observation_space(first), self.env.action_space(first)

    def _is_supported(self) -> bool:
        from pettingzoo import ParallelEnv

        return isinstance(self.env, ParallelEnv)

    def _reset(self, seed: int) -> None:
        self._see(*self.env.reset(seed=seed))

    def _step(self, actions: Actions) -> bool:
        names = self.env.possible_agents
        outcome = self.env.step(dict(zip(names, actions, strict=True)))
        obs, rewards, terminated, truncated, infos = outcome
        self.rewards = [rewards.get(name, 0.0) for name in names]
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

    def _masks(self) -> list[Masks]:
        pairs = zip(self._infos, self.inner.action_masks(), strict=True)  # type: ignore[attr-defined]
        return [np.array(info.get("action_mask", own), bool) for info, own in pairs]


def wrapped_env(
    wrapper: object, scenario: Scenario, interface: Interface, reward: str = "team"
) -> WrappedEnv:
    """Return a new env that has this interface, inside the user's wrappers."""
    if not interface.local:
        inner = (_PinnedFleet if interface.central_fleet_size else _PinnedRabs)(scenario)
        return _GymnasiumWrappers(wrapper, inner, inner)
    parallel = require("rabs_gym.envs.parallel", "fleet", "A wrapper for a local policy")
    kind = type("RabsParallelEnv", (parallel.RabsParallelEnv,), {"_central_env": _PinnedFleet})
    given = kind(scenario, mask_in="info", reward=reward)
    return _PettingZooWrappers(wrapper, given, given._env)


class WrappedPlayer(Scripted):
    """Plays each episode through the wrappers first, then repeats the actions that reached the env.

    So the score comes from the env's own rules, whatever the wrappers do to rewards.

    Args:
        caller: The policy.
        first: An env inside the wrappers.
        make_env: Makes more such envs, if the policy is to play many episodes at once.
        seed: Seeds the wrappers.
    """

    memory = True  # A wrapper may keep earlier observations, as a frame stack does.

    def __init__(
        self,
        caller: Caller,
        first: WrappedEnv,
        make_env: Callable[[], WrappedEnv] | None,
        seed: int,
    ) -> None:
        self._caller, self._envs, self._make_env, self._seed = caller, [first], make_env, seed
        for layer in first.layers:
            learns = getattr(layer, "update_running_mean", False) or vars(layer).get("training")
            if learns and "obs_rms" in vars(layer):
                notice(
                    f"{type(layer).__name__} goes on learning its statistics while it is scored. "
                    "Give it those from training, and freeze them."
                )

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        while self._make_env and len(self._envs) < len(indices):
            self._envs.append(self._make_env())
        envs, cut_short = self._envs[: len(indices)], False
        self._actions = np.full((len(indices), episodes.horizon, episodes.fleet), SLEEP, np.int64)
        for start in range(0, len(indices), len(envs)):
            some = range(start, start + len(envs))
            self._play(envs, [episodes.instance(i) for i in some], [indices[i] for i in some])
            for i, env in zip(some, envs, strict=True):
                taken = np.reshape(env.inner.taken, (-1, episodes.fleet))
                self._actions[i, : len(taken)] = taken
                cut_short |= not env.inner.over
        if cut_short:
            notice(
                "The wrapper ends episodes before the horizon. The RABS sleeps through the rest, "
                "and the optimum is still that of the whole episode."
            )

    def _play(self, envs: list[WrappedEnv], instances: list[Instance], indices: list[int]) -> None:
        for env, instance, index in zip(envs, instances, indices, strict=True):
            seed = np.random.SeedSequence([self._seed, index]).generate_state(1)[0]
            with _blamed("wrapper", env, [index]):
                env.start(instance, int(seed))
        rows = len(envs[0].obs)
        with _blamed("policy", envs[0], indices):
            self._caller.begin(rows * len(envs))
        for _ in range(_MOST_STEPS_PER_EPOCH * instances[0].horizon):
            with _blamed("policy", envs[0], indices):
                # Episodes that have ended keep their rows, for a policy with a memory of each.
                masks = np.array([mask for env in envs for mask in env.masks])
                actions = self._caller(self._batch(envs), masks)
            for i, (env, index) in enumerate(zip(envs, indices, strict=True)):
                if not env.ended:
                    with _blamed("wrapper", env, [index]):
                        env.step(actions[i * rows : (i + 1) * rows])
            if all(env.ended for env in envs):
                return
        raise RabsError(
            f"The wrapper took {_MOST_STEPS_PER_EPOCH} steps for each epoch of instance "
            f"{indices[0]}, and its episode did not end. Let it step the env that it wraps."
        )

    def _batch(self, envs: list[WrappedEnv]) -> Any:
        obs = [each for env in envs for each in env.obs]
        if not self._caller.supports_batches:
            return obs
        space, _ = envs[0].spaces()
        empty: Any = create_empty_array(space, len(obs))
        return concatenate(space, obs, empty)


@contextmanager
def _blamed(who: str, env: WrappedEnv, indices: Sequence[int]) -> Iterator[None]:
    """Say in any error whether the policy or the wrapper raised it, and when."""
    try:
        yield
    except RabsError as error:
        who = "wrapped env" if who == "wrapper" else who
        where = f"instance {indices[0]}, epoch {len(env.inner.taken)}"
        raise RabsError(f"The {who} failed on {where}: {error}") from error
    except Exception as error:
        raise failure(who, error, indices, len(env.inner.taken)) from error
