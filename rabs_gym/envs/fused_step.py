"""The fast path of `RabsEnv.step`: act, observe and mask in one compiled call.

With a single episode, handing arrays to separate kernels takes far longer than their work.
"""

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.observation import Float32s, write_present
from rabs_gym.problem.ranking import Ranks
from rabs_gym.problem.rules import list_candidates, take_actions, used_j
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel


@kernel
def fused_step(
    sites: Floats,
    traffic: Floats,
    ranks: Ranks,
    ranked_traffic: Floats,
    positions: Float32s,
    clock: Float32s,
    slot: Ints,
    epoch: Ints,
    site: Ints,
    spare_mj: Floats,
    served: Floats,
    crowd: Ints,
    refused: NDArray[np.bool_],
    history: NDArray[np.int16],
    places: Ints,
    offered: Floats,
    costs_mj: Floats,
    allowed: NDArray[np.bool_],
    serve_mj: float,
    flight_mj_per_m: float,
    table_mj: Floats,
    traffic_scale: float,
    unit_mj: float,
    initial_spare_mj: float,
    idle_mj: float,
    action: int,
    obs: Float32s,
    mask: NDArray[np.int8],
) -> tuple[float, bool, int, float, float, bool]:
    """Act, and write what follows. Returns the values of the info, and whether it is the end."""
    state, candidates = (epoch, site, spare_mj), (places, offered, costs_mj)
    take_actions(np.full(1, action), *candidates, allowed, *state, served, crowd, refused, history)
    world = sites, traffic, ranks, ranked_traffic, serve_mj, flight_mj_per_m, table_mj
    list_candidates(*world, slot, *state, *candidates, allowed)
    units = positions, clock, traffic_scale, unit_mj, initial_spare_mj
    write_present(obs.reshape(1, -1), *units, slot, *state, *candidates)
    for each in range(len(mask)):
        mask[each] = allowed[0, each]
    energy_j = used_j(initial_spare_mj, idle_mj, epoch[0], spare_mj[0])
    return served[0], refused[0], site[0], spare_mj[0] / 1000, energy_j, epoch[0] == len(history)
