"""The arithmetic of the networks: the scorer, that for rows, and SB3's MLP and LSTM.

In the scorer, the state sets weights on several estimates of an action's worth, most of them its
traffic less its energy at some price. A small network, the same for every action, adds a
correction. Its arithmetic is written once, for NumPy and PyTorch.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rabs_gym.agents.inference import fleet_features
from rabs_gym.agents.inference.features import DOCK_SIZES, SIZES, FeatureConstants, Sizes, featurize
from rabs_gym.envs.interface import Interface
from rabs_gym.support.checks import Float32s

Arrays = dict[str, np.ndarray]  # Weights and the like, by name.
ENDGAME = "exact_endgame"  # The name of an array that marks an agent with those features.
_STATE, _ACTION = 64, 32
STATE_ROWS = 3  # Those of sleeping, staying and flying to the best site.
LSTM = "lstm."  # Begins the names of the LSTM's arrays.
ACTIVATIONS: dict[str, Callable[[Float32s], Float32s]] = {
    "ReLU": lambda values: np.maximum(values, 0),
    "Tanh": np.tanh,
}


def input_sizes(interface: Interface) -> Sizes:
    """Return how many features of each kind `scorer_inputs` gives."""
    return fleet_features.SIZES if interface.local else DOCK_SIZES if interface.docks else SIZES


def scorer_inputs(obs: Float32s, interface: Interface, constants: FeatureConstants) -> Float32s:
    """Return the features of a batch of observations, for a RABS alone or for one of a fleet."""
    if interface.local:
        return fleet_features.featurize_fleet(obs, interface.top_k, interface.forecast, constants)
    return featurize(obs, interface, endgame=ENDGAME in constants)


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
    relu: Callable[[Any], Any] = ACTIVATIONS["ReLU"],
    exp: Callable[[Any], Any] = np.exp,
) -> Any:
    """Return a score for each action. `weights` holds `<layer>.weight` and `<layer>.bias`."""
    layer = partial(linear, weights)
    context, traits, worth = sizes.split(features)
    batch, actions = traits.shape[:2]
    state = relu(layer("state", relu(layer("context", context))))
    gains = exp(layer("gains", state).clip(max=6))
    hidden = layer("traits", traits.reshape(-1, sizes.traits)).reshape(batch, actions, -1)
    hidden = relu(hidden + layer("shared", state)[:, None]).reshape(batch * actions, -1)
    correction = layer("correction", relu(layer("action", hidden))).reshape(batch, actions)
    return (worth * gains[:, None]).sum(-1) + correction * gains.sum(-1)[:, None]


def row_layer_shapes(columns: int, units: int) -> dict[str, tuple[int, int]]:
    return {
        "state": (STATE_ROWS * columns, 2 * units),
        "shared": (2 * units, units),
        "head": (2 * units, units),
        "row": (columns, units),
        "action": (units, units),
    }


def score_rows(
    rows: Any, layer: Callable[[str, Any], Any], relu: Callable[[Any], Any] = ACTIVATIONS["ReLU"]
) -> Any:
    """Return a score for each row of shape (batch, actions, columns), from two shared layers.

    A layer on the first rows, which stand for the state, sets their bias and their output weights.
    """
    batch, actions, columns = rows.shape
    state = relu(layer("state", rows[:, :STATE_ROWS].reshape(batch, -1)))
    hidden = layer("row", rows.reshape(-1, columns)).reshape(batch, actions, -1)
    hidden = relu(hidden + layer("shared", state)[:, None]).reshape(batch * actions, -1)
    hidden = relu(layer("action", hidden)).reshape(batch, actions, -1)
    return (hidden * layer("head", state)[:, None]).sum(-1)


def linear(weights: Mapping[str, Any], name: str, inputs: Any) -> Any:
    return inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]


def normalized(obs: Float32s, weights: Arrays) -> Float32s:
    """Return observations as `VecNormalize` would, if the network was trained through one."""
    if "obs.mean" not in weights:
        return obs
    limit = weights["obs.clip"]
    scaled = (obs - weights["obs.mean"]) / weights["obs.std"]
    return np.clip(scaled, -limit, limit).astype(np.float32)


def run_mlp(hidden: Float32s, layers: Sequence[str], weights: Arrays) -> Float32s:
    """Pass a batch through layers that are named by their PyTorch class."""
    for index, kind in enumerate(layers):
        if kind == "Linear":
            hidden = linear(weights, str(index), hidden)
        else:
            hidden = ACTIVATIONS[kind](hidden)
    return hidden


def empty_lstm_state(rows: int, weights: Arrays) -> Float32s:
    """Return the output and the cell of an LSTM that has seen nothing, shape (2, rows, units)."""
    return np.zeros((2, rows, weights[LSTM + "weight_hh_l0"].shape[1]), np.float32)


def step_lstm(inputs: Float32s, state: Float32s, weights: Arrays) -> Float32s:
    """Return the next output and cell, with the gates in PyTorch's order."""
    output, cell = state
    gates = inputs @ weights[LSTM + "weight_ih_l0"].T + weights[LSTM + "bias_ih_l0"]
    gates += output @ weights[LSTM + "weight_hh_l0"].T + weights[LSTM + "bias_hh_l0"]
    input_gate, forget_gate, candidate, output_gate = np.split(gates, 4, axis=1)
    cell = _sigmoid(forget_gate) * cell + _sigmoid(input_gate) * np.tanh(candidate)
    return np.stack([_sigmoid(output_gate) * np.tanh(cell), cell])


def _sigmoid(values: Float32s) -> Float32s:
    return (np.tanh(values / 2) + 1) / 2  # Unlike a form with exp, this cannot overflow.
