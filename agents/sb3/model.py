"""Plays a Stable-Baselines3 model, after checking what it shows of the env that it trained in.

Stable-Baselines3 is not imported here, since any object with `predict` and spaces will do.
"""

import inspect
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.vector import VectorEnv

from rabs_gym.baselines.players.layers import innermost_envs, is_wrapper, layers_of
from rabs_gym.baselines.players.rollout import Actions
from rabs_gym.baselines.players.user_policy import Caller, Masks, Predictor
from rabs_gym.baselines.players.wrapped import WrappedEnv, first_row
from rabs_gym.envs.base import EnvBase
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import decode_observation
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import ActionRows, SiteRows
from rabs_gym.wrappers.mask import MaskForm, mask_form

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
# These leave the policy's observations and actions as they are, or are applied for it.
_HARMLESS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "NormalizeReward"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering", "Monitor"),
    *("RecordShare", "MaskInObservation", "FlattenObservation"),
    *("VecMonitor", "VecNormalize", "VecCheckNan", "VecVideoRecorder"),
    *("ParallelRecordShare", "BaseParallelWrapper", "OrderEnforcingWrapper"),
    *("AssertOutOfBoundsWrapper", "aec_to_parallel_wrapper", "parallel_to_aec_wrapper"),
    *("SB3VecEnvWrapper", "MarkovVectorEnv", "aec_reward_lambda", "black_death_par"),
}
# SuperSuit's functions make classes whose names its users never see.
_KNOWN_AS = {
    "aec_observation_lambda": "SuperSuit's observation_lambda_v0 (or a wrapper built on it)",
    "aec_action_lambda": "SuperSuit's action_lambda_v1 (or a wrapper built on it)",
    "frame_skip_par": "SuperSuit's frame_skip_v0",
    "ProcConcatVec": "SuperSuit's other processes, which hide any wrappers inside them",
}
_CHANGING = (
    *(gymnasium.ObservationWrapper, gymnasium.ActionWrapper),
    *(wrappers.FrameStackObservation, wrappers.MaxAndSkipObservation, ActionRows, SiteRows),
)


