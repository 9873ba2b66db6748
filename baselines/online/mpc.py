"""The `mpc` baseline: model predictive control over the forecast."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.dp import OnlineDP, place_of
from rabs_gym.baselines.online.player import OnlinePlayer, View
from rabs_gym.baselines.oracles.exact.graph import build_graph
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.rules import SLEEP, STAY
from rabs_gym.support.checks import Ints


class ModelPredictive(OnlinePlayer):
    """Plans the forecast window exactly, takes the first action, and plans again.

    The table of `online-dp` gives a value to the site and the spare at which the window ends.
    A noisy forecast is taken at face value. With a delay there is no forecast, and it plays as
    `online-dp` does.
    """

    def __init__(self) -> None:
        self._ending = OnlineDP()

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        self._rules = episodes.rules
        if episodes.scenario.delay or episodes.scenario.forecast + 1 < episodes.horizon:
            self._ending.begin(episodes, indices)

    def act(self, episodes: Episodes) -> Ints:
        return self._ending.act(episodes) if episodes.scenario.delay else super().act(episodes)

    def choose(self, view: View) -> Ints:
        return np.array([self._first_action(view, i) for i in range(len(view.sites))])

    def _first_action(self, view: View, i: int) -> int:
        window, ranks = view.forecast(i)
        here, spare_mj = view.sites[i, SLEEP:STAY], view.spare_mj[i]
        graph = build_graph(self._rules, window, ranks, here, spare_mj)
        if len(window) < view.epochs_left:
            fit = self._ending.fit
            places = place_of(fit, graph.sites, ranks[-1])
            values = fit["values"][view.epoch + len(window), places]
            graph = graph._replace(end_values=values, end_step_mj=float(fit["step_mj"]))
        return int(Search(graph).actions[0])
