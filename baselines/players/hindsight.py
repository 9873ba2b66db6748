"""Players that know the whole episode in advance: the oracles' plans, and fixed cells."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.players.rollout import Player, Scripted
from rabs_gym.envs.episodes import Episodes


class Planned(Scripted):
    """Follows a solver's plan. `solved` holds the actions, by index, of plans already made."""

    hindsight, needs_scale = True, False

    def __init__(self, method: str) -> None:
        self.method = method
        self.solved: dict[int, Sequence[int]] = {}

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        plans = [
            self.solved.get(index) or solve(episodes.instance(i), self.method).actions
            for i, index in enumerate(indices)
        ]
        self._actions = np.array(plans)


class FixedCell(Player):
    """Stands for a mains-powered cell for each RABS at the busiest sites. It takes no actions."""

    hindsight, needs_scale = True, False
