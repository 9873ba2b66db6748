"""Wrappers that put each episode's share of the optimum where any logger finds it."""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import NDArray

from rabs_gym.baselines.oracles.comparators import share
from rabs_gym.baselines.scoring.optimum import optimum_of
from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError

_WHERE = (
    "RecordShare wraps RabsEnv-v0, RabsFleet-v0, a Gymnasium vector env of either, or "
    "rabs_gym.parallel_env. For SB3, use make_vec_env(..., wrapper_class=RecordShare). For "
    "SuperSuit and AgileRL, wrap the parallel env before it becomes a vector env."
)


class RecordShare(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper that adds `optimum` and `share` to the info of an episode's last step.

    Both are of raw traffic and of the whole horizon, whatever other wrappers do. For a fleet they
    are the whole fleet's, and `optimum` is the bound that `evaluate` uses. Each episode is solved
    once for this.

    Given a vector env, it makes a `VectorRecordShare`. Given a PettingZoo parallel env, it makes
    a PettingZoo wrapper, which puts both in every agent's info and repeats them at the next reset.
    """

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, VectorEnv):
            return VectorRecordShare(env)
        if not isinstance(env, gymnasium.Env) and hasattr(env, "possible_agents"):
            from rabs_gym.baselines.scoring.record_share_parallel import ParallelRecordShare

            return ParallelRecordShare(env)
        return super().__new__(cls)

    def __init__(self, env: Any) -> None:
        if not (isinstance(env, gymnasium.Env) and isinstance(env.unwrapped, UnbatchedEnv)):
            raise cannot_wrap(env)
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    def step(self, action: Any) -> Any:
        obs, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            info = info | episode_share(self.unwrapped)
        return obs, reward, terminated, truncated, info


class VectorRecordShare(VectorWrapper):
    """`RecordShare` for a vector env.

    The info has Gymnasium's vector form: `info["_share"]` marks the envs whose episode ended.
    Under `SAME_STEP` autoreset, the values are in `info["final_info"]`.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise RabsError(f"Expected a vector env from gymnasium.make_vec, not {env!r}.")
        super().__init__(env)
        self._core = cast(Any, env.unwrapped)
        try:
            scenarios = self._core.get_attr("scenario")
        except AttributeError:
            raise cannot_wrap(env) from None
        if not all(isinstance(scenario, Scenario) for scenario in scenarios):
            raise cannot_wrap(env)
        self._mode = AutoresetMode(self._core.autoreset_mode)
        self._instances: dict[int, Instance] = {}
        self._served, self._steps = np.zeros((2, self.num_envs))
        self._resetting = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        chosen = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        outcome = self.env.reset(seed=seed, options=options)
        self._begin(chosen)
        return outcome

    def step(self, actions: Any) -> Any:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        ended, same_step = terminated | truncated, self._mode is AutoresetMode.SAME_STEP
        if not self._instances:
            raise gymnasium.error.ResetNeeded("Call reset() after adding RecordShare.")
        last = info["final_info"] if same_step and ended.any() else info
        self._served += np.where(ended, _served(last), _served(info))
        self._steps += 1
        self._begin(self._resetting)
        if ended.any():
            last |= self._shares(ended, terminated)
        if same_step:
            self._begin(ended)
        self._resetting = ended & (self._mode is AutoresetMode.NEXT_STEP)
        return obs, rewards, terminated, truncated, info

    def _begin(self, starting: NDArray[np.bool_]) -> None:
        """Keep the new episodes' instances. By its last step, an env may have moved to the next."""
        started = np.flatnonzero(starting).tolist()
        if not started:
            return
        get = (
            getattr(self._core, "get_instance", None) or self._core.get_attr("instance").__getitem__
        )
        self._instances |= {i: get(i) for i in started}
        self._served[started] = self._steps[started] = self._resetting[started] = 0

    def _shares(
        self, ended: NDArray[np.bool_], terminated: NDArray[np.bool_]
    ) -> dict[str, np.ndarray]:
        optima = np.zeros(self.num_envs)
        for i in np.flatnonzero(ended).tolist():
            if terminated[i] and self._steps[i] != self._instances[i].horizon:
                raise RabsError(
                    "The envs do not take one step for each epoch, so their traffic cannot be "
                    "added up here. Wrap each in RecordShare: make_vec(..., wrappers=[...])."
                )
            optima[i] = optimum_of(self._instances[i])["optimum"]
        values = {"optimum": optima, "share": share(self._served, optima) * ended}
        return values | {f"_{key}": ended.copy() for key in values}


def episode_share(core: Any) -> dict[str, float]:
    """Return `optimum` and `share` for the episode that an unwrapped env has just played."""
    if not core.actions:
        raise RabsError("The env was reset within its last step. Put RecordShare inside.")
    served = replay(core.instance, core.actions).served
    optimum = optimum_of(core.instance)["optimum"]
    return {"optimum": optimum, "share": float(share(np.array([served]), np.array([optimum]))[0])}


def cannot_wrap(env: object) -> RabsError:
    return RabsError(f"A {type(env).__name__} cannot record a share. {_WHERE}")


def _served(info: dict[str, np.ndarray]) -> np.ndarray:
    """Return each env's traffic in one step, added up over its RABS."""
    return info["served"].reshape(len(info["served"]), -1).sum(axis=1)
