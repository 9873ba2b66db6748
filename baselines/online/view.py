"""All that an online baseline may know, and the base class that holds it to that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.players.rollout import Player
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import observe_locally
from rabs_gym.envs.local_observation import LocalObservation, decode_local_observation
from rabs_gym.problem.forecast import forecast_window
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Floats, Ints


@dataclass(frozen=True)
class View:
    """One epoch of a batch of episodes, in raw units.

    There is a row for each RABS, and those of one episode are next to each other. There is a
    column for each action, sleep included.

    Attributes:
        sites: Where each action ends.
        traffic: What it serves, as far as the player can tell; minus infinity if it is not allowed.
        cost_mj: What it takes; 0 if it is not allowed.
        forecast: For a row, the traffic of all sites from now to the end of the forecast.
        local: What each RABS of a fleet observes.
    """

    epoch: int
    epochs_left: int
    spare_mj: Floats
    allowed: NDArray[np.bool_]
    sites: Ints
    traffic: Floats
    cost_mj: Floats
    forecast: Callable[[int], Floats]
    fleet: int
    local: Callable[[], LocalObservation]


class OnlinePlayer(Player, ABC):
    """A baseline that decides from a `View` alone."""

    @abstractmethod
    def choose(self, view: View) -> Ints: ...

    def expect(self, reported: Floats, sites: Ints, hour: Floats, epoch: int) -> Floats:
        """Return the traffic that the view shows for the candidates: by default, their reports."""
        return reported

    def act(self, episodes: Episodes) -> Ints:
        epoch, allowed = int(episodes.state.epoch[0]), episodes.candidates.allowed.copy()
        scenario = episodes.scenario
        with_sleep = np.arange(-1, allowed.shape[1] - 1).clip(min=0)
        reported, hour = (
            episodes.candidates.traffic,
            episodes.slots.hours[episodes.state.slot, epoch],
        )
        expected = self.expect(reported, episodes.candidates.site, hour, epoch)
        traffic = np.where(allowed, expected[:, with_sleep], -np.inf)
        cost_mj = np.where(allowed, episodes.candidates.cost_mj[:, with_sleep], 0.0)
        traffic[:, SLEEP] = cost_mj[:, SLEEP] = 0.0

        def forecast(i: int) -> Floats:
            whole = episodes.slots.reported[episodes.state.slot[i]]
            return forecast_window(whole, epoch, scenario.forecast, scenario.forecast_noise)

        def local() -> LocalObservation:
            obs = observe_locally(episodes)
            seen = decode_local_observation(obs, scenario.top_k, scenario.forecast)
            if expected is not reported:
                seen.own.traffic[:] = expected / scenario.scale
            return seen

        left, sites = episodes.horizon - epoch, episodes.candidates.site[:, with_sleep]
        rows = episodes.state.spare_mj.copy(), allowed, sites, traffic, cost_mj
        return self.choose(View(epoch, left, *rows, forecast, episodes.fleet, local))
