"""A wrapper for multi-objective learners."""

from typing import Any

import gymnasium
import numpy as np

from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.support.errors import RabsError


class TrafficAndEnergy(
    gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """The reward becomes the array (traffic served, -joules used), as MO-Gymnasium expects.

    Neither is scaled, so an episode's rewards add up to a `Plan`'s `served` and `-energy_j`. A
    fleet's are its totals. The unwrapped env gains `reward_space` and `reward_dim`, since that is
    where MO-Gymnasium looks for them.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(getattr(env, "unwrapped", env), UnbatchedEnv):
            raise RabsError(
                f"TrafficAndEnergy wraps one RabsEnv-v0 or RabsFleet-v0, not a "
                f"{type(env).__name__}. For many, wrap each and use MO-Gymnasium's MOSyncVectorEnv."
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        low, high = np.array([[0, -np.inf], [np.inf, 0]])
        self.reward_space = gymnasium.spaces.Box(low, high, dtype=np.float64)
        vars(env.unwrapped).update(reward_space=self.reward_space, reward_dim=2)
        self._used_j = 0.0

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        started, self._used_j = self.env.reset(**keywords), 0.0
        return started

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        obs, _, terminated, truncated, info = self.env.step(action)
        before_j, self._used_j = self._used_j, float(np.sum(info["energy_j"]))
        # The total falls only if a wrapper inside has begun a new episode.
        reward = np.array([np.sum(info["served"]), min(before_j - self._used_j, 0.0)])
        return obs, reward, terminated, truncated, info
