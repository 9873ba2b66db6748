"""Train RLlib's PPO with action masks and remote env runners, and score it.

Needs PyTorch and `ray[rllib]`, which pins its own Gymnasium: see docs/integrations.md. Ray runs on
this computer alone. It listens on loopback and contacts no other host.
"""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Ray reads this as it is imported. On Linux too, 0 makes 127.0.0.1 the node's address.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

import click
import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.tune import register_env
from torch import Tensor, nn

from rabs_gym.baselines import evaluate
from rabs_gym.wrappers import MaskInObservation

BATCH_STEPS = 3072  # 64 episodes


class MaskedModule(TorchRLModule, ValueFunctionAPI):
    """A policy and a value function over the observations of `MaskInObservation`."""

    def setup(self) -> None:
        size = self.observation_space["observations"].shape[0]
        self.actor, self.critic = (
            nn.Sequential(
                nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, out)
            )
            for out in (int(self.action_space.n), 1)
        )

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Tensor]:
        obs = batch[Columns.OBS]
        # Not -inf, which would turn RLlib's KL divergence into NaN.
        logits = self.actor(obs["observations"]).masked_fill(obs["action_mask"] == 0, -1e9)
        return {Columns.ACTION_DIST_INPUTS: logits}

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> Tensor:
        return self.critic(batch[Columns.OBS]["observations"]).squeeze(-1)


def make_env(keywords: dict[str, Any]) -> MaskInObservation:
    # With the module's name in the id, each env runner imports rabs_gym by itself.
    return MaskInObservation(gym.make("rabs_gym:RabsEnv-v0", **keywords))


@contextmanager
def local_ray(cpus: int) -> Iterator[None]:
    """Run a Ray instance of our own, with a temporary home folder for the rest of the process."""
    with tempfile.TemporaryDirectory() as home:
        # Even with usage reports off, Ray asks the cloud providers' metadata addresses where it
        # runs, unless the home folder holds a cluster configuration. An empty one will do.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(PYTHONUSERBASE=site.getuserbase(), HOME=home, USERPROFILE=home)
        # Finding a TPU would start another such look-up.
        ray.init("local", num_cpus=cpus, resources={"TPU": 0}, include_dashboard=False)
        try:
            yield
        finally:
            ray.shutdown()


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=200_000, help="Env steps to train for.")
@click.option("--runners", default=2, help="Processes that step the envs.")
@click.option("--seed", default=0, help="Seeds the networks and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, runners: int, seed: int, split: str, episodes: int | None) -> None:
    with local_ray(cpus=runners + 1):
        register_env("rabs", make_env)
        algorithm = (
            PPOConfig()
            .environment("rabs", env_config={"scenario": "paper"})
            .env_runners(num_env_runners=runners, num_envs_per_env_runner=16)
            .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
            .training(
                train_batch_size_per_learner=BATCH_STEPS,
                minibatch_size=512,
                num_epochs=4,
                lr=3e-3,
                gamma=1.0,  # The score is an undiscounted sum.
                lambda_=0.9,
                vf_clip_param=1000.0,  # By default, large errors give the critic no gradient.
                grad_clip=0.5,
            )
            .debugging(seed=seed)
            .build_algo()
        )
        print(f"remote env runners: {algorithm.env_runner_group.num_healthy_remote_workers()}")
        for done in range(BATCH_STEPS, steps + BATCH_STEPS, BATCH_STEPS):
            mean_return = algorithm.train()["env_runners"]["episode_return_mean"]
            print(f"{done:>9,} steps  return {mean_return:.2f}")
        module = algorithm.get_module()
        algorithm.stop()

    def policy(obs: Any, mask: Any) -> int:
        seen = {"observations": torch.tensor(obs)[None], "action_mask": torch.tensor(mask)[None]}
        return int(
            module.forward_inference({Columns.OBS: seen})[Columns.ACTION_DIST_INPUTS].argmax()
        )

    result = evaluate(policy, "paper", split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}; refused actions: {result.refused.sum():.0f}")


if __name__ == "__main__":
    main()
