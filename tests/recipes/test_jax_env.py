"""Holds the JAX env to the NumPy env. It needs the `jax` extra: run `make test-recipes`."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.wrappers.purerl import LogWrapper

from rabs_gym import RabsEnv, RabsError, gymnax_env

KEY = jax.random.key(0)
POOL = {"pool": 5, "pool_seed": 3}
ROW = [[0, 0], [150, 0], [150, 0], [450, 0]]
SERVE_J, IDLE_J, HOP_J = 2002.8, 2940, 1780  # In the paper's model; a hop is 150 m.


def ties(rng, sites, horizon):
    return rng.integers(0, 3, (horizon, len(sites)))


def docked(**keywords):
    battery_j = 3 * (SERVE_J + IDLE_J) + 4 * HOP_J
    return {"sites": ROW, "top_k": 3, "horizon": 20, "battery_j": battery_j} | keywords


CASES = {
    "paper": {},
    "noisy": {"horizon": 3, "forecast": 3, "forecast_noise": 5, "traffic_scale": 0.1},
    "delay": {"scenario": "commute", "horizon": 24, "battery_j": 150_000},
    "recharge": {"scenario": "recharge", "forecast": 2, "horizon": 48},
    "range": {"range_m": 300, "capacity": 2000, "forecast": 2, "forecast_noise": 0.3, "horizon": 9},
    "late range": docked(docks=(2,), range_m=200, delay=1),
    "few sites": {"sites": ROW, "traffic": ties, "forecast": 1, "start_site": 3, "horizon": 9},
    "no spare": {"horizon": 2, "battery_j": 2 * IDLE_J},
    "two docks": docked(docks=(3, 0), reserve_j=HOP_J, charge_w=82.38, delay=2, traffic=ties),
    "battery swap": docked(docks=(1,), charge_w=1e9, start_site=0, start_battery_j=HOP_J),
    "at the limit": docked(
        sites=np.array(ROW) * 170, docks=(0,), charge_w=1e9, battery_j=(2**31 - 1) / 1000
    ),
}


def play(env, params, keys, actions):
    """Play a batch under jit, vmap and scan."""

    def one(params, key, actions):
        def step(state, inputs):
            key, action = inputs
            obs, state, *rest = env.step(key, state, action, params)
            return state, (obs, state, *rest)

        obs, state = env.reset(key, params)
        steps = jax.lax.scan(step, state, (jax.random.split(key, len(actions)), actions))[1]
        return (obs, state), steps

    return jax.device_get(jax.jit(jax.vmap(one, (None, 0, 0)))(params, keys, actions))


def start_at(env, slot):
    """Reset the NumPy env until it picks this instance of its pool."""
    while True:
        obs, info = env.reset()
        if env._running().state.slot[0] == slot:
            return obs, info


def assert_same_obs(ours, theirs):
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-30)


def compare(keywords, runs=6):
    """Play two episodes in each run, with random actions of which many are refused."""
    (env, params), twin = gymnax_env(**keywords, **POOL), RabsEnv(**keywords, **POOL)
    twin.reset(seed=0)
    rng, count = np.random.default_rng(0), twin.action_space.n
    assert env.num_actions == count
    assert (env.observation_space(params).high == twin.observation_space.high).all()
    odds = rng.dirichlet(np.ones(count), runs)
    actions = np.array([rng.choice(count, 2 * twin.scenario.horizon, p=p) for p in odds])
    firsts, steps = play(env, params, jax.random.split(KEY, runs), actions)
    for run in range(runs):
        obs, state = jax.tree.map(lambda x, at=run: x[at], firsts)
        expected, told = start_at(twin, state.slot)
        for t, action in enumerate(actions[run]):
            assert_same_obs(obs, expected)
            assert state.action_mask.tolist() == told["action_mask"].astype(bool).tolist()
            assert (state.site, state.spare_mj) == (told["site"], round(told["spare_j"] * 1000))
            played = jax.tree.map(lambda x, at=(run, t): x[at], steps)
            obs, state, reward, terminated, truncated, info = played
            expected, gain, ended, _, told = twin.step(action)
            assert (terminated, truncated) == (ended, False)
            assert (info["site"], info["refused"]) == (told["site"], told["refused"])
            assert (reward, info["spare_j"]) == pytest.approx((gain, told["spare_j"]), rel=1e-6)
            assert_same_obs(info["final_observation"], expected)
            if ended:
                expected, told = start_at(twin, state.slot)


@pytest.mark.parametrize("case", CASES)
def test_it_plays_the_episodes_of_the_numpy_env(case):
    compare(CASES[case])
    assert not jax.config.jax_enable_x64


def test_it_plays_the_same_in_x64_mode():
    with jax.enable_x64():
        compare(CASES["two docks"], runs=2)


@pytest.mark.parametrize(("short_j", "allowed"), [(0, True), (0.001, False)])
def test_the_last_millijoule_counts(short_j, allowed):
    """Near this flight's 178 kJ, float32 has steps of 16 mJ."""
    battery_j = IDLE_J + SERVE_J + 100 * HOP_J - short_j
    env, params = gymnax_env(
        sites=[[0, 0], [15_000, 0]], traffic=[[1, 2]], horizon=1, start_site=0, battery_j=battery_j
    )
    assert env.reset(KEY, params)[1].action_mask[2] == allowed


