"""Agents as plain arrays, their training, and the bridge to Stable-Baselines3.

Only `train`, `scorer_policy` and `RabsVecEnv` need the `train` extra.
"""

from typing import TYPE_CHECKING, Any

from rabs_gym.agents.inference.agent import Agent, load_agent
from rabs_gym.agents.sb3.choice import scorer_policy
from rabs_gym.agents.sb3.export import export_agent
from rabs_gym.agents.training.hyperparameters import Hyperparameters
from rabs_gym.agents.training.launch import train
from rabs_gym.support.errors import require

__all__ = [
    "Agent",
    "Hyperparameters",
    "RabsVecEnv",
    "export_agent",
    "load_agent",
    "scorer_policy",
    "train",
]

if TYPE_CHECKING:
    from rabs_gym.agents.sb3.vec_env import RabsVecEnv
else:

    def __getattr__(name: str) -> Any:
        if name != "RabsVecEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return require("rabs_gym.agents.sb3.vec_env", "train", "RabsVecEnv").RabsVecEnv
