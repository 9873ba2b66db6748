"""Learn from hindsight on `forecast`: DAgger, with the oracle's action values as soft targets.

Needs PyTorch. In each round the learner plays, `action_values` labels every state that it visits,
and the network is fitted to all labels so far. Each log line has the labels so far; `regret`, the
scaled traffic that the round's actions gave up per episode; and the score on validation.

The oracle's advice is biased, because the learner sees six hours ahead and the oracle sees them
all. Each value assumes that every later choice is made with hindsight too. So it overrates
actions that pay only if those choices are right, such as saving energy that only the oracle would
spend at the best moment. More labels average out the future's luck, but not this bias.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import click
import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from rabs_gym import decode_observation, make_scenario
from rabs_gym.baselines import action_values, evaluate

SCENARIO = make_scenario("forecast")


@dataclass(frozen=True)
class Settings:
    rounds: int = 8
    seed: int = 0  # Seeds the network and the training traffic.
    num_envs: int = 125  # Each plays one episode in each round.
    updates: int = 350  # In each round.
    minibatch_size: int = 128
    learning_rate: float = 1e-2  # At the start; it falls linearly to 0.
    temperature: float = 1.0  # Losing this much scaled traffic makes a target e times smaller.
    validation_episodes: int = 500  # The best round on these is kept.


class Network(nn.Module):
    """Passes messages from the forecast's last hour back to the present, and rates each action."""

    def __init__(self, width: int = 32, channels: int = 8) -> None:
        super().__init__()
        self.context = nn.Sequential(nn.Linear(4, width), nn.ReLU(), nn.Linear(width, width))
        self.distance_cost = nn.Sequential(nn.ReLU(), nn.Linear(width, channels), nn.Softplus())
        self.hours = nn.Parameter(torch.zeros(SCENARIO.forecast, width))
        self.site = nn.Linear(1 + channels, width)
        self.message = nn.Sequential(nn.ReLU(), nn.Linear(width, channels))
        self.action = nn.Linear(3 + SCENARIO.forecast + channels, width)
        self.logit = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)
        )

    def forward(self, obs: Tensor, mask: Tensor) -> Tensor:
        """Return each action's logit, for a batch of observations."""
        seen = decode_observation(obs, SCENARIO.top_k, SCENARIO.forecast)
        budget = [seen.time_left, seen.urgency, seen.spare, (seen.spare_per_epoch + 0.01).log()]
        context = self.context(torch.stack(budget, 1))[:, None]
        distance_cost = self.distance_cost(context)  # It depends on the energy and time left.

        # A site hears from the sites of all later hours, since the RABS may sleep in between.
        # At first there are no senders, so the last hour's sites hear zeros.
        senders, messages = seen.forecast_sites[:, 0, :0], distance_cost[:, :0]
        heard = torch.zeros_like(distance_cost).expand(-1, SCENARIO.top_k, -1)
        for hour in reversed(range(SCENARIO.forecast)):
            facts = torch.cat([seen.forecast_traffic[:, hour, :, None], heard], 2)
            sent = heard + self.message(self.site(facts) + (context + self.hours[hour]))
            senders = torch.cat([senders, seen.forecast_sites[:, hour]], 1)
            messages = torch.cat([messages, sent], 1)
            receivers = seen.forecast_sites[:, hour - 1] if hour else seen.sites
            heard = pool(messages, senders, receivers, distance_cost)

        # Action 1 + c serves candidate c. Action 0 sleeps: it serves and costs nothing now, and
        # has the same future as candidate 0, the current site.
        now = torch.stack([seen.traffic, seen.cost, torch.ones_like(seen.cost)], 2)
        serving = torch.cat([now, seen.later_traffic.mT, heard], 2)
        sleeping = torch.cat([torch.zeros_like(now[:, :1]), serving[:, :1, 3:]], 2)
        logits = self.logit(self.action(torch.cat([sleeping, serving], 1)) + context)
        return logits.squeeze(2).masked_fill(~mask, -1e9)

    @torch.inference_mode()
    def act(self, obs: Any, mask: Any) -> Any:
        return self(torch.tensor(obs), torch.tensor(mask).bool()).argmax(1).numpy()


