"""What a policy is told about later epochs."""

import math

import numpy as np

from rabs_gym.support.checks import Floats
from rabs_gym.support.kernels import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def forecast_window(traffic: Floats, epoch: int, leads: int, noise: float) -> Floats:
    """Every site's traffic from `epoch` to `leads` epochs later, as it is seen at `epoch`.

    The current epoch is exact. At lead h, each value is multiplied by a log-normal error with
    median 1 and log-spread `noise * sqrt(h)`, new at every epoch. The errors are hashed from the
    value they hide, so they belong to the instance: all policies meet the same ones.
    """
    window = traffic[epoch : epoch + leads + 1].copy()
    if noise > 0:
        for lead in range(1, len(window)):
            stream = _mix(np.uint64(epoch) * _GOLDEN + np.uint64(lead))
            for site in range(window.shape[1]):
                # Dropping low bits keeps the errors the same where exp() rounds differently.
                bits = np.float64(window[lead, site]).view(np.uint64) >> np.uint64(28)
                draw = _mix(_mix(stream + np.uint64(site) * _GOLDEN) ^ bits)
                window[lead, site] *= math.exp(min(noise * math.sqrt(lead) * _normal(draw), 100))
    return window


@kernel
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _normal(bits: np.uint64) -> float:
    """Box-Muller on the two halves of a hash."""
    radius = (float(bits >> np.uint64(32)) + 0.5) / 2**32
    turn = float(bits & np.uint64(0xFFFFFFFF)) / 2**32
    return math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * turn)
