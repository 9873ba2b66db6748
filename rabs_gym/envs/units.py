"""The units in which a policy sees positions, traffic and energy."""

from typing import NamedTuple

import numpy as np

from rabs_gym.problem.layout import Layout
from rabs_gym.problem.rules import rules_of
from rabs_gym.support.checks import Float32s


class Units(NamedTuple):
    """What counts as 1 in an observation.

    Attributes:
        positions: Each site's position, from -1 to 1 along the longer side of the site list. A
            last row of zeros stands for no site.
        traffic: The scenario's `scale`.
        energy_mj: What it takes to fly from position 0 to position 1 and serve there.
        spare_mj: The spare of a full battery.
    """

    positions: Float32s
    traffic: float
    energy_mj: float
    spare_mj: float


def units_of(layout: Layout, traffic_scale: float = 1.0) -> Units:
    sites, rules = layout.sites, rules_of(layout)
    low, high = sites.min(axis=0), sites.max(axis=0)
    half_side_m = float((high - low).max()) / 2
    positions = np.zeros((len(sites) + 1, 2), np.float32)
    positions[:-1] = np.clip((sites - (low + high) / 2) / (half_side_m or 1), -1, 1)
    energy_mj = max(rules.serve_mj + half_side_m * rules.flight_mj_per_m, 1.0)
    return Units(positions, float(traffic_scale), energy_mj, max(rules.full_spare_mj, 1.0))
