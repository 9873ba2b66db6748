"""Training through a user's wrapper, which gets the same kind of env as it does in `evaluate`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rabs_gym.agents.sb3.vec_env import RabsVecEnv, SharedPolicyVecEnv
from rabs_gym.agents.training.price import shaping_price
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines.players.wrapped import WrappedEnv, wrapped_env
from rabs_gym.problem.instance import Instance
from rabs_gym.support.checks import Float32s
from rabs_gym.support.errors import RabsError, blame
from rabs_gym.wrappers import ShapedReward


class WrappedEnvs(VecEnvWrapper):
    """Steps `wrapper(ShapedReward(env))` for each episode. The native envs only draw instances."""

    def __init__(self, envs: RabsVecEnv | SharedPolicyVecEnv, run: Run) -> None:
        terms = {"price": shaping_price(run.scenario), "gamma": run.hyperparameters["gamma"]}

        def wrap(env: object) -> object:
            return run.wrap(ShapedReward(env, **terms))

        making = wrap, run.scenario, run.interface, "difference"
        self._native, self._envs = envs._envs, [wrapped_env(*making) for _ in range(run.env_count)]
        super().__init__(envs, *self._envs[0].spaces())

    def reset(self) -> Float32s:
        self._rng, self._instances = np.random.default_rng(self.venv._seeds[0]), self._drawn()
        with _blaming_the_wrapper():
            for env in self._envs:
                self._start(env)
            return self._observations()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions.reshape(len(self._envs), -1)

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = (
            np.zeros(self._actions.shape, np.float32),
            np.zeros(self._actions.shape, bool),
        )
        with _blaming_the_wrapper():
            for i, env in enumerate(self._envs):
                env.step(self._actions[i])
                rewards[i], ended[i] = env.rewards, env.ended
                if env.ended:
                    self._start(env)
            return self._observations(), rewards.ravel(), ended.ravel(), [{} for _ in ended.flat]

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> Any:
        """Return the masks, which are all that a learner asks for."""
        masks = np.array([mask for env in self._envs for mask in env.masks])
        if masks.shape[1:] != (self.action_space.n,):  # type: ignore[attr-defined]
            raise RabsError(
                "The wrapper changes the actions, but not their mask. Give it an action_masks(), "
                "or train ppo or dqn, which use none."
            )
        return masks

    def _drawn(self) -> Iterator[Instance]:
        while True:
            self.venv.reset()
            yield from map(self._native.get_instance, range(len(self._envs)))

    def _start(self, env: WrappedEnv) -> None:
        env.start(next(self._instances), int(self._rng.integers(2**31)))

    def _observations(self) -> Float32s:
        obs = np.array([each for env in self._envs for each in env.obs], np.float32)
        if obs.shape[1:] != self.observation_space.shape or not np.isfinite(obs).all():
            raise RabsError(f"its observations must be finite, and fit {self.observation_space}.")
        return obs


@contextmanager
def _blaming_the_wrapper() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, RabsError) else blame(error)
        raise RabsError(f"The wrapped env failed in training: {cause}") from error
