"""Vector envs whose envs play different scenarios."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from rabs_gym import RabsError, make_scenario
from rabs_gym.baselines import RecordShare, action_values, solve
from rabs_gym.wrappers import ActionRows, ShapedReward, SiteRows
from tests.test_compatibility import FIXTURES, loosely

MAP = np.random.default_rng(0).random((12, 2)) * 900
SETTINGS = [
    {"horizon": 3, "battery_j": 30_000},
    {"horizon": 5, "battery_j": 60_000, "sites": MAP, "traffic": "hotspots", "delay": 2},
    {"horizon": 4, "battery_j": 45_000, "sites": MAP[:5], "sigma": 2, "range_m": 300},
]
OWNERS = [0, 0, 0, 1, 1, 2, 2]


def both(mode, env_id="RabsEnv-v0", settings=SETTINGS, changes=(), **keywords):
    mix = [make_scenario(**each | dict(changes)) for each in settings]
    native = gym.make_vec(env_id, len(OWNERS), scenario=mix, autoreset_mode=mode, **keywords)
    singles = [partial(gym.make, env_id, scenario=mix[i], **keywords) for i in OWNERS]
    return native, SyncVectorEnv(singles, autoreset_mode=mode)


def steps_alike(native, sync, steps):
    """Step both alike, and yield the native env's outcomes."""
    native.action_space.seed(steps)
    for _ in range(steps):
        actions = native.action_space.sample()
        outcome = native.step(actions)
        assert data_equivalence(outcome, sync.step(actions), exact=True)
        np.testing.assert_equal(*(each.unwrapped.call("action_masks") for each in (native, sync)))
        yield outcome
        ended = outcome[2] | outcome[3]
        if ended.any() and native.unwrapped.autoreset_mode is AutoresetMode.DISABLED:
            resets = [each.reset(options={"reset_mask": ended}) for each in (native, sync)]
            assert data_equivalence(*resets, exact=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"pool": 3},
        {"max_episode_steps": 4},
        {"changes": {"delay": 0, "forecast": 2, "forecast_noise": 0.3}},
        {"changes": {"docks": (1,)}},
        {"env_id": "RabsFleet-v0", "changes": {"fleet": 3}},
    ],
    ids=str,
)
def test_each_env_plays_what_a_single_env_of_its_scenario_plays(mode, case):
    native, sync = both(mode, **case)
    assert data_equivalence(native.reset(seed=7), sync.reset(seed=7), exact=True)
    assert any(0 < outcome[2].sum() < len(OWNERS) for outcome in [*steps_alike(native, sync, 13)])
    mask = np.array([0, 1, 0, 0, 0, 0, 1], bool)
    resets = [each.reset(seed=2, options={"reset_mask": mask}) for each in (native, sync)]
    assert data_equivalence(*resets, exact=True)
    list(steps_alike(native, sync, 9))
    for name in ("scenario", "instance", "actions"):
        assert native.get_attr(name) == sync.get_attr(name)
    assert tuple(map(native.get_instance, range(len(OWNERS)))) == sync.get_attr("instance")


def test_a_list_of_one_is_that_scenario_and_keywords_apply_to_all():
    listed, plain = (gym.make_vec("RabsEnv-v0", 2, scenario=s) for s in (["hotspots"], "hotspots"))
    assert data_equivalence(listed.reset(seed=1), plain.reset(seed=1), exact=True)
    assert listed.__getstate__()["rabs_gym"]["format_version"] == 1
    envs = gym.make_vec("RabsEnv-v0", 3, scenario=("paper", "hotspots"), horizon=5)
    found = [(each.traffic, each.horizon) for each in envs.get_attr("scenario")]
    assert found == [("paper", 5), ("paper", 5), ("hotspots", 5)]
    with pytest.raises(RabsError, match="get_attr"):
        _ = envs.scenario


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ([], "empty"),
        (["paper"] * 3, "at least 3 envs, not 2"),
        (["paper", "forecast"], "forecast has forecast=6"),
        (["paper", "recharge"], "docks"),
        (["paper", make_scenario(fleet=2)], "fleet=2"),
        (["paper", ["paper"]], "scenario"),
    ],
)
def test_lists_that_cannot_be_played_are_refused(scenario, message):
    with pytest.raises(RabsError, match=message):
        gym.make_vec("RabsEnv-v0", 2, scenario=scenario)


