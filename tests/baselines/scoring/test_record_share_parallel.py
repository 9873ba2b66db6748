import pickle

import numpy as np
import pytest

import rabs_gym
from rabs_gym import RabsError
from rabs_gym.baselines import RecordShare, evaluate, suite

pettingzoo_test = pytest.importorskip("pettingzoo.test")
ss = pytest.importorskip("supersuit")

ACTIONS = [2, 2, 3, 1]


def made(**keywords):
    return rabs_gym.parallel_env(horizon=4, mask_in="info", **keywords)


def infos_of_an_episode(env, action=ACTIONS):
    infos = []
    while env.agents:
        infos.append(env.step(dict(zip(env.agents, action, strict=True)))[4])
    return infos


def shares_of_episodes(seed, count):
    env = RecordShare(made())
    env.reset(seed=seed)
    for _ in range(count):
        yield infos_of_an_episode(env)[-1]["rabs_0"]["share"]
        env.reset()


def other_wrappers(env):
    """SuperSuit passes the second through PettingZoo's turn-based interface."""
    return ss.reward_lambda_v0(ss.frame_stack_v2(env, 2), np.sign)


@pytest.mark.parametrize(
    "wrap",
    [
        RecordShare,
        lambda env: RecordShare(other_wrappers(env)),
        lambda env: other_wrappers(RecordShare(env)),
    ],
)
def test_every_agent_gets_the_share_that_evaluate_gives(wrap):
    env = wrap(rabs_gym.parallel_env(mask_in="info", reward="difference"))
    env.reset(options={"instance": suite("fleet")[0]})
    *earlier, last = infos_of_an_episode(env)
    expected = evaluate(lambda obs, masks: ACTIONS, "fleet", episodes=1, central=True)
    found = [(info["share"], info["optimum"]) for info in last.values()]
    assert found == [(expected.score, expected.optimum[0])] * 4
    assert not any("share" in infos["rabs_0"] for infos in earlier)


def test_only_the_reset_that_follows_an_episode_repeats_its_share():
    env = RecordShare(made())
    assert env.reset(seed=0)[1]["rabs_0"]["share"] == 0
    last = infos_of_an_episode(env)[-1]
    env = pickle.loads(pickle.dumps(env))
    assert env.reset()[1]["rabs_3"]["share"] == last["rabs_3"]["share"] > 0
    env.step(dict.fromkeys(env.agents, 1))
    assert env.reset()[1]["rabs_0"]["share"] == 0


def test_it_is_a_proper_parallel_env():
    pettingzoo_test.parallel_api_test(RecordShare(rabs_gym.parallel_env(horizon=4)))
    pettingzoo_test.parallel_seed_test(lambda: RecordShare(made()))


@pytest.mark.filterwarnings("ignore:The `render_mode` attribute")
def test_sb3s_monitor_gets_each_episodes_share_through_supersuit():
    from stable_baselines3.common.vec_env import VecMonitor

    agents = ss.pettingzoo_env_to_vec_env_v1(RecordShare(made()))
    envs = ss.concat_vec_envs_v1(agents, 1, base_class="stable_baselines3")
    envs = VecMonitor(envs, info_keywords=("share",))
    envs.reset()
    envs.unwrapped.reset(seed=5)
    infos = [envs.step(np.array(ACTIONS))[3][0] for _ in range(12)]
    logged = [info["episode"]["share"] for info in infos if "episode" in info]
    assert logged == list(shares_of_episodes(5, 3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
def test_torchrl_gets_the_share_where_an_episode_is_done():
    import torch
    from torchrl import envs

    env = envs.PettingZooWrapper(RecordShare(made()), categorical_actions=True)
    envs.check_env_specs(env)

    def act(step):
        return step.set(env.action_key, torch.tensor(ACTIONS))

    env.set_seed(5)  # This resets the env, and so does the rollout.
    played = env.rollout(8, act, break_when_any_done=False)["next"]
    logged = played["rabs", "info", "share"][played["done"][:, 0]][:, 0]
    assert logged.tolist() == pytest.approx(list(shares_of_episodes(5, 3))[1:])


def test_envs_that_hide_the_episode_are_refused_with_the_fix():
    from pettingzoo.utils import parallel_to_aec

    agents = ss.pettingzoo_env_to_vec_env_v1(made())
    for env in (
        parallel_to_aec(made()),
        agents,
        ss.concat_vec_envs_v1(agents, 2),
        ss.concat_vec_envs_v1(agents, 2, base_class="stable_baselines3"),
    ):
        with pytest.raises(RabsError, match="wrap the parallel env before"):
            RecordShare(env)
