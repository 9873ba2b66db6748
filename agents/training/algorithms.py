"""The learners of `rabs train`, and the env as they see it."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rabs_gym.agents.inference.features import featurize
from rabs_gym.agents.inference.fleet_features import agreed_traffic, featurize_fleet
from rabs_gym.agents.sb3.fleet_vec_env import SharedPolicyVecEnv
from rabs_gym.agents.sb3.networks import MaskedScorerPolicy, ScorerPolicy, ScorerQPolicy
from rabs_gym.agents.sb3.vec_env import RabsVecEnv
from rabs_gym.agents.training.hyperparameters import fitting_envs, sizes_for
from rabs_gym.agents.training.runs import Run
from rabs_gym.envs.observation import decode_observation, observation_size

_DQN_ENVS = 32
_ON_POLICY: dict[str, Any] = {
    "maskable-ppo": (MaskablePPO, MaskedScorerPolicy),
    "ppo": (PPO, ScorerPolicy),
}


class _ForLearning(VecEnvWrapper):
    """A reward with the same best policy but less noise, and features for the scorer.

    Two terms are added to the reward, and neither depends on the policy over a whole episode.
    One takes away the luck of an unusually busy best site or, in a fleet, agreed site.
    The other charges for the spare as it is spent, and for what is left at the end, so that the
    critic need not learn that trend.
    """

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        scenario, self._gamma = run.scenario, run.hyperparameters["gamma"]
        self._view, self._convention = (scenario.top_k, scenario.forecast), run.convention
        self._features, self._alone = (
            run.hyperparameters["network"] == "scorer",
            scenario.fleet == 1,
        )
        self._price = 1.0 if self._alone else float(run.convention["price"])
        space = Box(-np.inf, np.inf, (sizes_for(scenario).total(scenario.top_k),), np.float32)
        super().__init__(envs, observation_space=space if self._features else None)

    def reset(self) -> Any:
        return self._see(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, ended, infos = self.venv.step_wait()
        luck, potential = self._luck, self._potential
        obs = self._see(obs)
        if ended.any():
            for info in infos:
                info.pop("terminal_observation", None)  # Only truncated episodes would need it.
        return (
            obs,
            rewards - luck + ~ended * self._potential * self._gamma - potential,
            ended,
            infos,
        )

    def _see(self, obs: Any) -> Any:
        seen = decode_observation(obs[:, : observation_size(*self._view)], *self._view)
        self._potential = np.minimum(seen.spare_per_epoch, 1) / seen.urgency * self._price
        if self._alone:
            self._luck = np.maximum(seen.traffic[:, 1] - 1, 0)
            return featurize(obs, *self._view) if self._features else obs
        if not self._features:
            self._luck = np.zeros(len(obs), np.float32)
            return obs
        features = featurize_fleet(obs, *self._view, self._convention)
        self._luck = np.maximum(agreed_traffic(features) - 0.7 * self._price, 0)
        return features


def build(run: Run) -> Any:
    """A new learner. A PPO rollout is one whole episode of every env."""
    scenario, horizon, chosen = run.scenario, run.scenario.horizon, run.hyperparameters
    scorer = chosen["network"] == "scorer"
    kind = RabsVecEnv if scenario.fleet == 1 else SharedPolicyVecEnv
    envs = _ForLearning(kind(_env_count(run), scenario, pool=run.pool), run)
    shared: dict[str, Any] = {"gamma": chosen["gamma"], "seed": run.seed, "device": "cpu"}
    if not scorer:
        shared["policy_kwargs"] = {"net_arch": [chosen["hidden_units"]] * chosen["hidden_layers"]}
    if run.algorithm == "dqn":
        return DQN(
            ScorerQPolicy if scorer else "MlpPolicy",
            envs,
            buffer_size=chosen["buffer_size"],
            learning_starts=0,
            batch_size=chosen["batch_size"],
            train_freq=4,
            target_update_interval=chosen["target_steps"],
            **shared,
        )
    shared.setdefault("policy_kwargs", {})["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    learner, policy = _ON_POLICY[run.algorithm]
    return learner(
        policy if scorer else "MlpPolicy",
        envs,
        n_steps=horizon,
        batch_size=chosen["batch_size"],
        n_epochs=chosen["passes"],
        gae_lambda=chosen["gae_lambda"],
        clip_range=chosen["clip_range"],
        **shared,
    )


def _env_count(run: Run) -> int:
    scenario = run.scenario
    if run.algorithm == "dqn":
        return fitting_envs(_DQN_ENVS // scenario.fleet, scenario)
    return run.hyperparameters["rollout_steps"] // (scenario.horizon * scenario.fleet)


def anneal(model: Any, run: Run) -> None:
    """Set the schedules for the next stretch of training."""
    chosen, done = run.hyperparameters, model.num_timesteps / run.steps
    model.lr_schedule = FloatSchedule(chosen["learning_rate"] * max(1 - done, 0.02))
    if run.algorithm == "dqn":
        first = chosen["exploration"]
        model.exploration_schedule = FloatSchedule(max(first * (1 - 2 * done), min(first, 0.02)))
    else:
        model.ent_coef = chosen["entropy"] * (1 - done)