def pool(messages: Tensor, senders: Tensor, receivers: Tensor, distance_cost: Tensor) -> Tensor:
    """Return, for each receiver and channel, the largest message less the cost of its distance."""
    distances = torch.cdist(receivers, senders, compute_mode="donot_use_mm_for_euclid_dist")
    # Only the winners have a gradient, so it is faster to find them first, without one.
    with torch.no_grad():
        costs = distance_cost[..., None] * distances[:, :, None]
        offers = messages.mT.contiguous()[:, None] - costs  # Batch, receiver, channel, sender.
        winners = torch.from_numpy(offers.numpy().argmax(3))
    return messages.gather(1, winners) - distance_cost * distances.gather(2, winners)


def play_and_label(
    net: Network, envs: gym.vector.VectorEnv
) -> tuple[Tensor, Tensor, Tensor, float]:
    """Play an episode in each env. Return the observations, masks, action values and regret."""
    obs, info = envs.reset()
    steps, regret = [], 0.0
    for _ in range(SCENARIO.horizon):
        values = action_values(envs) / SCENARIO.scale
        steps.append((obs, info["action_mask"] > 0, values.astype(np.float32)))
        actions = net.act(obs, info["action_mask"])
        regret += (values.max(1) - values[np.arange(envs.num_envs), actions]).mean()
        obs, _, _, _, info = envs.step(actions)
    seen, masks, labels = (torch.tensor(np.concatenate(each)) for each in zip(*steps, strict=True))
    return seen, masks, labels, regret


def train(settings: Settings) -> tuple[Network, list[tuple[int, float]]]:
    """Return the best round's network, and each round's labels so far and validation score."""
    torch.manual_seed(settings.seed)
    envs = gym.make_vec("rabs_gym:RabsEnv-v0", settings.num_envs, scenario=SCENARIO)
    # Env i gets this seed plus i, so runs with neighbouring seeds are spaced apart.
    envs.reset(seed=settings.seed * settings.num_envs)
    best = net = Network()
    optimizer = torch.optim.Adam(net.parameters(), settings.learning_rate, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(
        optimizer, 1, 0, settings.rounds * settings.updates
    )
    played = []
    curve: list[tuple[int, float]] = []

    for _ in range(settings.rounds):
        *labelled, regret = play_and_label(net, envs)
        played.append(labelled)
        obs, masks, values = (torch.cat(column) for column in zip(*played, strict=True))
        # Soft targets say how much worse each action is, which the best action alone does not.
        targets = (values / settings.temperature).masked_fill(~masks, -torch.inf).softmax(1)
        for rows in torch.randint(len(obs), (settings.updates, settings.minibatch_size)):
            optimizer.zero_grad()
            nn.functional.cross_entropy(net(obs[rows], masks[rows]), targets[rows]).backward()
            optimizer.step()
            schedule.step()

        count = settings.validation_episodes
        score = evaluate(net.act, SCENARIO, split="validation", episodes=count, batched=True).score
        if all(score > earlier for _, earlier in curve):
            best = deepcopy(net)
        curve.append((len(obs), score))
        print(f"{len(obs):>7,} labels  regret {regret:5.2f}  validation {score:.3f}")

    envs.close()
    return best, curve


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--rounds", default=Settings.rounds, type=click.IntRange(1), help="Of DAgger.")
@click.option("--num-envs", default=Settings.num_envs, help="Episodes to label in each round.")
@click.option("--seed", default=Settings.seed, help="Seeds the network and the traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(rounds: int, num_envs: int, seed: int, split: str, episodes: int | None) -> None:
    net, _ = train(Settings(rounds=rounds, num_envs=num_envs, seed=seed))
    result = evaluate(net.act, SCENARIO, split=split, episodes=episodes, batched=True)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
