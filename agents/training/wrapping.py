"""A user's wrapper in training: how it is checked, and how a run's files describe it."""

import contextlib
import hashlib
import inspect
from typing import Any

from gymnasium import spaces

from rabs_gym.agents.inference.agent import WrapperRecord, layer_names
from rabs_gym.agents.inference.networks import STATE_ROWS
from rabs_gym.baselines.players.wrapped import Wrap, WrappedEnv
from rabs_gym.support.errors import RabsError
from rabs_gym.wrappers.shaping import Shaping


def record_of(given: Wrap | str, wrapper: Wrap, env: WrappedEnv) -> WrapperRecord:
    """Describe a wrapper by its name, its source text and the env that it has made."""
    observed, actions = env.spaces()
    if not (isinstance(observed, spaces.Box) and isinstance(actions, spaces.Discrete)):
        raise RabsError(
            f"To train, the wrapper must give a Box of observations and Discrete actions, not "
            f"{observed} and {actions}. Gymnasium's FlattenObservation makes a Box."
        )
    if any(isinstance(vars(layer).get("_transform"), Shaping) for layer in env.layers):
        raise RabsError("In training, the reward is shaped already. Leave ShapedReward out.")
    code: Any = getattr(wrapper, "func", wrapper)
    text = ""
    with contextlib.suppress(
        AttributeError, OSError, TypeError
    ):  # Code typed at a prompt has no text.
        ours = str(code.__module__).startswith("rabs_gym.")  # Their text changes with a release.
        text = "" if ours else inspect.getsource(code)
    return WrapperRecord(
        name=given if isinstance(given, str) else getattr(code, "__name__", type(code).__name__),
        source=hashlib.sha256(text.encode()).hexdigest()[:16],
        layers=layer_names(env.layers),
        shape=list(observed.shape),
        actions=int(actions.n),
    )


def check_rows(record: WrapperRecord) -> None:
    """Refuse a wrapper whose observations the network for rows cannot read."""
    shape, actions = record["shape"], record["actions"]
    if len(shape) != 2 or shape[0] != actions or actions < STATE_ROWS:
        raise RabsError(
            f"The network rows needs a row for each of {STATE_ROWS} or more actions, but the "
            f"wrapper gives shape {tuple(shape)} for {actions}. Build on ActionRows, or use mlp."
        )
