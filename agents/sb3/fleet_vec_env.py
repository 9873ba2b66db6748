"""A batch of fleets as Stable-Baselines3 sees it: an env for each RABS, and one policy for all."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn

from rabs_gym.envs.feedback import observe_locally, own_rewards
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.vector import RabsFleetVectorEnv
from rabs_gym.problem.scenarios.scenario import Scenario


class SharedPolicyVecEnv(VecEnv):
    """Each RABS gets its local observation, and the "difference" reward of `parallel_env`.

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

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._envs, attr_name)] * self._rows

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._envs.set_attr(attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self._rows

    def close(self) -> None:
        self._envs.close()
