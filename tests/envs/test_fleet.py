import copy
import math
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils.conversions import parallel_to_aec

from rabs_gym import (
    Instance,
    RabsError,
    RabsFleetVectorEnv,
    decode_local_observation,
    make_scenario,
    parallel_env,
    replay,
)
from tests.problems import commuters, worked_example, write_city

PAIR = replace(worked_example(), fleet=2)


def step(env, actions):
    return env.step(dict(zip(env.possible_agents, actions, strict=True)))


def wander(env, steps, seed=0):
    shape = (steps, len(env.possible_agents))
    actions = np.random.default_rng(seed).integers(env.action_space("rabs_0").n, size=shape)
    return [step(env, row) for row in actions]


@pytest.mark.parametrize(
    ("actions", "served"),
    [
        ([(1, 1), (3, 1), (1, 1), (1, 1)], [110, 145, 260, 165]),
        ([(2, 2), (1, 1), (2, 2), (0, 0)], [90, 40, 0, 0]),
    ],
)
def test_worked_example_in_both_envs_and_in_replay(actions, served):
    keywords = {"fleet": 2, "top_k": 2, "traffic_scale": 1}
    local, central = parallel_env(**keywords), gym.make("RabsFleet-v0", **keywords)
    local.reset(options={"instance": PAIR, "unknown": 1})
    assert central.reset(options={"instance": PAIR})[1]["site"].tolist() == [0, 2]
    for row, traffic in zip(actions, served, strict=True):
        _, rewards, ended, _, infos = step(local, row)
        assert list(rewards.values()) == [traffic] * 2 == [central.step(row)[1]] * 2
        assert sum(info["served"] for info in infos.values()) == traffic
    assert all(ended.values()) and local.agents == []
    played = replay(PAIR, local.actions)
    assert (played.traffic.sum(axis=1).tolist(), played.served) == (served, sum(served))
    assert played.energy_j == pytest.approx(sum(info["energy_j"] for info in infos.values()))


def test_a_site_counts_once_and_each_rabs_pays_as_if_alone():
    instance = make_scenario("swarm", top_k=3, horizon=12, battery_j=70_000).draw(0)
    actions = np.random.default_rng(0).integers(5, size=(12, 16))
    played = replay(instance, actions)
    assert instance.starts == tuple(np.argsort(-instance.traffic[0])[:16])
    for i, start in enumerate(instance.starts):
        alone = replay(replace(instance, fleet=1, start_site=start), actions[:, i])
        assert (alone.spare_j == played.spare_j[:, i]).all()
        assert (alone.sites == played.sites[:, i]).all()
    for epoch, sites in enumerate(played.sites[1:]):
        serving = (actions[epoch] > 0) & ~played.refused[epoch]
        crowd = np.bincount(sites[serving], minlength=121)[sites]
        expected = serving * instance.traffic[epoch, sites] / np.maximum(crowd, 1)
        assert (played.traffic[epoch] == expected).all()
    assert played.refused.any() and played.served == pytest.approx(played.traffic.sum())


def test_a_fleet_of_one_is_the_single_env():
    single = gym.make("RabsEnv-v0", scenario="forecast")
    central, local = gym.make("RabsFleet-v0", scenario="forecast"), parallel_env("forecast")
    for env in (single, central, local):
        env.reset(seed=4)
    assert single.unwrapped.instance == central.unwrapped.instance == local.instance
    for action in np.random.default_rng(0).integers(10, size=48):
        obs, reward, ended, _, info = single.step(action)
        assert data_equivalence(central.step([action])[:3], (obs, reward, ended), exact=True)
        view, rewards, *_ = step(local, [action])
        assert (view["rabs_0"]["observation"][: len(obs)] == obs).all()
        assert (view["rabs_0"]["action_mask"] == info["action_mask"]).all()
        assert rewards == {"rabs_0": reward}


