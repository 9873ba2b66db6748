"""Users' policies, wrappers and specs where there are docks."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import rabs_gym
from rabs_gym import RabsError, make_scenario, replay
from rabs_gym.baselines import RecordShare, evaluate, solve, suite
from rabs_gym.problem.scenarios.scenario import describe

SETTINGS = {"horizon": 8, "top_k": 3, "start_battery_j": 4e4, "reserve_j": 500}
DOCKED = make_scenario("recharge", **SETTINGS)
DOCK = DOCKED.top_k + 2


def serve_or_charge(obs, mask):
    return 2 if mask[2] else DOCK


@pytest.mark.parametrize("env_id", ["RabsEnv-v0", "RabsFleet-v0"])
@pytest.mark.parametrize(
    "given",
    [
        {"scenario": DOCKED},
        {"scenario": "recharge", "docks": np.array([7, 3])},
        {"docks": [(55.0, 70.0), np.int64(4)], "battery_wh": np.float32(60)},
        {"scenario": make_scenario("recharge", docks=(), horizon=8)},
    ],
)
def test_a_spec_survives_json(env_id, given):
    env = gym.make(env_id, **given)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert describe(again.unwrapped.scenario) == describe(env.unwrapped.scenario)
    assert np.array_equal(again.reset(seed=1)[0], env.reset(seed=1)[0])


@pytest.mark.parametrize("fleet", [1, 2])
def test_every_record_share_gives_the_share_of_an_episode_with_charging(fleet):
    scenario = make_scenario(DOCKED, fleet=fleet)
    env_id = "RabsEnv-v0" if fleet == 1 else "RabsFleet-v0"
    one, many = gym.make(env_id, scenario=scenario), gym.make_vec(env_id, 1, scenario=scenario)
    one, many, parallel = map(RecordShare, (one, many, rabs_gym.parallel_env(scenario)))
    for env in (one, many, parallel):
        env.reset(seed=0)
    instance = one.unwrapped.instance
    plan = solve(instance)
    assert replay(instance, plan.actions).charging.any()
    for action in plan.actions:
        by_name = dict(zip(parallel.agents, np.ravel(action), strict=True))
        infos = one.step(action)[-1], many.step(np.array([action]))[-1]
        infos += tuple(parallel.step(by_name)[-1].values())
    for info in infos:
        assert info["share"] == pytest.approx(plan.served / plan.upper_bound)


@pytest.mark.parametrize("fleet", [1, 2])
def test_a_wrapped_policy_charges_as_it_does_without_the_wrapper(fleet):
    plain, wrapped = (
        evaluate(serve_or_charge, DOCKED, episodes=2, fleet=fleet, wrapper=wrapper)
        for wrapper in (None, lambda env: env)
    )
    assert wrapped.actions == plain.actions and DOCK in np.ravel(plain.actions)
    assert wrapped.score == plain.score > 0


@pytest.mark.slow
@pytest.mark.parametrize("fleet", [1, 2])
def test_an_sb3_model_is_scored_as_it_plays_and_only_with_docks(fleet):
    from sb3_contrib import MaskablePPO

    scenario = make_scenario(DOCKED, fleet=fleet)
    env = gym.make("RabsEnv-v0" if fleet == 1 else "RabsFleet-v0", scenario=scenario)
    model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=16, seed=0).learn(16)
    (instance,), actions = suite(scenario, episodes=1), []
    obs, _ = env.reset(options={"instance": instance})
    for _ in range(scenario.horizon):
        mask = env.unwrapped.action_masks()
        actions.append(model.predict(obs, action_masks=mask, deterministic=True)[0].tolist())
        obs, *_ = env.step(actions[-1])
    for wrapper in (None, lambda env: env):
        result = evaluate(model, scenario, episodes=1, central=fleet > 1, wrapper=wrapper)
        assert np.array_equal(result.actions, [actions])
    with pytest.raises(RabsError, match="docks"):
        evaluate(model, scenario, episodes=1, central=fleet > 1, docks=())
