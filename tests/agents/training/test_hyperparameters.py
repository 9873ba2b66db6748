from dataclasses import fields

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters, train
from rabs_gym.agents.inference.features import SIZES
from rabs_gym.agents.training.hyperparameters import resolve_hyperparameters
from tests.problems import SCENARIOS

PPO = {"rollout_steps": 32, "batch_size": 16}
MLP = PPO | {"network": "mlp"}
CHANGES = {
    "network": ("ppo", PPO, "mlp"),
    "hidden_layers": ("ppo", MLP, 1),
    "hidden_units": ("ppo", MLP, 8),
    "learning_rate": ("ppo", PPO, 0.01),
    "gamma": ("ppo", PPO, 0.5),
    "batch_size": ("ppo", PPO, 8),
    "rollout_steps": ("ppo", PPO, 64),
    "passes": ("ppo", PPO, 3),
    "gae_lambda": ("ppo", PPO, 0.1),
    "entropy": ("ppo", PPO, 0.5),
    "clip_range": ("ppo", PPO, 1e-4),
    "buffer_size": ("dqn", {}, 32),
    "target_steps": ("dqn", {}, 32),
    "exploration": ("dqn", {}, 1.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [each.name for each in fields(Hyperparameters)][:-2])
def test_each_one_changes_what_is_learnt(name, tmp_path, short_validation):
    """The last two, exact_endgame and restart_at, have tests of their own."""
    algorithm, base, value = CHANGES[name]

    def weights(out, chosen):
        settings = {"horizon": 8, "steps": 1, "hyperparameters": Hyperparameters(**chosen)}
        agent = train(algorithm=algorithm, out=tmp_path / out, **settings)
        return np.concatenate([each.ravel() for each in agent._weights.values()])

    assert not np.array_equal(weights("a", base), weights("b", base | {name: value}))


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_named_scenarios_keep_the_sizes_of_the_published_runs(name):
    ppo, dqn = (
        resolve_hyperparameters(Hyperparameters(), each, make_scenario(name))
        for each in ("ppo", "dqn")
    )
    assert (ppo["rollout_steps"], ppo["batch_size"]) == (12_288, 1024)
    assert (dqn["buffer_size"], dqn["batch_size"]) == (100_000, 256)


def test_defaults_shrink_with_a_large_observation_and_given_values_do_not():
    wide = make_scenario(top_k=121, forecast=47)
    for algorithm, size in (("ppo", "rollout_steps"), ("dqn", "buffer_size")):
        assert (
            resolve_hyperparameters(Hyperparameters(), algorithm, wide)[size] * SIZES.total(123)
            < 25e6
        )
        assert (
            resolve_hyperparameters(Hyperparameters(**{size: 9600}), algorithm, wide)[size] == 9600
        )


@pytest.mark.parametrize(
    "bad", [{"gamma": 1.5}, {"learning_rate": 0}, {"batch_size": 1}, {"network": "cnn"}]
)
def test_a_value_out_of_range_is_refused_by_name(bad):
    with pytest.raises(RabsError, match=next(iter(bad))):
        Hyperparameters(**bad)
