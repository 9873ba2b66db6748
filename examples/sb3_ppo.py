"""Train Stable-Baselines3's PPO as it comes, save it as plain arrays, and score it.

Needs the `train` extra. PPO ignores the action mask, which is safe here: an action that is not
allowed sleeps. To use the mask, swap in `sb3_contrib.MaskablePPO` and change nothing else.
"""

import click
from stable_baselines3 import PPO

from rabs_gym.agents import RabsVecEnv, export_agent
from rabs_gym.baselines import evaluate


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=500_000, help="Env steps to train for.")
@click.option("--seed", default=0, help="Seeds the network and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
@click.option("--out", default="runs/sb3-ppo.npz", help="Where to save the agent.")
def main(steps: int, seed: int, split: str, episodes: int | None, out: str) -> None:
    envs = RabsVecEnv(64, "paper")
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=envs.scenario.horizon,
        batch_size=512,
        n_epochs=4,
        learning_rate=2e-3,
        gamma=1.0,  # The score counts the last hour's traffic as fully as the first's.
        seed=seed,
        device="cpu",
        verbose=1,
    )
    model.learn(steps, log_interval=20)

    agent = export_agent(model, out)  # load_agent(out) reads it back without PyTorch.
    result = evaluate(agent, "paper", split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
