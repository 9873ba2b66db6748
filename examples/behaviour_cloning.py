"""Clone the policy in a Minari dataset, and score the clone.

Needs PyTorch and the `dataset` extra. Record the oracle first: `rabs dataset rabs/paper-exact-v0`.

The oracle chose each action with hindsight, knowing the traffic of all later epochs. The clone
sees only the observation, so it can neither match every action nor reach the oracle's score of 1.
"""

from typing import Any

import click
import minari
import numpy as np
import torch
from torch import nn

from rabs_gym.baselines import evaluate


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--dataset-id", default="rabs/paper-exact-v0", help="A local Minari dataset.")
@click.option("--passes", default=30, help="Over the dataset.")
@click.option("--seed", default=0, help="Seeds the network and the order of the steps.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(dataset_id: str, passes: int, seed: int, split: str, episodes: int | None) -> None:
    if dataset_id not in minari.list_local_datasets():
        raise click.ClickException(f"No such dataset. Record it with: rabs dataset {dataset_id}")
    dataset = minari.load_dataset(dataset_id)
    recorded = list(dataset.iterate_episodes())
    # The last observation and mask of an episode come after its last action.
    obs = torch.tensor(np.concatenate([each.observations[:-1] for each in recorded]))
    masks = torch.tensor(np.concatenate([each.infos["action_mask"][:-1] for each in recorded])) > 0
    actions = torch.tensor(np.concatenate([each.actions for each in recorded]))
    # Where the recorded policy asked for an action that was not allowed, the RABS slept.
    actions[~masks[torch.arange(len(actions)), actions]] = 0

    torch.manual_seed(seed)
    net = nn.Sequential(
        nn.Linear(obs.shape[1], 128),
        nn.ReLU(),
        nn.Linear(128, 128),
        nn.ReLU(),
        nn.Linear(128, masks.shape[1]),
    )
    optimizer = torch.optim.AdamW(net.parameters(), 3e-3, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, passes)
    for done in range(1, passes + 1):
        matched = 0
        for rows in torch.randperm(len(actions)).split(256):
            logits = net(obs[rows]).masked_fill(~masks[rows], -torch.inf)
            optimizer.zero_grad()
            nn.functional.cross_entropy(logits, actions[rows]).backward()
            optimizer.step()
            matched += int((logits.argmax(1) == actions[rows]).sum())
        schedule.step()
        print(f"pass {done}: {matched / len(actions):.1%} of the recorded actions matched")

    @torch.inference_mode()
    def clone(obs: Any, mask: Any) -> int:
        return int(np.where(mask, net(torch.from_numpy(obs)).numpy(), -np.inf).argmax())

    scenario = dataset.recover_environment().unwrapped.scenario
    result = evaluate(clone, scenario, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
