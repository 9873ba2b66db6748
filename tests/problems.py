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


def subset_sum(trips):
    """Round trips from a depot that is too busy to miss. Each earns exactly what it costs."""
    reach_m = np.random.default_rng(0).uniform(100, 1000, trips)
    sites = np.zeros((2 * trips + 1, 2))
    sites[1::2, 0] = reach_m
    traffic = np.full(len(sites), 40_000.0)
    traffic[1::2] = 2002.8 + 2 * np.round(reach_m * 356 / 30, 3)
    battery_j = 2940 * len(sites) + 2002.8 * (trips + 1) + traffic[1::2].sum() / 2
    return Instance(sites, np.diag(traffic), EnergyModel(battery_j=battery_j), top_k=1)


def by_hand(instance):
    """The spare, each epoch's sites from the busiest down, and the cost of a move."""
    e, horizon = instance.energy, instance.horizon
    serve = round((e.amplifier_factor * e.transmit_w + e.active_w - e.sleep_w) * e.epoch_s * 1e3)
    spare = round(e.battery_j * 1e3) - horizon * round((e.sleep_w + e.grasp_w) * e.epoch_s * 1e3)

    def cost(site, to):
        metres = math.dist(instance.sites[site], instance.sites[to])
        return serve + round(metres * e.fly_w / e.speed_m_s * 1e3)

    told = instance.traffic if instance.reported is None else instance.reported
    return spare, np.argsort(-told, axis=1, kind="stable"), cost


def brute_force(instance, best_site_only=False):
    """The optimum over every action sequence; with `best_site_only`, that of the paper's P1."""
    horizon, (spare, order, cost_of) = instance.horizon, by_hand(instance)

    @cache
    def best(epoch, site, left):
        if epoch == horizon:
            return 0.0
        values = [best(epoch + 1, site, left)]
        for to in order[epoch, :1] if best_site_only else [site, *order[epoch, : instance.top_k]]:
            cost = cost_of(site, to)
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


def write_city(folder, hours=80):
    """Four sites and a trace in which the first site's traffic is the row's number, plus one."""
    folder.mkdir(exist_ok=True)
    ids = ["007", "NA", "c", "d"]
    places = [f"{name},{9.19 + i / 200},{45.46 + i % 2 / 300}" for i, name in enumerate(ids)]
    (folder / "sites.csv").write_text("\n".join(["id,lon,lat", *places]))
    traffic = np.random.default_rng(0).integers(1, 200, (hours, 4))
    traffic[:, 0] = np.arange(hours) + 1
    times = np.datetime64("2024-01-08T05:00") + np.arange(hours).astype("timedelta64[h]")
    rows = [
        ",".join(map(str, [time, *row[::-1]])) for time, row in zip(times, traffic, strict=True)
    ]
    (folder / "trace.csv").write_text("\n".join([",".join(["time", *ids[::-1]]), *rows]))
    return {"sites": str(folder / "sites.csv"), "traffic": str(folder / "trace.csv"), "horizon": 6}


def commuters(rng, sites_m, horizon):
    """A user's traffic model: a busy spot that crosses the map from west to east."""
    centre_m = np.linspace(0, 2000, horizon)[:, None] + rng.integers(-200, 200)
    return np.exp(-(((sites_m[:, 0] - centre_m) / 300) ** 2)) * rng.gamma(4, 2, len(sites_m))


# Its fits and bounds take a moment, and its battery binds.
SMALL_FLEET = {"scenario": "fleet", "fleet": 3, "top_k": 6, "horizon": 8, "battery_j": 60_000}