@pytest.mark.parametrize("link_m", [0, 400, math.inf])
def test_a_rabs_sees_the_nearest_others_within_the_link_and_no_more(link_m):
    env = parallel_env("swarm", link_m=link_m)
    env.reset(seed=1)
    views, _, _, _, infos = wander(env, 3)[-1]
    seen = decode_local_observation([view["observation"] for view in views.values()], top_k=32)
    xy_m = env.instance.sites[[info["site"] for info in infos.values()]]
    assert seen.rabs.tolist() == list(range(16))
    for i in range(16):
        metres = np.hypot(*(xy_m - xy_m[i]).T)
        near = [j for j in np.argsort(metres, kind="stable") if j != i and metres[j] <= link_m][:6]
        blanks = (0, 6 - len(near))
        assert (seen.seen[i] == np.pad(np.ones(len(near)), blanks)).all()
        assert (seen.positions[i] == np.pad(seen.own.position[near], (blanks, (0, 0)))).all()
        assert (seen.spares[i] == np.pad(seen.own.spare[near], blanks)).all()


def test_what_a_far_rabs_does_changes_nothing_in_the_view():
    views = []
    for far in (0, 1, 2):
        env = parallel_env(fleet=2, top_k=2, link_m=2000)
        env.reset(options={"instance": PAIR})
        step(env, (1, 0))
        views.append(step(env, (1, far))[0]["rabs_0"])
    assert data_equivalence(views[:2], views[1:], exact=True)


def test_the_space_depends_on_neither_the_fleet_nor_the_link():
    spaces = [parallel_env(fleet=n, link_m=n * 9).observation_space("rabs_0") for n in (1, 4, 100)]
    assert spaces[0] == spaces[1] == spaces[2]


@pytest.mark.parametrize("case", ["fleet", "swarm", "forecast", "physical", "trace", "own"])
def test_the_libraries_checkers_have_nothing_to_say(case, tmp_path):
    keywords = {
        "trace": write_city(tmp_path),
        "own": {"traffic": commuters},
        "swarm": {"scenario": "swarm"},
    }.get(case, {"scenario": case, "fleet": 3}) | {"horizon": 6}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("RabsFleet-v0", **keywords).unwrapped, skip_render_check=True)
        parallel_api_test(parallel_env(**keywords))
        parallel_seed_test(lambda: parallel_env(**keywords))
    env = parallel_env(**keywords)
    env.reset(seed=0)
    for views, *_ in wander(env, 6):
        assert all(view in env.observation_space(name) for name, view in views.items())
    assert env.state() in env.state_space


