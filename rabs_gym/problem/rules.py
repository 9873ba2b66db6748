"""The rules of energy: what a move costs, whether it is allowed, and what it leaves.

Without docks, the energy to sleep to the end is set aside, and the rest of the battery is the
spare. With docks, the spare is the battery less `reserve_j`, every action pays its whole cost, and
what it leaves must cover the flight home, to the nearest dock.

The envs, the solvers and the baselines all ask here. Energy is in whole millijoules, so that they
agree on what is feasible to the last one. Each rule takes numbers or arrays, in a kernel or not.
"""

from typing import Any, NamedTuple

import numpy as np

from rabs_gym.problem import energy as model
from rabs_gym.problem.layout import Layout
from rabs_gym.support.checks import Bools, Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import inner_kernel, kernel

SLEEP, STAY, FLY = 0, 1, 2  # The actions. `FLY + k` flies to the site of rank k, counted from 0.
NO_DOCKS = -1

Index = int | np.integer[Any] | Ints
Amount = float | Floats


class Rules(NamedTuple):
    """The numbers that the rules need for one layout.

    Attributes:
        places: The x and y of each site in metres, shape (2, sites).
        serve_mj: What serving an epoch takes from the spare.
        flight_mj_per_m: What a flight takes for each metre.
        idle_mj: What is set aside for each epoch before the episode starts; 0 with docks.
        initial_spare_mj: The spare at the start.
        full_spare_mj: The spare of a full battery.
        sleep_mj: What sleeping takes from the spare; 0 without docks.
        charge_mj: What an epoch at a dock adds, up to a full battery.
        dock_action: The action that flies to the nearest dock and charges; `NO_DOCKS` without any.
        dock_of: The nearest dock of each site. It is empty without docks, as is the next.
        home_mj: The flight from each site to that dock.
    """

    places: Floats
    serve_mj: float
    flight_mj_per_m: float
    idle_mj: float = 0.0
    initial_spare_mj: float = 0.0
    full_spare_mj: float = 0.0
    sleep_mj: float = 0.0
    charge_mj: float = 0.0
    dock_action: int = NO_DOCKS
    dock_of: Ints = np.empty(0, np.int64)
    home_mj: Floats = np.empty(0)

    def at(self, sites: Ints) -> "Rules":
        """Return the rules on these sites, numbered anew in this order. They include the docks."""
        places = self.places.take(sites, axis=1)
        if self.dock_action == NO_DOCKS:
            return Rules(places, *self[1:])
        number = np.full(len(self.dock_of), -1)
        number[sites] = np.arange(len(sites))
        dock_of, home_mj = number[self.dock_of[sites]], self.home_mj[sites]
        assert dock_of.min() >= 0
        return self._replace(places=places, dock_of=dock_of, home_mj=home_mj)


def rules_of(layout: Layout) -> Rules:
    energy, places = layout.energy, layout.sites.T.copy()
    serve_mj, per_m = model.serve_mj(energy), model.flight_mj_per_m(energy)
    if not layout.docks:
        spare_mj = model.spare_mj(energy, layout.horizon)
        return Rules(places, serve_mj, per_m, model.idle_mj(energy), spare_mj, spare_mj)
    start_j = energy.battery_j if layout.start_battery_j is None else layout.start_battery_j
    start_mj, full_mj = (_mj(each) - _mj(layout.reserve_j) for each in (start_j, energy.battery_j))
    dock_of = _nearest(places, np.array(layout.docks))
    rules = Rules(
        places,
        serve_mj + model.idle_mj(energy),
        per_m,
        initial_spare_mj=start_mj,
        full_spare_mj=full_mj,
        sleep_mj=model.idle_mj(energy),
        charge_mj=min(_mj(layout.charge_w * energy.epoch_s), full_mj),
        dock_action=FLY + layout.top_k,
        dock_of=dock_of,
    )
    return rules._replace(home_mj=flight_mj(rules, *(places[:, dock_of] - places)))


