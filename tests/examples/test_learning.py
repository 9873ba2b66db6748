import runpy

import numpy as np
import pytest
import torch

import rabs_gym
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate
from rabs_gym.baselines.datasets import write_dataset
from tests.examples.running import EXAMPLES, import_example, run_example

pytestmark = pytest.mark.slow


def test_sb3_learns_and_saves_the_agent_it_scored(tmp_path):
    score, _ = run_example("sb3_ppo.py", "--steps 80000 --out agent.npz", tmp_path)
    assert score > 0.4
    saved = evaluate(load_agent(tmp_path / "agent.npz"), split="validation", episodes=100)
    assert saved.score == pytest.approx(score, abs=0.001)


def test_single_file_ppo_learns(tmp_path):
    score, _ = run_example("torch_ppo.py", "--steps 50000", tmp_path)
    assert score > 0.5


def test_torchrl_learns(tmp_path):
    score, _ = run_example("torchrl_ppo.py", "--steps 25000", tmp_path)
    assert score > 0.4


def test_a_fleet_learns_in_torchrl_through_the_pettingzoo_env(tmp_path):
    score, _ = run_example("fleet_mappo.py", "--steps 2400", tmp_path)
    assert score > 0.18


def test_a_fleet_learns_in_sb3_through_supersuit(tmp_path):
    score, _ = run_example("fleet_supersuit.py", "--steps 12000", tmp_path)
    assert score > 0.25


def different_episodes(envs):
    """For each of three episodes in a row, how many different ones the copies of the game play."""
    games, counts = [rows.par_env for rows in envs.unwrapped.vec_envs], []
    envs.reset()  # As SB3 does when it starts to learn.
    for _ in range(3):
        counts.append(len({game.instance.traffic.tobytes() for game in games}))
        for _ in range(48):
            envs.step(np.zeros(envs.num_envs, int))
    return counts


def test_supersuits_copies_of_a_seeded_game_are_alike_and_the_examples_differ(monkeypatch):
    example = import_example("fleet_supersuit", monkeypatch)
    game = rabs_gym.parallel_env("fleet", mask_in="info")
    game.reset(seed=0)
    rows = example.ss.pettingzoo_env_to_vec_env_v1(game)
    trapped = example.ss.concat_vec_envs_v1(rows, 8, base_class="stable_baselines3")
    assert different_episodes(trapped) == [1, 1, 1]
    trapped.unwrapped.reset(seed=0)
    assert different_episodes(trapped) == different_episodes(example.make_envs(0)) == [8, 8, 8]
    assert np.array_equal(example.make_envs(1).reset(), example.make_envs(1).reset())


def test_advantages_do_not_cross_the_end_of_an_episode():
    advantages = runpy.run_path(str(EXAMPLES / "torch_ppo.py"))["advantages"]
    rewards, values = torch.tensor([1.0, 2, 4]), torch.tensor([10.0, 20, 30, 40])
    ended = torch.tensor([False, True, False])
    assert advantages(rewards, values, ended, 0.5).tolist() == [11 - 9, -18, 14]


def test_a_clone_of_the_oracle_learns(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    write_dataset("rabs/paper-exact-v0", episodes=100)
    score, _ = run_example("behaviour_cloning.py", "--passes 15", tmp_path)
    assert score > 0.6