@pytest.mark.filterwarnings("ignore::UserWarning")  # It advises against any dict observation.
def test_it_converts_to_a_turn_based_env():
    api_test(parallel_to_aec(parallel_env(horizon=6)))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_seed_and_a_copy_made_mid_episode_go_on_alike(clone):
    env, again = parallel_env(horizon=6), parallel_env(horizon=6)
    for each in (env, again):
        each.reset(seed=3), wander(each, 2)
    futures = [[wander(each, 4, 1), each.reset()] for each in (clone(env), env, again)]
    assert data_equivalence(futures[:2], futures[1:], exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("keywords", [{}, {"pool": 3}, {"fleet": 1}, {"max_episode_steps": 3}])
def test_the_native_vector_env_equals_sync_vector_env(mode, keywords):
    keywords = keywords | {"horizon": 5, "battery_j": 50_000}
    native = gym.make_vec("RabsFleet-v0", 3, autoreset_mode=mode, **keywords)
    sync = gym.make_vec("RabsFleet-v0", 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert isinstance(native, RabsFleetVectorEnv) and native.action_space == sync.action_space
    native.action_space.seed(0)
    for mask in ([True] * 3, [False, True, False]):
        resets = [e.reset(seed=7, options={"reset_mask": np.array(mask)}) for e in (native, sync)]
        assert data_equivalence(*resets, exact=True)
        for _ in range(13):
            actions = native.action_space.sample()
            assert data_equivalence(native.step(actions), sync.step(actions), exact=True)
            assert (native.action_masks() == sync.call("action_masks")).all()
    assert native.call("instance") == sync.call("instance")


def test_starts_may_be_given_and_are_saved(tmp_path):
    assert make_scenario("fleet", start_site=5).draw(0).starts == (5, 5, 5, 5)
    env = gym.make("RabsFleet-v0", start_site=[9, 0, 4, 4])
    assert env.reset(seed=0)[1]["site"].tolist() == [9, 0, 4, 4]
    env.unwrapped.instance.save(tmp_path / "a.npz")
    assert Instance.load(tmp_path / "a.npz") == env.unwrapped.instance


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make("RabsEnv-v0", scenario="fleet"), "parallel_env.*RabsFleet-v0"),
        (lambda: gym.make_vec("RabsEnv-v0", fleet=2), "parallel_env.*RabsFleet-v0"),
        (lambda: gym.make("RabsEnv-v0").reset(options={"instance": PAIR}), "RabsFleet-v0"),
        (lambda: parallel_env(top_k=2).reset(options={"instance": PAIR}), "fleet=2.*fleet=4"),
        (lambda: parallel_env(fleet=122), "larger than the list of 121 sites"),
        (lambda: parallel_env(fleet=257), "from 1 to 256"),
        (lambda: parallel_env(link_m=-1), "link_m must be"),
        (lambda: parallel_env(start_site=[1, 2]), "2 sites for a fleet of 4"),
        (lambda: replay(PAIR, [1, 1]), "one for each RABS"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(RabsError, match=message):
        call()


def test_bad_steps_are_refused_and_change_nothing():
    env = parallel_env(fleet=2, horizon=1)
    env.reset(seed=0)
    for actions in ({"rabs_0": 1}, [1, 1], {"rabs_0": 1, "rabs_1": 99}):
        with pytest.raises(RabsError, match="action"):
            env.step(actions)
    assert env.actions == []
    step(env, (1, 1))
    with pytest.raises(ResetNeeded):
        env.step({})


def test_the_mask_may_go_in_the_info_and_leave_a_plain_box():
    usual, plain = (parallel_env(horizon=6, mask_in=where) for where in ("observation", "info"))
    assert plain.observation_space("rabs_1") == usual.observation_space("rabs_1")["observation"]
    ours, theirs = ([env.reset(seed=3), *wander(env, 6)] for env in (plain, usual))
    for (obs, *rest, infos), (views, *same, fewer) in zip(ours, theirs, strict=True):
        assert rest == same
        for name, view in views.items():
            assert data_equivalence(obs[name], view["observation"], exact=True)
            assert data_equivalence(infos[name], fewer[name] | {"action_mask": view["action_mask"]})
    parallel_api_test(plain, num_cycles=10)


@pytest.mark.parametrize(
    ("reward", "expected"),
    [("team", [110, 110, 110]), ("own", [45, 45, 20]), ("difference", [0, 0, 20])],
)
def test_each_kind_of_reward_on_the_worked_example(reward, expected):
    env = parallel_env(fleet=3, top_k=2, traffic_scale=1, reward=reward)
    env.reset(options={"instance": replace(worked_example(), fleet=3, start_site=(0, 0, 2))})
    assert list(step(env, [1, 2, 1])[1].values()) == expected


def test_the_difference_reward_is_what_the_team_would_miss_had_one_slept():
    small = {"top_k": 3, "horizon": 5, "fleet": 5}
    env, team = parallel_env(**small, reward="difference"), parallel_env(**small)
    env.reset(seed=0), team.reset(seed=0)
    for actions in np.random.default_rng(0).integers(5, size=(5, 5)):
        without = [step(copy.deepcopy(team), actions * (np.arange(5) != i))[1] for i in range(5)]
        together = step(team, actions)[1]["rabs_0"]
        missed = [together - each["rabs_0"] for each in without]
        assert list(step(env, actions)[1].values()) == pytest.approx(missed)


@pytest.mark.parametrize("keywords", [{"mask_in": "obs"}, {"reward": "mine"}, {"rewards": "own"}])
def test_a_wrong_option_is_named_with_the_right_ones(keywords):
    with pytest.raises(RabsError, match=r"observation|difference|reward'"):
        parallel_env(**keywords)
