"""`ShapedReward`: the reward with less noise that `rabs train` gives every learner."""

from typing import Any

import gymnasium
import numpy as np

from rabs_gym.envs.interface import Interface
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Bools, Float32s, check_nonnegative
from rabs_gym.wrappers.adapters import AnyEnvWrapper, Transform


class Shaping(Transform):
    """Shapes the rewards of a batch.

    Attributes:
        price: One for all, or one for each episode.
        luck: What the next reward loses. A caller that knows better may replace it after a step.
    """

    def __init__(
        self, interface: Interface, scenario: Scenario, price: float | None = None, gamma: float = 1
    ) -> None:
        if price is None:
            from rabs_gym.agents.training.price import shaping_price  # It needs the oracles.

            price = shaping_price(scenario)
        self._interface, self._gamma = interface, check_nonnegative("gamma", gamma, most=1)
        self.price: float | Float32s = check_nonnegative("price", price)

    def observe(self, obs: Float32s) -> Float32s:
        seen = self._interface.decode(obs)
        self._potential = np.minimum(seen.spare_per_epoch, 1) / seen.urgency * self.price
        # A RABS of a fleet is not likely to be the one that serves the best site.
        self.luck = np.maximum(seen.traffic[:, 1] - self.price, 0) * (not self._interface.local)
        self._first = seen.time_left == 1
        return obs

    def step(self, obs: Float32s, rewards: np.ndarray, ended: Bools) -> tuple[Float32s, np.ndarray]:
        luck, potential = self.luck, self._potential
        self.observe(obs)
        shaped = rewards - luck + ~ended * self._potential * self._gamma - potential
        return obs, np.where(self._first & ~ended, rewards, shaped)  # That step only resets.


class ShapedReward(AnyEnvWrapper, gymnasium.RewardWrapper[Any, Any]):
    """The reward of `rabs train`: it has less noise than the env's, and the same best policy.

    Two terms are added, whose sum over an episode does not depend on the policy. The first is a
    control variate: it subtracts the best site's traffic above `price`, except in a fleet. The
    second is potential-based shaping: it charges for the spare as it is spent, and for what is left
    at the end, so that a critic need not learn that trend.

    It wraps the same envs as `ActionRows`, and goes inside any wrapper that changes observations.

    Args:
        env: The env. For a fleet, `rabs train` uses `parallel_env(reward="difference")`.
        price: The traffic that a unit of energy is worth, in the observation's units. By default,
            the one that `rabs train` measures on the scenario's training instances.
        gamma: The learner's discount.
    """

    _transform_class = Shaping

    def __init__(self, env: Any, *, price: float | None = None, gamma: float = 1.0) -> None:
        super().__init__(env, price=price, gamma=gamma)
