"""A batch of fleets as Stable-Baselines3 sees it: an env for each RABS, and one policy for all."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn

from rabs_gym.envs.local_view import local_space
from rabs_gym.envs.vector import RabsFleetVectorEnv
from rabs_gym.problem.scenarios.scenario import Scenario


class EveryRabs(VecEnv):
    """Each RABS gets its local observation, and a reward for what it adds to the fleet.

    That is the traffic that would be missing had it slept: its site's, unless another served there
    too. The fleet's own reward would bury that under what all the others did.
    """

    def __init__(self, fleets: int, scenario: Scenario, pool: int | None = None) -> None:
        self.scenario, self._rows = scenario, fleets * scenario.fleet
        mode = AutoresetMode.DISABLED
        self._envs = RabsFleetVectorEnv(fleets, scenario, pool=pool, autoreset_mode=mode)
        seen = local_space(scenario.top_k, scenario.forecast)
        super().__init__(self._rows, seen, spaces.Discrete(scenario.top_k + 2))

    def reset(self) -> Any:
        obs, _ = self._envs.reset(seed=self._seeds[:: self.scenario.fleet])
        self._reset_seeds()
        return self._envs._episodes.observe_locally(obs.reshape(self._rows, -1))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions.reshape(-1, self.scenario.fleet)

    def step_wait(self) -> VecEnvStepReturn:
        obs, _, (ended, *_), _, _ = self._envs.step(self._actions)
        episodes = self._envs._episodes
        rewards = (episodes.served * (episodes.crowd == 1) / self.scenario.scale).astype(np.float32)
        obs = self.reset() if ended else episodes.observe_locally(obs.reshape(self._rows, -1))
        return obs, rewards, np.full(self._rows, ended), [{} for _ in range(self._rows)]

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> Any:
        return getattr(self._envs, method_name)().reshape(self._rows, -1)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._envs, attr_name)] * self._rows

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._envs.set_attr(attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self._rows

    def close(self) -> None:
        self._envs.close()
