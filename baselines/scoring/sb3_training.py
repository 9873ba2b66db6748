"""What a Stable-Baselines3 model gives away about the env that it was trained in."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from rabs_gym.baselines.players.layers import layers_of
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import decode_observation
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import mask_form

USE_WRAPPER = (
    "Score it with evaluate(model, wrapper=f), where f(env) applies the wrappers of its training. "
    "An exported agent cannot hold them."
)
_CHANGED = (
    "The last observation that the model kept cannot have come from RabsEnv-v0, so a wrapper "
    f"changed its observations. {USE_WRAPPER}"
)
_IF_UNCHANGED = "wrapper=lambda env: env says that none are needed."
# These leave the policy's observations and actions as they are, or are applied for it.
_HARMLESS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "NormalizeReward"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering", "Monitor"),
    *("RecordShare", "MaskInObservation", "FlattenObservation"),
    *("VecMonitor", "VecNormalize", "VecCheckNan", "VecVideoRecorder"),
}
_CHANGING = (
    *(gymnasium.ObservationWrapper, gymnasium.ActionWrapper),
    *(wrappers.FrameStackObservation, wrappers.MaxAndSkipObservation),
)


def is_sb3_model(policy: Any) -> bool:
    return all(hasattr(policy, name) for name in ("predict", "observation_space", "action_space"))


def sb3_interface(model: Any) -> Interface:
    """How a model sees the env. One with other spaces than an env's own is refused."""
    space = model.observation_space
    if form := mask_form(space):
        space = space[form.obs_key]
    if interface := Interface.of(space, model.action_space):
        return interface
    raise RabsError(
        "The model's observations or actions are not those of RabsEnv-v0 or of a fleet; a wrapper "
        f"may have changed them. {USE_WRAPPER}"
    )


def training_scenarios(model: Any) -> list[Scenario]:
    """Those of the env that the model trained in; none if it came without."""
    env = _training_env(model)
    if env is None or _gone(env) or not env.has_attr("scenario"):
        return []
    return [each for each in dict.fromkeys(env.get_attr("scenario")) if isinstance(each, Scenario)]


def check_unwrapped(model: Any) -> None:
    """Refuse a model that learnt other observations or actions than the env's, where that shows."""
    kinds = _wrappers(model)
    if changing := [kind for kind in kinds if issubclass(kind, _CHANGING)]:
        raise RabsError(
            f"The model was trained through {_names(changing)}, which changed its observations "
            f"or actions. {USE_WRAPPER}"
        )
    if kinds:
        notice(
            f"The model was trained through {_names(kinds)}. If that changed its observations, "
            f"actions or masks, it acts wrongly here. {USE_WRAPPER} {_IF_UNCHANGED}"
        )
    raw = getattr(model, "_last_original_obs", None)
    if raw is not None and not _from_the_env(model, raw):
        raise RabsError(_CHANGED)


def notice_missing_wrappers(model: Any, layers: Sequence[Any]) -> None:
    given = {type(layer).__name__ for layer in layers}
    changing = [kind for kind in _wrappers(model) if issubclass(kind, _CHANGING)]
    if missing := [kind for kind in changing if kind.__name__ not in given]:
        notice(f"The model was trained through {_names(missing)}, which wrapper= leaves out.")


