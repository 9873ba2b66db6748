"""Builds the learners of `rabs train`, and shapes the rewards and inputs that they learn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, flatdim
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rabs_gym.agents.inference.features import featurize_outlook
from rabs_gym.agents.inference.fleet_features import agreed_traffic
from rabs_gym.agents.inference.networks import scorer_inputs
from rabs_gym.agents.sb3.networks import (
    CentralCriticPolicy,
    MaskedRowsPolicy,
    MaskedScorerPolicy,
    ScorerPolicy,
    ScorerQPolicy,
    WholeSequencePolicy,
)
from rabs_gym.agents.sb3.vec_env import RabsVecEnv, SharedPolicyVecEnv
from rabs_gym.agents.training.hyperparameters import CRITIC_VALUES_FOR_A_RABS, feature_count
from rabs_gym.agents.training.price import shaping_price
from rabs_gym.agents.training.runs import Run
from rabs_gym.agents.training.wrapped_envs import WrappedEnvs
from rabs_gym.baselines.online.late.memory import Memory, shortlist_size
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Bools, Float32s
from rabs_gym.wrappers.rows import RowMaker
from rabs_gym.wrappers.shaping import Shaping

# Each learner, and its policy for each network.
_ON_POLICY: dict[str, tuple[Callable[..., BaseAlgorithm], dict[str, object]]] = {
    "maskable-ppo": (
        MaskablePPO,
        {"scorer": MaskedScorerPolicy, "rows": MaskedRowsPolicy, "mlp": "MlpPolicy"},
    ),
    "ppo": (PPO, {"scorer": ScorerPolicy, "mlp": "MlpPolicy"}),
    "recurrent-ppo": (RecurrentPPO, {"mlp": WholeSequencePolicy}),
    "mappo": (MaskablePPO, {"mlp": CentralCriticPolicy}),
}


class _ShapedEnvs(VecEnvWrapper):
    """Gives the learner the reward of `ShapedReward` and, for the scorer, features as inputs."""

    _usual_price = 1.0  # Of energy, in the units of the observation.

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        self._interface, self._constants = run.interface, run.feature_constants
        self._scorer = run.hyperparameters["network"] == "scorer"
        self._price = shaping_price(run.scenario, self._usual_price)
        gamma = run.hyperparameters["gamma"]
        self._shaping = Shaping(run.interface, run.scenario, self._price, gamma)
        space = Box(-np.inf, np.inf, (feature_count(run.scenario),), np.float32)
        if run.mix:
            prices = {each: shaping_price(each) for each in run.mix}
            self._shaping.price = np.array([prices[s] for s in envs.get_attr("scenario")], "f")
        super().__init__(envs, observation_space=space if self._scorer else None)

    def reset(self) -> Float32s:
        return self._inputs(self._shaping.observe(np.asarray(self.venv.reset())))

    def step_wait(self) -> VecEnvStepReturn:
        raw, rewards, ended, infos = self.venv.step_wait()
        obs, shaped = self._shaping.step(np.asarray(raw), self._earned(rewards), ended)
        if ended.any():
            for info in infos:
                info.pop("terminal_observation", None)  # Only truncated episodes would need it.
        return self._inputs(obs), shaped, ended, infos

    def _earned(self, rewards: Float32s) -> Float32s:
        return rewards

    def _inputs(self, obs: Float32s) -> Float32s:
        """Return the network's inputs. Where they tell the next step's luck better, note that."""
        if not self._scorer:
            return obs
        inputs = scorer_inputs(obs, self._interface, self._constants)
        if self._interface.local:  # All agree on which site is assigned to each RABS's home.
            self._shaping.luck = np.maximum(agreed_traffic(inputs) - 0.7 * self._price, 0)
        return inputs


class _EnvsWithMemory(_ShapedEnvs):
    """Shows the learner the outlook of a `Memory`, and lets it choose from that one's shortlist.

    The reward is the traffic that was expected at the site, in place of what the site then had.
    As far as the memory's model holds, that has the same mean, and far less noise.
    """

    _usual_price = 1.25

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        super().__init__(envs, run)
        self.action_space = Discrete(shortlist_size(run.scenario.top_k) + 2)
        self._memory = Memory(run.prior)

    def step_async(self, actions: np.ndarray) -> None:
        rows, traffic = np.arange(len(actions)), self._outlook.decoded().traffic
        serves = self._masks()[rows, actions] & (actions != SLEEP)
        self._expected = traffic[rows, actions - 1] * serves
        super().step_async(self._outlook.env_actions(actions))

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> Any:
        if method_name == "action_masks":
            return self._masks()
        return super().env_method(method_name, *args, **kwargs)

    def _masks(self) -> Bools:
        return self._outlook.masks(self.venv.action_masks())  # type: ignore[attr-defined]

    def _earned(self, rewards: Float32s) -> Float32s:
        return self._expected

    def _inputs(self, obs: Float32s) -> Float32s:
        self._outlook = self._memory.observe(self._interface.decode(obs))
        # A typical flight takes half a unit of energy.
        self._shaping.luck = np.maximum(self._outlook.best[:, 0] - self._price / 2, 0)
        return featurize_outlook(self._outlook)


class _EnvsWithRows(_ShapedEnvs):
    """Shows the learner the table of `ActionRows`."""

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        super().__init__(envs, run)
        self._rows = RowMaker(run.interface, run.scenario.delay)
        self.observation_space = self._rows.space or envs.observation_space

    def _inputs(self, obs: Float32s) -> Float32s:
        return self._rows.observe(obs)


class _EnvsWithFleetState(_ShapedEnvs):
    """Adds what MAPPO's critic reads to each observation: the state of every RABS in the fleet."""

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        super().__init__(envs, run)
        self._fleet = run.scenario.fleet
        size = flatdim(envs.observation_space) + CRITIC_VALUES_FOR_A_RABS * self._fleet
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)

    def _inputs(self, obs: Float32s) -> Float32s:
        seen = self._interface.decode(obs)
        own = np.column_stack([seen.spare, seen.position, seen.traffic[:, 0]])
        fleets = own.reshape(len(obs) // self._fleet, -1)
        return np.hstack([obs, fleets.repeat(self._fleet, axis=0)])


def build(run: Run) -> BaseAlgorithm:
    """Return a new learner."""
    scenario, chosen = run.scenario, run.hyperparameters
    scorer = chosen["network"] == "scorer"
    shaped = _EnvsWithMemory if run.has_memory else _ShapedEnvs
    if chosen["network"] == "rows":
        shaped = _EnvsWithRows
    if run.algorithm == "mappo":
        shaped = _EnvsWithFleetState
    native = (
        SharedPolicyVecEnv(run.env_count, scenario, run.pool)
        if run.interface.local
        else RabsVecEnv(run.env_count, run.scenarios, pool=run.pool)
    )
    envs = shaped(native, run) if run.wrapper is None else WrappedEnvs(native, run)
    shared: dict[str, Any] = {"gamma": chosen["gamma"], "seed": run.seed, "device": "cpu"}
    if not scorer:
        layers = chosen.get("hidden_layers", 1)
        shared["policy_kwargs"] = {"net_arch": [chosen["hidden_units"]] * layers}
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
    if run.algorithm == "recurrent-ppo":
        shared["policy_kwargs"]["lstm_hidden_size"] = chosen["hidden_units"]
    if run.algorithm == "mappo":
        shared["policy_kwargs"]["observed"] = flatdim(envs.venv.observation_space)
    learner, policies = _ON_POLICY[run.algorithm]
    return learner(
        policies[chosen["network"]],
        envs,
        n_steps=scenario.horizon,
        batch_size=chosen["batch_size"],
        n_epochs=chosen["passes"],
        gae_lambda=chosen["gae_lambda"],
        clip_range=chosen["clip_range"],
        **shared,
    )


def anneal(model: BaseAlgorithm, run: Run) -> None:
    """Set the schedules for the next stretch of training."""
    chosen, done = run.hyperparameters, model.num_timesteps / run.planned_steps(model.num_timesteps)
    model.lr_schedule = FloatSchedule(chosen["learning_rate"] * max(1 - done, 0.02))
    if isinstance(model, DQN):
        first = chosen["exploration"]
        model.exploration_schedule = FloatSchedule(max(first * (1 - 2 * done), min(first, 0.02)))
    elif isinstance(model, OnPolicyAlgorithm):
        model.ent_coef = chosen["entropy"] * (1 - done)
