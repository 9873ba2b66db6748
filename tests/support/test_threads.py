import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import make_scenario
from rabs_gym.baselines import solve
from rabs_gym.support import threads


@pytest.fixture(autouse=True)
def _four_cores(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 4)
    monkeypatch.delenv("OMP_NUM_THREADS")


@pytest.mark.parametrize(("asked", "count"), [("", 4), ("2", 2), ("64", 4), ("0", 4), ("x", 4)])
def test_the_count_follows_the_environment(asked, count, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.thread_count() == count


@pytest.mark.parametrize("scenario", ["paper", "hotspots"])
def test_threads_draw_what_single_envs_do_and_leave_none_behind(scenario, monkeypatch):
    pools, before = [], threading.active_count()
    monkeypatch.setattr(
        threads,
        "ThreadPoolExecutor",
        lambda count: pools.append(count) or ThreadPoolExecutor(count),
    )
    envs, made = gym.make_vec("RabsEnv-v0", 200, scenario=scenario), make_scenario(scenario)
    envs.reset(seed=0)
    assert list(envs.call("instance")) == [made.draw(seed) for seed in range(200)]
    some = np.arange(200) % 7 != 3
    envs.reset(seed=1000, options={"reset_mask": some})
    assert list(envs.call("instance")) == [made.draw(i + 1000 * some[i]) for i in range(200)]
    assert pools == [3, 3] and threading.active_count() <= before


def test_a_users_model_is_called_from_the_users_thread():
    callers = set()

    def model(rng, sites_m, horizon):
        callers.add(threading.get_ident())
        return rng.random((horizon, len(sites_m)))

    gym.make_vec("RabsEnv-v0", 200, traffic=model).reset(seed=0)
    assert callers == {threading.get_ident()}


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_goes_on_alike_and_on_one_thread():
    envs, context = gym.make_vec("RabsEnv-v0", 200), multiprocessing.get_context("fork")
    envs.reset(seed=0)
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send((envs.reset()[0], threads.thread_count())))
    child.start()
    assert ours.poll(60)
    obs, count = ours.recv()
    child.join()
    assert (obs == envs.reset()[0]).all() and count == 1


def test_plans_do_not_depend_on_threads():
    instances = list(map(make_scenario().draw, range(60)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, instances)) == list(map(solve, instances))
