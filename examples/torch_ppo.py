"""Masked PPO in one file of PyTorch, on the native vector env.

Needs PyTorch. Each log line has the env steps so far; `return`, the mean reward sum of the
episodes that ended in the rollout; and `entropy`, which falls as the policy makes up its mind.
"""

from dataclasses import dataclass
from typing import Any

import click
import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor, nn
from torch.distributions import Categorical

from rabs_gym.baselines import evaluate


@dataclass(frozen=True)
class Settings:
    scenario: str = "paper"
    steps: int = 1_000_000  # Env steps to train for.
    seed: int = 0  # Seeds the networks and the training traffic.
    num_envs: int = 64
    rollout_steps: int = 48  # Steps of each env between updates; any length works.
    passes: int = 4  # Over each rollout.
    minibatch_size: int = 512
    learning_rate: float = 3e-3  # At the start; it falls linearly to 0.
    gae_lambda: float = 0.9  # There is no gamma: the score is an undiscounted sum.
    clip: float = 0.2  # How far an update may move an action's probability, as a ratio.
    entropy_bonus: float = 0.01
    max_grad_norm: float = 0.5


class ActorCritic(nn.Module):
    def __init__(self, obs_size: int, action_count: int) -> None:
        super().__init__()
        self.actor, self.critic = (
            nn.Sequential(
                nn.Linear(obs_size, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, out)
            )
            for out in (action_count, 1)
        )

    def logits(self, obs: Tensor, mask: Tensor) -> Tensor:
        return self.actor(obs).masked_fill(~mask, -torch.inf)

    def value(self, obs: Tensor) -> Tensor:
        return self.critic(obs).squeeze(-1)


def advantages(rewards: Tensor, values: Tensor, ended: Tensor, gae_lambda: float) -> Tensor:
    """Generalised advantage estimates. `values` has one more row: the state after the rollout."""
    estimates = torch.zeros_like(values)
    for t in reversed(range(len(rewards))):
        # After an episode's last step, row t + 1 belongs to the next episode. The env never
        # truncates, so there is no final observation to bootstrap from.
        later = (values[t + 1] + gae_lambda * estimates[t + 1]).masked_fill(ended[t], 0)
        estimates[t] = rewards[t] + later - values[t]
    return estimates[:-1]


def train(settings: Settings) -> ActorCritic:
    torch.manual_seed(settings.seed)
    # Gymnasium's default resets in the step after the last and ignores that step's action,
    # which would put a transition that never happened into the batch. SAME_STEP has none.
    envs = gym.make_vec(
        "rabs_gym:RabsEnv-v0",
        settings.num_envs,
        scenario=settings.scenario,
        autoreset_mode=AutoresetMode.SAME_STEP,
    )
    # Env i gets this seed plus i, so runs with neighbouring seeds are spaced apart.
    next_obs, info = envs.reset(seed=settings.seed * settings.num_envs)
    net = ActorCritic(next_obs.shape[1], info["action_mask"].shape[1])
    optimizer = torch.optim.Adam(net.parameters(), settings.learning_rate)
    batch_size = settings.num_envs * settings.rollout_steps
    updates = max(settings.steps // batch_size, 1)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, updates)
    running_returns = np.zeros(settings.num_envs)

    for update in range(1, updates + 1):
        rollout, returns = [], []
        with torch.no_grad():
            for _ in range(settings.rollout_steps):
                seen, mask = torch.tensor(next_obs), torch.tensor(info["action_mask"]).bool()
                choice = Categorical(logits=net.logits(seen, mask))
                action = choice.sample()
                next_obs, reward, terminated, _, info = envs.step(action.numpy())
                outcome = torch.tensor(reward).float(), torch.tensor(terminated)
                rollout.append((seen, mask, action, choice.log_prob(action), *outcome))
                running_returns += reward
                returns += running_returns[terminated].tolist()
                running_returns[terminated] = 0
            obs, masks, actions, log_probs, rewards, ended = (
                torch.stack(column) for column in zip(*rollout, strict=True)
            )
            values = net.value(torch.cat([obs, torch.tensor(next_obs)[None]]))
            gains = advantages(rewards, values, ended, settings.gae_lambda)
            targets = gains + values[:-1]
            gains = (gains - gains.mean()) / (gains.std() + 1e-8)

        obs, masks, actions, log_probs, gains, targets = (
            column.flatten(0, 1) for column in (obs, masks, actions, log_probs, gains, targets)
        )
        for _ in range(settings.passes):
            for rows in torch.randperm(batch_size).split(settings.minibatch_size):
                choice = Categorical(logits=net.logits(obs[rows], masks[rows]))
                ratio = (choice.log_prob(actions[rows]) - log_probs[rows]).exp()
                clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
                objective = torch.minimum(ratio * gains[rows], clipped * gains[rows]).mean()
                entropy = choice.entropy().mean()
                value_loss = nn.functional.mse_loss(net.value(obs[rows]), targets[rows])
                optimizer.zero_grad()
                (value_loss / 2 - objective - settings.entropy_bonus * entropy).backward()
                nn.utils.clip_grad_norm_(net.parameters(), settings.max_grad_norm)
                optimizer.step()
        schedule.step()
        if update % 20 == 0 and returns:
            steps = update * batch_size
            print(f"{steps:>9,} steps  return {np.mean(returns):.2f}  entropy {entropy.item():.2f}")

    envs.close()
    return net


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--scenario", default=Settings.scenario, help="A name or a TOML file.")
@click.option("--steps", default=Settings.steps, help="Env steps to train for.")
@click.option("--seed", default=Settings.seed, help="Seeds the networks and the traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(scenario: str, steps: int, seed: int, split: str, episodes: int | None) -> None:
    net = train(Settings(scenario=scenario, steps=steps, seed=seed))

    @torch.inference_mode()
    def policy(obs: Any, mask: Any) -> int:
        return int(net.logits(torch.from_numpy(obs), torch.from_numpy(mask)).argmax())

    result = evaluate(policy, scenario, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