class Sb3Model:
    """What scoring and export need to know of a user's model.

    Attributes:
        is_masked: Whether its `predict` takes action masks.
        is_local: Whether it was trained through SuperSuit, and so on a PettingZoo env.
    """

    def __init__(self, model: Predictor) -> None:
        self._model, self._env = model, getattr(model, "env", None)
        self.is_masked = "action_masks" in inspect.signature(model.predict).parameters
        self.is_local = _through_supersuit(self._env)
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
        if missing := _left_out(self._env, wrapped.layers):
            notice(
                f"The model was trained through {_names_of(missing)}, which wrapper= leaves out."
            )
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
        if env is None or swapped or _workers_closed(env):
            return []
        if self.is_local:  # SuperSuit's vector envs have no `get_attr`.
            found = [getattr(core, "scenario", None) for core in innermost_envs(env)]
        else:
            found = env.get_attr("scenario") if env.has_attr("scenario") else []
        return [each for each in dict.fromkeys(found) if isinstance(each, Scenario)]

    def check_unwrapped(self) -> None:
        """Refuse a model that shows that it learnt other observations or actions than the env's."""
        kinds = _training_wrappers(self._env)
        if changing := list(filter(_is_changing, kinds)):
            raise RabsError(
                f"The model was trained through {_names_of(changing)}, which changed its "
                f"observations or actions. {self._advice}"
            )
        if kinds:
            notice(
                f"The model was trained through {_names_of(kinds)}. If that changed its "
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
        seen = decode_observation(obs, interface.top_k, interface.forecast, docks=interface.docks)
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


def _workers_closed(env: object) -> bool:
    """Return whether a vector env's envs were in other processes, which have been closed."""
    core = layers_of(env)[-1]
    return hasattr(core, "remotes") and core.closed


def _training_wrappers(env: object) -> list[type]:
    """Return the classes of the wrappers that may matter in a model's env, which may be None."""
    if env is None:
        return []
    *outer, core = layers_of(env)
    kinds = [_kind(layer) for layer in outer if is_wrapper(layer) and not _changes_nothing(layer)]
    if _through_supersuit(env) and not isinstance(vars(core).get("_env"), EnvBase):
        kinds.append(type(core))  # It is not our PettingZoo env, so it hides what is inside.
    if hasattr(core, "remotes") and not _workers_closed(core):  # Workers tell only the names.
        by_name = {kind.__name__: kind for kind in _subclasses(gymnasium.Wrapper)}
        names = re.findall(r"<(\w+)", core.env_method("__str__", indices=0)[0].split("<Rabs")[0])
        kinds += [by_name.get(name) or type(name, (), {"step": None}) for name in names]
    return [kind for kind in kinds if _may_matter(kind)]


def _left_out(env: object, layers: Sequence[object]) -> list[type]:
    """Return the wrappers of `env` that change observations or actions, and `layers` lack."""
    changing = list(filter(_is_changing, _training_wrappers(env)))
    lacking = Counter(kind.__name__ for kind in changing)
    lacking -= Counter(_kind(layer).__name__ for layer in layers if not _changes_nothing(layer))
    return [kind for kind in changing if kind.__name__ in lacking]


def _through_supersuit(env: object) -> bool:
    """Return whether SuperSuit made a model's vector env, so that a PettingZoo env is inside."""
    layers = [] if env is None else layers_of(env)
    return any(type(layer).__module__.startswith("supersuit.vector") for layer in layers)


def _kind(layer: object) -> type:
    """Return a wrapper's class or, where many of SuperSuit's share one, the class that differs."""
    return vars(layer).get("modifier_class", type(layer))


def _changes_nothing(layer: Any) -> bool:
    """Return whether a wrapper of a kind that may change things is known not to in this case."""
    if type(layer).__name__ == "ActionMasker":
        try:
            return np.array_equal(layer.action_masks(), layer.unwrapped.action_masks())
        except gymnasium.error.ResetNeeded:
            return True
    if type(layer).__name__ not in ("aec_observation_lambda", "aec_action_lambda"):
        return False
    first = layer.possible_agents[0]
    seen, inner = (each.observation_space(first) for each in (layer, layer.env))
    if (form := mask_form(inner)) and seen == inner[form.obs_key]:  # It may only drop the mask.
        started = bool(layer.unwrapped.agents)
        return started and layer.observe(first) is layer.env.observe(first)[form.obs_key]
    # SuperSuit's own functions, which pad, flatten or cast, do nothing where they keep the spaces.
    change = vars(layer).get("change_observation_fn", vars(layer).get("change_action_fn"))
    same = (seen, layer.action_space(first)) == (inner, layer.env.action_space(first))
    return same and _is_supersuits(change)


def _is_supersuits(code: object) -> bool:
    return str(getattr(code, "__module__", None)).startswith("supersuit.")


def _is_changing(kind: type) -> bool:
    """Return whether a wrapper that may matter is known to change observations or actions."""
    if issubclass(kind, gymnasium.Env | VectorEnv):
        return issubclass(kind, _CHANGING)
    return _is_supersuits(kind)


def _may_matter(kind: type) -> bool:
    if kind.__name__ in _HARMLESS or issubclass(kind, gymnasium.RewardWrapper):
        return False
    return hasattr(kind, "action_masks") or any(
        getattr(kind, name, None) is not getattr(gymnasium.Wrapper, name)
        for name in ("step", "reset")
    )


def _subclasses(kind: type[object]) -> Iterator[type]:
    for each in type.__subclasses__(kind):
        yield each
        yield from _subclasses(each)


def _names_of(kinds: Sequence[type]) -> str:
    return " and ".join(dict.fromkeys(map(_name, kinds)))


def _name(kind: type) -> str:
    function, inside, _ = kind.__qualname__.partition(".<locals>")
    if inside and _is_supersuits(kind):
        return f"SuperSuit's {function}"
    return _KNOWN_AS.get(kind.__name__, kind.__name__)
