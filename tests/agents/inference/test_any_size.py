import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import rabs_gym
from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.agents.inference import fleet_features
from rabs_gym.agents.inference.fleet_features import convention_for
from rabs_gym.baselines import evaluate, play
from rabs_gym.baselines.online import player

SHORT = {"horizon": 6, "battery_j": 42_000}


def own_loop(agent, scenario):
    env = rabs_gym.parallel_env(scenario)
    views, _ = env.reset(seed=0)
    while env.agents:
        views, *_ = env.step(
            {k: agent(v["observation"], v["action_mask"]) for k, v in views.items()}
        )
    return env


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fleet", "episodes"), [("fleet", 8, 10), ("swarm", 4, 30)])
def test_a_shipped_agent_beats_the_local_rules_at_another_size(
    name, fleet, episodes, monkeypatch, tmp_path
):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))  # The rules are tuned on fewer instances.
    monkeypatch.setattr(player, "HILL_CLIMBING", player.HILL_CLIMBING._replace(rabs_episodes=80))
    settings = {"fleet": fleet, "split": "validation", "episodes": episodes}
    policies = load_agent(name), "local", "territory"
    agent, *rules = (evaluate(policy, name, **settings).score for policy in policies)
    assert agent > max(*rules, 0.83)


def test_an_agent_loaded_for_a_scenario_plays_it_as_it_is_scored():
    scenario = make_scenario("fleet", fleet=7, **SHORT)
    with warnings.catch_warnings(action="error", category=RabsNotice):
        env = own_loop(pickle.loads(pickle.dumps(load_agent("fleet", scenario=scenario))), scenario)
    agent = load_agent("fleet")
    assert play(agent, env.instance, scenario).actions.tolist() == env.actions
    with pytest.warns(RabsNotice, match=r"has 4 homes.*scenario="):  # Scoring left it as it was.
        assert own_loop(agent, scenario).actions != env.actions


@pytest.mark.parametrize("name", ["fleet", "swarm"])
def test_on_its_training_scenario_an_agent_keeps_its_saved_homes(name):
    elsewhere = load_agent(name, scenario=make_scenario(name, fleet=8, **SHORT))
    back = elsewhere._for_scenario(replace(make_scenario(name, link_m=100), name="renamed"))
    assert len(elsewhere._constants["homes"]) == 8
    assert back._constants["homes"] is elsewhere._weights["homes"]


@pytest.mark.filterwarnings("ignore::rabs_gym.RabsNotice")
def test_an_agent_takes_no_homes_from_a_scenario_that_is_only_a_default():
    swarm, agent = make_scenario("swarm"), load_agent("swarm")
    instance, scale = swarm.draw(0), {"traffic_scale": swarm.scale}
    actions = play(agent, instance, swarm).actions.tolist()
    assert play(agent, instance, **scale).actions.tolist() == actions
    assert evaluate(agent, instances=[instance], **scale).actions == [actions]
    assert play(agent, instance, "paper", **scale).actions.tolist() != actions

    agent, instance = load_agent("fleet"), make_scenario("fleet", fleet=8).draw(0)
    assert play(agent, instance).served == play(agent, instance, "fleet").served


def test_an_agent_is_saved_as_it_was_trained(tmp_path):
    load_agent("fleet", scenario=make_scenario("fleet", fleet=7, **SHORT)).save(tmp_path / "a.npz")
    np.testing.assert_equal(load_agent(tmp_path / "a.npz")._weights, load_agent("fleet")._weights)


def test_a_scenario_that_the_agent_cannot_play_is_refused_when_it_is_loaded():
    with pytest.raises(RabsError, match=r"top_k=16.*top_k=32"):
        load_agent("fleet", scenario="swarm")
    assert load_agent("paper", scenario="hotspots").top_k == 8


def test_a_convention_is_cached_for_exactly_the_settings_that_it_depends_on(tmp_path, monkeypatch):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    changes = [{}, {"fleet": 9}, {"top_k": 9}, {"sigma": 1}, {"traffic": "hotspots"}]
    changes += [{"battery_j": 30_000}, {"horizon": 5}, {"start_site": 0}, {"traffic_scale": 2}]
    scenarios = [make_scenario("fleet", **{"fleet": 8, **SHORT} | change) for change in changes]
    fresh = [fleet_features._fit_convention(scenario) for scenario in scenarios]
    assert len({float(each["price"]) for each in fresh}) == len(changes)
    np.testing.assert_equal(list(map(convention_for, scenarios)), fresh)
    monkeypatch.setattr(
        fleet_features, "_fit_convention", lambda _: pytest.fail("It was not cached.")
    )
    np.testing.assert_equal([convention_for(replace(one, link_m=1)) for one in scenarios], fresh)


def test_a_convention_knows_nothing_of_the_held_out_hours():
    rng = np.random.default_rng(0)
    sites, traffic = rng.random((20, 2)) * 2000, rng.lognormal(size=(100, 20))
    later, earlier = traffic.copy(), traffic.copy()
    later[60:, :5] *= 100
    earlier[:60, :5] *= 100
    plain, with_later, with_earlier = (
        convention_for(make_scenario(sites=sites, traffic=each, fleet=4, **SHORT))
        for each in (traffic, later, earlier)
    )
    np.testing.assert_equal(with_later, plain)
    assert not np.allclose(with_earlier["homes"], plain["homes"])
