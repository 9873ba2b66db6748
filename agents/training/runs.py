"""A training run's settings and its folder, readable without PyTorch."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rabs_gym.agents.inference.agent import AGENT_FILE
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support import files
from rabs_gym.support.checks import one_of, whole
from rabs_gym.support.errors import RabsError

ALGORITHMS = ("maskable-ppo", "ppo", "dqn")
CHECKPOINT_FILE = "checkpoint.npz"
_FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Run:
    """One seed of training.

    Attributes:
        folder: Holds the best agent so far, the checkpoint and the TensorBoard events.
        steps: Env steps to train for; rounded up to whole rollouts.
        pool: Train on this many fixed instances instead of fresh ones.
        command: What retrains it, for the agent's record.
    """

    folder: Path
    scenario: Scenario
    algorithm: str
    steps: int
    seed: int
    pool: int | None = None
    command: str = ""

    def __post_init__(self) -> None:
        one_of("algorithm", self.algorithm, ALGORITHMS)
        whole("steps", self.steps, least=1)
        whole("seed", self.seed, most=2**32 - 1)

    @property
    def agent_path(self) -> Path:
        return self.folder / AGENT_FILE

    @property
    def checkpoint_path(self) -> Path:
        return self.folder / CHECKPOINT_FILE

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What must be the same for a run to go on from a checkpoint, besides more `steps`."""
        own = {"algorithm": self.algorithm, "seed": self.seed, "pool": self.pool}
        return json.loads(json.dumps(own | describe(self.scenario)))

    def save_checkpoint(self, progress: dict[str, Any], arrays: dict[str, Any]) -> None:
        header = {"settings": self.settings, "progress": progress}
        files.save_arrays(self.checkpoint_path, "checkpoint", _FORMAT_VERSION, header, arrays)

    def load_checkpoint(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """How far the run has come (`steps`, `legs`, `best`), and the learner's arrays."""
        if not self.checkpoint_path.exists():
            if self.agent_path.exists():
                raise RabsError(f"{self.folder} already holds an agent. Choose another --out.")
            return {"steps": 0, "legs": 0, "best": None}, {}
        header, arrays = files.load_arrays(self.checkpoint_path, "checkpoint", _FORMAT_VERSION)
        with files.reading(self.checkpoint_path, "checkpoint"):
            for key, value in header["settings"].items():
                if self.settings.get(key) != value:
                    raise RabsError(
                        f"{self.folder} holds a run with {key}={value}, not "
                        f"{self.settings.get(key)}. Repeat its settings, or choose another --out."
                    )
            if header["progress"]["steps"] and not self.agent_path.exists():
                raise RabsError(f"{self.agent_path} is gone. Delete {self.folder} to train anew.")
            return {key: header["progress"][key] for key in ("steps", "legs", "best")}, arrays