def sb3_normalizer(model: Any, given: Any, wrapped: bool = False) -> Any:
    """The `VecNormalize` that was given, or the model's own.

    `wrapped` says that the caller has stated the model's wrappers.
    """
    if given is not None:
        if not hasattr(given, "normalize_obs"):
            raise RabsError(f"vec_normalize must be a VecNormalize object, not {given!r}.")
        return given
    own = getattr(model, "get_vec_normalize_env", lambda: None)()
    if own is not None:
        if own.norm_obs and _count(own) < 1 <= getattr(model, "num_timesteps", 0):
            notice(
                "The model's VecNormalize is new, and has none of the statistics from training. "
                "Pass VecNormalize.load(...) as vec_normalize=."
            )
        return own
    last, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    # Models with a replay buffer keep a raw observation in any case, and others only if normalised.
    replays = hasattr(model, "replay_buffer")
    changed = last is not None and not wrapped and not _from_the_env(model, last)
    if raw is not None and (
        changed or (not replays and (last is None or not _in_space(model, last)))
    ):
        notice(
            "The model was trained under VecNormalize, but came without the statistics. "
            "Pass them as vec_normalize=."
        )
    elif changed:
        raise RabsError(_CHANGED)
    elif not wrapped and (not hasattr(model, "get_env") or (raw is not None and last is None)):
        notice(
            "This policy does not show whether it was trained under VecNormalize or other "
            f"wrappers. If it was, pass them as vec_normalize= or wrapper=; {_IF_UNCHANGED}"
        )
    return None


def _training_env(model: Any) -> Any:
    """`load(path, env)` and `set_env` drop the last observation: that env may be any other."""
    swapped = getattr(model, "num_timesteps", 0) and getattr(model, "_last_obs", None) is None
    return None if swapped else getattr(model, "env", None)


def _gone(env: Any) -> bool:
    """Whether its envs were in other processes, which have been closed."""
    core = layers_of(env)[-1]
    return hasattr(core, "remotes") and core.closed


def _wrappers(model: Any) -> list[type]:
    """Those around the model's env that may matter. It is meant to act in that env, if any."""
    env = getattr(model, "env", None)
    if env is None:
        return []
    *outer, core = layers_of(env)
    kinds = [type(layer) for layer in outer if _wraps(layer)]
    if hasattr(core, "remotes") and not _gone(core):  # Other processes tell only the names.
        by_name = {kind.__name__: kind for kind in _subclasses(gymnasium.Wrapper)}
        names = re.findall(r"<(\w+)", core.env_method("__str__", indices=0)[0].split("<Rabs")[0])
        kinds += [by_name.get(name) or type(name, (), {"step": None}) for name in names]
    return [kind for kind in kinds if _may_matter(kind)]


def _wraps(layer: Any) -> bool:
    """Whether it is a wrapper, other than an `ActionMasker` that gives the env's own mask."""
    if type(layer).__name__ == "ActionMasker":
        try:
            return not np.array_equal(layer.action_masks(), layer.unwrapped.action_masks())
        except gymnasium.error.ResetNeeded:
            return False
    return isinstance(layer, gymnasium.Wrapper) or "venv" in vars(layer)


def _may_matter(kind: type) -> bool:
    if kind.__name__ in _HARMLESS or issubclass(kind, gymnasium.RewardWrapper):
        return False
    return hasattr(kind, "action_masks") or any(
        getattr(kind, name, None) is not getattr(gymnasium.Wrapper, name)
        for name in ("step", "reset")
    )


def _subclasses(kind: Any) -> Iterator[type]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)


def _names(kinds: Sequence[type]) -> str:
    return " and ".join(kind.__name__ for kind in kinds)


def _count(normalizer: Any) -> float:
    statistics = normalizer.obs_rms
    return (
        next(iter(statistics.values())).count if isinstance(statistics, dict) else statistics.count
    )


def _in_space(model: Any, last: Any) -> bool:
    """Whether a kept observation lies in the model's space, as a normalised one does not."""
    first = {key: each[0] for key, each in last.items()} if isinstance(last, dict) else last[0]
    return first in model.observation_space


def _from_the_env(model: Any, batch: Any) -> bool:
    """Whether kept observations obey what all of the env's do."""
    form, interface = mask_form(model.observation_space), sb3_interface(model)
    seen = decode_observation(
        interface.alone(batch[form.obs_key] if form else batch), *interface[:2]
    )
    return (
        _in_space(model, batch)
        and np.allclose((seen.hour**2).sum(axis=-1), 1, atol=1e-4)
        and np.allclose(seen.position, seen.sites[:, 0], atol=1e-4)
        and np.allclose(1 / seen.urgency.clip(1e-9), np.rint(1 / seen.urgency.clip(1e-9)), 1e-4)
    )
