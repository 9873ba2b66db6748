"""What one RABS of a fleet observes: what it would alone, its index, and the nearest others."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box

from rabs_gym.envs.observation import (
    POSITION,
    SPARE,
    Observation,
    checked_shape,
    decode_observation,
    observation_space,
)
from rabs_gym.problem.layout import MOST_FLEET
from rabs_gym.support.checks import Float32s, Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import kernel

NEIGHBOURS = 6
NOBODY = -1
LOCAL_SIZE = 1 + 4 * NEIGHBOURS  # What it adds to a single RABS's observation.


class LocalObservation(NamedTuple):
    """One RABS's observation in named fields; leading axes are those of the batch.

    The others are the six nearest within `link_m`, nearest first. Unused places hold zeros.

    Attributes:
        own: What a single RABS would observe in its place.
        rabs: Its index in the fleet, from 0.
        seen: 1 for each place that holds another RABS, shape (6,).
        positions: The others' positions, in the unit of `own.position`, shape (6, 2).
        spares: The others' spares, in the unit of `own.spare`, shape (6,).
    """

    own: Observation
    rabs: Any
    seen: Any
    positions: Any
    spares: Any


def decode_local_observation(
    obs: Any, top_k: int = 16, forecast: int = 0, *, docks: bool = False
) -> LocalObservation:
    """Name the parts of one RABS's observation, or of a batch, in NumPy or PyTorch.

    For an env with docks, pass `docks=True`. `own` is then a `DockObservation`.
    """
    if isinstance(obs, Mapping):
        raise RabsError('This is the whole of a RABS\'s view. Pass its "observation".')
    obs = checked_shape(obs, top_k, forecast, docks, LOCAL_SIZE)
    others = obs[..., 1 - LOCAL_SIZE :].reshape(*obs.shape[:-1], NEIGHBOURS, 4)
    own = decode_observation(obs[..., :-LOCAL_SIZE], top_k, forecast, docks=docks)
    rabs = obs[..., -LOCAL_SIZE]
    return LocalObservation(own, rabs, others[..., 0], others[..., 1:3], others[..., 3])


def local_space(top_k: int, forecast: int, docks: bool = False) -> Box:
    own = cast(Box, observation_space(top_k, forecast, docks))
    low, high = [0, *[0, -1, -1, 0] * NEIGHBOURS], [MOST_FLEET - 1, *[1] * 4 * NEIGHBOURS]
    bounds = np.hstack([[own.low, own.high], [low, high]], dtype=np.float32)
    return Box(bounds[0], bounds[1])


@kernel
def nearest_others(places: Floats, site: Ints, fleet: int, link_m: float) -> Ints:
    """For each RABS, the rows of those that it sees: nearest first, ties to the lower index."""
    others, squares = np.full((len(site), NEIGHBOURS), NOBODY), np.empty(NEIGHBOURS)
    for i in range(len(site)):
        first, count = i - i % fleet, 0
        for j in range(first, first + fleet):
            dx, dy = (
                places[0, site[j]] - places[0, site[i]],
                places[1, site[j]] - places[1, site[i]],
            )
            square = dx * dx + dy * dy
            if j == i or square > link_m**2 or (count == NEIGHBOURS and square >= squares[-1]):
                continue
            count = min(count + 1, NEIGHBOURS)
            k = count - 1
            while k > 0 and squares[k - 1] > square:
                others[i, k], squares[k] = others[i, k - 1], squares[k - 1]
                k -= 1
            others[i, k], squares[k] = j, square
    return others


@kernel
def write_others(own: Float32s, others: Ints, fleet: int) -> Float32s:
    """Each RABS's own observation, followed by its index and by parts of its neighbours'."""
    size = own.shape[1]
    obs = np.zeros((len(own), size + LOCAL_SIZE), np.float32)
    for i in range(len(own)):
        for at in range(size):
            obs[i, at] = own[i, at]
        obs[i, size] = i % fleet
        for k, j in enumerate(others[i]):
            if j != NOBODY:
                at = size + 1 + 4 * k
                obs[i, at], obs[i, at + 3] = 1.0, own[j, SPARE]
                obs[i, at + 1], obs[i, at + 2] = own[j, POSITION], own[j, POSITION + 1]
    return obs
