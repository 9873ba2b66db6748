"""Train a fleet with AgileRL's MADDPG, and score it.

Needs `agilerl`, which pins its own tensordict: see docs/integrations.md.
"""

from collections.abc import Callable
from typing import Any

import click
import numpy as np
import torch
from agilerl.algorithms import MADDPG
from agilerl.components.replay_buffer import ReplayBuffer
from agilerl.training.train_multi_agent_off_policy import train_multi_agent_off_policy
from agilerl.vector.pz_async_vec_env import AsyncPettingZooVecEnv

import rabs_gym
from rabs_gym.baselines import evaluate

COPIES = 4


def make_env() -> Any:
    return rabs_gym.parallel_env("fleet", mask_in="info", reward="difference")


def train(steps: int, seed: int) -> MADDPG:
    torch.manual_seed(seed)
    env, envs = make_env(), AsyncPettingZooVecEnv([make_env] * COPIES)
    envs.reset(seed=seed * COPIES)  # Copy i gets this seed plus i.
    names = env.possible_agents
    agent = MADDPG(  # rabs_0, rabs_1, ... share one actor.
        [env.observation_space(name) for name in names],
        [env.action_space(name) for name in names],
        names,
        vect_noise_dim=COPIES,
        learn_step=4 * COPIES,
        batch_size=128,
        lr_actor=2e-4,
        lr_critic=2e-3,
        gamma=1.0,  # The score is an undiscounted sum.
        tau=0.05,
    )
    memory = ReplayBuffer(50_000)
    train_multi_agent_off_policy(
        envs, "fleet", "MADDPG", [agent], memory, max_steps=steps, evo_steps=1920, wb=False
    )
    envs.close()
    agent.set_training_mode(False)
    return agent


def as_policy(agent: MADDPG) -> Callable[[Any, Any], Any]:
    names = agent.agent_ids

    def policy(obs: Any, masks: Any) -> Any:
        """The rows come episode by episode, and the actor reads each RABS's row alone."""
        views = {name: obs[i :: len(names)] for i, name in enumerate(names)}
        infos = {name: {"action_mask": masks[i :: len(names)]} for i, name in enumerate(names)}
        actions, _ = agent.get_action(views, infos)
        return np.column_stack([actions[name] for name in names]).ravel()

    return policy


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=23_040, help="Steps of the whole fleet to train for.")
@click.option("--seed", default=0, help="Seeds the networks and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, split: str, episodes: int | None) -> None:
    policy = as_policy(train(steps, seed))
    result = evaluate(policy, "fleet", batched=True, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}; refused actions: {result.refused.sum():.0f}")


if __name__ == "__main__":
    main()
