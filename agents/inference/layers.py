"""Stable-Baselines3's plain networks in NumPy: an MLP, and the LSTM that may come before it."""

from collections.abc import Callable, Sequence

import numpy as np

from rabs_gym.support.checks import Float32s

Arrays = dict[str, np.ndarray]  # Weights and the like, by name.
LSTM = "lstm."  # Begins the names of the LSTM's arrays.
ACTIVATIONS: dict[str, Callable[[Float32s], Float32s]] = {
    "ReLU": lambda values: np.maximum(values, 0),
    "Tanh": np.tanh,
}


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
            hidden = hidden @ weights[f"{index}.weight"].T + weights[f"{index}.bias"]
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
