"""Puts work that is written once, for a batch, around a single, a vector or a PettingZoo env."""

from collections.abc import Callable
from functools import cache, partial
from itertools import groupby
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from rabs_gym.envs.interface import Interface
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.checks import Bools, Float32s
from rabs_gym.support.errors import RabsError

LIMIT = 1000.0  # The env clips its own values here too.
Columns = dict[str, np.ndarray]


class Transform:
    """A wrapper's work on a batch of the env's observations, with one for each RABS.

    Attributes:
        space: That of one new observation, or None if it keeps the env's.
        columns: The names along that space's last axis.
    """

    space: spaces.Box | None = None
    columns: tuple[str, ...] = ()

    def observe(self, obs: Float32s) -> Float32s:
        """Return the new observations. Showing it the same batch again changes nothing."""
        return obs

    def step(self, obs: Float32s, rewards: np.ndarray, ended: Bools) -> tuple[Float32s, np.ndarray]:
        """Return the new observations and rewards. `ended` marks terminated episodes."""
        return self.observe(obs), rewards

    def _declare(self, rows: int, columns: Columns) -> None:
        self.columns = tuple(columns)
        self.space = spaces.Box(-LIMIT, LIMIT, (rows, len(columns)), np.float32)


def table_of(columns: Columns) -> Float32s:
    """Return shape (batch, rows, columns), from columns that broadcast to (batch, rows)."""
    shape = np.broadcast_shapes(*{values.shape for values in columns.values()})
    stacked = np.empty((len(columns), *shape), np.float32)
    for index, values in enumerate(columns.values()):
        stacked[index] = values
    return np.moveaxis(stacked.clip(-LIMIT, LIMIT), 0, -1).copy()


MakeTransform = Callable[[Interface, Scenario], Transform]


class _Mixed(Transform):
    """Gives each run of envs with one scenario a transform of its own."""

    def __init__(self, parts: list[Transform], counts: list[int]) -> None:
        self._parts, self._cuts = parts, np.cumsum(counts)[:-1]
        self.space, self.columns = parts[0].space, parts[0].columns
        if any((part.space, part.columns) != (self.space, self.columns) for part in parts):
            raise RabsError(
                "This wrapper gives the envs' scenarios different rows or columns. Mix scenarios "
                "that all have a delay or all have none and, for SiteRows, equally many sites."
            )

    def observe(self, obs: Float32s) -> Float32s:
        pairs = zip(self._parts, np.split(obs, self._cuts), strict=True)
        return np.concatenate([part.observe(rows) for part, rows in pairs])

    def step(self, obs: Float32s, rewards: np.ndarray, ended: Bools) -> tuple[Float32s, np.ndarray]:
        split = zip(*(np.split(each, self._cuts) for each in (obs, rewards, ended)), strict=True)
        results = [part.step(*rows) for part, rows in zip(self._parts, split, strict=True)]
        new, earned = map(np.concatenate, zip(*results, strict=True))
        return new, earned


def transform_for(
    make: MakeTransform, env: Any, observed: spaces.Space[Any], actions: spaces.Space[Any]
) -> Transform:
    """Return the transform for an env with these spaces. Only this reads the env's scenario."""
    interface, core = Interface.of(observed, actions), env.unwrapped
    if interface is None or interface.central_fleet_size:
        raise RabsError(
            "This wrapper reads the observations of RabsEnv-v0, of a Gymnasium vector env of it, "
            "or of parallel_env. Put it inside any wrapper that changes observations or actions."
        )
    if not hasattr(core, "get_attr"):
        return make(interface, core.scenario)
    runs = [list(run) for _, run in groupby(core.get_attr("scenario"), cache(describe))]
    parts = [make(interface, run[0]) for run in runs]
    return parts[0] if len(parts) == 1 else _Mixed(parts, list(map(len, runs)))


class AnyEnvWrapper(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Wraps a single env. Given a vector or a PettingZoo env, it makes that kind of wrapper."""

    _transform_class: Callable[..., Transform]

    def __new__(cls, env: Any = None, **options: Any) -> Any:
        if env is None or isinstance(env, gymnasium.Env):  # Unpickling gives no env.
            return super().__new__(cls)
        make = partial(cls._transform_class, **options)
        if isinstance(env, VectorEnv):
            return VectorAdapter(env, make)
        if not hasattr(env, "possible_agents") or hasattr(env, "agent_iter"):
            raise RabsError(
                f"{cls.__name__} wraps a Gymnasium env or vector env, or parallel_env, not {env!r}."
                f" For SB3, use make_vec_env(..., wrapper_class={cls.__name__})."
            )
        from rabs_gym.wrappers.parallel import ParallelAdapter

        return ParallelAdapter(env, make)

    def __init__(self, env: Any, **options: Any) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, **options)
        gymnasium.Wrapper.__init__(self, env)
        make = partial(self._transform_class, **options)
        self._transform = transform_for(make, env, env.observation_space, env.action_space)
        if self._transform.space is not None:
            self.observation_space, self.columns = self._transform.space, self._transform.columns

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._transform.observe(obs[None])[0], info

    def step(self, action: Any) -> Any:
        obs, reward, ended, *rest = self.env.step(action)
        (obs,), (new,) = self._transform.step(obs[None], np.array([reward]), np.array([ended]))
        return obs, float(new), ended, *rest


class VectorAdapter(VectorWrapper):
    """Follows all three modes of autoreset, since an observation shows when its episode is new."""

    def __init__(self, env: VectorEnv, make: MakeTransform) -> None:
        super().__init__(env)
        one = env.single_observation_space, env.single_action_space
        self._transform = transform_for(make, env, *one)
        if (space := self._transform.space) is not None:
            self.single_observation_space, self.columns = space, self._transform.columns
            self.observation_space = batch_space(space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._transform.observe(obs), info

    def step(self, actions: Any) -> Any:
        obs, rewards, ended, truncated, info = self.env.step(actions)
        if "final_obs" not in info:
            return *self._transform.step(obs, rewards, ended), ended, truncated, info
        last, final, over = obs.copy(), info["final_obs"].copy(), np.flatnonzero(info["_final_obs"])
        last[over] = np.stack(final[over])
        last, rewards = self._transform.step(last, rewards, ended)
        for i in over:
            final[i] = last[i]
        return self._transform.observe(obs), rewards, ended, truncated, info | {"final_obs": final}
