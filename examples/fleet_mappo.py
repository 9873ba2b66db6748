"""Train a fleet with TorchRL's MAPPO through the PettingZoo env, and score it. Needs `torchrl`."""

from typing import Any

import click
import torch
from tensordict.nn import InteractionType, TensorDictModule
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, MaskedCategorical, MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import rabs_gym
from rabs_gym.baselines import evaluate

# TorchRL groups the agents rabs_0, rabs_1, ... under "rabs", along an axis of their own.
OBS, MASK = ("rabs", "observation", "observation"), ("rabs", "action_mask")
LOGITS, VALUE = ("rabs", "logits"), ("rabs", "value")
EPISODES_PER_UPDATE = 2


class Actor(torch.nn.Module):
    """Scores every site with the same small network. Sleep scores 0."""

    def __init__(self, fleet: int) -> None:
        super().__init__()
        self.tastes = torch.nn.Embedding(fleet, 2)  # The direction that each index comes to favour.
        self.net = MLP(5, 1, num_cells=[32, 32])

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        seen = rabs_gym.decode_local_observation(obs)
        own, taste = seen.own, self.tastes(seen.rabs.long())
        ahead = (own.spare - own.time_left)[..., None].expand_as(own.cost)
        liking = (own.sites * taste[..., None, :]).sum(-1)
        inputs = (own.traffic.clamp(max=3), own.cost, own.cost == own.cost[..., :1], ahead, liking)
        return torch.nn.functional.pad(5 * self.net(torch.stack(inputs, -1))[..., 0], (1, 0))


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=20_000, help="Steps of the whole fleet to train for.")
@click.option("--seed", default=0, help="Seeds the networks and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, split: str, episodes: int | None) -> None:
    game = rabs_gym.parallel_env("fleet")
    env = PettingZooWrapper(game, use_mask=True, categorical_actions=True, seed=seed)
    torch.manual_seed(seed)
    fleet, horizon = game.scenario.fleet, game.scenario.horizon
    size = env.observation_spec[OBS].shape[-1]

    # One actor for all, on local views. The critic sees everyone's, and is used in training only.
    net = Actor(fleet)
    actor = ProbabilisticActor(
        TensorDictModule(net, [OBS], [LOGITS]),
        in_keys={"logits": LOGITS, "mask": MASK},
        out_keys=[env.action_key],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
        default_interaction_type=InteractionType.RANDOM,
    )
    judge = MultiAgentMLP(size, 1, fleet, centralized=True, share_params=True, num_cells=[64, 64])
    critic = TensorDictModule(judge, [OBS], [VALUE])
    loss = ClipPPOLoss(
        actor, critic, normalize_advantage=True, normalize_advantage_exclude_dims=(-2,)
    )
    ends = {name: ("rabs", name) for name in ("done", "terminated")}
    loss.set_keys(reward=env.reward_key, action=env.action_key, value=VALUE, **ends)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=1.0, lmbda=0.9)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

    for update in range(1, steps // (EPISODES_PER_UPDATE * horizon) + 1):
        with torch.no_grad():
            episodes_played: Any = [env.rollout(horizon, actor) for _ in range(EPISODES_PER_UPDATE)]
            played: Any = torch.stack(episodes_played)
            # Its own part of the fleet's reward tells each RABS far more about its own action.
            parts = played["next", "rabs", "info", "served"] / game.scenario.scale
            played["next", env.reward_key] = parts.float().reshape(*played.shape, fleet, 1)
            batch = loss.value_estimator(played).reshape(-1)
        for _ in range(6):
            terms = loss(batch)
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimizer.step()
        if update % 20 == 0:
            mean_return = batch["next", env.reward_key].sum() / EPISODES_PER_UPDATE
            print(f"{update * len(batch):>9,} steps  return {mean_return:.2f}")

    @torch.inference_mode()
    def policy(obs: Any, mask: Any) -> Any:
        return net(torch.tensor(obs)).masked_fill(~torch.tensor(mask), -torch.inf).argmax(-1)

    result = evaluate(policy, "fleet", batched=True, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
