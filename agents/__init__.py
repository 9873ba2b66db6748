"""Agents as plain arrays, and the bridge to Stable-Baselines3.

Only `RabsVecEnv` needs the `train` extra.
"""

from typing import TYPE_CHECKING, Any

from rabs_gym.agents.inference.agent import Agent, load_agent
from rabs_gym.agents.sb3.export import export_agent
from rabs_gym.support.errors import require

__all__ = ["Agent", "RabsVecEnv", "export_agent", "load_agent"]

if TYPE_CHECKING:
    from rabs_gym.agents.sb3.vec_env import RabsVecEnv
else:

    def __getattr__(name: str) -> Any:
        if name != "RabsVecEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return require("rabs_gym.agents.sb3.vec_env", "train", "RabsVecEnv").RabsVecEnv
