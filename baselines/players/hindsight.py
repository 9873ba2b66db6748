"""Players that know the whole episode in advance: the oracles' plans, and fixed cells."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.players.rollout import Player, Scripted
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance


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
    """A cell for each RABS at the busiest sites. With mains power, it can beat the optimum."""

    hindsight, needs_scale = True, False

    def served(self, instance: Instance) -> float:
        return fixed_cell_traffic(instance, instance.fleet)


HINDSIGHT: dict[str, Callable[[], Player]] = {
    "fixed-cell": FixedCell,
    **{method: partial(Planned, method) for method in ("lagrangian", "paper-ilp", "exact")},
    "oracle": partial(Planned, "exact"),  # For a fleet, whose plan falls short of the bound.
}
