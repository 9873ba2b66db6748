"""Oracles, online baselines, and scoring against the optimum."""

from rabs_gym.baselines.datasets import write_dataset
from rabs_gym.baselines.evaluation import evaluate, play
from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic, unlimited_battery_traffic
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.mps import save_mps
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.baselines.oracles.regret import action_values, regrets
from rabs_gym.baselines.result import Result, aggregate, compare
from rabs_gym.baselines.result_files import load_results, save_results
from rabs_gym.baselines.statistics import Estimate
from rabs_gym.baselines.suites import suite

__all__ = [
    "Estimate",
    "Plan",
    "Result",
    "action_values",
    "aggregate",
    "compare",
    "evaluate",
    "fixed_cell_traffic",
    "load_results",
    "play",
    "regrets",
    "save_mps",
    "save_results",
    "solve",
    "suite",
    "unlimited_battery_traffic",
    "write_dataset",
]
