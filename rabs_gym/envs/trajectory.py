"""What a sequence of actions does on an instance."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.episodes import Episodes, as_action
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True, eq=False)
class Trajectory:
    """An episode, or its beginning, epoch by epoch.

    Attributes:
        actions: What was asked for in each epoch.
        refused: Where the action was not allowed, so that the RABS slept.
        traffic: The traffic served in each epoch.
        sites: The start, then the site after each epoch.
        spare_j: The spare at the start, then after each epoch.
        served: All traffic served.
        energy_j: All energy used, sleep and grasp included.
    """

    actions: Ints
    refused: NDArray[np.bool_]
    traffic: Floats
    sites: Ints
    spare_j: Floats
    served: float
    energy_j: float


def replay(instance: Instance, actions: Iterable[int]) -> Trajectory:
    """Play actions from the start of an instance, by the env's own rules."""
    episodes = Episodes.of([checked_instance(instance)])
    if not isinstance(actions, Iterable):
        raise RabsError(f"actions must be a list, such as plan.actions, not {actions!r}.")
    chosen = np.array([as_action(action, instance.top_k) for action in actions], np.int64)
    count = len(chosen)
    if count > instance.horizon:
        raise RabsError(f"{count} actions are too many for {instance.horizon} epochs.")
    refused, traffic = np.zeros(count, bool), np.zeros(count)
    sites, spare_mj = np.full(count + 1, episodes.site[0]), np.full(count + 1, episodes.spare_mj[0])
    for epoch in range(count):
        episodes.act(chosen[epoch : epoch + 1])
        episodes.refresh()
        refused[epoch], traffic[epoch] = episodes.refused[0], episodes.served[0]
        sites[epoch + 1], spare_mj[epoch + 1] = episodes.site[0], episodes.spare_mj[0]
    served = float(traffic.cumsum()[-1]) if count else 0.0  # Added in order, as rewards are.
    energy_j = float(episodes.used_j(count, spare_mj[-1]))
    return Trajectory(chosen, refused, traffic, sites, spare_mj / 1000, served, energy_j)
