"""The policy network: one scorer shared by all actions.

The state sets weights on several estimates of an action's worth, most of them its traffic less
its energy at some price. A small network, the same for every action, adds a correction. The
arithmetic is written once, for NumPy and PyTorch.
"""

from collections.abc import Callable, Mapping
from typing import Any

from rabs_gym.agents.inference import fleet_features
from rabs_gym.agents.inference.features import SIZES, FeatureConstants, Sizes, featurize
from rabs_gym.envs.interface import Interface
from rabs_gym.support.checks import Float32s

ENDGAME = "exact_endgame"  # The name of an array that marks an agent with those features.
_STATE, _ACTION = 64, 32


def input_sizes(interface: Interface) -> Sizes:
    """Return how many features of each kind `scorer_inputs` gives."""
    return fleet_features.SIZES if interface.local else SIZES


def scorer_inputs(obs: Float32s, interface: Interface, constants: FeatureConstants) -> Float32s:
    """Return the features of a batch of observations, for a RABS alone or for one of a fleet."""
    if interface.local:
        return fleet_features.featurize_fleet(obs, interface.top_k, interface.forecast, constants)
    return featurize(obs, interface.top_k, interface.forecast, endgame=ENDGAME in constants)


def layer_shapes(sizes: Sizes) -> dict[str, tuple[int, int]]:
    return {
        "context": (sizes.context, _STATE),
        "state": (_STATE, _STATE),
        "gains": (_STATE, sizes.worths),
        "shared": (_STATE, _ACTION),
        "traits": (sizes.traits, _ACTION),
        "action": (_ACTION, _ACTION),
        "correction": (_ACTION, 1),
    }


def score_actions(
    features: Any,
    sizes: Sizes,
    weights: Mapping[str, Any],
    relu: Callable[[Any], Any],
    exp: Callable[[Any], Any],
) -> Any:
    """Return a score for each action. `weights` holds `<layer>.weight` and `<layer>.bias`."""

    def layer(name: str, inputs: Any) -> Any:
        return inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    context, traits, worth = sizes.split(features)
    batch, actions = traits.shape[:2]
    state = relu(layer("state", relu(layer("context", context))))
    gains = exp(layer("gains", state).clip(max=6))
    hidden = layer("traits", traits.reshape(-1, sizes.traits)).reshape(batch, actions, -1)
    hidden = relu(hidden + layer("shared", state)[:, None]).reshape(batch * actions, -1)
    correction = layer("correction", relu(layer("action", hidden))).reshape(batch, actions)
    return (worth * gains[:, None]).sum(-1) + correction * gains.sum(-1)[:, None]
