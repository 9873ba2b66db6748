"""Traffic levels, and numbers short enough for a label."""

import math

import numpy as np

from rabs_gym.support.checks import Floats, Ints

LEVELS = 7  # Steps of 1, 2 and 5 then span a factor of 100.
_LEAST_PEAK = 1e-300
_SUFFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def level_tops(peak: float) -> Floats:
    """The upper edge of each level: round numbers, the last one at or above the peak.

    Round edges seldom move as an episode's peak grows, and equal ratios suit a heavy tail.
    """
    peak = max(peak, _LEAST_PEAK) if peak else 1.0
    decade = math.floor(math.log10(peak))
    edges = [float(f"{step}e{decade + shift}") for shift in range(-3, 2) for step in (1, 2, 5)]
    last = int(np.searchsorted(edges, peak))
    return np.array(edges[last + 1 - LEVELS : last + 1])


def levels(traffic: Floats, peak: float) -> Ints:
    """Each value's level, from 0 to `LEVELS - 1`."""
    return np.searchsorted(level_tops(peak)[:-1], traffic).astype(np.int64)


def brief(value: float) -> str:
    """Three digits at most: 0.05, 250, 20k."""
    for size, suffix in _SUFFIXES:
        if size * 0.9995 <= value < size * 999.5:
            return f"{value / size:.3g}{suffix}"
    if value == 0 or 0.01 <= value < 1000:
        return f"{value:.3g}"
    return np.format_float_scientific(value, 1, trim="-", exp_digits=1).replace("+", "")


def total(value: float) -> str:
    """A sum of traffic, with enough digits to tell two close ones apart."""
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.4g}"


def joules(value_j: float) -> str:
    for size, unit in ((1e12, "TJ"), (1e9, "GJ"), (1e6, "MJ"), (1e3, "kJ")):
        if value_j >= size * 0.9995:
            return f"{brief(value_j / size)} {unit}"
    return f"{value_j:.3g} J"
