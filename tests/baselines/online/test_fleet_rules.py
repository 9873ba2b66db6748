import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from rabs_gym import Instance, make_scenario
from rabs_gym.baselines import evaluate, play, suite
from rabs_gym.baselines.online.fleet.assignment import assign, claims
from rabs_gym.baselines.online.fleet.central import best_for_all
from rabs_gym.baselines.online.fleet.local import Local
from rabs_gym.baselines.online.fleet.territory import Territory, split_map
from rabs_gym.baselines.players.rollout import roll_out
from rabs_gym.envs.episodes import Episodes
from tests.problems import SMALL_FLEET

RULE = {"base": 0.3, "exponent": 1.0, "doubt": 1.0}


def best_total(gains):
    return gains[linear_sum_assignment(gains, maximize=True)].sum()


def test_the_assignment_and_the_claims_equal_scipys():
    for rng in map(np.random.default_rng, range(200)):
        rows = rng.integers(1, 7)
        shape = rows, rows + rng.integers(4)
        gains = rng.integers(-2, 5, shape).clip(0) * rng.choice([1.0, rng.random()], shape)
        chosen = assign(gains)
        assert len(set(chosen)) == rows
        assert gains[range(rows), chosen].sum() == pytest.approx(best_total(gains))
        without = [best_total(np.delete(gains, column, 1)) for column in range(shape[1])]
        assert claims(gains) == pytest.approx(best_total(gains) - np.array(without))


def test_central_takes_the_best_joint_action_in_which_no_site_is_served_twice():
    for rng in map(np.random.default_rng, range(60)):
        here, ranked = rng.integers(5, size=3), rng.permutation(5)[:2]
        sites = np.array([[at, at, *ranked] for at in here])
        worth = np.take_along_axis(rng.normal(0.5, 1, (3, 5)), sites, axis=1) * [0, 1, 1, 1]

        def total(actions, sites=sites, worth=worth):
            served = [sites[i, action] for i, action in enumerate(actions) if action]
            return worth[range(3), actions].sum() if len(set(served)) == len(served) else -np.inf

        best = max(map(total, itertools.product(range(4), repeat=3)))
        assert total(best_for_all(worth, sites, 3)) == pytest.approx(best)


@pytest.mark.parametrize("parts", [1, 3, 4, 16, 121])
def test_the_map_is_split_into_equal_parts_of_which_none_is_empty(parts):
    sites = make_scenario().sites
    assert np.ptp(np.bincount(split_map(sites, np.ones(121), parts), minlength=parts)) <= 1
    assert set(split_map(sites, 10.0 ** np.arange(121), parts)) == set(range(parts))


def test_each_rabs_flies_only_within_its_own_territory():
    scenario, player = make_scenario(**SMALL_FLEET), Territory()
    episodes = Episodes.of([scenario.draw(0)], scenario)
    roll_out(player, episodes, [0])
    sites = play("territory", scenario.draw(0), scenario).sites
    flown_to = [set(player.fit["part_of"][each[1:][np.diff(each) != 0]]) for each in sites.T]
    assert sorted(map(sorted, flown_to)) == [[0], [1], [2]]


def first_actions(instance, link_m):
    scenario = make_scenario(fleet=instance.fleet, top_k=2, link_m=link_m, traffic_scale=100)
    return Local.using(RULE, scenario).act(Episodes.of([instance], scenario)).tolist()


def test_local_leaves_a_site_to_a_nearer_rabs_only_if_it_sees_that_one():
    sites = [(0, 0), (100, 0), (400, 0), (2000, 0)]
    instance = Instance(sites, [[0, 100, 0, 0]] * 48, top_k=2, start_site=(0, 2), fleet=2)
    assert first_actions(instance, link_m=400) == [2, 0]
    assert first_actions(instance, link_m=399) == [2, 2]


def test_two_alike_at_one_site_come_apart():
    scenario = make_scenario("fleet", fleet=2, start_site=60, link_m=1e9, horizon=24)
    episodes = Episodes.of([scenario.draw(seed) for seed in range(10)], scenario)
    totals = roll_out(Local.using(RULE, scenario), episodes, range(10))
    assert totals.lost.sum() < 0.1 * totals.served.sum()


@pytest.mark.slow
def test_the_baselines_rank_as_their_knowledge_does():
    names = ("random", "price", "local", "territory", "central", "oracle")
    results = [evaluate(name, split="validation", episodes=12, **SMALL_FLEET) for name in names]
    random, price, local, territory, central, oracle = (each.score for each in results)
    assert random < price < min(local, territory) and max(local, territory) < central < oracle <= 1
    assert [each.lost.sum() > 0 for each in results[1::3]] == [True, False]
    assert not any(each.refused_rate for each in results)


@pytest.mark.parametrize("name", ["price", "local", "territory", "dead-reckoning", "central"])
def test_no_rule_sees_later_traffic(name):
    instance = suite(split="validation", **SMALL_FLEET)[0]
    other = replace(instance, traffic=np.vstack([instance.traffic[:4], instance.traffic[:3:-1]]))
    ours, theirs = (play(name, each, **SMALL_FLEET).actions for each in (instance, other))
    assert (ours[:4] == theirs[:4]).all() and (ours != theirs).any()


def test_the_fit_of_local_follows_the_link():
    keys = [Local().fit_key(make_scenario("fleet", link_m=link_m)) for link_m in (0, 500, np.inf)]
    assert len(set(map(repr, keys))) == 3
