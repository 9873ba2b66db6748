import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import EnergyModel, RabsError, RabsNotice, make_scenario, rotary_wing_power_w
from rabs_gym.problem.traffic.synthetic import daily_volume
from tests.problems import drawn, write_city


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizn": 4}, "Did you mean 'horizon'"),
        ({"pol": 4}, "Did you mean 'pool'"),
        ({"scenario": "hotspot"}, "Did you mean 'hotspots'"),
        ({"traffic": "hotspot"}, "Did you mean 'hotspots'"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"sigma": float("nan")}, "sigma must be a finite number"),
        ({"sigma": -1}, "sigma must be a finite number of at least 0"),
        ({"top_k": True}, "top_k must be a whole number"),
        ({"forecast": -1}, "forecast must be from 0"),
        ({"forecast_noise": 0.1}, "needs a forecast"),
        ({"start_site": 121}, "start_site must be from 0 to 120"),
        ({"pool": 0}, "pool must be at least 1"),
        ({"sites": []}, "site list is empty"),
        ({"sites": [1, 2, 3]}, r"shape \(sites, 2\)"),
        ({"sites": [(0, float("inf"))]}, r"sites\[0, 1\] is inf"),
        ({"sites": "missing.csv"}, "missing.csv"),
        ({"traffic": np.ones((99, 121))}, "Give sites"),
        ({"energy": {"battery_j": 1}}, "must be a rabs_gym.EnergyModel"),
        ({"speed_m_s": 0}, "speed_m_s must be a finite number above 0"),
        ({"fly_w": "fast"}, "fly_w must be a number"),
        ({"sleep_w": 100}, "more than the radio draws"),
        ({"battery_j": 100_000}, "need 141120 J. The longest horizon that fits is 34"),
        ({"epoch_s": 3600}, 'longest horizon that fits is 1.*"physical"'),
        ({"horizon": 10**9}, "1,000,000,000 epochs x 121 sites is too large"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(RabsError, match=message):
        gym.make("RabsEnv-v0", **keywords)


def test_keywords_override_a_scenario_and_keep_the_rest():
    made = make_scenario("physical", battery_j=4e5, top_k=3)
    assert (made.horizon, made.top_k, made.energy.battery_j, made.energy.sleep_w) == (
        24,
        3,
        4e5,
        2.9,
    )
    again = make_scenario(made, energy=EnergyModel(fly_w=1), grasp_w=2)
    assert (again.top_k, again.energy) == (3, EnergyModel(fly_w=1, grasp_w=2))


def test_a_changed_scenario_does_not_keep_its_name(tmp_path):
    assert make_scenario("physical", horizon=24, sigma=1.3, grasp_w=0).name == "physical"
    assert make_scenario("physical", grasp_w=0.1).name == "physical-custom"
    assert make_scenario(**write_city(tmp_path)).name == "trace"
    assert make_scenario(sigma=1, name="calm").name == "calm"


def test_default_sites_are_the_papers_grid():
    sites = make_scenario().sites
    assert len(np.unique(sites, axis=0)) == 121
    assert np.unique(sites).tolist() == list(range(0, 2001, 200))


def test_flight_power_at_cruise_and_in_hover():
    assert rotary_wing_power_w(30) == pytest.approx(356.29, abs=0.005)
    assert rotary_wing_power_w(0) == pytest.approx(79.86 + 88.63)
    with pytest.raises(RabsError, match="speed_m_s"):
        rotary_wing_power_w(-1)


def test_daily_volume_is_the_papers_formula():
    by_hand = 173.29 + 89.83 * np.sin(np.pi + 3.08) + 52.6 * np.sin(2.08) - 16.68 * np.sin(1.13)
    assert daily_volume(12) == pytest.approx(by_hand) == daily_volume(36)


@pytest.mark.parametrize(("scenario", "persistence"), [("paper", 0), ("hotspots", 0.9)])
def test_log_traffic_has_the_stated_mean_spread_and_persistence(scenario, persistence):
    logs = np.log([drawn(scenario, seed).traffic for seed in range(150)])
    normal = (logs - np.log(daily_volume(np.arange(1, 49)))[:, None] + 1.3 / 2) / 1.3
    assert normal.mean() == pytest.approx(0, abs=0.03)
    assert normal.std() == pytest.approx(1, abs=0.02)
    assert (normal[:, 1:] * normal[:, :-1]).mean() == pytest.approx(persistence, abs=0.03)
    neighbours, far = ((normal[..., :-gap] * normal[..., gap:]).mean() for gap in (11, 66))
    assert neighbours > 0.3 if persistence else abs(neighbours) < 0.01
    assert abs(far) < 0.1


def test_twenty_thousand_sites_play():
    sites = np.random.default_rng(0).random((20_000, 2)) * 1e4
    assert drawn("hotspots", sites=sites, horizon=5).traffic.shape == (5, 20_000)


def test_degrees_in_an_array_get_a_notice():
    with pytest.warns(RabsNotice, match="Arrays are in metres"):
        make_scenario(sites=[(9.19, 45.46), (9.2, 45.47)])


def test_a_seed_draws_what_the_env_draws():
    assert make_scenario().draw(np.int64(3)) == drawn(seed=np.int64(3))


@pytest.mark.parametrize("make", [EnergyModel, make_scenario])
def test_another_speed_asks_for_its_power(make, recwarn):
    make(speed_m_s=40, fly_w=356), make(speed_m_s=30)
    assert not recwarn
    with pytest.warns(RabsNotice, match=r"keeps fly_w=356.*rotary_wing_power_w\(40\) is 707 W"):
        made = make(speed_m_s=40)
    make_scenario(made, battery_j=4e5) if make is make_scenario else make_scenario(energy=made)
    assert not recwarn
