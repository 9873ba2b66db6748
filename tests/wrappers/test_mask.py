import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from rabs_gym import RabsError
from rabs_gym.wrappers import MaskInObservation


def test_the_observation_carries_the_mask_of_the_same_step():
    plain, wrapped = gym.make("RabsEnv-v0"), MaskInObservation(gym.make("RabsEnv-v0"))
    seen = [(plain.reset(seed=1), wrapped.reset(seed=1))]
    seen += [(plain.step(2), wrapped.step(2)) for _ in range(48)]
    for (obs, *_, info), (both, *_) in seen:
        assert both in wrapped.observation_space
        np.testing.assert_array_equal(both["observations"], obs)
        np.testing.assert_array_equal(both["action_mask"], info["action_mask"])
    assert len({both["action_mask"].sum() for _, (both, *_) in seen}) > 2


@pytest.mark.parametrize("dtype", [bool, np.bool_, "int8", np.float32])
def test_the_keys_and_the_type_of_the_mask_can_be_chosen(dtype):
    env = MaskInObservation(gym.make("RabsEnv-v0", horizon=110), keys=("obs", "mask"), dtype=dtype)
    env = gym.make(EnvSpec.from_json(env.spec.to_json()))
    obs, info = env.reset(seed=0)
    assert list(obs) == ["obs", "mask"] and obs in env.observation_space
    assert obs["mask"].dtype == dtype and not obs["mask"].all()
    np.testing.assert_array_equal(obs["mask"], info["action_mask"])


@pytest.mark.parametrize(
    "options", [{"keys": "ab"}, {"keys": ("a", "a")}, {"keys": ("a",)}, {"dtype": complex}]
)
def test_other_keys_and_types_are_refused(options):
    with pytest.raises(RabsError, match=next(iter(options))):
        MaskInObservation(gym.make("RabsEnv-v0"), **options)


def test_the_mask_passes_through_other_wrappers():
    env = MaskInObservation(gym.wrappers.FrameStackObservation(gym.make("RabsEnv-v0", top_k=3), 2))
    obs, _ = env.reset(seed=0)
    assert (obs["observations"].shape, obs["action_mask"].shape) == ((2, 24), (5,))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_a_wrapped_env_is_rebuilt_from_its_spec_and_conforms():
    env = MaskInObservation(gym.make("RabsEnv-v0", top_k=3))
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert rebuilt.observation_space == env.observation_space
    check_env(rebuilt, skip_render_check=True)


def test_masks_are_batched_by_gymnasiums_vector_env():
    envs = gym.make_vec("RabsEnv-v0", 3, "sync", wrappers=[MaskInObservation], horizon=110)
    obs, info = envs.reset(seed=0)
    assert not obs["action_mask"].all()
    np.testing.assert_array_equal(obs["action_mask"], info["action_mask"])
