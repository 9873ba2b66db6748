"""Train a fleet with Stable-Baselines3's PPO through SuperSuit, and score it.

All RABS share one network. Needs the `train` and `fleet` extras, and `supersuit`.
"""

from typing import Any

import click
import supersuit as ss
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import rabs_gym
from rabs_gym.agents import export_agent
from rabs_gym.baselines import evaluate

COPIES = 8


def make_envs(seed: int) -> Any:
    """Return SB3's vector env, with a row for each RABS of each copy of the game."""
    game = rabs_gym.parallel_env("fleet", mask_in="info", reward="difference")
    rows = ss.pettingzoo_env_to_vec_env_v1(game)
    envs = ss.concat_vec_envs_v1(rows, COPIES, base_class="stable_baselines3")
    # Seed after copying: copies of a game that was reset before would all play the same traffic.
    envs.unwrapped.reset(seed=seed * COPIES)  # Copy i gets this seed plus i.
    return envs


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=100_000, help="Steps of the whole fleet to train for.")
@click.option("--seed", default=0, help="Seeds the network and the training traffic.")
@click.option("--out", default="runs/fleet-supersuit.npz", help="Where to save the agent.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, out: str, split: str, episodes: int | None) -> None:
    envs = make_envs(seed)
    set_random_seed(seed)  # SuperSuit's vector env has no seed(), so PPO(seed=...) would fail.
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=48,
        batch_size=256,
        n_epochs=4,
        learning_rate=2e-3,
        gamma=1.0,  # The score is an undiscounted sum.
        gae_lambda=0.8,
    )
    model.learn(steps * envs.num_envs // COPIES)  # SB3 counts a step for each RABS.

    result = evaluate(export_agent(model, out), "fleet", split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
