"""Small instances with a range, and their rules by hand. No code is shared with the package."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np

from rabs_gym import EnergyModel, Instance, RabsError, replay


def small_ranged(seed, fleet=2, longest=3):
    """Ties, shared positions, points at the very edge, capacities, docks and late reports."""
    rng = np.random.default_rng(seed)
    while True:
        horizon, count = int(rng.integers(1, longest + 1)), int(rng.integers(fleet, 7))
        points = rng.integers(0, 7, (rng.integers(1, 9), 2)) * 50.0 if seed % 3 else None
        shape = horizon, count if points is None else len(points)
        try:
            return Instance(
                sites=rng.integers(0, 4, (count, 2)) * 100.0,
                traffic=rng.integers(0, 5, shape)
                if seed % 2
                else rng.integers(0, 999, shape) / 256,
                energy=EnergyModel(battery_j=2940 * horizon + rng.integers(2000, 9000)),
                top_k=int(rng.integers(1, 6 - fleet)),
                start_site=rng.integers(count, size=fleet) if seed % 7 == 0 else None,
                fleet=fleet,
                reported=rng.integers(0, 9, shape) if seed % 5 == 0 else None,
                docks=[0] * (seed % 11 < 2),
                range_m=rng.choice([0, 100, 150, 250]),
                capacity=int(rng.integers(2, 7)) if seed % 4 < 2 else None,
                points=points,
            )
        except RabsError:  # No demand was in range, or the dock out of reach.
            continue


def loads(instance, demand, sites):
    """What each RABS serves from these sites; one that does not serve has None."""
    served = [0.0] * len(sites)
    for point, amount in zip(
        instance.sites if instance.points is None else instance.points, demand, strict=True
    ):
        near = [
            (math.dist(point, instance.sites[site]), rabs)
            for rabs, site in enumerate(sites)
            if site is not None
        ]
        if near and min(near)[0] <= instance.range_m:
            served[min(near)[1]] += amount
    return [min(each, instance.capacity or math.inf) for each in served]


def spread(instance, demand, depth):
    chosen = []
    for _ in range(min(depth, len(instance.sites))):
        worths = {
            site: (sum(loads(instance, demand, [*chosen, site])), loads(instance, demand, [site]))
            for site in range(len(instance.sites))
            if site not in chosen
        }
        chosen.append(max(worths, key=worths.get))
    return chosen


def serving_sites(played):
    """A row for each epoch, with None for a RABS that does not serve."""
    serves = (played.actions > 0) & ~played.refused & ~played.charging
    return np.where(serves, played.sites[1:], None).reshape(len(serves), -1).tolist()


def optimum(instance):
    """Try every route of every RABS together. The env says where a RABS's actions take it."""

    def routes(start):
        alone = replace(instance, fleet=1, start_site=start)
        actions = range(instance.top_k + 2 + bool(instance.docks))
        every = itertools.product(actions, repeat=instance.horizon)
        return {tuple(np.ravel(serving_sites(replay(alone, each)))) for each in every}

    @cache
    def served(epoch, sites):
        return sum(loads(instance, instance.traffic[epoch], sites))

    return max(
        sum(itertools.starmap(served, enumerate(zip(*together, strict=True))))
        for together in itertools.product(*map(cache(routes), instance.starts))
    )
