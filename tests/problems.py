"""Small instances, and a brute force that shares no code with the package's rules."""

import math
from functools import cache

import gymnasium as gym
import numpy as np

from rabs_gym import EnergyModel, Instance

SCENARIOS = ["paper", "forecast", "hotspots", "physical"]


def worked_example():
    return Instance(
        sites=[(0, 0), (300, 400), (1800, 2400)],
        traffic=[[90, 10, 20], [40, 70, 75], [5, 60, 200], [30, 80, 85]],
        energy=EnergyModel(battery_j=52000),
        top_k=2,
    )


def small_instance(seed):
    """Ties, zeros, repeated positions, and batteries that some plan drains exactly."""
    rng = np.random.default_rng(seed)
    horizon, count = int(rng.integers(1, 7)), int(rng.integers(1, 6))
    sites = rng.integers(0, 4, (count, 2)) * 150.0
    traffic = rng.integers(0, 4, (horizon, count)) if seed % 2 else rng.random((horizon, count))
    flights = 1780 * rng.integers(0, 8) * rng.integers(0, 2)
    spare = 2002.8 * rng.integers(0, horizon + 2) + flights + rng.choice([0, 0, -0.001, 3000])
    return Instance(
        sites=sites,
        traffic=traffic,
        energy=EnergyModel(battery_j=2940 * horizon + max(spare, 0)),
        top_k=int(rng.integers(1, 5)),
        start_site=int(rng.integers(count)) if seed % 3 == 0 else None,
    )


def hard_instance(seed=0, horizon=60):
    """A subset sum: sites alternate between east and west, and traffic is a visit's cost."""
    reach_m = np.random.default_rng(seed).uniform(100, 1000, horizon)
    sites = np.stack([reach_m * (-1) ** np.arange(horizon), np.zeros(horizon)], axis=1)
    cost_j = 2002.8 + 2 * reach_m * 356 / 30
    traffic = np.diag(cost_j)
    # Each site may be followed by any of the other side, and never by one of its own side:
    # that hop would be cheap. So only the west has traffic, and the east is a single depot.
    sites[::2], traffic[::2] = 0, 0
    energy = EnergyModel(battery_j=2940 * horizon + cost_j.sum() / 5)
    return Instance(sites=sites, traffic=traffic, energy=energy, top_k=1)


def brute_force(instance, best_site_only=False):
    """The optimum over every action sequence; with `best_site_only`, that of the paper's P1."""
    e, horizon = instance.energy, instance.horizon
    serve = round((e.amplifier_factor * e.transmit_w + e.active_w - e.sleep_w) * e.epoch_s * 1e3)
    spare = round(e.battery_j * 1e3) - horizon * round((e.sleep_w + e.grasp_w) * e.epoch_s * 1e3)
    order = np.argsort(-instance.traffic, axis=1, kind="stable")

    @cache
    def best(epoch, site, left):
        if epoch == horizon:
            return 0.0
        values = [best(epoch + 1, site, left)]
        for to in order[epoch, :1] if best_site_only else [site, *order[epoch, : instance.top_k]]:
            metres = math.dist(instance.sites[site], instance.sites[to])
            cost = serve + round(metres * e.fly_w / e.speed_m_s * 1e3)
            if cost <= left:
                values.append(instance.traffic[epoch, to] + best(epoch + 1, to, left - cost))
        return max(values)

    return best(0, order[0, 0] if instance.start_site is None else instance.start_site, spare)


def play_in_env(instance, actions):
    """The traffic served, the energy used and the number of refused actions."""
    env = gym.make("RabsEnv-v0", top_k=instance.top_k)
    env.reset(options={"instance": instance})
    infos = [env.step(action)[4] for action in actions]
    assert len(infos) == instance.horizon
    return sum(i["served"] for i in infos), infos[-1]["energy_j"], sum(i["refused"] for i in infos)


def drawn(scenario="paper", seed=0, **keywords):
    env = gym.make("RabsEnv-v0", scenario=scenario, **keywords)
    env.reset(seed=seed)
    return env.unwrapped.instance
