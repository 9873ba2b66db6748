"""Train Tianshou's DQN with action masks, and score it.

Needs `tianshou`, which holds back pandas: see docs/integrations.md.
"""

from typing import Any

import click
import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from rabs_gym.baselines import evaluate
from rabs_gym.wrappers import MaskInObservation

NUM_ENVS = 16


def make_env() -> Any:
    return MaskInObservation(gym.make("rabs_gym:RabsEnv-v0"), keys=("obs", "mask"), dtype=bool)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=100_000, help="Env steps to train for.")
@click.option("--seed", default=0, help="Seeds the network and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, split: str, episodes: int | None) -> None:
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002 - Tianshou explores with NumPy's global generator.
    env, envs = make_env(), DummyVectorEnv([make_env] * NUM_ENVS)
    net = Net(
        state_shape=env.observation_space["obs"].shape,
        action_shape=int(env.action_space.n),
        hidden_sizes=[64, 64],
    )
    policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space)
    dqn = DQN(
        policy=policy,
        optim=AdamOptimizerFactory(lr=2e-3),
        gamma=1.0,  # The score is an undiscounted sum.
        n_step_return_horizon=3,
        target_update_freq=50,
    )
    collector = Collector(dqn, envs, VectorReplayBuffer(50_000, NUM_ENVS), exploration_noise=True)
    envs.seed(seed * NUM_ENVS)  # Env i gets this seed plus i.
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=4 * NUM_ENVS,
            update_step_num_gradient_steps_per_sample=1 / 16,
            batch_size=256,
            training_fn=lambda _, done: policy.set_eps_training(max(0.5 - done / steps, 0.05)),
            show_progress=False,
        )
    )

    @torch.inference_mode()
    def act(obs: Any, mask: Any) -> Any:
        return policy(Batch(obs=Batch(obs=obs, mask=mask), info={})).act

    result = evaluate(act, "paper", batched=True, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}; refused actions: {result.refused.sum():.0f}")


if __name__ == "__main__":
    main()
