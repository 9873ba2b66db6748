"""What one picture of an episode shows. The pictures and the text view both read from it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rabs_gym.envs.trajectory import Trajectory
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.radio import radio_of
from rabs_gym.problem.ranking import Ranks, ranked
from rabs_gym.problem.rules import SLEEP, rules_of
from rabs_gym.support.checks import Bools, Floats, Ints

NUMBERED_RANKS = 9  # One digit fits in a site's mark.


class Deed(IntEnum):
    """What the RABS did in an epoch. Choosing the rank of the current site is not a flight."""

    SLEPT = 0
    STAYED = 1
    FLEW = 2
    REFUSED = 3
    CHARGED = 4
    FORCED = 5  # Its action was refused, and it could not afford to sleep, so it charged.


@dataclass(frozen=True, eq=False, kw_only=True)
class Moment:
    """An episode up to some epoch. It holds no later traffic, so none can reach a frame.

    The second axis of `deeds`, `served` and `route_m` is that of the fleet.

    Attributes:
        clock: The epoch and the time of day, in words.
        traffic: What a lone RABS would serve at each site in this epoch.
        ranks: This epoch's best sites as they were reported, best first.
        best: The traffic of the best sites, one for each RABS, in each epoch up to this one.
        peak: The largest traffic at a site that the colours must cover.
        tallest: The largest `best`, or traffic served, that the timeline must cover.
        deeds: A `Deed` for each epoch played.
        served: The traffic served in each epoch played.
        route_m: The start, then the position after each epoch played.
        spare_j: The energy that each RABS has left for flying and serving.
        reserve_j: The energy that each holds back to sleep through the epochs not yet played.
            With docks, it is the instance's `reserve_j`.
    """

    clock: str
    traffic: Floats
    ranks: Ranks
    best: Floats
    peak: float
    tallest: float
    deeds: Ints
    served: Floats
    route_m: Floats
    spare_j: Floats
    reserve_j: float

    @property
    def serving(self) -> Bools:
        """Which RABS served in the last epoch played."""
        return np.isin(self.deeds[-1:], (Deed.FLEW, Deed.STAYED)).sum(axis=0) > 0

    @property
    def served_from_m(self) -> Floats:
        """Each place at which any has served so far."""
        return np.unique(self.route_m[1:][np.isin(self.deeds, (Deed.FLEW, Deed.STAYED))], axis=0)

    @property
    def charging(self) -> Bools:
        """Which charged in it."""
        return np.isin(self.deeds[-1:], (Deed.CHARGED, Deed.FORCED)).sum(axis=0) > 0

    @property
    def crowded_m(self) -> Floats:
        """Where several served."""
        places, counts = np.unique(self.route_m[-1, self.serving], axis=0, return_counts=True)
        return places[counts > 1]


def moment_of(instance: Instance, trajectory: Trajectory, epoch: int, played: int) -> Moment:
    """An epoch before its action (`played == epoch`) or after it (`played == epoch + 1`)."""
    fleet = instance.fleet
    _, best = ranked(instance.site_traffic[: epoch + 1], fleet)
    peak, served = float(best.max()), trajectory.traffic[:played].reshape(-1, fleet)
    if instance.range_m is not None:  # The best sites overlap, so they are spread out as ranks are.
        radio, demand = radio_of(instance), instance.traffic[: epoch + 1]
        best = radio.served(demand, radio.spread(demand, fleet))
    sites = trajectory.sites[: played + 1].reshape(-1, fleet)
    deeds = np.where(sites[1:] != sites[:-1], Deed.FLEW, Deed.STAYED)
    deeds[trajectory.actions[:played].reshape(-1, fleet) == SLEEP] = Deed.SLEPT
    refused = trajectory.refused[:played].reshape(-1, fleet)
    charging = trajectory.charging[:played].reshape(-1, fleet)
    deeds[refused], deeds[charging] = Deed.REFUSED, Deed.CHARGED
    deeds[refused & charging] = Deed.FORCED
    hour, minute = divmod(int(instance.hours[epoch] * 60), 60)
    ended = ", ended" if played == instance.horizon else ""
    set_aside_j = (instance.horizon - played) * rules_of(instance).idle_mj / 1000
    return Moment(
        clock=f"Epoch {epoch + 1} of {instance.horizon}, {hour:02}:{minute:02}{ended}",
        traffic=instance.site_traffic[epoch],
        ranks=instance.ranks[epoch],
        best=best.sum(axis=1),
        peak=peak,
        tallest=float(np.vstack([best, served]).sum(axis=1).max()),
        deeds=deeds,
        served=served,
        route_m=instance.sites[sites],
        spare_j=np.reshape(trajectory.spare_j[played], fleet),
        reserve_j=set_aside_j + instance.reserve_j,
    )


def latest_moment(instance: Instance, trajectory: Trajectory) -> Moment:
    """The epoch that awaits an action, or the last epoch once all are played."""
    played = len(trajectory.actions)
    return moment_of(instance, trajectory, min(played, instance.horizon - 1), played)
