import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from rabs_gym import RabsError, decode_observation, make_scenario, parallel_env
from rabs_gym.baselines import evaluate, suite
from rabs_gym.wrappers import ActionRows, ShapedReward, SiteRows

SITES = [(x, y) for x in range(0, 800, 200) for y in range(0, 600, 200)]
TOWN = {"sites": SITES, "top_k": 3, "horizon": 30, "battery_j": 130_000}
DOCKS = {"docks": (0,), "charge_w": 300.0, "battery_j": 40_000}
KINDS = [{}, {"forecast": 2}, {"delay": 1}, {"delay": 3} | DOCKS, {"forecast": 1} | DOCKS]
WRAPPERS = [ActionRows, SiteRows, ShapedReward]


def column(env, table, name):
    return table[..., env.columns.index(name)]


def played(wrap, scenario, instance, actions):
    """Return what the first RABS is shown in each epoch."""
    env = wrap(parallel_env(scenario, mask_in="info"))
    shown = [env.reset(options={"instance": instance})[0]]
    shown += [env.step(dict(zip(env.agents, row, strict=True)))[0] for row in actions]
    return np.array([each["rabs_0"] for each in shown])


@pytest.mark.parametrize("wrap", [ActionRows, SiteRows])
@pytest.mark.parametrize("fleet", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_view_holds_nothing_that_the_policy_has_not_been_told(wrap, fleet, kind):
    scenario, rng = make_scenario(**TOWN | kind, fleet=fleet), np.random.default_rng(fleet)
    for instance in suite(scenario, "validation", 2):
        now = rng.integers(5, 27)
        actions = rng.integers(5, size=(now + 1, fleet)).tolist()
        told = np.array(instance.traffic if instance.reported is None else instance.reported)
        # Other traffic after the forecast, and less at every site that is never listed.
        told[now + scenario.forecast + 1 :] = rng.uniform(0, 999, len(SITES))
        told[:, np.setdiff1d(range(len(SITES)), [0, *instance.ranks.ravel()])] *= 0.5
        if scenario.delay:  # The true traffic is never told.
            other = replace(instance, traffic=rng.uniform(0, 999, told.shape), reported=told)
        else:
            other = replace(instance, traffic=told)
        plain = [played(lambda env: env, scenario, each, actions) for each in (instance, other)]
        ours, theirs = (played(wrap, scenario, each, actions) for each in (instance, other))
        np.testing.assert_array_equal(plain[0][:-1], plain[1][:-1])
        np.testing.assert_array_equal(ours[:-1], theirs[:-1])
        assert (ours[-1] != theirs[-1]).any()


@pytest.mark.parametrize("wrap", [ActionRows, SiteRows])
def test_a_view_ignores_the_traffic_of_sites_that_are_not_listed(wrap):
    scenario = make_scenario(**TOWN, delay=1)
    (instance,) = suite(scenario, "validation", 1)
    env, actions = gym.make("RabsEnv-v0", scenario=scenario), [[1]] * 30
    told = instance.reported / 2
    told[np.arange(30)[:, None], instance.ranks] *= 2
    told[:, env.reset(options={"instance": instance})[1]["site"]] = 0
    both = [
        replace(instance, reported=np.where(told, each, 1e4)) for each in (instance.reported, told)
    ]
    assert (both[0].reported != both[1].reported).mean() > 0.5
    np.testing.assert_array_equal(*(played(wrap, scenario, each, actions) for each in both))


@pytest.mark.parametrize("kind", KINDS)
def test_each_row_says_what_its_action_does(kind):
    env, rng = ActionRows(gym.make("RabsEnv-v0", **TOWN | kind)), np.random.default_rng(0)
    rows, info = env.reset(seed=0)
    for _ in range(30):
        action = rng.choice(np.flatnonzero(info["action_mask"]))
        row, (rows, reward, _, _, info) = rows[action], env.step(action)
        assert rows in env.observation_space
        place = [column(env, row, name) for name in "xy"]
        assert place == pytest.approx((np.array(SITES[info["site"]]) - (300, 200)) / 300)
        if "delay" not in kind:
            assert column(env, row, "traffic") == pytest.approx(reward)


def test_rows_measure_from_each_destination_to_the_forecast():
    env, plain = (f(gym.make("RabsEnv-v0", **TOWN, forecast=2)) for f in (ActionRows, gym.Wrapper))
    rows, seen = env.reset(seed=3)[0], decode_observation(plain.reset(seed=3)[0], 3, 2)
    for row, site in zip(rows[1:], seen.sites, strict=True):
        away = np.linalg.norm(seen.forecast_sites[1] - site, axis=1)
        assert column(env, row, "from_best_in_2") == pytest.approx(away[0])
        within = max(seen.forecast_traffic[1][away <= 1], default=0)
        assert column(env, row, "best_in_2_within_1.0") == within
    np.testing.assert_array_equal(column(env, rows[1:], "traffic_in_1"), seen.later_traffic[0])


def test_rows_show_only_the_rabs_in_sight():
    def there(link_m):
        env = ActionRows(parallel_env(**TOWN, fleet=2, link_m=link_m))
        return column(env, env.reset(seed=0)[0]["rabs_0"]["observation"], "other_there").tolist()

    assert (there(5000), there(1)) == ([0, 0, 0, 1, 0], [0] * 5)


@pytest.mark.parametrize("delay", [1, 2])
def test_each_site_keeps_its_row_and_its_past_reports(delay):
    scenario = make_scenario(**TOWN | {"horizon": 60, "battery_j": 3e5}, delay=delay)
    env, rows_env = (f(gym.make("RabsEnv-v0", scenario=scenario)) for f in (SiteRows, ActionRows))
    (table, info), (rows, _) = env.reset(seed=0), rows_env.reset(seed=0)
    instance, roots = env.unwrapped.instance, np.zeros((60, len(SITES)))
    for epoch in range(60):
        listed = [info["site"], *instance.ranks[epoch]]
        roots[epoch, listed] = np.sqrt(instance.reported[epoch, listed] / scenario.scale)
        on_this_hour = roots[(epoch + delay) % 24 : epoch + 1 : 24]
        expected = {
            "traffic": roots[epoch] ** 2,
            "action": [listed.index(i) + 1 if i in listed else 0 for i in range(len(SITES))],
            "root_report_2_ago": roots[epoch - 2] * (epoch > 1),
            "usual": roots[: epoch + 1].mean(axis=0),
            "usual_in_0": on_this_hour.sum(axis=0) / max(len(on_this_hour), 1),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(column(env, table, name), values, rtol=1e-5, err_msg=name)
        usual = column(rows_env, rows[1:], "usual_in_0")
        np.testing.assert_allclose(usual, expected["usual_in_0"][listed], rtol=1e-5)
        (table, *_, info), (rows, *_) = env.step(epoch % 5), rows_env.step(epoch % 5)


def test_site_rows_place_the_forecast_and_refuse_another_map():
    env = SiteRows(gym.make("RabsEnv-v0", **TOWN, forecast=2))
    table, instance = env.reset(seed=0)[0], env.unwrapped.instance
    later, best = column(env, table, "traffic_in_2"), instance.ranks[2]
    np.testing.assert_allclose(
        later[best] * env.unwrapped.scenario.scale, instance.traffic[2, best], 1e-6
    )
    with pytest.raises(RabsError, match="own sites"):
        env.reset(
            options={
                "instance": replace(instance, sites=np.sqrt(instance.sites) + 7 * np.eye(12, 2))
            }
        )


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [None, 4])
def test_a_wrapped_vector_env_equals_a_vector_of_wrapped_envs(wrap, mode, limit):
    town = TOWN | {"horizon": 6, "delay": 1, "battery_j": 30_000, "max_episode_steps": limit}
    wrap = (lambda env: ShapedReward(env, price=0.8, gamma=0.9)) if wrap is ShapedReward else wrap
    ours = wrap(gym.make_vec("RabsEnv-v0", 3, autoreset_mode=mode, **town))
    theirs = gym.make_vec("RabsEnv-v0", 3, "sync", {"autoreset_mode": mode}, [wrap], **town)
    assert ours.observation_space == theirs.observation_space
    np.testing.assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for step, actions in enumerate(np.random.default_rng(0).integers(5, size=(20, 3))):
        (*got, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_array_equal(one, other)
        for one, other in zip(*(x.get("final_obs", ()) for x in (info, their_info)), strict=True):
            np.testing.assert_array_equal(one, other)
        again = (got[2] | got[3]) & (mode is AutoresetMode.DISABLED)
        again[1] |= step == 1  # This puts the envs out of step.
        if again.any():
            both = (each.reset(options={"reset_mask": again.copy()})[0] for each in (ours, theirs))
            np.testing.assert_array_equal(*both)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fleet", [1, 2])
def test_shaping_adds_the_same_to_every_policys_return(kind, fleet):
    def added(seed):
        make = {"fleet": fleet, "reward": "own", **TOWN, **kind}
        envs, rng = (
            (ShapedReward(parallel_env(**make), price=0.7), parallel_env(**make)),
            np.random.default_rng(seed),
        )
        rewards = []
        for env in envs:
            env.reset(seed=0)
        for row in rng.integers(5, size=(30, fleet)):
            actions = dict(zip(envs[0].agents, row, strict=True))
            rewards.append([env.step(actions)[1]["rabs_0"] for env in envs])
        return np.subtract(*np.transpose(rewards))

    assert added(1).sum() == pytest.approx(added(2).sum(), abs=1e-4)
    assert np.abs(added(1) - added(2)).max() > 0.1


def test_the_shaped_reward_is_traffic_less_luck_and_priced_energy():
    env = ShapedReward(gym.make("RabsEnv-v0"), price=0.25)
    seen = decode_observation(env.reset(seed=0)[0])
    assert seen.traffic[1] > 0.25
    expected = seen.traffic[2] - (seen.traffic[1] - 0.25) - 0.25 * seen.cost[2]
    assert env.step(3)[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("wrap", WRAPPERS)
def test_wrapped_envs_conform_and_are_rebuilt_from_a_spec_or_a_pickle(wrap):
    env = gym.make(EnvSpec.from_json(wrap(gym.make("RabsEnv-v0", delay=1)).spec.to_json()))
    assert isinstance(env, wrap)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(2), env.step(2))


@pytest.mark.parametrize("mask_in", ["observation", "info"])
@pytest.mark.parametrize("wrap", [ActionRows, SiteRows])
def test_the_pettingzoo_wrappers_conform(wrap, mask_in):
    env = wrap(ShapedReward(parallel_env(**TOWN, fleet=2, delay=1, mask_in=mask_in), price=1))
    pytest.importorskip("pettingzoo.test").parallel_api_test(env, num_cycles=40)
    assert env.reset()[0]["rabs_1"] in env.observation_space("rabs_1")


@pytest.mark.parametrize("fleet", [1, 2])
def test_a_policy_is_scored_through_the_rows(fleet):
    traffic = ActionRows(gym.make("RabsEnv-v0")).columns.index("traffic")
    on = {"split": "validation", "episodes": 2, "batched": True, "fleet": fleet, **TOWN}
    by_rows = evaluate(lambda rows, _: rows[:, 2:, traffic].argmax(1) + 2, wrapper=ActionRows, **on)
    assert by_rows.score == evaluate(lambda obs, _: [2] * len(obs), **on).score > 0


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_other_envs_are_refused(wrap):
    for env in (
        ActionRows(gym.make("RabsEnv-v0")),
        gym.make("RabsFleet-v0"),
        gym.make("CartPole-v1"),
    ):
        with pytest.raises(RabsError, match="reads the observations of"):
            wrap(env)
    with pytest.raises(RabsError, match="wraps a Gymnasium env"):
        wrap("paper")


@pytest.mark.parametrize("options", [{"price": -1}, {"price": "x"}, {"price": 1, "gamma": 2}])
def test_a_bad_price_or_discount_is_refused(options):
    with pytest.raises(RabsError, match=list(options)[-1]):
        ShapedReward(gym.make("RabsEnv-v0"), **options)
