import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from rabs_gym import RabsError
from rabs_gym.baselines import RecordShare, evaluate, suite


def test_the_last_step_has_the_share_that_evaluate_gives():
    env = RecordShare(gym.wrappers.TransformReward(gym.make("RabsEnv-v0"), np.sign))
    env.reset(options={"instance": suite()[0]})
    env = copy.deepcopy(env)
    *earlier, last = (env.step(1)[4] for _ in range(48))
    expected = evaluate("stay", episodes=1)
    assert (last["share"], last["optimum"]) == (expected.score, expected.optimum[0])
    assert not any("share" in info for info in earlier)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_the_vector_form_equals_a_vector_of_single_ones(mode, kind):
    def made(kind, **keywords):
        reset = {"autoreset_mode": mode}
        keywords |= {"vector_kwargs": reset} if kind == "sync" else reset
        return gym.make_vec("RabsEnv-v0", 3, kind, horizon=4, **keywords)

    def shares(envs):
        found = []
        envs.reset(seed=0)
        for step, actions in enumerate(np.random.default_rng(0).integers(10, size=(16, 3))):
            _, _, ended, _, info = envs.step(actions)
            info = info.get("final_info", info)
            found.append([info.get(key) for key in ("share", "_share", "optimum", "_optimum")])
            if step == 1:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
            if mode is AutoresetMode.DISABLED and ended.any():
                envs.reset(options={"reset_mask": ended})
        return found

    expected = shares(made("sync", wrappers=[RecordShare]))
    np.testing.assert_equal(shares(RecordShare(made(kind))), expected)
    assert sum(step[0] is not None for step in expected) >= 6


def test_other_envs_are_refused():
    for env in (
        gym.make("CartPole-v1"),
        gym.make_vec("CartPole-v1", 2, "sync"),
        gym.make("RabsFleet-v0"),
        gym.make_vec("RabsFleet-v0", 2),
    ):
        with pytest.raises(RabsError, match="RecordShare"):
            RecordShare(env)
