"""Oracles, online baselines, and scoring against the optimum."""

from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.baselines.oracles.regret import action_values, regrets

__all__ = ["Plan", "action_values", "regrets", "solve"]
