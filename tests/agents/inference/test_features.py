import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym.agents.inference import features
from rabs_gym.baselines.online import lookahead
from rabs_gym.envs.interface import Interface


def observations(count, **view):
    return gym.make_vec("RabsEnv-v0", count, **view).reset(seed=0)[0]


@pytest.mark.parametrize(
    ("limit", "value"), [("_MOST_FLIGHTS_AT_ONCE", 1000), ("MOST_FLIGHTS_FOR_BATCHING", 1)]
)
def test_pieces_give_the_features_of_the_whole_batch(limit, value, monkeypatch):
    obs = observations(7, forecast=6)
    whole = features.featurize(obs, Interface(8, 6))
    for module in (features, lookahead):
        monkeypatch.setattr(module, limit, value, raising=module is features)
    np.testing.assert_allclose(features.featurize(obs, Interface(8, 6)), whole, atol=1e-5)


def test_a_large_observation_takes_little_memory():
    obs = observations(8, top_k=121, forecast=47)
    tracemalloc.start()
    try:
        assert features.featurize(obs, Interface(121, 47)).shape == (8, features.SIZES.total(123))
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
