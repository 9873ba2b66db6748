"""`RabsEnv-v0`: the Gymnasium env of a single RABS."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.envs.actions import as_action
from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.feedback import add_forecast, info_of, observe
from rabs_gym.envs.observation import observation_size, write_present
from rabs_gym.envs.slots import Slots
from rabs_gym.envs.state import Candidates, State, list_candidates, take_actions
from rabs_gym.envs.units import Units
from rabs_gym.problem.rules import Rules, used_j
from rabs_gym.support.checks import Float32s
from rabs_gym.support.kernels import light_kernel, unchecked


class RabsEnv(UnbatchedEnv):
    """A drone base station that perches on lampposts and must live on one battery.

    **Actions**, `Discrete(top_k + 2)`: sleep (0), serve without moving (1), or fly and then
    serve: 2 goes to the epoch's busiest site, 3 to the second busiest, and so on. An action that
    costs more than the spare turns into sleep; `action_masks()` says which are allowed.

    **Observation**: a flat float32 `Box`; `rabs_gym.Observation` describes its fields.

    **Start**: at the first epoch's best site, or at `start_site`. The energy to sleep through
    the whole horizon is set aside, and the rest is the spare.

    **With docks**, it starts at the first dock, and one more action, `top_k + 2`, flies to the
    nearest and charges. Nothing is set aside. An action is allowed only if it leaves enough for
    that flight, and one that is refused docks if it cannot sleep.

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
        slots, scenario, layout = episodes.slots, episodes.scenario, episodes.layout
        obs = np.empty(observation_size(layout.top_k, scenario.forecast, layout.docks), np.float32)
        mask = np.empty(episodes.candidates.allowed.size, np.int8)
        served, refused, site, spare_j, energy_j, ended = _compiled_single_step(
            episodes.rules,
            episodes.units,
            slots,
            episodes.state,
            episodes.candidates,
            as_action(action, layout),
            obs,
            mask,
        )
        if slots.reported is not slots.traffic:
            episodes.serve_actual()
            served = episodes.state.served.item()
        if scenario.forecast:
            add_forecast(episodes, obs[None])
        if self.render_mode == "human":
            self.render()
        info = info_of(served, refused, site, spare_j, energy_j, mask)
        return obs, served / scenario.scale, ended, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """For each action, whether it is allowed now."""
        return self._running().candidates.allowed[0].copy()

    def _observation_and_info(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        state, mask = episodes.state, episodes.candidates.allowed[0].astype(np.int8)
        info = info_of(0.0, False, state.site.item(), state.spare_mj.item() / 1000, 0.0, mask)
        return observe(episodes)[0], info


@unchecked
@light_kernel
def _compiled_single_step(
    rules: Rules,
    units: Units,
    slots: Slots,
    state: State,
    candidates: Candidates,
    action: int,
    obs: Float32s,
    mask: NDArray[np.int8],
) -> tuple[float, bool, int, float, float, bool]:
    """Act, write the observation and the mask, and return the info and whether it is the end.

    It is one call because handing a single episode to a kernel takes longer than the work.
    """
    take_actions(rules, state, candidates, (action,))
    list_candidates(rules, rules.places[:0], slots, state, candidates)  # With no table of costs.
    write_present(obs.reshape(1, -1), rules, units, slots.clock, state, candidates)
    for each in range(len(mask)):
        mask[each] = candidates.allowed[0, each]
    epoch, spare_mj = state.epoch[0], state.spare_mj[0]
    energy_j = used_j(rules, epoch, spare_mj, state.charged_mj[0])
    ended = epoch == len(state.history)
    return state.served[0], state.refused[0], state.site[0], spare_mj / 1000, energy_j, ended
