"""The rules of energy: what a move costs, whether it is allowed, and what it leaves.

The envs, the solvers and the baselines all ask here. Energy is in whole millijoules, so that they
agree on what is feasible to the last one. Each rule takes numbers or arrays, in a kernel or not.
"""

from typing import Any, NamedTuple

import numpy as np

from rabs_gym.problem import energy as model
from rabs_gym.problem.layout import Layout
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import inner_kernel, kernel

SLEEP, STAY, FLY = 0, 1, 2  # The actions. `FLY + k` flies to the site of rank k, counted from 0.

Index = int | np.integer[Any] | Ints
Amount = float | Floats


class Rules(NamedTuple):
    """The numbers that the rules need for one layout.

    Attributes:
        places: The x and y of each site in metres, shape (2, sites).
        serve_mj: What serving an epoch takes from the spare.
        flight_mj_per_m: What a flight takes for each metre.
        idle_mj: What every epoch takes, even asleep. It is set aside before the episode starts.
        initial_spare_mj: The rest of the battery.
    """

    places: Floats
    serve_mj: float
    flight_mj_per_m: float
    idle_mj: float = 0.0
    initial_spare_mj: float = 0.0

    def at(self, sites: Ints) -> "Rules":
        """Return the rules on only these sites, which are numbered anew in this order."""
        return Rules(self.places.take(sites, axis=1), *self[1:])


def rules_of(layout: Layout) -> Rules:
    energy = layout.energy
    return Rules(
        layout.sites.T.copy(),
        model.serve_mj(energy),
        model.flight_mj_per_m(energy),
        model.idle_mj(energy),
        model.spare_mj(energy, layout.horizon),
    )


@inner_kernel
def flight_mj(rules: Rules, dx_m: Amount, dy_m: Amount) -> Any:
    return np.rint(np.sqrt(dx_m * dx_m + dy_m * dy_m) * rules.flight_mj_per_m)


@inner_kernel
def move_mj(rules: Rules, here: Index, there: Index) -> Any:
    """Return what it takes from the spare to fly from one site to another and serve there."""
    places = rules.places
    dx_m, dy_m = places[0, there] - places[0, here], places[1, there] - places[1, here]
    return rules.serve_mj + flight_mj(rules, dx_m, dy_m)


@inner_kernel
def is_allowed(spare_mj: Amount, cost_mj: Amount) -> Any:
    """Return whether a RABS with this spare may take an action of this cost."""
    return cost_mj <= spare_mj


@inner_kernel
def spare_after(spare_mj: Amount, cost_mj: Amount) -> Any:
    """Return the spare that an allowed action leaves."""
    return spare_mj - cost_mj


@inner_kernel
def used_j(rules: Rules, epoch: Index, spare_mj: Amount) -> Any:
    """Return the energy that has left the battery by an epoch, sleep and grasp included."""
    return (rules.initial_spare_mj - spare_mj + epoch * rules.idle_mj) / 1000


@kernel
def cost_table(rules: Rules) -> Floats:
    """Return the cost of the move from each site (the row) to each (the column)."""
    count = rules.places.shape[1]
    table = np.empty((count, count))
    for here in range(count):
        for there in range(count):
            table[here, there] = move_mj(rules, here, there)
    return table
