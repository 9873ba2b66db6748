"""`replay`: play given actions on an instance, and record every epoch."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.actions import as_actions, public_shape
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.rules import FLY, SLEEP, rules_of, used_j
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError


@dataclass(frozen=True, eq=False)
class Trajectory:
    """An episode, or its beginning, epoch by epoch.

    For a fleet, each array has a column for each RABS, and the totals are the whole fleet's.

    Attributes:
        actions: What was asked for in each epoch.
        refused: Where the action was not allowed, so that the RABS slept or docked.
        traffic: The traffic served in each epoch. What several RABS cover counts once.
        sites: The start, then the site after each epoch.
        spare_j: The spare at the start, then after each epoch.
        served: All traffic served.
        energy_j: All energy used, sleep and grasp included.
        charging: Where the RABS spent the epoch at a dock, by choice or because it had to.
    """

    actions: Ints
    refused: NDArray[np.bool_]
    traffic: Floats
    sites: Ints
    spare_j: Floats
    served: float
    energy_j: float
    charging: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"charging": np.zeros_like(state["refused"])} | state)


def replay(instance: Instance, actions: Iterable[Any]) -> Trajectory:
    """Return the `Trajectory` that actions give from an instance's start, by the env's rules."""
    episodes = Episodes.of([checked_instance(instance)])
    if not isinstance(actions, Iterable):
        raise RabsError(f"actions must be a list, such as plan.actions, not {actions!r}.")
    chosen = np.array([as_actions(each, instance) for each in actions], np.int64)
    count, fleet = len(chosen), instance.fleet
    if count > instance.horizon:
        raise RabsError(f"{count} actions are too many for {instance.horizon} epochs.")
    state, served = episodes.state, 0.0
    (refused, charging), traffic = np.zeros((2, count, fleet), bool), np.zeros((count, fleet))
    sites, spare_mj = (np.tile(each, (count + 1, 1)) for each in (state.site, state.spare_mj))
    for epoch in range(count):
        episodes.act(chosen[epoch])
        episodes.refresh()
        refused[epoch], charging[epoch] = state.refused, state.charging
        traffic[epoch] = state.served
        sites[epoch + 1], spare_mj[epoch + 1] = state.site, state.spare_mj
        served += episodes.fleet_served.item()  # Added in order, as rewards are.
    energy_j = float(used_j(episodes.rules, count, state.spare_mj, state.charged_mj).sum())
    tables = chosen.reshape(count, fleet), refused, traffic, sites, spare_mj / 1000, charging
    chosen, refused, traffic, sites, spare_j, charging = map(public_shape, tables)
    return Trajectory(chosen, refused, traffic, sites, spare_j, served, energy_j, charging)


def taken_actions(instance: Instance, played: Trajectory) -> Ints:
    """Return the actions with each refused one replaced by what the RABS did instead."""
    return np.where(played.charging, FLY + instance.top_k, played.actions * ~played.refused)


class Timetable(NamedTuple):
    """Tables with a row for each epoch and a column for each RABS, even if there is only one.

    Attributes:
        sites: The start, then the site in each epoch.
        battery_j: The battery at the start, then after each epoch. It includes the reserve.
        serving: Whether the RABS serves.
        charging: Whether it charges at a dock.
        flown_m: How far it flies as the epoch begins.
        traffic: What it serves. What several RABS cover counts once.
    """

    sites: Ints
    battery_j: Floats
    serving: NDArray[np.bool_]
    charging: NDArray[np.bool_]
    flown_m: Floats
    traffic: Floats


def timetable(instance: Instance, actions: Iterable[Any]) -> Timetable:
    """Play actions by the env's own rules, and return what happened."""
    played, shape = replay(instance, actions), (-1, instance.fleet)
    sites, spare_j = played.sites.reshape(shape), played.spare_j.reshape(shape)
    left = instance.horizon - np.arange(len(sites))[:, None]
    reserve_mj = left * rules_of(instance).idle_mj + round(instance.reserve_j * 1000)
    return Timetable(
        sites=sites,
        battery_j=(np.rint(spare_j * 1000) + reserve_mj) / 1000,
        serving=((played.actions != SLEEP) & ~played.refused & ~played.charging).reshape(shape),
        charging=played.charging.reshape(shape),
        flown_m=np.linalg.norm(np.diff(instance.sites[sites], axis=0), axis=2),
        traffic=played.traffic.reshape(shape),
    )
