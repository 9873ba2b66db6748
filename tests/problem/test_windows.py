import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.baselines import suite
from tests.problems import write_city


def rows(instances):
    return [int(number) - 1 for instance in instances for number in instance.traffic[:, 0]]


def test_a_window_has_the_traces_rows_hours_and_distances(tmp_path):
    window = make_scenario(**write_city(tmp_path)).window(17)
    assert rows([window]) == list(range(17, 23))
    assert window.hours.tolist() == [22, 23, 0, 1, 2, 3]
    assert np.linalg.norm(window.sites[2] - window.sites[0]) == pytest.approx(782, abs=1)


@pytest.mark.parametrize(
    ("hours", "train", "validation", "test"),
    [
        (80, range(48), range(48, 60), range(60, 78)),
        (19, range(7), range(7, 13), range(13, 19)),
        (13, range(7), range(6), range(7, 13)),
    ],
)
def test_test_windows_come_after_training_and_share_no_hour(
    tmp_path, hours, train, validation, test
):
    city = write_city(tmp_path, hours)
    env = gym.make("RabsEnv-v0", **city)
    trained_on = rows(env.reset(seed=seed) and env.unwrapped.instance for seed in range(300))
    assert set(trained_on) == set(train)
    assert rows(suite(split="validation", **city)) == list(validation)
    assert rows(suite(**city)) == list(test)


def test_the_reward_scale_ignores_held_out_hours():
    traffic, sites = np.ones((80, 1)), [(0, 0)]
    traffic[48:] = 1e6
    assert make_scenario(sites=sites, traffic=traffic, horizon=6).scale == 1


def test_short_traces_and_late_starts_are_explained(tmp_path):
    city = write_city(tmp_path, 11)
    with pytest.raises(RabsError, match="horizon of at most 5"):
        suite(**city)
    with pytest.raises(RabsError, match="The last start is 5"):
        make_scenario(**city).window(6)
    with pytest.raises(RabsError, match="fewer than the horizon of 12"):
        make_scenario(**city | {"horizon": 12})
    with pytest.raises(RabsError, match="no effect on a trace"):
        make_scenario(**city, sigma=1)


def test_asking_for_more_windows_than_there_are_gives_a_notice(tmp_path):
    with pytest.warns(RabsNotice, match="3 test windows, not 50"):
        assert len(suite(episodes=50, **write_city(tmp_path))) == 3


def test_a_site_list_alone_gets_synthetic_traffic(tmp_path):
    scenario = make_scenario(sites=write_city(tmp_path)["sites"])
    assert scenario.draw(np.random.default_rng(0)).traffic.shape == (48, 4)


def test_with_nothing_held_out_the_scale_knows_only_the_first_hour():
    assert make_scenario(sites=[(0, 0)], traffic=[[5], [1000]], horizon=2).scale == 5
