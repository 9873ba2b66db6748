"""How near a policy came to the optimum."""

import numpy as np

from rabs_gym.support.checks import Floats


def share(served: Floats, optimum: Floats) -> Floats:
    """The share of the optimum; 1 where there was nothing to serve."""
    ratio = np.divide(served, optimum, out=np.ones(len(served)), where=optimum > 0)
    # Equally good plans can add the same traffic in another order.
    return np.where(np.abs(ratio - 1) < 1e-11, 1.0, ratio)
