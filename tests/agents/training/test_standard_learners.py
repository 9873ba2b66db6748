"""RecurrentPPO and MAPPO as algorithms of `rabs train`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

from rabs_gym import RabsError, decode_local_observation, make_scenario
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.sb3.networks import WholeSequencePolicy
from rabs_gym.agents.training import algorithms
from rabs_gym.agents.training.loop import train_in_rounds
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines import evaluate, play
from rabs_gym.support import files
from tests.problems import SMALL_FLEET

SCENARIOS = {
    "recurrent-ppo": make_scenario(horizon=8, battery_j=56_000, top_k=3),
    "mappo": make_scenario(**SMALL_FLEET),
}
QUICK = Hyperparameters(rollout_steps=768, batch_size=256, hidden_units=16, learning_rate=0.01)


def run_of(algorithm, folder, steps=3000):
    scenario = SCENARIOS[algorithm]
    return Run(
        folder=folder, scenario=scenario, algorithm=algorithm, steps=steps, seed=0, given=QUICK
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", SCENARIOS)
def test_it_learns_and_its_agent_scores_as_in_validation(algorithm, tmp_path, short_validation):
    run = run_of(algorithm, tmp_path, steps=20_000)
    train_in_rounds(run)
    agent = load_agent(tmp_path)
    ours, random = (
        evaluate(each, run.scenario, split="validation", episodes=50) for each in (agent, "random")
    )
    assert ours.score > random.score + 0.1
    assert ours.memory == (algorithm == "recurrent-ppo")
    assert ours.refused_rate == 0 or algorithm == "recurrent-ppo"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", SCENARIOS)
def test_a_paused_run_ends_exactly_like_an_unbroken_one(algorithm, tmp_path, short_validation):
    whole = run_of(algorithm, tmp_path / "whole", steps=1500)
    paused = replace(whole, folder=tmp_path / "paused")
    train_in_rounds(whole)
    train_in_rounds(paused, time_limit_s=0)
    assert not paused.finished()
    train_in_rounds(paused)
    np.testing.assert_equal(paused.load_checkpoint(), whole.load_checkpoint())
    assert files.load_arrays(whole.checkpoint_path, "checkpoint", 3)[0]["format_version"] == 3


@pytest.mark.parametrize("start_within", [False, True])
def test_whole_sequences_give_what_stable_baselines3_gives(start_within):
    torch.manual_seed(0)
    starts = torch.zeros(3, 5)
    starts[0, 0], starts[2, 0], starts[1, 3] = 1, 1, int(start_within)
    given = torch.randn(15, 4), tuple(torch.randn(2, 1, 3, 6)), starts.ravel(), torch.nn.LSTM(4, 6)
    ours = WholeSequencePolicy._process_sequence(*given)
    torch.testing.assert_close(ours, RecurrentActorCriticPolicy._process_sequence(*given))


def test_only_the_critic_of_mappo_sees_the_fleet(tmp_path):
    run = run_of("mappo", tmp_path)
    model, fleet = algorithms.build(run), run.scenario.fleet
    model.env.reset()
    inputs = model.env.step(np.arange(model.n_envs) % 4)[0]
    local, state = np.split(inputs, [-4 * fleet], axis=1)
    own = decode_local_observation(local, run.scenario.top_k).own
    spares = own.spare.reshape(-1, fleet)
    np.testing.assert_array_equal(state[:, ::4], spares.repeat(fleet, axis=0))
    assert len(np.unique(spares)) > fleet

    def outputs(rows):
        rows = torch.tensor(rows)
        return model.policy.get_distribution(rows).distribution.logits, model.policy.predict_values(
            rows
        )

    (logits, values), (other_logits, other_values) = map(
        outputs, (inputs, np.hstack([local, -state]))
    )
    assert torch.equal(logits, other_logits) and not torch.equal(values, other_values)


def test_a_recurrent_agent_follows_episodes_in_a_users_loop(tmp_path, short_validation):
    scenario = SCENARIOS["recurrent-ppo"]
    agent = train(scenario, algorithm="recurrent-ppo", steps=1, hyperparameters=QUICK, out=tmp_path)
    env = gym.make("RabsEnv-v0", scenario=scenario)
    for seed in range(3):  # It is never reset, and is asked twice in each epoch.
        (obs, info), ended, seen = env.reset(seed=seed), False, []
        while not ended:
            seen.append((obs, info["action_mask"]))
            np.testing.assert_array_equal(agent._scores(obs[None]), agent._scores(obs[None]))
            obs, _, ended, _, info = env.step(agent(*seen[-1]))
        scored = play(agent, env.unwrapped.instance, scenario)
        assert env.unwrapped.actions == scored.actions.tolist()
    agent(*seen[0])
    with pytest.raises(RabsError, match="does not follow"):
        agent(*seen[2])


@pytest.mark.parametrize(
    ("algorithm", "scenario", "network", "message"),
    [
        ("mappo", "paper", None, "mappo is for a fleet"),
        ("mappo", "fleet", "scorer", "only an mlp"),
        ("recurrent-ppo", "commute", "scorer", "only an mlp"),
    ],
)
def test_what_cannot_work_is_refused(algorithm, scenario, network, message, tmp_path):
    given = Hyperparameters(network=network)
    with pytest.raises(RabsError, match=message):
        train(scenario, algorithm=algorithm, hyperparameters=given, out=tmp_path)
    assert not list(tmp_path.iterdir())
