"""Agents as plain arrays, their training, and the bridge to Stable-Baselines3.

Only `train`, `scorer_policy` and `RabsVecEnv` need the `train` extra. They load PyTorch when used.
"""

from typing import TYPE_CHECKING, Any

from rabs_gym.agents.inference.agent import Agent, load_agent
from rabs_gym.agents.sb3.export import export_agent
from rabs_gym.agents.training.hyperparameters import Hyperparameters
from rabs_gym.agents.training.launch import train
from rabs_gym.support.errors import RabsError, require

__all__ = [
    "Agent",
    "Hyperparameters",
    "RabsVecEnv",
    "export_agent",
    "load_agent",
    "scorer_policy",
    "train",
]


def scorer_policy(algorithm: type) -> Any:
    """Return the network of `rabs train` as a policy class, to pass in place of "MlpPolicy".

    For example, `MaskablePPO(scorer_policy(MaskablePPO), RabsVecEnv(64))`. It takes the env's own
    observations, and `evaluate` and `export_agent` take the model.

    Args:
        algorithm: The class `MaskablePPO`, `PPO`, `A2C` or `DQN`, or a subclass of one.
    """
    observing = require("rabs_gym.agents.sb3.observing", "train", "scorer_policy")
    if usual := getattr(algorithm, "policy_aliases", {}).get("MlpPolicy"):
        for policy in observing.POLICIES:
            if issubclass(policy, usual):
                return policy
    raise RabsError(
        f"scorer_policy takes the class MaskablePPO, PPO, A2C or DQN, not {algorithm!r}."
    )


if TYPE_CHECKING:
    from rabs_gym.agents.sb3.vec_env import RabsVecEnv
else:

    def __getattr__(name: str) -> Any:
        if name != "RabsVecEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return require("rabs_gym.agents.sb3.vec_env", "train", "RabsVecEnv").RabsVecEnv
