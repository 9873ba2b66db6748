"""The native vector envs as Stable-Baselines3's `VecEnv`s."""

import time
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from rabs_gym.envs.base import MixLike
from rabs_gym.envs.feedback import INFO_KEYS, info_of, observe_locally, own_rewards
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.vector import RabsFleetVectorEnv, RabsVectorEnv
from rabs_gym.problem.scenarios.builder import ScenarioLike
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Bools
from rabs_gym.support.errors import RabsError


class RabsVecEnv(VecEnv):
    """A fast vector env for Stable-Baselines3. It takes a `seed`, and `RabsEnv`'s arguments.

    `**keywords` go to the native vector env: `pool`, for example, or settings that override the
    scenario's, as in `make_scenario`. It steps like a `DummyVecEnv` of single envs in `Monitor`s.
    The infos leave out `action_mask`, since SB3 asks `action_masks()`. A list of scenarios shares
    the envs among them, as in `RabsVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: MixLike = "paper",
        *,
        seed: int | None = None,
        render_mode: str | None = "rgb_array",
        **keywords: Any,
    ) -> None:
        self._envs = envs = RabsVectorEnv(
            num_envs,
            scenario,
            render_mode=render_mode,
            autoreset_mode=AutoresetMode.SAME_STEP,
            **keywords,
        )
        self._returns, self._steps = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._made_s = time.monotonic()
        super().__init__(num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = envs.metadata["render_fps"]
        if seed is not None:
            self.seed(seed)

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` in play. Set another with the same spaces, and new episodes use it."""
        return self._envs.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._envs.scenario = scenario

    def reset(self) -> Any:
        options = {key: value for each in self._options for key, value in each.items()}
        obs, info = self._envs.reset(seed=self._seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = _listed(info)
        self._returns[:] = self._steps[:] = 0
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, terminated, truncated, info = self._envs.step(self._actions)
        infos, ended = _listed(info), terminated | truncated
        self._returns += rewards
        self._steps += 1
        if "final_obs" in info:
            finals, time_s = _listed(info["final_info"]), round(time.monotonic() - self._made_s, 6)
            totals, lengths = self._returns.round(6).tolist(), self._steps.tolist()
            for i in np.flatnonzero(ended).tolist():
                self.reset_infos[i], infos[i] = infos[i], finals[i]
                infos[i]["terminal_observation"] = info["final_obs"][i]
                infos[i]["episode"] = {"l": lengths[i], "t": time_s, "r": totals[i]}
                infos[i]["TimeLimit.truncated"] = not terminated[i]
            self._returns[ended] = self._steps[ended] = 0
        return obs, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> Bools:
        """For each env and action, whether it is allowed now."""
        return self._envs.action_masks()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"RabsVecEnv has no per-env method {method_name!r}.")
        values = list(getattr(self._envs, method_name)())
        return values if indices is None else [values[i] for i in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._get_indices(indices)
        if attr_name == "instance":
            return [self._envs.get_instance(i) for i in chosen]
        if attr_name == "scenario":
            scenarios = self._envs.get_attr("scenario")
            return [scenarios[i] for i in chosen]
        single = attr_name in ("observation_space", "action_space")
        return [getattr(self._envs, f"single_{attr_name}" if single else attr_name) for _ in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name != "scenario" or len(set(self._get_indices(indices))) != self.num_envs:
            raise RabsError(
                "Only the scenario can be set, and for all envs at once. "
                "For anything else, use SB3's make_vec_env."
            )
        self.scenario = value

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._envs.render()

    def close(self) -> None:
        self._envs.close()


def _listed(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a dict for each env, with SB3's flag in place of the mask."""
    columns = (info[key].tolist() for key in INFO_KEYS if key != "action_mask")
    infos = list(map(info_of, *columns, repeat(False)))
    for each in infos:
        each["TimeLimit.truncated"] = each.pop("action_mask")
    return infos


class SharedPolicyVecEnv(VecEnv):
    """A batch of fleets with an env for each RABS, so that one policy plays them all.

    Each RABS gets its local observation, and the "difference" reward of `parallel_env`.
    The team's reward would bury the effect of one RABS's action under what all the others did.
    """

    def __init__(self, fleets: int, scenario: Scenario, pool: int | None = None) -> None:
        self.scenario, self._rows = scenario, fleets * scenario.fleet
        mode = AutoresetMode.DISABLED
        self._envs = RabsFleetVectorEnv(fleets, scenario, pool=pool, autoreset_mode=mode)
        super().__init__(self._rows, *Interface.for_policy(scenario, local=True).spaces())

    def reset(self) -> Any:
        obs, _ = self._envs.reset(seed=self._seeds[:: self.scenario.fleet])
        self._reset_seeds()
        return observe_locally(self._envs._running(), obs.reshape(self._rows, -1))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions.reshape(-1, self.scenario.fleet)

    def step_wait(self) -> VecEnvStepReturn:
        obs, _, (ended, *_), _, _ = self._envs.step(self._actions)
        episodes = self._envs._running()
        rewards = own_rewards(episodes, "difference").astype(np.float32)
        obs = self.reset() if ended else observe_locally(episodes, obs.reshape(self._rows, -1))
        return obs, rewards, np.full(self._rows, ended), [{} for _ in range(self._rows)]

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> Any:
        return getattr(self._envs, method_name)().reshape(self._rows, -1)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs, attr_name)] * self._rows

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._envs.set_attr(attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * self._rows

    def close(self) -> None:
        self._envs.close()
