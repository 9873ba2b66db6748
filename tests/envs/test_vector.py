import copy
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from rabs_gym import RabsError, RabsVectorEnv, make_scenario
from tests.problems import SCENARIOS, commuters, drawn, write_city

COUNT = 4


def both(mode=AutoresetMode.NEXT_STEP, **keywords):
    keywords = {"horizon": 6} | keywords
    keywords["battery_j"] = 100_000 if keywords.get("scenario") == "physical" else 60_000
    native = gym.make_vec("RabsEnv-v0", COUNT, autoreset_mode=mode, **keywords)
    sync = gym.make_vec("RabsEnv-v0", COUNT, "sync", {"autoreset_mode": mode}, **keywords)
    assert isinstance(native, RabsVectorEnv)
    return native, sync


def assert_steps_alike(native, sync, steps, seed=0):
    for actions in np.random.default_rng(seed).integers(10, size=(steps, COUNT)):
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)
        masks = sync.unwrapped.call("action_masks")
        assert (native.unwrapped.action_masks() == masks).all()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("case", [*SCENARIOS, "trace", "pool", "noise", "own", "short", "timed"])
def test_equals_sync_vector_env_across_ends_and_partial_resets(mode, case, tmp_path):
    cases = {
        "trace": write_city(tmp_path),
        "pool": {"pool": 5},
        "noise": {"forecast": 2, "forecast_noise": 0.4},
        "own": {"traffic": commuters},
        "short": {"max_episode_steps": 4},
        "timed": {"max_episode_steps": 6},
    }
    native, sync = both(mode, **cases.get(case, {"scenario": case}))
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert data_equivalence(native.reset(seed=7), sync.reset(seed=7), exact=True)
    assert_steps_alike(native, sync, 16)
    for seed, steps in (([1, None, None, 9], 3), (None, 6), (3, 15)):
        mask = np.array([True, False, True, seed is None])
        resets = [each.reset(seed=seed, options={"reset_mask": mask}) for each in (native, sync)]
        assert data_equivalence(*resets, exact=True)
        assert_steps_alike(native, sync, steps, steps)


def test_pooled_envs_stay_equal_past_the_picks_made_ahead():
    native, sync = both(AutoresetMode.SAME_STEP, pool=7, horizon=1)
    native.reset(seed=0), sync.reset(seed=0)
    assert_steps_alike(native, sync, 140)


def test_works_under_gymnasiums_vector_wrappers():
    def wrapped(envs):
        envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(envs))
        return wrappers.DictInfoToList(envs)

    native, sync = map(wrapped, both())
    native.reset(seed=0), sync.reset(seed=0)
    assert_steps_alike(native, sync, 15)


def test_episode_statistics_add_up_the_rewards():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec("RabsEnv-v0", 2, horizon=3))
    envs.reset(seed=0)
    steps = [envs.step([2, 1]) for _ in range(3)]
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))


def test_without_autoreset_an_ended_env_must_be_reset():
    envs = gym.make_vec("RabsEnv-v0", 2, horizon=1, autoreset_mode="Disabled")
    envs.reset(seed=0), envs.step([0, 0])
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ResetNeeded, match="Env 1 has ended"):
        envs.step([0, 0])


def test_each_env_gives_its_instance_and_a_copy_goes_on_alike():
    envs = gym.make_vec("RabsEnv-v0", 3)
    envs.reset(seed=10)
    assert envs.get_instance(2) == drawn(seed=12)
    assert data_equivalence(copy.deepcopy(envs).step([2, 3, 4]), envs.step([2, 3, 4]), exact=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda envs: envs.step([0, 10]), "10 is not an action"),
        (lambda envs: envs.step([0.0, 1.0]), "2 whole numbers"),
        (lambda envs: envs.step([0]), "2 whole numbers"),
        (lambda envs: envs.reset(seed=[1]), "1 seeds for 2 envs"),
        (lambda envs: envs.reset(options={"reset_mask": np.ones(2)}), "2 bools"),
        (lambda envs: envs.reset(options={"instance": drawn()}), "single env"),
    ],
)
def test_bad_calls_are_refused_and_change_nothing(call, message):
    envs, untouched = gym.make_vec("RabsEnv-v0", 2), gym.make_vec("RabsEnv-v0", 2)
    envs.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(RabsError, match=message):
        call(envs)
    assert data_equivalence(envs.step([1, 2]), untouched.step([1, 2]), exact=True)


@pytest.mark.parametrize(
    ("count", "pool", "size"),
    [
        (10**6, None, "1,000,000 envs x 48 epochs x 121 sites is too large.*46.5 GB"),
        (2, 10**6, "1,000,000 pooled instances"),
        (10**9, 1, "1,000,000,000 envs"),
    ],
)
def test_a_request_too_large_is_refused_before_allocating(count, pool, size):
    tracemalloc.start()
    with pytest.raises(RabsError, match=size):
        gym.make_vec("RabsEnv-v0", count, pool=pool)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10e6


def test_calls_and_seeds_are_those_of_sync_vector_env():
    native, sync = both()
    unseeded = native.np_random_seed
    native.reset()
    assert native.np_random_seed == unseeded and len(set(unseeded)) == COUNT
    assert native.get_instance(1) == drawn(seed=unseeded[1], horizon=6, battery_j=60_000)
    native.reset(seed=5), sync.reset(seed=5)
    assert_steps_alike(native, sync, 2)
    assert native.np_random_seed == sync.np_random_seed == (5, 6, 7, 8)
    for name in ("instance", "actions", "action_space", "np_random_seed", "render_mode"):
        assert native.get_attr(name) == sync.get_attr(name)
    np.testing.assert_equal(native.call("action_masks"), sync.call("action_masks"))
    with pytest.raises(AttributeError, match='"sync"'):
        native.get_attr("nothing")


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_new_scenario_starts_with_the_next_episodes(mode):
    native, sync = both(mode)
    native.reset(seed=0), sync.reset(seed=0)
    assert_steps_alike(native, sync, 2)
    for envs in (native, sync):
        envs.set_attr("scenario", make_scenario("hotspots", horizon=3, sigma=2))
    assert_steps_alike(native, sync, 12)
    assert native.get_instance(0).horizon == 3


def test_a_new_scenario_cannot_start_in_some_envs_only():
    envs = gym.make_vec("RabsEnv-v0", 2, horizon=2)
    envs.reset(seed=0), envs.step([0, 0])
    envs.reset(options={"reset_mask": np.array([True, False])})
    envs.scenario = "hotspots"
    envs.step([0, 0])
    with pytest.raises(ResetNeeded, match="all envs at once"):
        envs.step([0, 0])
    envs.reset(seed=0)
    assert envs.get_instance(0) == drawn("hotspots")