@pytest.fixture(scope="module")
def short():
    return gymnax_env(**docked(docks=(0,), horizon=3), **POOL)


def test_an_action_outside_the_space_is_refused_and_its_reward_is_nan(short):
    env, params = short
    actions = np.array([[-1], [-5], [env.num_actions], [2**31 - 1], [-(2**31)], [0]], np.int32)
    _, (obs, _, reward, _, _, info) = play(env, params, jnp.stack([KEY] * 6), actions)
    assert np.isnan(reward[:-1]).all() and info["refused"][:-1].all() and reward[-1] == 0
    assert (obs == obs[-1]).all()


@pytest.mark.parametrize("action", [1.0, True, np.array([1])])
def test_an_action_must_be_one_whole_number(short, action):
    env, params = short
    with pytest.raises(RabsError, match="one whole number"):
        env.step(KEY, env.reset(KEY, params)[1], action, params)


def test_without_a_reset_an_ended_episode_stays_as_it_is(short):
    env, params = short
    ended, step_env = env.reset(KEY, params)[1], jax.jit(env.step_env)
    for _ in range(3):
        ended = step_env(KEY, ended, 2, params)[1]
    assert ended.action_mask.tolist() == [1, 0, 0, 0, 0, 1]
    for action in (0, 1, 5):
        _, state, reward, terminated, _ = step_env(KEY, ended, action, params)
        assert jax.tree.all(jax.tree.map(np.array_equal, state, ended))
        assert reward == 0 and terminated


def test_resets_pick_from_the_whole_pool_evenly(short):
    env, params = short
    _, states = jax.vmap(env.reset, (0, None))(jax.random.split(KEY, 5000), params)
    assert np.bincount(states.slot) == pytest.approx([1000] * 5, rel=0.1)


def test_gymnaxs_wrappers_and_time_limit_work(short):
    env, params = LogWrapper(short[0]), short[1].replace(max_steps_in_episode=2)
    (_, state), total = env.reset(KEY, params), 0
    for _ in range(2):
        _, state, reward, terminated, truncated, info = env.step(KEY, state, 1, params)
        total += reward
    assert truncated and not terminated and info["returned_episode_returns"] == total > 0


def test_the_tables_travel_as_parameters(short):
    env, (own_env, params) = short[0], gymnax_env(pool=64)
    state = own_env.reset(KEY, params)[1]
    compiled = jax.jit(env.step).lower(KEY, state, 2, params)
    assert len(compiled.as_text()) < 100_000 < params.rewards.size
    assert_same_obs(env.step(KEY, state, 2, params)[0], own_env.step(KEY, state, 2)[0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "fleet"}, "fleet of 4"),
        (docked(docks=(0,), battery_j=2**31 / 1000), "up to 2,147,483 J.*Lower battery_j"),
        ({"sites": [[0, 0], [200_000, 0]]}, "smaller area"),
        ({"pool": 10**5}, "100,000 pooled instances.*too large"),
        ({"pool": 10**4, "forecast": 6, "forecast_noise": 1}, "too large"),
        ({"pool": 1, "sites": np.arange(40_000).reshape(-1, 2)}, "20,000 sites.*too large"),
        ({"pool": None}, "pool must be a whole number"),
        ({"pool_seed": -1}, "pool_seed must be"),
        ({"render_mode": "human"}, "render_mode"),
    ],
)
def test_what_does_not_work_is_refused(keywords, message):
    with pytest.raises(RabsError, match=message):
        gymnax_env(**keywords)


def test_the_package_does_not_import_jax_by_itself():
    script = "import sys; from rabs_gym import *; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
