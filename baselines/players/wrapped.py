"""Plays a user's policy through the user's wrappers (`wrapper=`), and records the env's actions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from rabs_gym.baselines.players.rollout import Scripted, failure
from rabs_gym.baselines.players.user_policy import Caller
from rabs_gym.baselines.players.wrapped_env import WrappedEnv
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.errors import RabsError, notice

_MOST_STEPS_PER_EPOCH = 100  # A wrapper may build one action from several decisions.


class Wrapped(Scripted):
    """Plays each episode through the wrappers first, then repeats the actions that reached the env.

    So the score comes from the env's own rules, whatever the wrappers do to rewards.

    Args:
        caller: The policy.
        first: An env inside the wrappers.
        another: Makes more of them, if the policy is to play many episodes at once.
        seed: Seeds the wrappers.
    """

    memory = True  # A wrapper may keep earlier observations, as a frame stack does.

    def __init__(
        self, caller: Caller, first: WrappedEnv, another: Callable[[], WrappedEnv] | None, seed: int
    ) -> None:
        self._caller, self._envs, self._another, self._seed = caller, [first], another, seed
        for layer in first.layers:
            learns = getattr(layer, "update_running_mean", False) or vars(layer).get("training")
            if learns and "obs_rms" in vars(layer):
                notice(
                    f"{type(layer).__name__} goes on learning its statistics while it is scored. "
                    "Give it those from training, and freeze them."
                )

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        while self._another and len(self._envs) < len(indices):
            self._envs.append(self._another())
        envs, cut_short = self._envs[: len(indices)], False
        self._actions = np.full((len(indices), episodes.horizon, episodes.fleet), SLEEP, np.int64)
        for start in range(0, len(indices), len(envs)):
            some = range(start, start + len(envs))
            self._play(envs, [episodes.instance(i) for i in some], [indices[i] for i in some])
            for i, env in zip(some, envs, strict=True):
                taken = np.reshape(env.inner.taken, (-1, episodes.fleet))
                self._actions[i, : len(taken)] = taken
                cut_short |= not env.inner.over
        if cut_short:
            notice(
                "The wrapper ends episodes before the horizon. The RABS sleeps through the rest, "
                "and the optimum is still that of the whole episode."
            )

    def _play(self, envs: list[WrappedEnv], instances: list[Instance], indices: list[int]) -> None:
        for env, instance, index in zip(envs, instances, indices, strict=True):
            seed = np.random.SeedSequence([self._seed, index]).generate_state(1)[0]
            with _blamed("wrapper", env, [index]):
                env.start(instance, int(seed))
        rows = len(envs[0].obs)
        with _blamed("policy", envs[0], indices):
            self._caller.begin(rows * len(envs))
        for _ in range(_MOST_STEPS_PER_EPOCH * instances[0].horizon):
            with _blamed("policy", envs[0], indices):
                # Episodes that have ended keep their rows, for a policy with a memory of each.
                masks = np.array([mask for env in envs for mask in env.masks])
                actions = self._caller(self._batch(envs), masks)
            for i, (env, index) in enumerate(zip(envs, indices, strict=True)):
                if not env.ended:
                    with _blamed("wrapper", env, [index]):
                        env.step(actions[i * rows : (i + 1) * rows])
            if all(env.ended for env in envs):
                return
        raise RabsError(
            f"The wrapper took {_MOST_STEPS_PER_EPOCH} steps for each epoch of instance "
            f"{indices[0]}, and its episode did not end. Let it step the env that it wraps."
        )

    def _batch(self, envs: list[WrappedEnv]) -> Any:
        obs = [each for env in envs for each in env.obs]
        if not self._caller.together:
            return obs
        space, _ = envs[0].spaces()
        empty: Any = create_empty_array(space, len(obs))
        return concatenate(space, obs, empty)


@contextmanager
def _blamed(who: str, env: WrappedEnv, indices: Sequence[int]) -> Iterator[None]:
    """Say in any error whether the policy or the wrapper raised it, and when."""
    try:
        yield
    except RabsError as error:
        who = "wrapped env" if who == "wrapper" else who
        where = f"instance {indices[0]}, epoch {len(env.inner.taken)}"
        raise RabsError(f"The {who} failed on {where}: {error}") from error
    except Exception as error:
        raise failure(who, error, indices, len(env.inner.taken)) from error
