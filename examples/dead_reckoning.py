"""A local policy with memory, in which each RABS keeps track of the others without seeing them.

All RABS see the same ranked sites, and know where everyone starts. So each can work out for itself
what a central controller would tell every one of them, and play its own part. It must know the
size of the fleet, and trust that the others follow the same rule.
"""

from typing import Any

import click
import numpy as np
from scipy.optimize import linear_sum_assignment

from rabs_gym import decode_local_observation, make_scenario
from rabs_gym.baselines import evaluate

PRICES = {"fleet": 1.15, "swarm": 0.1}  # Of energy; chosen on the validation suites.


class Reckoner:
    """The mind of one RABS: where it believes that all are, and how much spare they have."""

    def __init__(self, first: Any, fleet: int, price: float) -> None:
        self.positions = first.sites[1 : fleet + 1].astype(float)
        self.budget = float(first.spare_per_epoch)
        self.spares, self.price = np.full(fleet, self.budget / first.urgency), price

    def next_actions(self, seen: Any) -> Any:
        """From the ranked sites alone, since the others know nothing of this one's own site."""
        traffic, sites, serve = seen.traffic[1:], seen.sites[1:], seen.cost[0]
        cost = serve + np.linalg.norm(self.positions[:, None] - sites, axis=-1) * (1 - serve)
        prices = self.price * self.budget / np.maximum(self.spares * seen.urgency, 1e-9)
        gains = (traffic - prices[:, None] * cost).clip(0) * (cost < self.spares[:, None] - 1e-4)
        actions = np.zeros(len(self.spares), int)
        for rabs, rank in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
            if gains[rabs, rank] > 0:
                actions[rabs], self.positions[rabs] = 2 + rank, sites[rank]
                self.spares[rabs] -= cost[rabs, rank]
        return actions


class Policy:
    """`evaluate` calls one object for all RABS. Each has a memory that no other one reads."""

    def __init__(self, name: str) -> None:
        self.scenario, self.price = make_scenario(name), PRICES[name]

    def reset(self) -> None:
        self.minds: dict[int, Reckoner] = {}

    def __call__(self, obs: Any, mask: Any) -> int:
        seen = decode_local_observation(obs, self.scenario.top_k)
        rabs = int(seen.rabs)
        if rabs not in self.minds:
            self.minds[rabs] = Reckoner(seen.own, self.scenario.fleet, self.price)
        return int(self.minds[rabs].next_actions(seen.own)[rabs])


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--scenario", default="fleet", type=click.Choice(list(PRICES)))
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(scenario: str, split: str, episodes: int | None) -> None:
    result = evaluate(Policy(scenario), scenario, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}")


if __name__ == "__main__":
    main()
