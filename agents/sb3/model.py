"""Plays a Stable-Baselines3 model, after checking what it shows of the env that it trained in.

Stable-Baselines3 is not imported here, since any object with `predict` and spaces will do.
"""

import inspect
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium import spaces

from rabs_gym.agents.sb3.training_wrappers import (
    is_changing,
    left_out,
    names_of,
    through_supersuit,
    training_wrappers,
    workers_closed,
)
from rabs_gym.baselines.players.layers import innermost_envs
from rabs_gym.baselines.players.rollout import Actions
from rabs_gym.baselines.players.user_policy import Caller, Masks, Predictor
from rabs_gym.baselines.players.wrapped import WrappedEnv, first_row
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import decode_observation
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import MaskForm, mask_form

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

_USE_WRAPPER = (
    "Score it with evaluate(model, scenario, wrapper=f), where f(env) applies the wrappers of its "
    "training. An exported agent cannot hold them."
)
_WITH_SUPERSUIT = (
    'f gets parallel_env(mask_in="info"), and stops before pettingzoo_env_to_vec_env_v1; there, '
    "frame_stack_v1 takes the place of VecFrameStack."
)
_CHANGED = (
    "The last observation that the model kept cannot have come from a plain env, so a wrapper "
    "changed its observations."
)
_IF_UNCHANGED = "wrapper=lambda env: env says that none are needed."


class Sb3Model:
    """What scoring and export need to know of a user's model.

    Attributes:
        is_masked: Whether its `predict` takes action masks.
        is_local: Whether it was trained through SuperSuit, and so on a PettingZoo env.
    """

    def __init__(self, model: Predictor) -> None:
        self._model, self._env = model, getattr(model, "env", None)
        self.is_masked = "action_masks" in inspect.signature(model.predict).parameters
        self.is_local = through_supersuit(self._env)
        self._advice = f"{_USE_WRAPPER} {_WITH_SUPERSUIT}" if self.is_local else _USE_WRAPPER
        self._form = mask_form(model.observation_space)
        self._is_trained = bool(getattr(model, "num_timesteps", 0))
        # The last observation of its training, as the network saw it and before any VecNormalize.
        self._last = getattr(model, "_last_obs", None)
        self._last_raw = getattr(model, "_last_original_obs", None)

    def caller(self, vec_normalize: object) -> Caller:
        """Return a caller that gives the model the env's own observations."""
        interface = self.interface()
        self.check_unwrapped()
        return _Sb3Caller(self, self.normalizer(vec_normalize), self._form, interface)

    def wrapped_caller(self, wrapped: WrappedEnv, vec_normalize: object) -> Caller:
        """Return a caller that gives the model the observations of a user's wrappers."""
        seen, actions = wrapped.spaces()
        # A model may read the mask in its observation, where the wrapped env has it in the info.
        form = None if isinstance(seen, spaces.Dict) else self._form
        for name, own, given in (
            ("observation_space", self._observation_space(form), seen),
            ("action_space", self._model.action_space, actions),
        ):
            if _brief(own) != _brief(given):
                raise RabsError(
                    f"The model's {name} is {_brief(own)}, but the wrapped env's is "
                    f"{_brief(given)}. Give the wrappers and the scenario that it was trained "
                    "with, and central=True if it steers a whole fleet."
                )
        if missing := left_out(self._env, wrapped.layers):
            notice(f"The model was trained through {names_of(missing)}, which wrapper= leaves out.")
        if not any(hasattr(layer, "normalize_obs") for layer in wrapped.layers):
            return _Sb3Caller(self, self.normalizer(vec_normalize, wrapped=True), form)
        if vec_normalize is not None:
            raise RabsError("The wrapper applies a VecNormalize already. Drop vec_normalize.")
        return _Sb3Caller(self, None, form)

    def interface(self) -> Interface:
        """Return how the model sees the env. One with other spaces than an env's is refused."""
        if found := Interface.of(self._observation_space(self._form), self._model.action_space):
            return found
        raise RabsError(
            "The model's observations or actions are not those of RabsEnv-v0 or of a fleet; a "
            f"wrapper may have changed them. {self._advice}"
        )

    def training_scenarios(self) -> list[Scenario]:
        """Return the scenarios of the env that the model trained in, if it still has that env."""
        # `load(path, env)` and `set_env` drop the last observation, and their env may be any other.
        env, swapped = self._env, self._is_trained and self._last is None
        if env is None or swapped or workers_closed(env):
            return []
        if self.is_local:  # SuperSuit's vector envs have no `get_attr`.
            found = [getattr(core, "scenario", None) for core in innermost_envs(env)]
        else:
            found = env.get_attr("scenario") if env.has_attr("scenario") else []
        return [each for each in dict.fromkeys(found) if isinstance(each, Scenario)]

    def check_unwrapped(self) -> None:
        """Refuse a model that shows that it learnt other observations or actions than the env's."""
        kinds = training_wrappers(self._env)
        if changing := list(filter(is_changing, kinds)):
            raise RabsError(
                f"The model was trained through {names_of(changing)}, which changed its "
                f"observations or actions. {self._advice}"
            )
        if kinds:
            notice(
                f"The model was trained through {names_of(kinds)}. If that changed its "
                f"observations, actions or masks, it acts wrongly here. {self._advice} "
                f"{_IF_UNCHANGED}"
            )
        if self._last_raw is not None and not self._is_from_the_env(self._last_raw):
            raise RabsError(f"{_CHANGED} {self._advice}")

    def normalizer(self, given: object, wrapped: bool = False) -> "VecNormalize | None":
        """Return the `VecNormalize` that was given, or else the model's own, if it has one.

        `wrapped` says that the user has stated the model's wrappers.
        """
        if given is not None:
            if not hasattr(given, "normalize_obs"):
                raise RabsError(f"vec_normalize must be a VecNormalize object, not {given!r}.")
            return cast("VecNormalize", given)
        model, last, raw = self._model, self._last, self._last_raw
        own = getattr(model, "get_vec_normalize_env", lambda: None)()
        if own is not None:
            if own.norm_obs and self._is_trained and _observations_counted(own) < 1:
                notice(
                    "The model's VecNormalize is new, and has none of the statistics from "
                    "training. Pass VecNormalize.load(...) as vec_normalize=."
                )
            return own
        # A model keeps a raw observation only under VecNormalize, or if it has a replay buffer.
        replays = hasattr(model, "replay_buffer")
        changed = last is not None and not wrapped and not self._is_from_the_env(last)
        if raw is not None and (
            changed or (not replays and (last is None or not self._is_in_space(last)))
        ):
            notice(
                "The model was trained under VecNormalize, but came without the statistics. "
                "Pass them as vec_normalize=."
            )
        elif changed:
            raise RabsError(f"{_CHANGED} {self._advice}")
        elif not wrapped and (not hasattr(model, "get_env") or (raw is not None and last is None)):
            notice(
                "This policy does not show whether it was trained under VecNormalize or other "
                f"wrappers. If it was, pass them as vec_normalize= or wrapper=; {_IF_UNCHANGED}"
            )
        return None

    def _observation_space(self, form: MaskForm | None) -> spaces.Space[Any]:
        """Return the model's observation space, without the mask that `form` puts into it."""
        space = self._model.observation_space
        return cast(spaces.Dict, space)[form.obs_key] if form else space

    def _is_in_space(self, batch: Any) -> bool:
        """Return whether kept observations lie in the model's space, as normalised ones do not."""
        return first_row(batch) in self._model.observation_space

    def _is_from_the_env(self, batch: Any) -> bool:
        """Return whether kept observations have the properties that all of the env's have."""
        form, interface = self._form, self.interface()
        obs = interface.alone(batch[form.obs_key] if form else batch)
        seen = decode_observation(obs, interface.top_k, interface.forecast)
        epochs_left = 1 / seen.urgency.clip(1e-9)
        return (
            self._is_in_space(batch)
            and np.allclose((seen.hour**2).sum(axis=-1), 1, atol=1e-4)
            and np.allclose(seen.position, seen.sites[:, 0], atol=1e-4)
            and np.allclose(epochs_left, np.rint(epochs_left), 1e-4)
        )


