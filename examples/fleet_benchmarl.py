"""Train a fleet with BenchMARL's IPPO, and score it.

Needs `benchmarl`, which holds back TorchRL: see docs/integrations.md.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

import rabs_gym
from rabs_gym.baselines import RecordShare, evaluate

SCENARIO = rabs_gym.make_scenario("fleet")
COPIES = 8


class FleetTask(PettingZooClass):
    """The fleet as a BenchMARL task. TorchRL groups rabs_0, rabs_1, ... under "rabs"."""

    def __init__(self) -> None:
        super().__init__("fleet", {"max_cycles": SCENARIO.horizon})
        self._made = 0

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int, device: Any
    ) -> Callable[[], PettingZooWrapper]:
        def make() -> PettingZooWrapper:
            # BenchMARL gives one seed for all copies, which would then play the same traffic.
            self._made += 1
            game = rabs_gym.parallel_env(SCENARIO, mask_in="info", reward="difference")
            own_seed = 1000 * seed + self._made
            return PettingZooWrapper(RecordShare(game), categorical_actions=True, seed=own_seed)

        return make

    def supports_discrete_actions(self) -> bool:
        return True

    @staticmethod
    def log_info(batch: Any) -> dict[str, float]:
        """Log means over the episodes that ended. BenchMARL's own would be over all steps."""
        ended = batch["next", "rabs", "info"][batch["next", "done"][..., 0]]
        keys = ("share", "optimum")
        return {f"collection/rabs/info/{key}": ended[key].mean().item() for key in keys}


def make_experiment(steps: int, seed: int, folder: Path) -> Experiment:
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.save_folder = ["csv"], folder  # By default it also logs to W&B.
    config.evaluation = config.render = False
    config.max_n_frames, config.gamma, config.lr = steps, 1.0, 2e-3
    config.on_policy_n_envs_per_worker = COPIES
    config.on_policy_collected_frames_per_batch = COPIES * SCENARIO.horizon
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 4, 64
    algorithm, model = IppoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    algorithm.lmbda, model.num_cells = 0.8, [64, 64]
    return Experiment(FleetTask(), algorithm, model, seed, config)


def as_policy(experiment: Experiment) -> Callable[[Any, Any], Any]:
    @torch.no_grad()
    @set_exploration_type(ExplorationType.DETERMINISTIC)
    def policy(obs: Any, masks: Any) -> Any:
        """The rows come episode by episode, and IPPO's actor reads each RABS's row alone."""
        rows = TensorDict(observation=obs, action_mask=masks, batch_size=len(obs))
        fleets = rows.reshape(-1, SCENARIO.fleet)
        chosen = experiment.policy(TensorDict(rabs=fleets, batch_size=len(fleets)))
        return chosen["rabs", "action"].flatten()

    return policy


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--steps", default=23_040, help="Steps of the whole fleet to train for.")
@click.option("--seed", default=0, help="Seeds the networks and the training traffic.")
@click.option("--out", default="runs", type=Path, help="The folder for BenchMARL's logs.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(steps: int, seed: int, out: Path, split: str, episodes: int | None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    experiment = make_experiment(steps, seed, out)
    experiment.run()
    policy = as_policy(experiment)
    result = evaluate(policy, SCENARIO, batched=True, split=split, episodes=episodes)
    print(f"{split} score: {result.score:.3f}; refused actions: {result.refused.sum():.0f}")


if __name__ == "__main__":
    main()
