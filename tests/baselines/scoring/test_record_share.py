import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from rabs_gym import RabsError
from rabs_gym.baselines import RecordShare, evaluate, suite


@pytest.mark.parametrize(
    ("name", "scenario", "action"),
    [("RabsEnv-v0", "paper", 1), ("RabsFleet-v0", "fleet", [2, 2, 3, 1])],
)
def test_the_last_step_has_the_share_that_evaluate_gives(name, scenario, action):
    env = RecordShare(gym.wrappers.TransformReward(gym.make(name), np.sign))
    env.reset(options={"instance": suite(scenario)[0]})
    env = copy.deepcopy(env)
    *earlier, last = (env.step(action)[4] for _ in range(48))
    expected = evaluate(lambda obs, mask: action, scenario, episodes=1, central=action != 1)
    assert (last["share"], last["optimum"]) == (expected.score, expected.optimum[0])
    assert not any("share" in info for info in earlier)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
@pytest.mark.parametrize(("name", "shape"), [("RabsEnv-v0", (3,)), ("RabsFleet-v0", (3, 4))])
def test_the_vector_form_equals_a_vector_of_single_ones(mode, kind, name, shape):
    def made(kind, **keywords):
        reset = {"autoreset_mode": mode}
        keywords |= {"vector_kwargs": reset} if kind == "sync" else reset
        return gym.make_vec(name, 3, kind, horizon=4, **keywords)

    def shares(envs):
        found = []
        envs.reset(seed=0)
        for step, actions in enumerate(np.random.default_rng(0).integers(10, size=(16, *shape))):
            _, _, ended, _, info = envs.step(actions)
            info = info.get("final_info", info)
            found.append([info.get(key) for key in ("share", "_share", "optimum", "_optimum")])
            if step == 1:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
            if mode is AutoresetMode.DISABLED and ended.any():
                envs.reset(options={"reset_mask": ended})
        return found

    expected = shares(made("sync", wrappers=[RecordShare]))
    for found, wanted in zip(shares(RecordShare(made(kind))), expected, strict=True):
        assert found[0] == pytest.approx(wanted[0], abs=1e-12)
        np.testing.assert_equal(found[1:], wanted[1:])
    assert sum(step[0] is not None for step in expected) >= 6


def test_other_envs_are_refused():
    for env in (
        gym.make("CartPole-v1"),
        gym.make_vec("CartPole-v1", 2, "sync"),
        None,
    ):
        with pytest.raises(RabsError, match="RecordShare"):
            RecordShare(env)