class _Sb3Caller(Caller):
    """Calls a model's `predict`, and carries a recurrent one's state.

    `form` puts the mask into the observation, for a model that reads it there.
    """

    def __init__(
        self,
        model: Sb3Model,
        normalizer: "VecNormalize | None",
        form: MaskForm | None,
        interface: Interface | None = None,
    ) -> None:
        super().__init__(model._model, interface)
        self._normalizer, self._form, self._masked = normalizer, form, model.is_masked
        self.memory = hasattr(getattr(self.policy, "policy", self.policy), "lstm_actor")

    def begin(self, rows: int) -> None:
        self._state, self._starting = None, True

    def __call__(self, obs: Any, masks: Masks) -> Actions:
        if self._form:
            obs = self._form.join(obs, masks)
        if self._normalizer is not None:
            obs = self._normalizer.normalize_obs(obs)
        starts, self._starting = np.full(len(masks), self._starting), False
        options = {"action_masks": masks} if self._masked else {}
        actions, self._state = self.policy.predict(
            obs, self._state, starts, deterministic=True, **options
        )
        return actions


def _observations_counted(normalizer: "VecNormalize") -> float:
    statistics = normalizer.obs_rms
    return (next(iter(statistics.values())) if isinstance(statistics, dict) else statistics).count


def _brief(space: spaces.Space[Any]) -> str:
    return f"a {type(space).__name__} of shape {space.shape} and size {spaces.flatdim(space)}"
