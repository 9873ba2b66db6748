import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.inference.features import endgame_worths, featurize
from rabs_gym.baselines import action_values
from rabs_gym.envs.interface import Interface
from rabs_gym.support import files

SITES = [(0, 0), (900, 100), (300, 700), (1000, 1000), (100, 350)]
EXACT = Hyperparameters(exact_endgame=True, rollout_steps=32)


def observations(**keywords):
    """Each observation of a few random episodes, with the oracle's values in the same units."""
    env = gym.make("RabsEnv-v0", sites=SITES, horizon=6, forecast=3, **keywords)
    rng = np.random.default_rng(0)
    for seed in range(5):
        obs, info = env.reset(seed=seed)
        for epoch in range(6):
            yield epoch, obs, action_values(env) / env.unwrapped.scenario.scale
            obs, _, _, _, info = env.step(rng.choice(np.flatnonzero(info["action_mask"])))


@pytest.mark.parametrize("battery_j", [18_000, 40_000, 200_000])
@pytest.mark.parametrize("top_k", [5, 7])
def test_with_every_site_in_view_the_worths_are_the_oracles(battery_j, top_k):
    for epoch, obs, values in observations(battery_j=battery_j, top_k=top_k):
        rows, worths = endgame_worths(obs[None], top_k, 3)
        assert len(rows) == (2 <= epoch < 5)
        for each in worths:
            np.testing.assert_allclose(each, values, rtol=1e-4, atol=1e-5)


def test_with_fewer_in_view_they_promise_no_more_than_can_be_served():
    below = 0
    for _, obs, values in observations(battery_j=60_000, top_k=1):
        for each in endgame_worths(obs[None], 1, 3)[1]:
            assert (each <= values + 1e-4).all()
            below += (each < values - 1e-3).any()
    assert below


def test_only_the_features_of_the_last_epochs_change():
    epochs, obs, _ = map(np.array, zip(*observations(battery_j=40_000, top_k=5), strict=True))
    changed = (
        featurize(obs, Interface(5, 3)) != featurize(obs, Interface(5, 3), endgame=True)
    ).any(axis=1)
    assert set(epochs[changed]) == {2, 3, 4}


def test_an_agent_keeps_it_in_a_format_that_older_releases_refuse(tmp_path, short_validation):
    scenario = make_scenario(sites=SITES, horizon=6, forecast=3, top_k=5, battery_j=40_000)
    train(scenario, steps=1, hyperparameters=EXACT, out=tmp_path)
    for kind in ("agent", "checkpoint"):
        header, _ = files.load_arrays(tmp_path / "seed-0" / f"{kind}.npz", kind, 3)
        assert header["format_version"] == 3
    agent = load_agent(tmp_path)
    lost = [
        values.max() - values[agent._scores(obs[None]).argmax()]
        for epoch, obs, values in observations(battery_j=40_000, top_k=5)
        if 2 <= epoch < 5
    ]
    assert max(lost) < 0.02


@pytest.mark.parametrize("keywords", [{}, {"forecast": 2, "fleet": 2}])
def test_it_is_refused_where_it_would_do_nothing(keywords, tmp_path):
    with pytest.raises(RabsError, match="one RABS and a forecast"):
        train(hyperparameters=EXACT, out=tmp_path, **keywords)
