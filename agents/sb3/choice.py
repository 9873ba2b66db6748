"""Picks the scorer's policy class for an algorithm. PyTorch loads only when it is called."""

from typing import Any

from rabs_gym.support.errors import RabsError, require


def scorer_policy(algorithm: type) -> Any:
    """Return the network of `rabs train` as a policy class, to pass in place of "MlpPolicy".

    For example, `MaskablePPO(scorer_policy(MaskablePPO), RabsVecEnv(64))`. It takes the env's own
    observations, and `evaluate` and `export_agent` take the model.

    Args:
        algorithm: The class `MaskablePPO`, `PPO`, `A2C` or `DQN`, or a subclass of one.
    """
    observing: Any = require("rabs_gym.agents.sb3.observing", "train", "scorer_policy")
    if usual := getattr(algorithm, "policy_aliases", {}).get("MlpPolicy"):
        for policy in observing.POLICIES:
            if issubclass(policy, usual):
                return policy
    raise RabsError(
        f"scorer_policy takes the class MaskablePPO, PPO, A2C or DQN, not {algorithm!r}."
    )
