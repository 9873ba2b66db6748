from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from rabs_gym import EnergyModel, Instance, RabsError, decode_observation
from rabs_gym.problem.forecast import forecast_window
from tests.problems import drawn, worked_example


def test_fields_of_the_worked_example():
    env = gym.make("RabsEnv-v0", top_k=2, forecast=2, traffic_scale=100)
    env.reset(options={"instance": worked_example()})
    seen = decode_observation(env.step(1)[0], top_k=2, forecast=2)
    unit_j = 2002.8 + 1200 * 356 / 30
    positions = np.array([(-0.75, -1), (-0.5, -2 / 3), (0.75, 1)])
    expected = {
        "time_left": 0.75,
        "urgency": 1 / 3,
        "hour": [0.5, 3**0.5 / 2],
        "spare": 1 - 2002.8 / 40240,
        "spare_per_epoch": (40240 - 2002.8) / 3 / unit_j,
        "position": positions[0],
        "traffic": [0.4, 0.75, 0.7],
        "cost": (2002.8 + np.array([0, 3000, 500]) * 356 / 30) / unit_j,
        "sites": positions[[0, 2, 1]],
        "later_traffic": [[0.05, 2, 0.6], [0.3, 0.85, 0.8]],
        "forecast_traffic": [[2, 0.6], [0.85, 0.8]],
        "forecast_sites": positions[[[2, 1], [2, 1]]],
    }
    assert list(expected) == list(seen._fields)
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(seen, name), value, atol=1e-6, err_msg=name)


def test_the_layout_is_part_of_v0():
    at = decode_observation(np.arange(21), top_k=1, forecast=1)
    assert [np.ravel(field).tolist() for field in at] == [
        *([0], [1], [2, 3], [4], [5], [6, 7], [8, 12], [9, 13], [10, 11, 14, 15]),
        *([16, 17], [18], [19, 20]),
    ]


def test_decoding_with_other_settings_is_refused():
    with pytest.raises(RabsError, match="Pass the env's top_k and forecast"):
        decode_observation(np.zeros(44), forecast=6)


def test_the_space_depends_only_on_top_k_and_forecast():
    other = gym.make("RabsEnv-v0", scenario="physical", sites=[(0, 0)], sigma=0)
    assert other.observation_space == gym.make("RabsEnv-v0").observation_space


@pytest.mark.parametrize(
    "keywords",
    [
        {"sigma": 20, "forecast": 2, "forecast_noise": 5},
        {"sigma": 0, "horizon": 1, "forecast": 5},
        {"sites": [(5, 5)], "forecast": 1},
        {"sites": [(-1e9, -1e9), (1e9, 1e9)], "top_k": 50},
        {"battery_j": 1e12},
        {"battery_j": 48 * 2940},
        {"fly_w": 0, "active_w": 39, "transmit_w": 0},
        {"traffic_scale": 1e-320, "forecast": 1},
        {"scenario": "hotspots", "top_k": 121},
    ],
)
def test_observations_stay_in_the_space_at_extreme_settings(keywords):
    env = gym.make("RabsEnv-v0", **keywords).unwrapped
    env.action_space.seed(0)
    observations = [env.reset(seed=0)[0]]
    observations += [env.step(env.action_space.sample())[0] for _ in range(env.scenario.horizon)]
    assert all(obs in env.observation_space for obs in observations)


@pytest.mark.parametrize(("forecast", "noise"), [(0, 0), (3, 0), (3, 0.5)])
def test_nothing_shows_traffic_past_the_forecast(forecast, noise):
    instance, cut = drawn(horizon=12), 8
    traffic = instance.traffic.copy()
    traffic[cut:] = 1000 * traffic[cut:, ::-1]
    runs = []
    for each in (instance, replace(instance, traffic=traffic)):
        env = gym.make("RabsEnv-v0", forecast=forecast, forecast_noise=noise)
        runs.append([env.reset(options={"instance": each}), *map(env.step, [2, 1, 0, 4] * 3)])
    same = [data_equivalence(*pair, exact=True) for pair in zip(*runs, strict=True)]
    assert same.index(False) == cut - forecast


def test_forecast_error_grows_with_the_lead_and_is_new_every_epoch():
    traffic = np.random.default_rng(0).random((8, 20_000)) + 1
    errors = [np.log(forecast_window(traffic, at, 4, 0.2) / traffic[at : at + 5]) for at in (0, 1)]
    np.testing.assert_allclose(errors[0].std(axis=1), 0.2 * np.sqrt(range(5)), atol=0.01)
    assert np.abs(errors[0].mean(axis=1)).max() < 0.01
    assert abs(np.corrcoef(errors[0][2], errors[1][1])[0, 1]) < 0.03


def test_noise_changes_the_forecast_and_nothing_else():
    exact, noisy = (
        gym.make("RabsEnv-v0", forecast=2, forecast_noise=noise).reset(seed=0)[0]
        for noise in (0, 0.3)
    )
    assert (exact[:44] == noisy[:44]).all()
    assert (exact[44:53] != noisy[44:53]).all()


def test_hour_of_day_follows_the_instance():
    instance = Instance([(0, 0)], [[1], [1]], EnergyModel(), hours=[6, 18])
    env = gym.make("RabsEnv-v0")
    clocks = [env.reset(options={"instance": instance})[0], env.step(0)[0]]
    np.testing.assert_allclose(decode_observation(clocks).hour, [(1, 0), (-1, 0)], atol=1e-6)
