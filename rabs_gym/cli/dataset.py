"""rabs dataset"""

from typing import Any

import click

from rabs_gym.baselines.datasets import write_dataset
from rabs_gym.baselines.scoring.policies import PolicyOptions
from rabs_gym.cli.console import print_table, progress, say
from rabs_gym.cli.options import Subcommand, scenario_options
from rabs_gym.cli.policies import POLICY_HELP, load_policy, policy_options


@click.command("dataset", cls=Subcommand)
@click.argument("dataset_id")
@click.option("--policy", default="exact", show_default=True, help=POLICY_HELP)
@click.option("--episodes", default=1000, show_default=True, help="How many to record.")
@click.option("--seed", default=0, show_default=True, help="Episode i is reset with seed + i.")
@policy_options
@scenario_options
def command(
    settings: dict[str, Any],
    dataset_id: str,
    policy: str,
    options: PolicyOptions,
    episodes: int,
    seed: int,
) -> None:
    """Record a policy on training instances, as a Minari dataset.

    DATASET_ID is name-v0 or namespace/name-v0. The dataset is saved in MINARI_DATASETS_PATH,
    which is ~/.minari/datasets by default. A fleet is recorded through RabsFleet-v0.

    \b
    Example:
      rabs dataset rabs/paper-exact-v0
      rabs dataset rabs/hotspots-price-v0 --scenario hotspots --policy price --episodes 200
      rabs dataset rabs/fleet-oracle-v0 --scenario fleet --episodes 100
    """
    loaded, options = load_policy(policy, options)
    keywords = vars(options) | settings
    with progress("Recording") as report:
        dataset = write_dataset(
            dataset_id, loaded, episodes=episodes, seed=seed, progress=report, **keywords
        )
    metadata = dataset.storage.metadata
    rows = [
        ("policy", metadata["algorithm_name"]),
        ("hindsight", "yes" if metadata["hindsight"] else "no"),
        ("episodes", f"{dataset.total_episodes:,}"),
        ("steps", f"{dataset.total_steps:,}"),
        ("score", f"{metadata['score']:.3f}"),
    ]
    print_table(("dataset", dataset_id), rows)
    say(f"Wrote {dataset.storage.data_path.parent}")
