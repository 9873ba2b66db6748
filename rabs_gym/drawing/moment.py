"""What one picture of an episode shows. The pictures and the text view both read from it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rabs_gym.envs.trajectory import Trajectory
from rabs_gym.problem.energy import idle_mj
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP, Ranks
from rabs_gym.support.checks import Floats, Ints

NUMBERED_RANKS = 9  # One digit fits in a site's mark.


class Deed(IntEnum):
    """What the RABS did in an epoch. Choosing the rank of the current site is not a flight."""

    SLEPT = 0
    STAYED = 1
    FLEW = 2
    REFUSED = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Moment:
    """An episode up to some epoch. It holds no later traffic, so none can reach a frame.

    Attributes:
        clock: The epoch and the time of day, in words.
        traffic: Each site's traffic in this epoch.
        ranks: This epoch's best sites, best first.
        best: The best site's traffic in each epoch up to this one.
        peak: The largest traffic that the scales must cover.
        deeds: A `Deed` for each epoch played.
        served: The traffic served in each epoch played.
        route_m: The start, then the position after each epoch played.
        spare_j: The energy left for flying and serving.
        reserve_j: The energy held back to sleep through the epochs not yet played.
    """

    clock: str
    traffic: Floats
    ranks: Ranks
    best: Floats
    peak: float
    deeds: Ints
    served: Floats
    route_m: Floats
    spare_j: float
    reserve_j: float


def moment_of(instance: Instance, trajectory: Trajectory, epoch: int, played: int) -> Moment:
    """An epoch before its action (`played == epoch`) or after it (`played == epoch + 1`)."""
    seen = np.arange(epoch + 1)
    best = instance.traffic[seen, instance.ranks[seen, 0]]
    sites = trajectory.sites[: played + 1]
    deeds = np.where(sites[1:] != sites[:-1], Deed.FLEW, Deed.STAYED)
    deeds[trajectory.actions[:played] == SLEEP] = Deed.SLEPT
    deeds[trajectory.refused[:played]] = Deed.REFUSED
    hour, minute = divmod(int(instance.hours[epoch] * 60), 60)
    ended = ", ended" if played == instance.horizon else ""
    return Moment(
        clock=f"Epoch {epoch + 1} of {instance.horizon}, {hour:02}:{minute:02}{ended}",
        traffic=instance.traffic[epoch],
        ranks=instance.ranks[epoch],
        best=best,
        peak=float(best.max()),
        deeds=deeds,
        served=trajectory.traffic[:played],
        route_m=instance.sites[sites],
        spare_j=float(trajectory.spare_j[played]),
        reserve_j=(instance.horizon - played) * idle_mj(instance.energy) / 1000,
    )


def latest_moment(instance: Instance, trajectory: Trajectory) -> Moment:
    """The epoch that awaits an action, or the last epoch once all are played."""
    played = len(trajectory.actions)
    return moment_of(instance, trajectory, min(played, instance.horizon - 1), played)
