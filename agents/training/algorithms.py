"""The learners of `rabs train`, their settings, and the env as they see it."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rabs_gym.agents.inference.features import feature_count, featurize
from rabs_gym.agents.sb3.networks import MaskedScorerPolicy, ScorerPolicy, ScorerQPolicy
from rabs_gym.agents.sb3.vec_env import RabsVecEnv
from rabs_gym.envs.observation import decode_observation
from rabs_gym.problem.scenarios.scenario import Scenario

_ROLLOUT_STEPS = 12_288
_BATCH = 1024
_ENTROPY = 0.01
_MOST_TRAFFIC_VALUES = 50_000_000
_LEARNING_RATES = {"maskable-ppo": 2e-3, "ppo": 2e-3, "dqn": 1e-3}
_ON_POLICY: dict[str, Any] = {
    "maskable-ppo": (MaskablePPO, MaskedScorerPolicy),
    "ppo": (PPO, ScorerPolicy),
}


class _ForLearning(VecEnvWrapper):
    """Features in place of observations, and a reward with the same best policy but less noise.

    Two terms are added to the reward, and neither depends on the policy over a whole episode.
    One takes away the luck of an unusually busy best site. The other charges for the spare as it
    is spent, and for what is left at the end, so that the critic need not learn that trend.
    """

    def __init__(self, envs: RabsVecEnv) -> None:
        self._view = envs.scenario.top_k, envs.scenario.forecast
        space = Box(-np.inf, np.inf, (feature_count(envs.scenario.top_k),), np.float32)
        super().__init__(envs, observation_space=space)

    def reset(self) -> Any:
        return self._see(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, ended, infos = self.venv.step_wait()
        luck, potential = self._luck, self._potential
        features = self._see(obs)
        if ended.any():
            for info in infos:
                del info["terminal_observation"]  # Only truncated episodes would need it.
        return features, rewards - luck + ~ended * self._potential - potential, ended, infos

    def _see(self, obs: Any) -> Any:
        seen = decode_observation(obs, *self._view)
        self._luck = np.maximum(seen.traffic[:, 1] - 1, 0)
        self._potential = np.minimum(seen.spare_per_epoch, 1) / seen.urgency
        return featurize(obs, *self._view)


def build(algorithm: str, scenario: Scenario, seed: int, pool: int | None) -> Any:
    """A new learner. A PPO rollout is one whole episode of every env."""
    horizon = scenario.horizon
    wanted = 32 if algorithm == "dqn" else max(_ROLLOUT_STEPS // horizon, 8)
    count = max(min(wanted, _MOST_TRAFFIC_VALUES // (horizon * len(scenario.sites))), 2)
    envs = _ForLearning(RabsVecEnv(count, scenario, pool=pool))
    shared: dict[str, Any] = {"gamma": 1.0, "seed": seed, "device": "cpu"}
    if algorithm == "dqn":
        return DQN(
            ScorerQPolicy,
            envs,
            buffer_size=100_000,
            learning_starts=0,
            batch_size=256,
            train_freq=4,
            target_update_interval=4000,
            **shared,
        )
    steps = count * horizon
    learner, policy = _ON_POLICY[algorithm]
    return learner(
        policy,
        envs,
        n_steps=horizon,
        batch_size=next(size for size in range(min(_BATCH, steps), steps + 1) if steps % size == 0),
        n_epochs=2,
        gae_lambda=0.8,
        ent_coef=_ENTROPY,
        **shared,
    )


def anneal(model: Any, algorithm: str, done: float) -> None:
    """Set the schedules for a stretch of training that starts `done` of the way through."""
    model.lr_schedule = FloatSchedule(_LEARNING_RATES[algorithm] * max(1 - done, 0.02))
    if algorithm == "dqn":
        model.exploration_schedule = FloatSchedule(max(0.2 * (1 - 2 * done), 0.02))
    else:
        model.ent_coef = _ENTROPY * (1 - done)
