"""What a Stable-Baselines3 model gives away about the env that it was trained in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.players.layers import innermost_envs
from rabs_gym.baselines.scoring.sb3_wrappers import (
    is_changing,
    left_out,
    names_of,
    through_supersuit,
    training_wrappers,
    workers_closed,
)
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import decode_observation
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import mask_form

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
        f"may have changed them. {_advice(model)}"
    )


def training_scenarios(model: Any) -> list[Scenario]:
    """Those of the env that the model trained in; none if it came without."""
    env = _training_env(model)
    if env is None or workers_closed(env):
        return []
    if through_supersuit(model):  # Its vector envs have no `get_attr`.
        found = [getattr(core, "scenario", None) for core in innermost_envs(env)]
    else:
        found = env.get_attr("scenario") if env.has_attr("scenario") else []
    return [each for each in dict.fromkeys(found) if isinstance(each, Scenario)]


def check_unwrapped(model: Any) -> None:
    """Refuse a model that learnt other observations or actions than the env's, where that shows."""
    kinds = training_wrappers(model)
    if changing := list(filter(is_changing, kinds)):
        raise RabsError(
            f"The model was trained through {names_of(changing)}, which changed its observations "
            f"or actions. {_advice(model)}"
        )
    if kinds:
        notice(
            f"The model was trained through {names_of(kinds)}. If that changed its observations, "
            f"actions or masks, it acts wrongly here. {_advice(model)} {_IF_UNCHANGED}"
        )
    raw = getattr(model, "_last_original_obs", None)
    if raw is not None and not _from_the_env(model, raw):
        raise RabsError(f"{_CHANGED} {_advice(model)}")


def notice_missing_wrappers(model: Any, layers: Sequence[Any]) -> None:
    if missing := left_out(model, layers):
        notice(f"The model was trained through {names_of(missing)}, which wrapper= leaves out.")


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
        raise RabsError(f"{_CHANGED} {_advice(model)}")
    elif not wrapped and (not hasattr(model, "get_env") or (raw is not None and last is None)):
        notice(
            "This policy does not show whether it was trained under VecNormalize or other "
            f"wrappers. If it was, pass them as vec_normalize= or wrapper=; {_IF_UNCHANGED}"
        )
    return None


def _advice(model: Any) -> str:
    return f"{_USE_WRAPPER} {_WITH_SUPERSUIT}" if through_supersuit(model) else _USE_WRAPPER


def _training_env(model: Any) -> Any:
    """`load(path, env)` and `set_env` drop the last observation: that env may be any other."""
    swapped = getattr(model, "num_timesteps", 0) and getattr(model, "_last_obs", None) is None
    return None if swapped else getattr(model, "env", None)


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
