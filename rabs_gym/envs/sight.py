"""The three ways in which a policy sees an episode, and the spaces of each."""

from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.local_view import LOCAL_SIZE, local_space
from rabs_gym.envs.observation import Float32s, observation_size, observation_space, settings_of


class Sight(NamedTuple):
    """By default, what a RABS sees alone.

    Attributes:
        local: It also sees its index and its neighbours.
        controlled: For a central policy, how many RABS it sees and steers.
    """

    top_k: int
    forecast: int
    local: bool = False
    controlled: int = 0

    @classmethod
    def of(cls, observed: spaces.Space[Any], actions: spaces.Space[Any]) -> "Sight | None":
        """The one with these spaces. By size alone, stacked frames would pass for a forecast."""
        controlled = len(actions) if isinstance(actions, spaces.MultiDiscrete) else 0
        size, count = (spaces.flatdim(each) // (controlled or 1) for each in (observed, actions))
        for local in (False, True):
            if settings := settings_of(size - LOCAL_SIZE * local, count):
                sight = cls(**settings, local=local, controlled=controlled)
                if sight.spaces() == (observed, actions):
                    return sight
        return None

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        make, count = local_space if self.local else observation_space, self.controlled
        one = cast(spaces.Box, make(self.top_k, self.forecast))
        if not count:
            return one, spaces.Discrete(self.top_k + 2)
        everyone = spaces.Box(np.tile(one.low, count), np.tile(one.high, count))
        return everyone, spaces.MultiDiscrete([self.top_k + 2] * count)

    def look(self, episodes: Episodes) -> tuple[Float32s, NDArray[np.bool_]]:
        """Observations and masks: for each episode if it is central, or else for each RABS."""
        obs = episodes.observe_locally() if self.local else episodes.observe()
        masks = episodes.allowed.copy()
        if not self.controlled:
            return obs, masks
        return obs.reshape(episodes.count, -1), masks.reshape(episodes.count, self.controlled, -1)

    def alone(self, obs: Float32s) -> Float32s:
        """From a batch of observations, what the first RABS of each would see alone."""
        return obs[:, : observation_size(self.top_k, self.forecast)]

    def __str__(self) -> str:
        whole_fleet = f", fleet={self.controlled}" if self.controlled else ""
        return f"top_k={self.top_k}, forecast={self.forecast}{whole_fleet}"
