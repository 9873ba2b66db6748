"""Small fleets, and checks that share no code with the fleet's oracle."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import EnergyModel, Instance
from tests.problems import by_hand, small_instance


def small_fleet(seed):
    instance, rng = small_instance(seed), np.random.default_rng(seed)
    sites = np.vstack([instance.sites, rng.integers(0, 4, (2, 2)) * 150.0])
    traffic = np.hstack([instance.traffic, rng.integers(0, 3, (instance.horizon, 2))])[:4]
    energy = EnergyModel(battery_j=instance.energy.battery_j - 2940 * max(instance.horizon - 4, 0))
    fleet = 2 + (seed % 4 == 0)
    start = rng.integers(len(sites), size=fleet) if seed % 3 == 0 else None
    return Instance(sites, traffic, energy, min(instance.top_k, 5 - fleet), start, None, fleet)


def every_route(instance):
    """For each RABS, the sets of cells (epoch, site) that it could serve, as bit masks.

    A set that another one contains is left out.
    """
    (spare, order, cost), sites = by_hand(instance), len(instance.sites)

    @cache
    def routes(epoch, at, left):
        if epoch == instance.horizon:
            return {0}
        found = set(routes(epoch + 1, at, left))
        for to in {at, *order[epoch, : instance.top_k].tolist()}:
            if cost(at, to) <= left:
                cell = 1 << epoch * sites + to
                found |= {cell | rest for rest in routes(epoch + 1, to, left - cost(at, to))}
        return found

    starts = order[0, : instance.fleet] if instance.start_site is None else instance.start_site
    for start in np.broadcast_to(starts, instance.fleet).tolist():
        masks = np.array(sorted(routes(0, start, spare)))
        yield masks[(masks[:, None] & masks == masks[:, None]).sum(axis=1) == 1]


def cells_in(masks, instance):
    return masks[:, None] >> np.arange(instance.traffic.size) & 1


def fleet_brute_force(instance):
    unions = np.zeros(1, np.int64)
    for masks in every_route(instance):
        unions = np.unique(unions[:, None] | masks)
    return (cells_in(unions, instance) @ instance.traffic.ravel()).max()


def crowded_fleet(seed):
    """Batteries for a few moves, on a map so small that the RABS want the same sites.

    In every fifth, the ranks have nothing to do with the traffic.
    """
    rng = np.random.default_rng(seed)
    fleet, horizon = 2 + seed % 2, 6 - seed % 2
    sites = rng.integers(0, 4, (5, 2)) * 100.0
    traffic = rng.integers(0, 5, (horizon, 5)) if seed % 4 < 2 else rng.random((horizon, 5))
    energy = EnergyModel(battery_j=2940 * horizon + rng.integers(4000, 11_000))
    start = (0, None, rng.integers(2, size=fleet))[seed % 3]
    reported = rng.random(traffic.shape) if seed % 5 == 0 else None
    return Instance(sites, traffic, energy, 2, start, None, fleet, reported=reported)


def assert_replays_in_the_env(instance, plan):
    env = gym.make("RabsFleet-v0", fleet=instance.fleet, top_k=instance.top_k, traffic_scale=1)
    env.reset(options={"instance": instance})
    steps = [env.step(row) for row in plan.actions]
    assert steps[-1][2] and not any(info["refused"].any() for *_, info in steps)
    assert sum(step[1] for step in steps) == pytest.approx(plan.served, rel=1e-12)
    assert steps[-1][4]["energy_j"].sum() == pytest.approx(plan.energy_j)
