"""Plays a policy through a user's wrappers, and keeps the actions that reach the env inside."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from rabs_gym.baselines.players.callers import Caller
from rabs_gym.baselines.players.hindsight import Scripted
from rabs_gym.baselines.players.rollout import failure
from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.unbatched import UnbatchedEnv
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice

Wrap = Callable[[Any], Any]

_MOST_STEPS_PER_EPOCH = 100  # A wrapper may build one action from several decisions.


def layers_of(env: Any) -> list[Any]:
    """An env and all that it wraps, outermost first. Of many envs in one process, the first."""
    own = vars(env)  # Wrappers of SB3 pass on the attributes that they lack.
    inner = own.get("venv", own.get("env", next(iter(own.get("envs", ())), None)))
    return [env] if inner is None else [env, *layers_of(inner)]


class _Pinned(UnbatchedEnv):
    """Plays the instance that it was dealt, once, whatever the wrappers ask for."""

    dealt: Instance | None = None  # Until the first deal, wrappers may try the env out.
    taken: list[Any]

    def deal(self, instance: Instance) -> None:
        self.dealt, self.taken, self.started, self._restarted = instance, [], False, False

    @property
    def over(self) -> bool:
        return self.dealt is not None and len(self.taken) == self.dealt.horizon

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.dealt is None:
            return super().reset(seed=seed, options=options)
        if (options or {}).get("instance", self.dealt) != self.dealt:
            raise RabsError("it swapped the instance. Leave that wrapper out when scoring.")
        self.started, self._restarted = True, bool(self.taken)
        return super().reset(seed=seed, options={"instance": self.dealt})

    def step(self, action: Any) -> Any:
        if self.dealt is None:
            return super().step(action)
        if self._restarted or not self.started:
            raise RabsError(
                "it must reset the env once, as the episode starts: an instance is played a "
                "single time. Leave that wrapper out when scoring."
            )
        outcome = super().step(action)
        self.taken.append(self.actions[-1])
        return outcome


class _PinnedRabs(_Pinned, RabsEnv):
    pass


class _PinnedFleet(_Pinned, RabsFleetEnv):
    pass


class WrappedEnv:
    """One env inside a user's wrappers: Gymnasium's, or SB3's around a `DummyVecEnv` of it."""

    def __init__(self, wrapper: Wrap, scenario: Scenario, central: bool) -> None:
        self.wrapper, self.scenario, self.central = wrapper, scenario, central
        self.inner = (_PinnedFleet if central else _PinnedRabs)(scenario)
        example = "such as lambda env: MyWrapper(env)"
        if not callable(wrapper):
            raise RabsError(f"wrapper must be a function of the env, {example}, not {wrapper!r}.")
        try:
            self.env = wrapper(self.inner)
        except Exception as error:
            raise RabsError(f"wrapper(env) raised {type(error).__name__}: {error}") from error
        self._sb3 = hasattr(self.env, "env_method") and self.env.num_envs == 1
        self.layers = (
            layers_of(self.env) if self._sb3 or isinstance(self.env, gymnasium.Env) else []
        )
        if not any(layer is self.inner for layer in self.layers):
            raise RabsError(
                f"wrapper must return the one env that it is given, wrapped, {example}. "
                f"It returned {self.env!r}."
            )

    def start(self, instance: Instance, seed: int) -> None:
        self.inner.deal(instance)
        if self._sb3:
            self.env.seed(seed)
            self.obs = _first(self.env.reset())
        else:
            self.obs, _ = self.env.reset(seed=seed)
        if self.inner.over or not self.inner.started:
            raise RabsError("its reset must start the episode, and leave it to the policy.")
        self._look(ended=False)

    def step(self, action: Any) -> None:
        if self._sb3:
            obs, _, (ended,), _ = self.env.step(np.array([action]))
            self.obs = _first(obs)
        else:
            self.obs, _, terminated, truncated, _ = self.env.step(action)
            ended = terminated or truncated
        self._look(ended)

    def _look(self, ended: bool) -> None:
        if self.inner.scenario is not self.scenario:
            raise RabsError("it changed the scenario. Leave that wrapper out when scoring.")
        self.ended = ended or self.inner.over
        if not self.ended:
            outer = next(layer for layer in self.layers if isinstance(layer, gymnasium.Env))
            self.mask = np.array(outer.get_wrapper_attr("action_masks")())


def _first(obs: Any) -> Any:
    return {key: each[0] for key, each in obs.items()} if isinstance(obs, dict) else obs[0]


class Wrapped(Scripted):
    """Plays each episode to its end as it begins, so that the env's own rules then score it."""

    def __init__(self, caller: Caller, first: WrappedEnv, batched: bool, seed: int) -> None:
        self._caller, self._envs, self._batched, self._seed = caller, [first], batched, seed
        self.central = first.central
        for layer in first.layers:
            learns = getattr(layer, "update_running_mean", False) or vars(layer).get("training")
            if learns and "obs_rms" in vars(layer):
                notice(
                    f"{type(layer).__name__} goes on learning its statistics while it is scored. "
                    "Give it those from training, and freeze them."
                )

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        width, first = len(indices) if self._batched else 1, self._envs[0]
        while len(self._envs) < width:
            self._envs.append(WrappedEnv(first.wrapper, first.scenario, first.central))
        envs, cut_short = self._envs[:width], False
        self._actions = np.full((len(indices), episodes.horizon, episodes.fleet), SLEEP, np.int64)
        for start in range(0, len(indices), width):
            rows = range(start, start + width)
            self._play(envs, [episodes.instance(row) for row in rows], [indices[r] for r in rows])
            for row, env in zip(rows, envs, strict=True):
                taken = np.reshape(env.inner.taken, (-1, episodes.fleet))
                self._actions[row, : len(taken)] = taken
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
        with _blamed("policy", envs[0], indices):
            self._caller.begin()
        for _ in range(_MOST_STEPS_PER_EPOCH * instances[0].horizon):
            with _blamed("policy", envs[0], indices):
                # Episodes that have ended keep their rows, for a policy with a memory of each.
                actions = self._caller(self._batch(envs), np.array([env.mask for env in envs]))
            for env, action, index in zip(envs, actions, indices, strict=True):
                if not env.ended:
                    with _blamed("wrapper", env, [index]):
                        env.step(action)
            if all(env.ended for env in envs):
                return
        raise RabsError(
            f"The wrapper took {_MOST_STEPS_PER_EPOCH} steps for each epoch of instance "
            f"{indices[0]}, and its episode did not end. Let it step the env that it wraps."
        )

    def _batch(self, envs: list[WrappedEnv]) -> Any:
        obs, space = [env.obs for env in envs], envs[0].env.observation_space
        if not self._caller.together:
            return obs
        empty: Any = create_empty_array(space, len(obs))
        return concatenate(space, obs, empty)


@contextmanager
def _blamed(who: str, env: WrappedEnv, indices: Sequence[int]) -> Iterator[None]:
    try:
        yield
    except RabsError as error:
        who = "wrapped env" if who == "wrapper" else who
        where = f"instance {indices[0]}, epoch {len(env.inner.taken)}"
        raise RabsError(f"The {who} failed on {where}: {error}") from error
    except Exception as error:
        raise failure(who, error, indices, len(env.inner.taken)) from error
