"""Wrappers for libraries that want the action mask in another place."""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.envs.single import RabsEnv

__all__ = ["MaskInObservation"]


def masked_observation(obs: Any, mask: NDArray[np.bool_]) -> dict[str, Any]:
    return {"observations": obs, "action_mask": mask.astype(np.float32)}


class MaskInObservation(
    gymnasium.ObservationWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Observations become `{"observations": ..., "action_mask": ...}`, as RLlib expects."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        mask = spaces.Box(0, 1, (spaces.flatdim(env.action_space),), np.float32)
        self.observation_space = spaces.Dict(observations=env.observation_space, action_mask=mask)

    def observation(self, observation: Any) -> dict[str, Any]:
        return masked_observation(observation, cast(RabsEnv, self.unwrapped).action_masks())
