"""`RabsEnv-v0`: the Gymnasium env of a single RABS."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.actions import as_action
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.info import info_of
from rabs_gym.envs.observation import Float32s
from rabs_gym.envs.unbatched import UnbatchedEnv


class RabsEnv(UnbatchedEnv):
    """A drone base station that perches on lampposts and must live on one battery.

    **Actions**, `Discrete(top_k + 2)`: sleep (0), serve without moving (1), or fly and then
    serve: 2 goes to the epoch's busiest site, 3 to the second busiest, and so on. An action that
    costs more than the spare turns into sleep; `action_masks()` says which are allowed.

    **Observation**: a flat float32 `Box`; `rabs_gym.Observation` describes its fields.

    **Start**: at the first epoch's best site, or at `start_site`. The energy to sleep through
    the whole horizon is set aside, and the rest is the spare.

    **Reward**: the traffic served, divided by `scenario.scale`.

    **End**: terminated after exactly `horizon` steps, never truncated.

    **Info**: `served` (raw traffic), `refused`, `site`, `spare_j`, `energy_j` (used so far) and
    `action_mask` (int8, as `Discrete.sample` wants it).

    Args:
        scenario: A name such as "paper" or "hotspots", a TOML file or a `Scenario`.
        pool: Draw this many instances once, and pick every episode from them.
        pool_seed: Which pool to draw. It does not depend on the seed of `reset`.
        render_mode: "rgb_array", "human" or "ansi".
        **keywords: Override the scenario; see `make_scenario`.
    """

    def step(self, action: Any) -> tuple[Float32s, float, bool, bool, dict[str, Any]]:
        """Play one epoch, and return `(obs, reward, terminated, truncated, info)`."""
        episodes = self._unfinished()
        obs, mask, outcome = episodes.step_alone(as_action(action, episodes.layout.top_k))
        served, refused, site, spare_j, energy_j, ended = outcome
        if self.render_mode == "human":
            self.render()
        info = info_of(served, refused, site, spare_j, energy_j, mask)
        return obs, served / episodes.scenario.scale, ended, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """For each action, whether it is allowed now."""
        return self._running().allowed[0].copy()

    def _look(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        episodes.refresh()
        mask, spare_j = episodes.allowed[0].astype(np.int8), episodes.initial_spare_mj / 1000
        if self.render_mode == "human":
            self.render()
        return episodes.observe()[0], info_of(0.0, False, episodes.site.item(), spare_j, 0.0, mask)