def _mj(joules: float) -> float:
    return float(round(joules * 1000))


def _nearest(places: Floats, docks: Ints) -> Ints:
    """Return the nearest of the docks to each site, and the first of them on a tie."""
    nearest, least = np.zeros(places.shape[1], np.int64), np.full(places.shape[1], np.inf)
    for dock in docks:
        square = ((places - places[:, dock, None]) ** 2).sum(axis=0)
        nearest[square < least], least = dock, np.minimum(least, square)
    return nearest


def check_docks(layout: Layout, worth_serving: Bools) -> None:
    """Refuse a start from which no dock is in reach, and a dock from which no site can be served.

    Only the sites that are `worth_serving` count, if there are any.
    """
    rules, battery_j = rules_of(layout), layout.energy.battery_j
    if rules.initial_spare_mj > rules.full_spare_mj:
        raise RabsError(f"start_battery_j is more than battery_j={battery_j:g} holds. Lower it.")
    for start in np.ravel(layout.docks[0] if layout.start_site is None else layout.start_site):
        if (short_mj := rules.home_mj[start] - rules.initial_spare_mj) > 0:
            raise RabsError(
                f"From its start at site {start}, the RABS cannot reach a dock and keep reserve_j: "
                f"it is {short_mj / 1000:,.6g} J short. Start nearer, or with more charge."
            )
    sites = np.flatnonzero(worth_serving | ~worth_serving.any())
    for dock in layout.docks:
        needed_mj = (move_mj(rules, dock, sites) + rules.home_mj[sites]).min()
        if needed_mj > rules.full_spare_mj:
            away_m = np.linalg.norm(layout.sites[sites] - layout.sites[dock], axis=1).min()
            raise RabsError(
                f"No site can be served from the dock at site {dock}. The nearest is "
                f"{away_m:,.0f} m away, and flying there, serving an epoch and flying home takes "
                f"{needed_mj / 1000:,.0f} J, where a full battery has "
                f"{rules.full_spare_mj / 1000:,.0f} J to spare. Check the dock's position (X is "
                "the longitude), or raise battery_j."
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
def home_mj(rules: Rules, site: Index) -> Any:
    """Return what a RABS at this site must keep for the flight home."""
    return rules.home_mj[site] if rules.dock_action != NO_DOCKS else 0.0


@inner_kernel
def is_allowed(spare_mj: Amount, cost_mj: Amount, kept_mj: Amount = 0.0) -> Any:
    """Return whether the spare covers a cost. `kept_mj` is the `home_mj` where the action ends."""
    return cost_mj + kept_mj <= spare_mj


@inner_kernel
def spare_after(spare_mj: Amount, cost_mj: Amount) -> Any:
    """Return the spare that an allowed action leaves."""
    return spare_mj - cost_mj


@inner_kernel
def docking_mj(rules: Rules, here: Index) -> Any:
    """Return the cost of docking from a site: the flight home less the charge, so often below 0."""
    return rules.home_mj[here] - rules.charge_mj


@inner_kernel
def spare_after_docking(rules: Rules, spare_mj: Amount, here: Index) -> Any:
    """Return the spare that docking leaves. It is always allowed."""
    return np.minimum(spare_after(spare_mj, docking_mj(rules, here)), rules.full_spare_mj)


@inner_kernel
def used_j(rules: Rules, epoch: Index, spare_mj: Amount, charged_mj: Amount = 0.0) -> Any:
    """Return the energy that has left the battery by an epoch, sleep and grasp included."""
    return (rules.initial_spare_mj + charged_mj - spare_mj + epoch * rules.idle_mj) / 1000


@kernel
def cost_table(rules: Rules) -> Floats:
    """Return the cost of the move from each site (the row) to each (the column)."""
    count = rules.places.shape[1]
    table = np.empty((count, count))
    for here in range(count):
        for there in range(count):
            table[here, there] = move_mj(rules, here, there)
    return table
