import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from rabs_gym import Instance, RabsError, decode_observation, make_scenario, parallel_env, replay
from rabs_gym.baselines import solve
from rabs_gym.problem import radio
from tests.problems import worked_example
from tests.radio import loads, serving_sites, small_ranged, spread

POINTS = np.random.default_rng(0).uniform(0, 2000, (40, 2))


def test_ranks_starts_and_observed_traffic_follow_the_rules():
    for seed in range(200):
        instance = small_ranged(seed, fleet=1 + seed % 3)
        told = instance.traffic if instance.reported is None else instance.reported
        assert instance.ranks.tolist() == [spread(instance, row, instance.top_k) for row in told]
        if instance.start_site is None and not instance.docks:
            assert list(instance.starts) == spread(instance, told[0], instance.fleet)
        sites = range(len(instance.sites))
        alone = [[loads(instance, row, [site])[0] for site in sites] for row in instance.traffic]
        assert instance.site_traffic.tolist() == alone


@pytest.mark.parametrize("reward", ["team", "own", "difference"])
def test_demand_counts_once_in_every_reward(reward):
    overlaps = 0
    for seed in range(90):
        instance, rng = small_ranged(seed, fleet=3, longest=5), np.random.default_rng(seed)
        settings = {"fleet": 3, "top_k": instance.top_k, "docks": instance.docks}
        env = parallel_env("paper", reward=reward, traffic_scale=1, **settings)
        views, _ = env.reset(options={"instance": instance})
        told = instance.traffic if instance.reported is None else instance.reported
        for epoch, demand in enumerate(instance.traffic):
            seen = views["rabs_0"]["observation"][12 : 12 + 4 * instance.ranks.shape[1] : 4]
            assert seen.tolist() == [
                loads(instance, told[epoch], [s])[0] for s in instance.ranks[epoch]
            ]
            actions = rng.integers(env.action_space("rabs_0").n, size=3)
            views, rewards, *_ = env.step(dict(zip(env.possible_agents, actions, strict=True)))
            sites = serving_sites(replay(instance, env.actions))[-1]
            own = loads(instance, demand, sites)
            without = [[*sites[:i], None, *sites[i + 1 :]] for i in range(3)]
            missed = [sum(own) - sum(loads(instance, demand, each)) for each in without]
            expected = {"team": [sum(own)] * 3, "own": own, "difference": missed}[reward]
            assert list(rewards.values()) == expected
            overlaps += own != missed
    assert overlaps > 20


def test_a_rabs_that_draws_more_than_it_can_carry_does_harm():
    """The third is nearest to both points, which the other two could have carried."""
    sites, points = [(0, 0), (300, 0), (150, 0)], [(100, 0), (200, 0)]
    settings = {"range_m": 100, "capacity": 5, "points": points}
    instance = Instance(sites, [[5, 5]], start_site=(0, 1, 2), fleet=3, **settings)
    env = parallel_env("paper", fleet=3, reward="difference", traffic_scale=1)
    env.reset(options={"instance": instance})
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
    assert list(rewards.values()) == [0, 0, -5] and infos["rabs_2"]["served"] == 5
    assert solve(instance).served == 10


def test_a_seed_draws_the_same_demand_at_any_range_and_the_unit_follows_the_range():
    plain, near, far = (make_scenario("hotspots", range_m=each) for each in (None, 100, 300))
    assert (plain.draw(3).traffic == far.draw(3).traffic).all()
    assert (near.draw(3).site_traffic == plain.draw(3).traffic).all()
    assert (near.draw(3).ranks == plain.draw(3).ranks).all()
    best = np.mean([far.draw(seed).site_traffic.max(axis=1) for seed in range(50)])
    assert far.scale == pytest.approx(best, rel=0.15) and far.scale > 2 * plain.scale


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"delay": 2, "points": POINTS},
        {"forecast": 2, "capacity": 2000},
        {"pool": 3, "docks": (0,)},
    ],
)
def test_the_vector_env_equals_single_envs_a_pickled_copy_and_replay(keywords):
    keywords = keywords | {"horizon": 9, "range_m": 300, "top_k": 2}
    envs = [
        gym.make_vec("RabsFleet-v0", 3, vectorization_mode=mode, **keywords)
        for mode in ("vector_entry_point", "sync")
    ]
    assert data_equivalence(*(each.reset(seed=1) for each in envs), exact=True)
    served = 0.0
    for step, actions in enumerate(np.random.default_rng(0).integers(4, size=(19, 3, 4))):
        if step == 4:
            envs[0] = pickle.loads(pickle.dumps(envs[0]))
        ours, theirs = (each.step(actions) for each in envs)
        assert data_equivalence(ours, theirs, exact=True)
        served += ours[4]["served"][0].sum() * (step > 9)
    assert replay(envs[0].get_instance(0), envs[0].call("actions")[0]).served == pytest.approx(
        served
    )


def test_one_rabs_earns_what_it_observes_and_its_spec_holds_the_radio():
    env = gym.make("RabsEnv-v0", range_m=400, capacity=900, points=POINTS)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    (obs, _), _ = env.reset(seed=0), twin.reset(seed=0)
    assert twin.unwrapped.instance == env.unwrapped.instance
    assert env.step(3)[1] == pytest.approx(decode_observation(obs).traffic[2])


def test_an_instance_with_a_radio_is_saved_whole(tmp_path):
    traffic = worked_example().traffic[:, :2]
    instance = replace(worked_example(), traffic=traffic, range_m=9, points=[(0, 5), (300, 400)])
    instance.save(tmp_path / "a.npz")
    assert '"format_version": 4' in str(np.load(tmp_path / "a.npz")["header"])
    assert Instance.load(tmp_path / "a.npz") == instance == pickle.loads(pickle.dumps(instance))
    assert instance != replace(instance, points=[(0, 6), (300, 400)])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity": 5}, r"capacity needs a radio range. Give range_m \(--range-m\)"),
        ({"points": POINTS}, "points needs a radio range"),
        ({"range_m": -1}, "range_m must be a finite number of at least 0"),
        ({"range_m": 9, "capacity": 0}, "capacity must be a finite number above 0"),
        ({"range_m": 9, "points": [(100, 0)]}, "the nearest is 100 m away"),
        ({"range_m": 9, "points": [1, 2]}, r"points must have shape \(points, 2\)"),
        ({"range_m": 9, "points": POINTS, "traffic": np.ones((99, 3))}, "3 columns for 40 points"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(RabsError, match=message):
        make_scenario(**keywords)


def test_a_cover_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(radio, "_MOST_PAIRS", 1000)
    with pytest.raises(RabsError, match=r"14,641 points in range.*spacing_m"):
        make_scenario(range_m=12_345)