@pytest.mark.parametrize("action", [-1, 10])
def test_a_bad_action_in_the_last_scenario_moves_no_env(action):
    native, sync = both(AutoresetMode.NEXT_STEP)
    native.reset(seed=0), sync.reset(seed=0)
    with pytest.raises(RabsError, match=f"{action} is not an action"):
        native.step([2] * 6 + [action])
    list(steps_alike(native, sync, 2))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_scenario_can_be_changed_for_all_its_envs(mode):
    native, sync = both(mode)
    native.reset(seed=0), sync.reset(seed=0)
    new, old = make_scenario(horizon=2), native.get_attr("scenario")
    for values in ([*old[:3], new, new, *old[5:]], make_scenario(horizon=6)):
        native.set_attr("scenario", values), sync.set_attr("scenario", values)
        list(steps_alike(native, sync, 9))
    with pytest.raises(RabsError, match="must get the same"):
        native.set_attr("scenario", [new, *old[1:]])
    native.set_attr("scenario", new)
    with pytest.raises(ResetNeeded, match="all envs at once"):
        native.reset(options={"reset_mask": np.arange(7) == 6})


def begun():
    small = [make_scenario(sites=MAP[:3], horizon=horizon, top_k=2) for horizon in (2, 3)]
    envs = gym.make_vec("RabsEnv-v0", 3, scenario=small, pool=2)
    envs.reset(seed=1), envs.step([2, 3, 2])
    return envs


@pytest.mark.parametrize("stored", [False, True])
def test_a_pickled_mix_goes_on(stored):
    if stored and np.__version__ < "2":
        pytest.skip("NumPy 2 wrote the arrays.")
    envs = begun()
    assert envs.__getstate__()["rabs_gym"]["format_version"] == 2
    twin = pickle.loads((FIXTURES / "mix-v2.pickle").read_bytes() if stored else pickle.dumps(envs))
    for _ in range(9):
        assert data_equivalence(*(loosely(each.step([1, 2, 3])) for each in (twin, envs)))


def test_json_holds_a_list_of_names_and_refuses_one_of_objects():
    envs = gym.make_vec("RabsEnv-v0", 2, scenario=["paper", "hotspots"], horizon=3)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert data_equivalence(again.reset(seed=0), envs.reset(seed=0), exact=True)
    with pytest.raises(RabsError, match="several scenarios"):
        begun().spec.to_json()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("wrapper", [ActionRows, SiteRows, partial(ShapedReward, price=0.5)])
def test_wrappers_treat_each_env_as_its_own_scenario(mode, wrapper):
    settings = [
        {"sites": MAP[i : i + 9], "delay": 1 + i, "horizon": 4 + i, "battery_j": 50_000}
        for i in range(3)
    ]
    envs = wrapper(both(mode, settings=settings)[0])
    singles = [wrapper(gym.make("RabsEnv-v0", **settings[i])) for i in OWNERS]
    obs, _ = envs.reset(seed=0)
    np.testing.assert_allclose(obs, [env.reset(seed=i)[0] for i, env in enumerate(singles)], 1e-5)
    for action in (2, 4, 3):
        obs, rewards, *_ = envs.step([action] * len(OWNERS))
        expected = [env.step(action) for env in singles]
        np.testing.assert_allclose(obs, [each[0] for each in expected], 1e-5, 1e-6)
        np.testing.assert_allclose(rewards, [each[1] for each in expected], 1e-5, 1e-6)


@pytest.mark.parametrize("wrapper", [ActionRows, SiteRows])
def test_a_wrapper_refuses_scenarios_that_it_would_give_other_spaces(wrapper):
    with pytest.raises(RabsError, match="different rows or columns"):
        wrapper(both(AutoresetMode.NEXT_STEP)[0])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_following_the_action_values_earns_a_share_of_1_at_every_horizon(mode):
    envs = RecordShare(both(mode)[0])
    envs.reset(seed=0)
    optima = [solve(each).served for each in envs.unwrapped.get_attr("instance")]
    np.testing.assert_allclose(action_values(envs).max(axis=1), optima)
    shares = []
    for _ in range(12):
        *_, ended, _, info = envs.step(action_values(envs).argmax(axis=1))
        if ended.any():
            shares.extend(info.get("final_info", info)["share"][ended])
            if mode is AutoresetMode.DISABLED:
                envs.reset(options={"reset_mask": ended})
    assert len(shares) >= 2 * len(OWNERS) and shares == pytest.approx([1] * len(shares))
