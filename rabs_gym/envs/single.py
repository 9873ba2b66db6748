"""The Gymnasium env."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from rabs_gym.envs.dealer import Dealer
from rabs_gym.envs.episodes import Episodes, as_action
from rabs_gym.envs.observation import Float32s, observation_space
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import all_of, one_of, whole
from rabs_gym.support.errors import RabsError

_ONLY = np.zeros(1, np.int64)
ENV_KEYWORDS = ("scenario", "pool", "pool_seed", "render_mode", *KEYWORDS)


class RabsEnv(gymnasium.Env[Float32s, Any]):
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
        scenario: "paper", "forecast", "hotspots", "physical", a TOML file or a `Scenario`.
        pool: Draw this many instances once, and pick every episode from them.
        pool_seed: Which pool to draw. It does not depend on the seed of `reset`.
        render_mode: "rgb_array", "human" or "ansi".
        **keywords: Override the scenario; see `make_scenario`.
    """

    scenario: Scenario
    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        pool: int | None = None,
        pool_seed: int = 0,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        all_of("keyword", keywords, ENV_KEYWORDS)
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it.
        if render_mode is not None:
            self.render_mode = one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.scenario = make_scenario(scenario, **keywords)
        self.action_space = gymnasium.spaces.Discrete(self.scenario.top_k + 2)
        self.observation_space = observation_space(self.scenario.top_k, self.scenario.forecast)
        self._dealer = Dealer(self.scenario, 1, pool, pool_seed)
        self._episodes: Episodes | None = None
        self._instance: Instance | None = None
        self._action = np.zeros(1, np.int64)
        self._viewer: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, dict[str, Any]]:
        """Start an episode. `options={"instance": ...}` plays that instance this once."""
        all_of("reset option", options or (), ("instance",))
        instance = (options or {}).get("instance")
        if instance is not None:
            check_top_k(instance, self.scenario)
        super().reset(seed=None if seed is None else whole("seed", seed))
        if seed is not None:
            self._dealer.forget(0)
        self._instance = instance
        if instance is None:
            self._dealer.deal(_ONLY, [self.np_random])
            self._episodes = self._dealer.episodes
        else:
            self._episodes = Episodes.of([instance], self.scenario)
        return self._look(self._episodes)

    def step(self, action: Any) -> tuple[Float32s, float, bool, bool, dict[str, Any]]:
        episodes = self._running()
        epoch = episodes.epoch.item()
        if epoch == episodes.horizon:
            raise ResetNeeded(f"The episode ended after {epoch} steps. Call reset() first.")
        self._action[0] = as_action(action, self.scenario.top_k)
        episodes.act(self._action)
        obs, info = self._look(episodes)
        return obs, info["served"] / self.scenario.scale, epoch + 1 == episodes.horizon, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """For each action, whether it is allowed now."""
        return self._running().allowed[0].copy()

    @property
    def instance(self) -> Instance:
        """This episode's problem, future included: for oracles, not for policies."""
        if self._instance is None:
            self._instance = self._running().instance(0)
        return self._instance

    @property
    def actions(self) -> list[int]:
        """The actions given so far in this episode."""
        return self._running().actions(0)

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a mode: gym.make(..., render_mode='rgb_array').")
            return None
        if self._viewer is None:
            from rabs_gym.drawing.viewer import Viewer

            self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        return self._viewer.render(self.instance, self.actions)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}  # A window cannot be copied.

    def _running(self) -> Episodes:
        if self._episodes is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._episodes

    def _look(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        episodes.refresh()
        spare_mj = episodes.spare_mj.item()
        info = {
            "served": episodes.served.item(),
            "refused": episodes.refused.item(),
            "site": episodes.site.item(),
            "spare_j": spare_mj / 1000,
            "energy_j": episodes.used_j(episodes.epoch.item(), spare_mj),
            "action_mask": episodes.allowed[0].astype(np.int8),
        }
        if self.render_mode == "human":
            self.render()
        return episodes.observe()[0], info


def check_top_k(instance: Instance, scenario: Scenario) -> None:
    """Refuse an instance whose actions are not the scenario's."""
    if checked_instance(instance).top_k != scenario.top_k:
        raise RabsError(
            f"The instance has top_k={instance.top_k}, but the env has top_k={scenario.top_k}. "
            "Give both the same top_k."
        )
