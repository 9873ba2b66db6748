"""Models that Stable-Baselines3 trained on the PettingZoo env, through SuperSuit."""

import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import A2C
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import rabs_gym
from rabs_gym import RabsError, RabsNotice
from rabs_gym.agents import export_agent
from rabs_gym.agents.sb3.model import Sb3Model
from rabs_gym.baselines import RecordShare, evaluate, suite

ss = pytest.importorskip("supersuit")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::rabs_gym.RabsNotice"),
    pytest.mark.filterwarnings("ignore:The `render_mode` attribute"),
]

SCENARIO = rabs_gym.make_scenario("fleet", horizon=8)


def game(mask_in="info", scenario=SCENARIO):
    return rabs_gym.parallel_env(scenario, mask_in=mask_in)


def for_sb3(env, processes=0):
    rows = ss.pettingzoo_env_to_vec_env_v1(env)
    envs = ss.concat_vec_envs_v1(rows, 2, processes, base_class="stable_baselines3")
    envs.unwrapped.reset(seed=0)
    return envs


def trained(envs):
    set_random_seed(0)
    return A2C("MlpPolicy" if envs.observation_space.shape else "MultiInputPolicy", envs).learn(80)


def played(policy, scenario=SCENARIO, **options):
    return np.array(evaluate(policy, scenario, episodes=1, **options).actions[0]).tolist()


def by_hand(model, env):
    views, _ = env.reset(options={"instance": suite(env.unwrapped.scenario)[0]})
    normalizer = model.get_vec_normalize_env()
    seen = normalizer.normalize_obs if normalizer else lambda view: view
    while env.unwrapped.agents:
        actions = {name: model.predict(seen(views[name]), deterministic=True)[0] for name in views}
        views = env.step(actions)[0]
    return np.array(env.unwrapped.actions).tolist()


def unchanged(env):
    return env


def harmless(env):
    env = ss.pad_action_space_v0(ss.pad_observations_v0(ss.flatten_v0(RecordShare(env))))
    return ss.clip_reward_v0(env)


def without_the_mask(env, change=unchanged):
    return ss.observation_lambda_v0(
        env, lambda view, _: change(view["observation"]), lambda space: space["observation"]
    )


def rooted(env):
    return ss.observation_lambda_v0(env, lambda obs, _: np.cbrt(obs), unchanged)


def reversed_actions(env):
    return ss.action_lambda_v1(env, lambda action, _: 17 - action, unchanged)


def stacked(env):
    return ss.frame_stack_v1(ss.agent_indicator_v0(env), 2)


@pytest.mark.parametrize(
    ("make", "outer"),
    [
        (game, unchanged),
        (lambda: harmless(game()), VecMonitor),
        (lambda: without_the_mask(game("observation")), unchanged),
        (game, VecNormalize),
    ],
)
def test_a_model_that_saw_the_plain_env_is_scored_and_exported(make, outer, tmp_path):
    model = trained(outer(for_sb3(make())))
    expected = by_hand(model, make())
    assert played(model) == played(export_agent(model, tmp_path / "a.npz")) == expected
    assert played(model, wrapper=unchanged) == expected
    assert {each.horizon for each in Sb3Model(model).training_scenarios()} == {8}


@pytest.mark.parametrize(
    ("wrapper", "why"),
    [
        (stacked, "a wrapper may have changed them"),
        (rooted, "SuperSuit's observation_lambda_v0"),
        (reversed_actions, "SuperSuit's action_lambda_v1"),
        (lambda env: ss.delay_observations_v0(env, 1), "SuperSuit's delay_observations_v0"),
        (lambda env: ss.frame_skip_v0(env, 2), "SuperSuit's frame_skip_v0"),
    ],
)
def test_a_model_trained_through_wrappers_needs_them_and_is_not_exported(wrapper, why, tmp_path):
    model = trained(for_sb3(wrapper(game())))
    for use in (played, lambda model: export_agent(model, tmp_path / "a.npz")):
        with pytest.raises(RabsError, match=f"{why}.*wrapper=f"):
            use(model)
    expected = by_hand(model, wrapper(game()))
    model.save(tmp_path / "model.zip")
    for each in (model, A2C.load(tmp_path / "model.zip")):
        assert played(each, wrapper=wrapper) == expected


def test_a_wrapper_that_drops_the_mask_and_changes_the_rest_is_not_missed():
    with pytest.raises(RabsError, match="observation_lambda_v0"):
        played(trained(for_sb3(without_the_mask(game("observation"), np.cbrt))))


def test_a_wrapper_that_is_left_out_is_noticed_beside_another_of_its_class():
    model = trained(for_sb3(ss.agent_indicator_v0(rooted(game()))))
    with pytest.warns(RabsNotice, match="leaves out"):
        played(model, wrapper=lambda env: ss.agent_indicator_v0(ss.flatten_v0(env)))


def test_a_model_that_reads_the_mask_is_scored_as_the_refusal_says(tmp_path):
    model = trained(for_sb3(game("observation")))
    with pytest.raises(RabsError, match=r'evaluate as it is.*mask_in="info"'):
        export_agent(model, tmp_path / "a.npz")
    assert played(model) == played(model, wrapper=unchanged) == by_hand(model, game("observation"))


def test_sb3s_frame_stack_is_scored_as_the_refusal_says():
    envs = VecFrameStack(for_sb3(game()), 3)
    model = trained(envs)
    with pytest.raises(RabsError, match="frame_stack_v1 takes the place of VecFrameStack"):
        played(model)
    envs.unwrapped.reset(seed=0)
    views, twin = envs.reset(), for_sb3(ss.frame_stack_v1(game(), 3))
    assert np.array_equal(views, twin.reset())
    for actions in np.random.default_rng(0).integers(18, size=(10, 8)):
        assert np.array_equal(envs.step(actions)[0], twin.step(actions)[0])
    expected = by_hand(model, ss.frame_stack_v1(game(), 3))
    assert played(model, wrapper=lambda env: ss.frame_stack_v1(env, 3)) == expected


def test_a_fleet_of_one_gets_the_pettingzoo_env_that_it_trained_in():
    alone = rabs_gym.make_scenario(SCENARIO, fleet=1)
    model = trained(for_sb3(stacked(game(scenario=alone))))
    expected = by_hand(model, stacked(game(scenario=alone)))
    assert played(model, alone, wrapper=stacked) == np.ravel(expected).tolist()


class Unknown(BaseParallelWrapper):
    pass


@pytest.mark.parametrize(
    ("wrapper", "processes", "name"),
    [(Unknown, 0, "Unknown"), (unchanged, 2, "processes")],
)
def test_what_cannot_be_told_gets_a_notice(wrapper, processes, name, tmp_path):
    envs = for_sb3(wrapper(game()), processes)
    model = trained(envs)
    envs.close()
    with pytest.warns(RabsNotice, match=f"trained through .*{name}"):
        agent = export_agent(model, tmp_path / "a.npz")
    assert played(agent) == played(model, wrapper=unchanged) == by_hand(model, game())
