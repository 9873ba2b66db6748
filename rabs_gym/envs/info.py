"""The `info` dict that every env returns with an observation."""

from typing import Any

import numpy as np

from rabs_gym.envs.episodes import Episodes


def info_of(
    served: Any, refused: Any, site: Any, spare_j: Any, energy_j: Any, action_mask: Any
) -> dict[str, Any]:
    """Name the values of one RABS, or the arrays of many."""
    return {
        "served": served,
        "refused": refused,
        "site": site,
        "spare_j": spare_j,
        "energy_j": energy_j,
        "action_mask": action_mask,
    }


INFO_KEYS = tuple(info_of(*range(6)))


def batch_info(episodes: Episodes) -> dict[str, Any]:
    """Return the info of a batch of episodes: new arrays, with an entry for each RABS."""
    return info_of(
        episodes.served.copy(),
        episodes.refused.copy(),
        episodes.site.copy(),
        episodes.spare_mj / 1000,
        episodes.used_j(episodes.epoch, episodes.spare_mj),
        episodes.allowed.view(np.int8).copy(),
    )
