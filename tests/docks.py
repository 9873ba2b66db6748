"""Small instances with docks, and their rules by hand. No code is shared with the package."""

import math
from functools import cache

import numpy as np

from rabs_gym import EnergyModel, Instance, RabsError


def small_docked(seed, fleet=1, longest=7):
    """Ties, zeros, repeated positions, several docks, reserves, late reports and battery swaps."""
    rng = np.random.default_rng(seed)
    while True:
        horizon, count = int(rng.integers(1, longest + 1)), int(rng.integers(fleet, 7))
        shape, battery_j = (horizon, count), 4942.8 * rng.integers(1, 5) + 1780 * rng.integers(9)
        try:
            return Instance(
                sites=rng.integers(0, 4, (count, 2)) * 150.0,
                traffic=rng.integers(0, 4, shape) if seed % 2 else rng.random(shape),
                energy=EnergyModel(battery_j=battery_j + rng.choice([0, 0, -0.001])),
                top_k=int(rng.integers(1, 6 - fleet)),
                start_site=rng.integers(count, size=fleet) if seed % 3 == 0 else None,
                fleet=fleet,
                reported=rng.random(shape) if seed % 5 == 0 else None,
                docks=rng.permutation(count)[: rng.integers(1, 3)],
                charge_w=rng.choice([0, 30, 82.38, 150, 1e9]),
                reserve_j=rng.choice([0, 0, 1780]),
                start_battery_j=battery_j * rng.random() if seed % 4 == 0 else None,
            )
        except RabsError:  # A start or a dock was out of reach.
            continue


def outcomes(instance, epoch, site, battery):
    """For each allowed action: the next site, the battery in mJ, and whether it serves."""
    e, sites, docks = instance.energy, instance.sites, instance.docks
    idle = round((e.sleep_w + e.grasp_w) * e.epoch_s * 1e3)
    extra = round((e.amplifier_factor * e.transmit_w + e.active_w - e.sleep_w) * e.epoch_s * 1e3)

    def flight(a, b):
        return round(math.dist(sites[a], sites[b]) * e.fly_w / e.speed_m_s * 1e3)

    def home(a):
        return min(docks, key=lambda dock: math.dist(sites[a], sites[dock]))

    told = instance.traffic if instance.reported is None else instance.reported
    goals = [site, site, *np.argsort(-told[epoch], kind="stable")[: instance.top_k].tolist()]
    found = {}
    for action, to in enumerate(goals):
        left = battery - idle - (flight(site, to) + extra if action else 0)
        if left >= flight(to, home(to)) + round(instance.reserve_j * 1e3):
            found[action] = to, left, action > 0
    charged = battery - flight(site, home(site)) + round(instance.charge_w * e.epoch_s * 1e3)
    found[instance.top_k + 2] = home(site), min(round(e.battery_j * 1e3), charged), False
    return found


def starts_of(instance):
    """The site and the battery in mJ of each RABS."""
    start = instance.docks[0] if instance.start_site is None else instance.start_site
    joules = instance.start_battery_j
    battery = round(1e3 * (instance.energy.battery_j if joules is None else joules))
    return [(site, battery) for site in np.broadcast_to(start, instance.fleet).tolist()]


def optimum_from(instance):
    """A function of (epoch, site, battery) that tries every sequence of actions."""

    @cache
    def best(epoch, site, battery):
        if epoch == instance.horizon:
            return 0.0
        return max(
            serves * instance.traffic[epoch, to] + best(epoch + 1, to, left)
            for to, left, serves in outcomes(instance, epoch, site, battery).values()
        )

    return best


def fleet_optimum(instance):
    """The best union of the RABS's sets of cells (epoch, site)."""

    @cache
    def routes(epoch, site, battery):
        if epoch == instance.horizon:
            return {frozenset()}
        return {
            rest | ({(epoch, to)} if serves else set())
            for to, left, serves in outcomes(instance, epoch, site, battery).values()
            for rest in routes(epoch + 1, to, left)
        }

    unions = {frozenset()}
    for start in starts_of(instance):
        unions = {union | route for union in unions for route in routes(0, *start)}
    return max(sum(instance.traffic[cell] for cell in union) for union in unions)
