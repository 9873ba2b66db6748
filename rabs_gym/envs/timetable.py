"""A replayed episode in an operator's terms: who serves where, the metres flown and the battery."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.energy import idle_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Floats, Ints


class Timetable(NamedTuple):
    """Tables with a row for each epoch and a column for each RABS, even if there is only one.

    Attributes:
        sites: The start, then the site in each epoch.
        battery_j: The battery at the start, then after each epoch. It includes the reserve.
        serving: Whether the RABS serves.
        flown_m: How far it flies as the epoch begins.
        traffic: What it serves. RABS at one site split it equally.
    """

    sites: Ints
    battery_j: Floats
    serving: NDArray[np.bool_]
    flown_m: Floats
    traffic: Floats


def timetable(instance: Instance, actions: Iterable[Any]) -> Timetable:
    """Play actions by the env's own rules, and return what happened."""
    played, shape = replay(instance, actions), (-1, instance.fleet)
    sites, spare_j = played.sites.reshape(shape), played.spare_j.reshape(shape)
    reserve_mj = (instance.horizon - np.arange(len(sites)))[:, None] * idle_mj(instance.energy)
    return Timetable(
        sites=sites,
        battery_j=(np.rint(spare_j * 1000) + reserve_mj) / 1000,
        serving=((played.actions != SLEEP) & ~played.refused).reshape(shape),
        flown_m=np.linalg.norm(np.diff(instance.sites[sites], axis=0), axis=2),
        traffic=played.traffic.reshape(shape),
    )
