"""What the paper compares a RABS with. Neither plays by the env's rules, so neither is a plan."""

import numpy as np

from rabs_gym.checks import whole
from rabs_gym.instance import Instance, checked_instance


def fixed_cell_traffic(instance: Instance, cells: int = 1) -> float:
    """The traffic of mains-powered cells at the sites that are busiest over the whole horizon."""
    totals = checked_instance(instance).traffic.sum(axis=0)
    return float(np.sort(totals)[-whole("cells", cells, least=1, most=len(totals)) :].sum())


def unlimited_battery_traffic(instance: Instance) -> float:
    """The traffic of a RABS that serves the best site of every epoch."""
    return float(checked_instance(instance).traffic.max(axis=1).sum())
