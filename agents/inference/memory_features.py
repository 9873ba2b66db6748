"""What the scorer of an agent with memory reads: a fixed function of its `Outlook`.

Saved agents depend on every number here.
"""

import numpy as np

from rabs_gym.agents.inference import features
from rabs_gym.agents.inference.features import Sizes, featurize
from rabs_gym.baselines.online.late.memory import LEADS, Outlook
from rabs_gym.support.checks import Float32s

SIZES = Sizes(features.SIZES.context + 6, *features.SIZES[1:])
# Learning starts near a rule: pay a middling price, and follow the look-ahead.
FIRST_LOG_GAINS = (-2.0, 1.0, 3.0, 3.0, 0.5, -2.0, -1.0, -2.0)
_PACING = 1.5


def featurize_outlook(outlook: Outlook) -> Float32s:
    """Return the features of the expected traffic, and of how busy this episode's city is.

    A busy city is worth a higher price of energy, and one observation does not show it.
    """
    past, ahead = outlook.best, outlook.decoded().forecast_traffic[:, :, 0]
    hours = np.maximum(np.count_nonzero(past, axis=1), 1).astype(np.float32)
    levels = [
        *(past.sum(axis=1) / hours, np.sqrt((past**2).sum(axis=1) / hours), past.max(axis=1)),
        *(ahead.mean(axis=1), ahead.max(axis=1)),
    ]
    context = np.column_stack([*np.log(np.add(levels, np.float32(0.05))), hours / past.shape[1]])
    return np.hstack([context, featurize(outlook.obs, outlook.top_k, LEADS, _PACING)])
