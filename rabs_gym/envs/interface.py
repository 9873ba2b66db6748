"""A policy's observations, actions and spaces, whether it is alone, local or central."""

from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rabs_gym.envs.actions import as_actions
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import observe, observe_locally
from rabs_gym.envs.local_observation import LOCAL_SIZE, local_space
from rabs_gym.envs.observation import (
    Observation,
    decode_observation,
    observation_size,
    observation_space,
    settings_of,
)
from rabs_gym.problem.layout import action_count
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s


class Interface(NamedTuple):
    """The observations that a policy gets and the actions that it gives.

    By default the policy steers one RABS and sees what that one would see alone, as in
    `RabsEnv-v0`.

    Attributes:
        local: It also sees its index and its neighbours, as in `parallel_env`.
        central_fleet_size: How many RABS a central policy sees and steers, as in `RabsFleet-v0`.
            It is 0 for any other policy.
        docks: It sees the nearest dock, and has the action that flies there.
    """

    top_k: int
    forecast: int
    local: bool = False
    central_fleet_size: int = 0
    docks: bool = False

    @classmethod
    def for_policy(
        cls, scenario: Scenario, *, central: bool = False, local: bool = False
    ) -> "Interface":
        """Return the interface on a scenario. A RABS in a fleet is local, even without `local`."""
        one = cls(scenario.top_k, scenario.forecast, docks=bool(scenario.docks))
        if central:
            return one._replace(central_fleet_size=scenario.fleet)
        return one._replace(local=local or scenario.fleet > 1)

    @classmethod
    def of(cls, observed: spaces.Space[Any], actions: spaces.Space[Any]) -> "Interface | None":
        """Return the interface that has exactly these spaces, if there is one.

        The bounds are compared too, since stacked frames can have the size of a forecast.
        """
        fleet = len(actions) if isinstance(actions, spaces.MultiDiscrete) else 0
        size, count = (spaces.flatdim(each) // (fleet or 1) for each in (observed, actions))
        for docks, local in product((False, True), repeat=2):
            if settings := settings_of(size - LOCAL_SIZE * local, count, docks):
                found = cls(**settings, local=local, central_fleet_size=fleet, docks=docks)
                if found.spaces() == (observed, actions):
                    return found
        return None

    @property
    def action_count(self) -> int:
        """That of one RABS."""
        return action_count(self.top_k, self.docks)

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Return the observation space and the action space."""
        make, count = local_space if self.local else observation_space, self.central_fleet_size
        one = cast(spaces.Box, make(self.top_k, self.forecast, self.docks))
        if not count:
            return one, spaces.Discrete(self.action_count)
        everyone = spaces.Box(np.tile(one.low, count), np.tile(one.high, count))
        return everyone, spaces.MultiDiscrete([self.action_count] * count)

    def observe(self, episodes: Episodes) -> tuple[Float32s, NDArray[np.bool_]]:
        """Return observations and masks: a row for each RABS or, if central, for each episode."""
        obs = observe_locally(episodes) if self.local else observe(episodes)
        masks = episodes.candidates.allowed.copy()
        if not self.central_fleet_size:
            return obs, masks
        return obs.reshape(episodes.count, -1), masks.reshape(episodes.count, episodes.fleet, -1)

    def rabs_actions(self, chosen: Any, episodes: Episodes) -> Any:
        """Turn an action for each row of `observe` into an action for each RABS."""
        if not self.central_fleet_size:
            return chosen
        return np.concatenate([as_actions(each, episodes.layout) for each in chosen])

    @property
    def size(self) -> int:
        """How many values one RABS observes."""
        return observation_size(self.top_k, self.forecast, self.docks) + LOCAL_SIZE * self.local

    def alone(self, obs: Float32s) -> Float32s:
        """Cut a batch of observations down to what the first RABS of each would see alone."""
        return obs[:, : self._replace(local=False).size]

    def decode(self, obs: Float32s) -> Observation:
        """Name the parts of what `alone` leaves of a batch."""
        return decode_observation(self.alone(obs), self.top_k, self.forecast, docks=self.docks)

    def __str__(self) -> str:
        whole_fleet = f", fleet={self.central_fleet_size}" if self.central_fleet_size else ""
        return f"top_k={self.top_k}, forecast={self.forecast}{whole_fleet}{', docks' * self.docks}"
