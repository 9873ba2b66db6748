"""Finds the wrappers around a Stable-Baselines3 model's env that may change what it learnt."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers
from gymnasium.vector import VectorEnv

from rabs_gym.baselines.players.layers import is_wrapper, layers_of
from rabs_gym.envs.base import EnvBase
from rabs_gym.wrappers import mask_form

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
    *(wrappers.FrameStackObservation, wrappers.MaxAndSkipObservation),
)


def workers_closed(env: object) -> bool:
    """Return whether a vector env's envs were in other processes, which have been closed."""
    core = layers_of(env)[-1]
    return hasattr(core, "remotes") and core.closed


def training_wrappers(env: object) -> list[type]:
    """Return the classes of the wrappers that may matter in a model's env, which may be None."""
    if env is None:
        return []
    *outer, core = layers_of(env)
    kinds = [_kind(layer) for layer in outer if is_wrapper(layer) and not _changes_nothing(layer)]
    if through_supersuit(env) and not isinstance(vars(core).get("_env"), EnvBase):
        kinds.append(type(core))  # It is not our PettingZoo env, so it hides what is inside.
    if hasattr(core, "remotes") and not workers_closed(core):  # Workers tell only the names.
        by_name = {kind.__name__: kind for kind in _subclasses(gymnasium.Wrapper)}
        names = re.findall(r"<(\w+)", core.env_method("__str__", indices=0)[0].split("<Rabs")[0])
        kinds += [by_name.get(name) or type(name, (), {"step": None}) for name in names]
    return [kind for kind in kinds if _may_matter(kind)]


def left_out(env: object, layers: Sequence[object]) -> list[type]:
    """Return the wrappers of `env` that change observations or actions, and `layers` lack."""
    changing = list(filter(is_changing, training_wrappers(env)))
    lacking = Counter(kind.__name__ for kind in changing)
    lacking -= Counter(_kind(layer).__name__ for layer in layers if not _changes_nothing(layer))
    return [kind for kind in changing if kind.__name__ in lacking]


def through_supersuit(env: object) -> bool:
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


def is_changing(kind: type) -> bool:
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


def names_of(kinds: Sequence[type]) -> str:
    return " and ".join(dict.fromkeys(map(_name, kinds)))


def _name(kind: type) -> str:
    function, inside, _ = kind.__qualname__.partition(".<locals>")
    if inside and _is_supersuits(kind):
        return f"SuperSuit's {function}"
    return _KNOWN_AS.get(kind.__name__, kind.__name__)
