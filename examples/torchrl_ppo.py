"""Train TorchRL's PPO with action masks, and score it. Needs `torchrl`."""

from functools import partial
from typing import Any

import click
import gymnasium as gym
import torch
from gymnasium.vector import AutoresetMode
from tensordict.nn import InteractionType, TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from rabs_gym.baselines import evaluate
from rabs_gym.wrappers import MaskInObservation

NUM_ENVS, HORIZON = 32, 48


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=200_000, help="Env steps to train for.")
@click.option("--seed", default=0, help="Seeds the networks and the training traffic.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, split: str, episodes: int | None) -> None:
    envs: Any = gym.make_vec(
        "rabs_gym:RabsEnv-v0",
        NUM_ENVS,
        "sync",
        vector_kwargs={"autoreset_mode": AutoresetMode.SAME_STEP},
        # Not "action_mask": TorchRL would overwrite it with the int8 mask of a vector env's info.
        wrappers=[partial(MaskInObservation, keys=("obs", "mask"), dtype=bool)],
    )
    env = GymWrapper(envs, categorical_action_encoding=True)
    env.set_seed(seed * NUM_ENVS)  # Env i gets this seed plus i.
    torch.manual_seed(seed)
    size, actions = (
        envs.single_observation_space["obs"].shape[0],
        envs.single_action_space.n,
    )
    net = MLP(size, int(actions), num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(net, ["obs"], ["logits"]),
        in_keys=["logits", "mask"],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
        default_interaction_type=InteractionType.RANDOM,
    )
    critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]), ["obs"])
    # The score is an undiscounted sum.
    advantage = GAE(gamma=1.0, lmbda=0.9, value_network=critic, average_gae=True)
    loss = ClipPPOLoss(actor, critic)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

    for update in range(1, steps // (NUM_ENVS * HORIZON) + 1):
        with torch.no_grad():
            batch = advantage(env.rollout(HORIZON, actor)).reshape(-1)  # One episode of each env.
        for _ in range(4):
            for rows in torch.randperm(len(batch)).split(512):
                terms = loss(batch[rows])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
                optimizer.step()
        if update % 10 == 0:
            mean_return = batch["next", "reward"].sum() / NUM_ENVS
            print(f"{update * len(batch):>9,} steps  return {mean_return:.2f}")

    @torch.inference_mode()
    def policy(obs: Any, mask: Any) -> Any:
        return net(torch.tensor(obs)).masked_fill(~torch.tensor(mask), -torch.inf).argmax(-1)

    result = evaluate(policy, "paper", batched=True, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
