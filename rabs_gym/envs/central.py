"""`RabsFleet-v0`: the Gymnasium env of a whole fleet, for one controller that sees all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.actions import as_actions
from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import batch_info, observe
from rabs_gym.problem.scenarios.builder import ScenarioLike
from rabs_gym.support.checks import Float32s


class RabsFleetEnv(UnbatchedEnv):
    """Several RABS in one city, each on its own battery and under the rules of `RabsEnv`.

    **Actions**, `MultiDiscrete`: one of `RabsEnv`'s for each RABS. All act at once, and none
    blocks another. `action_masks()` has a row for each.

    **Observation**: what each RABS would see alone, one after the other. Reshape it to
    `(fleet, -1)` for `decode_observation`. `link_m` has no effect here.

    **Start**: RABS i at the first epoch's i-th best site, or at `start_site`.

    **Reward**: the fleet's traffic over `scenario.scale`. A site counts once in an epoch, however
    many serve there; each of them still pays.

    **End**: terminated after exactly `horizon` steps.

    **Info**: the keys of `RabsEnv`, with an entry for each RABS. Those at one site split its
    traffic equally in `served`.

    **With `range_m`**, each point of demand goes to the nearest serving RABS in range instead.

    It takes the arguments of `RabsEnv`.
    """

    _central = True

    def __init__(self, scenario: ScenarioLike = "fleet", **keywords: Any) -> None:
        super().__init__(scenario, **keywords)

    def step(self, action: Any) -> tuple[Float32s, float, bool, bool, dict[str, Any]]:
        """Play one epoch with an action for each RABS, and return Gymnasium's five values."""
        episodes = self._unfinished()
        episodes.act(as_actions(action, episodes.layout))
        obs, info = self._shown(episodes)
        reward = episodes.fleet_served.item() / episodes.scenario.scale
        return obs, reward, episodes.state.epoch.item(0) == episodes.horizon, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """For each RABS and action, whether it is allowed now."""
        return self._running().candidates.allowed.copy()

    def _observation_and_info(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        return observe(episodes).ravel(), batch_info(episodes)
