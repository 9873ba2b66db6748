from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import Instance, decode_local_observation, make_scenario
from rabs_gym.baselines import evaluate, suite
from rabs_gym.baselines.online.fleet.central import Central
from rabs_gym.baselines.online.fleet.dead_reckoning import DeadReckoning
from rabs_gym.baselines.players.rollout import roll_out
from rabs_gym.envs.episodes import Episodes
from tests.problems import SMALL_FLEET

RULE = {"base": 0.3, "exponent": 1.0, "allowance": 0.5}
SETTINGS = [
    {},
    {"fleet": 1},
    {"delay": 2, "traffic": "hotspots"},
    {"fleet": 9, "top_k": 2, "traffic": "hotspots"},
    {"start_site": 60, "link_m": 0},
    {"start_site": (0, 5, 120), "forecast": 2, "forecast_noise": 0.5},
    {"sites": [(0, 0), (0, 0), (300, 0), (900, 0)]},
    {"sites": [(5, 5)] * 3},
    {"battery_j": 8 * 49 * 60},  # No spare at all.
    {"battery_j": 1e12},
]


def played(scenario, instances, rule=RULE):
    episodes = Episodes.of(instances, scenario)
    totals = roll_out(DeadReckoning.using(rule, scenario), episodes, range(len(instances)))
    return episodes, totals


@pytest.mark.parametrize("settings", SETTINGS)
def test_each_rabs_needs_only_its_own_observations_and_memory(settings):
    scenario = make_scenario(**SMALL_FLEET | settings)
    instances = list(suite(scenario, "validation", 4))

    def one_rabs():
        player, epochs = DeadReckoning.using(RULE, scenario), iter(range(scenario.horizon))
        player.begin(Episodes.of([scenario.draw(0)], scenario), [0])  # Unrelated traffic.

        def policy(obs, mask):
            seen = decode_local_observation(obs[None], scenario.top_k, scenario.forecast)
            return player.decide(next(epochs), seen, mask[None], group=1)[0]

        return policy

    apart = evaluate(one_rabs, scenario, instances=instances, per_rabs=True)
    episodes, totals = played(scenario, instances)
    assert apart.actions == [episodes.actions(i) for i in range(4)]
    assert not totals.lost.any() and not totals.refused.any()
    assert totals.served.all() == (episodes.rules.initial_spare_mj > 0)


def test_it_plays_as_central_does_where_every_site_ranks():
    sites = np.random.default_rng(0).random((6, 2)) * 1500
    scenario = make_scenario(**SMALL_FLEET, sites=sites)
    instances = list(suite(scenario, "validation", 20))
    episodes, ours = played(scenario, instances, RULE | {"allowance": 0.0})
    raw = {"base": RULE["base"] * scenario.scale / episodes.units.energy_mj, "exponent": 1.0}
    central = Central.using(raw | {"budget_mj": episodes.rules.initial_spare_mj / 8}, scenario)
    assert ours.served == pytest.approx(roll_out(central, episodes, range(20)).served)


def test_a_rabs_that_the_plan_does_not_need_serves_where_it_is():
    sites = [(0, 0), (900, 0), (2000, 0)]
    scenario = make_scenario(sites=sites, fleet=3, top_k=1, traffic_scale=100)
    instance = Instance(sites, [[100, 90, 80]] * 48, top_k=1, fleet=3)
    assert played(scenario, [instance])[1].served == 48 * 270  # Two starts cannot be seen.
    scenario, instance = (replace(each, start_site=(0, 1, 2)) for each in (scenario, instance))
    served = [played(scenario, [instance], RULE | {"allowance": x})[1].served for x in (0, 0.5)]
    assert served == [48 * 100, 48 * 100 + 24 * 170]


def test_memory_brings_it_close_to_central():
    names = ("local", "territory", "dead-reckoning", "central")
    results = [evaluate(name, split="validation", episodes=40, **SMALL_FLEET) for name in names]
    local, territory, ours, central = (each.score for each in results)
    assert max(local, territory) + 0.02 < ours and ours > central - 0.02
    assert [each.memory for each in results] == [False, True, True, False]
    assert not results[2].central
