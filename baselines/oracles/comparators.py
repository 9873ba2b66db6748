"""What served traffic is compared with: fixed cells, an unlimited battery and the optimum."""

import numpy as np

from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.support.checks import Floats, check_int


def fixed_cell_traffic(instance: Instance, cells: int = 1) -> float:
    """The traffic of mains-powered cells at the sites that are busiest over the whole horizon."""
    curve = fixed_cell_curve(checked_instance(instance))
    return float(curve[check_int("cells", cells, least=1, most=len(instance.sites))])


def fixed_cell_curve(instance: Instance) -> Floats:
    """The traffic of 0, 1, 2, ... fixed cells, up to one at every site."""
    return np.append(0.0, np.sort(instance.traffic.sum(axis=0))[::-1].cumsum())


def unlimited_battery_traffic(instance: Instance) -> float:
    """Return the traffic that a RABS would serve if its battery never ran out.

    It serves the best site of every epoch. A fleet serves as many of the best as it has RABS.
    """
    traffic, fleet = checked_instance(instance).traffic, instance.fleet
    return float(np.partition(traffic, -fleet, axis=1)[:, -fleet:].sum(axis=1).sum())


def share(served: Floats, optimum: Floats) -> Floats:
    """The share of the optimum; 1 where there was nothing to serve."""
    ratio = np.divide(served, optimum, out=np.ones(len(served)), where=optimum > 0)
    # Equally good plans can add the same traffic in another order.
    return np.where(np.abs(ratio - 1) < 1e-11, 1.0, ratio)
