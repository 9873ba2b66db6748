"""Oracles, online baselines, and scoring against the optimum."""

from rabs_gym.baselines.datasets import write_dataset
from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic, unlimited_battery_traffic
from rabs_gym.baselines.oracles.exact.front import pareto_front
from rabs_gym.baselines.oracles.exact.regret import action_values, regrets
from rabs_gym.baselines.oracles.integer.mps import save_mps
from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.baselines.planning.backtest import Backtest
from rabs_gym.baselines.planning.planner import plan_schedule
from rabs_gym.baselines.planning.schedule import Schedule
from rabs_gym.baselines.scoring.evaluation import evaluate, play
from rabs_gym.baselines.scoring.record_share import RecordShare, VectorRecordShare
from rabs_gym.baselines.scoring.result import (
    Result,
    aggregate,
    aggregate_scenarios,
    compare,
    load_results,
    save_results,
)
from rabs_gym.baselines.scoring.statistics import Estimate
from rabs_gym.baselines.scoring.suites import suite

__all__ = [
    "Backtest",
    "Estimate",
    "Plan",
    "RecordShare",
    "Result",
    "Schedule",
    "VectorRecordShare",
    "action_values",
    "aggregate",
    "aggregate_scenarios",
    "compare",
    "evaluate",
    "fixed_cell_traffic",
    "load_results",
    "pareto_front",
    "plan_schedule",
    "play",
    "regrets",
    "save_mps",
    "save_results",
    "solve",
    "suite",
    "unlimited_battery_traffic",
    "write_dataset",
]
