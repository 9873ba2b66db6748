"""The standard learners, and the tuning and training that each of them gets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from rabs_gym import make_scenario
from rabs_gym.agents import Hyperparameters
from rabs_gym.agents.training.launch import prepare_runs
from rabs_gym.agents.training.runs import Run
from rabs_gym.problem.scenarios.presets import NAMED

_MORE_UPDATES = {"rollout_steps": 6144, "batch_size": 512, "passes": 4}
# What each candidate changes in the defaults of `rabs train --network mlp`, or of `rows`.
_PPO_CANDIDATES: tuple[dict[str, Any], ...] = (
    {},
    _MORE_UPDATES,
    _MORE_UPDATES | {"gae_lambda": 0.3},
    _MORE_UPDATES | {"gae_lambda": 0.5, "hidden_units": 128, "learning_rate": 0.001},
)
_DQN_CANDIDATES: tuple[dict[str, Any], ...] = (
    {},
    {"target_steps": 1000},
    {"learning_rate": 0.002, "batch_size": 512},
    {"hidden_units": 128, "batch_size": 512},
)
_NARROW = {"hidden_units": 16, "learning_rate": 0.01}
_ROWS_CANDIDATES: tuple[dict[str, Any], ...] = ({"gae_lambda": 0.4}, {"gae_lambda": 0.8} | _NARROW)
# Where episodes are long or rows many, these take about half the time.
_ONE_PASS = {"rollout_steps": 12_288, "batch_size": 256, "passes": 1} | _NARROW
_QUICK_ROWS_CANDIDATES = tuple(_ONE_PASS | {"gae_lambda": each} for each in (0.4, 0.8))
NAMES = {
    "maskable-ppo": "MaskablePPO",
    "dqn": "DQN",
    "recurrent-ppo": "RecurrentPPO",
    "mappo": "MAPPO",
    "rows": "MaskablePPO on rows",
}
_TUNING_SEED = 100  # It is none of the published seeds, so a lucky start cannot be picked.


@dataclass(frozen=True)
class Budget:
    """How long each learner trains. A candidate gets a quarter of `steps`, for one seed."""

    steps: int = 1_000_000
    seeds: int = 3


@dataclass(frozen=True)
class Learner:
    """An algorithm of `rabs train` with the network "mlp" or "rows", on a named scenario."""

    scenario: str
    algorithm: str
    network: str = "mlp"

    @property
    def key(self) -> str:
        """What `--learner` and the folder of its runs call it."""
        return "rows" if self.network == "rows" else self.algorithm

    @property
    def candidates(self) -> Sequence[dict[str, Any]]:
        if self.network == "rows":
            small = self.scenario in ("forecast", "fleet")
            return _ROWS_CANDIDATES if small else _QUICK_ROWS_CANDIDATES
        return _DQN_CANDIDATES if self.algorithm == "dqn" else _PPO_CANDIDATES

    def tuning_runs(self, folder: Path, budget: Budget) -> list[Run]:
        """Return a short run for each candidate."""
        return [
            self._runs(folder, f"tuning-{index}", each, budget.steps // 4, [_TUNING_SEED])[0]
            for index, each in enumerate(self.candidates)
        ]

    def tuning_scores(self, folder: Path, budget: Budget) -> list[float]:
        """Return each candidate's validation score, once the tuning runs have finished."""
        return [cast(float, run.progress()["best"]) for run in self.tuning_runs(folder, budget)]

    def chosen(self, folder: Path, budget: Budget) -> dict[str, Any]:
        """Return the candidate with the best validation score."""
        scores = self.tuning_scores(folder, budget)
        return self.candidates[scores.index(max(scores))]

    def final_runs(self, folder: Path, budget: Budget) -> list[Run]:
        """Return a whole run of the chosen candidate for each seed."""
        chosen = self.chosen(folder, budget)
        return self._runs(folder, "final", chosen, budget.steps, range(budget.seeds))

    def command(self, candidate: dict[str, Any], steps: int) -> str:
        """Return the command that trains a candidate, without its seeds."""
        flags = {"scenario": self.scenario, "algorithm": self.algorithm, "network": self.network}
        return f"rabs train {as_flags(flags | {'steps': steps} | candidate)}"

    def _runs(
        self, folder: Path, name: str, candidate: dict[str, Any], steps: int, seeds: Sequence[int]
    ) -> list[Run]:
        return prepare_runs(
            make_scenario(self.scenario),
            folder / f"{self.scenario}-{self.key}" / name,
            seeds,
            lambda seed: f"{self.command(candidate, steps)} --seed {seed}",
            algorithm=self.algorithm,
            steps=steps,
            given=Hyperparameters(network=self.network, **candidate),
        )


# The slowest come first, so that no worker is left alone with one of them at the end.
LEARNERS = (
    Learner("commute", "recurrent-ppo"),
    *(
        Learner(scenario, "maskable-ppo", "rows")
        for scenario in ("commute", "swarm", "recharge", "forecast", "fleet")
    ),
    Learner("fleet", "mappo"),
    *(Learner(scenario, "maskable-ppo") for scenario in reversed(NAMED)),
    *(Learner(scenario, "dqn") for scenario in ("paper", "hotspots")),
)


def as_flags(settings: dict[str, Any]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())


def train_all(
    learners: Sequence[Learner],
    folder: Path,
    budget: Budget,
    train: Callable[[str, list[Run]], None],
) -> None:
    """Tune every learner, then train its seeds. `train` gets a stage's name and all its runs."""
    train("Tuning", [run for each in learners for run in each.tuning_runs(folder, budget)])
    train("Training", [run for each in learners for run in each.final_runs(folder, budget)])
