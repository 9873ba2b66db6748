import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from rabs_gym import (
    Instance,
    RabsError,
    decode_local_observation,
    decode_observation,
    make_scenario,
    parallel_env,
    replay,
)
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.trajectory import timetable
from tests.docks import outcomes, small_docked, starts_of
from tests.problems import worked_example

SHORT = {"scenario": "recharge", "horizon": 30, "battery_j": 120_000}


@pytest.mark.parametrize("fleet", [1, 3])
def test_any_actions_follow_the_rules_and_strand_no_rabs(fleet):
    forced = 0
    for seed in range(80):
        instance, rng = small_docked(seed, fleet, longest=12), np.random.default_rng(seed)
        env = gym.make("RabsFleet-v0", fleet=fleet, top_k=instance.top_k, docks=(0,)).unwrapped
        obs, info = env.reset(options={"instance": instance})
        states, dock = starts_of(instance), instance.top_k + 2
        for epoch in range(instance.horizon):
            options = [outcomes(instance, epoch, *state) for state in states]
            assert [set(np.flatnonzero(row)) for row in info["action_mask"]] == list(
                map(set, options)
            )
            actions = rng.integers(dock + (seed % 2), size=fleet).tolist()  # Half never dock.
            obs, reward, _, _, info = env.step(actions)
            taken = [
                a if a in o else 0 if 0 in o else dock
                for a, o in zip(actions, options, strict=True)
            ]
            ends = [each[action] for action, each in zip(taken, options, strict=True)]
            forced += sum(t == dock != a for a, t in zip(actions, taken, strict=True))
            states = [end[:2] for end in ends]
            batteries = np.rint((info["spare_j"] + instance.reserve_j) * 1000)
            assert list(zip(info["site"], batteries, strict=True)) == states
            cells = {site for site, _, serves in ends if serves}
            served = sum(instance.traffic[epoch, site] for site in cells)
            assert reward * env.scenario.scale == pytest.approx(served)
            home_m = np.linalg.norm(
                instance.sites[info["site"], None] - instance.sites[list(instance.docks)], axis=2
            )
            assert (info["spare_j"] >= home_m.min(axis=1) * 356 / 30 - 0.001).all()
            assert obs in env.observation_space
    assert forced > 50


def test_a_worked_episode():
    """Serving takes 4,942.8 J, sleeping 2,940 J, and the 500 m to site 1 take 5,933.333 J."""
    energy = replace(worked_example().energy, battery_j=20_000)
    instance = replace(worked_example(), energy=energy, docks=(0,), charge_w=100, top_k=3)
    played, table = replay(instance, [4, 0, 1, 5]), timetable(instance, [4, 0, 1, 5])
    assert played.sites.tolist() == [0, 1, 1, 0, 0] and played.served == 10
    assert played.refused.tolist() == [False, False, True, False]
    assert table.charging[:, 0].tolist() == [False, False, True, True]
    assert table.serving[:, 0].tolist() == [True, False, False, False]
    assert table.battery_j[:, 0].tolist() == [20_000, 9123.867, 6183.867, 6250.534, 12_250.534]
    assert played.energy_j == pytest.approx(2 * 5933.333 + 4942.8 + 2940)


def test_the_observation_shows_the_nearest_dock_and_what_things_cost():
    env = gym.make("RabsEnv-v0", **SHORT, docks=(0, 120), start_site=118, forecast=2)
    obs, _ = env.reset(seed=0)
    seen, unit_j = decode_observation(obs, 8, 2, docks=True), 18_720 + 1000 * 356 / 30
    assert seen.dock.tolist() == [1, 1] and seen.spare == 1
    costs = [seen.cost[0], seen.dock_cost, seen.sleep_cost, seen.charge]
    assert np.multiply(costs, unit_j) == pytest.approx([18_720, 400 * 356 / 30, 10_440, 72_000])
    assert seen.forecast_traffic.all()
    with pytest.raises(RabsError, match="docks=True"):
        decode_observation(obs, 8, 2)


@pytest.mark.parametrize("keywords", [{}, {"delay": 2}, {"forecast": 3}, {"pool": 3}])
def test_the_vector_env_equals_single_envs_and_a_pickled_copy(keywords):
    envs = [
        gym.make_vec("RabsEnv-v0", 5, vectorization_mode=mode, **SHORT, **keywords)
        for mode in ("vector_entry_point", "sync")
    ]
    assert data_equivalence(*(each.reset(seed=1) for each in envs), exact=True)
    for step, actions in enumerate(np.random.default_rng(0).integers(11, size=(70, 5))):
        if step == 12:
            envs[0] = pickle.loads(pickle.dumps(envs[0]))
        assert data_equivalence(*(each.step(actions) for each in envs), exact=True)


def test_the_spaces_are_known_and_checked():
    env = gym.make("RabsEnv-v0", **SHORT).unwrapped
    check_env(env, skip_render_check=True)
    assert Interface.of(env.observation_space, env.action_space) == Interface(8, 0, docks=True)
    fleet = parallel_env(**SHORT, fleet=2)
    views, _ = fleet.reset(seed=0)
    assert views["rabs_1"] in fleet.observation_space("rabs_1")
    seen = decode_local_observation(views["rabs_1"]["observation"], 8, docks=True)
    assert seen.own.dock.tolist() == [-1, -1] and seen.rabs == 1
    with pytest.raises(RabsError, match="Docks change the env's spaces"):
        env.scenario = "paper"
    with pytest.raises(RabsError, match="The env has docks and the instance has none"):
        env.reset(options={"instance": make_scenario().draw(0)})
    with pytest.raises(RabsError, match=r"and docks, an action is a whole number from 0 to 10"):
        env.step(11)


def test_an_instance_with_docks_is_saved_in_version_4(tmp_path):
    instance = replace(
        worked_example(), docks=(1, 0), charge_w=50, reserve_j=1, start_battery_j=4e4
    )
    instance.save(tmp_path / "a.npz")
    assert '"format_version": 4' in str(np.load(tmp_path / "a.npz")["header"])
    assert Instance.load(tmp_path / "a.npz") == instance == pickle.loads(pickle.dumps(instance))
