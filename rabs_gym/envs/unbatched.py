"""The base class of the two Gymnasium envs that play one episode at a time."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from rabs_gym.envs.base import ENV_KEYWORDS, EnvBase, check_instance_fits, refuse_fleet
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.support.checks import Float32s, check_int, known_keywords, reject_unknown

_ONLY = np.zeros(1, np.int64)


class UnbatchedEnv(EnvBase, gymnasium.Env[Float32s, Any]):
    """Resets, renders and keeps the instance. A subclass defines `step` and the observation."""

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 4}  # noqa: RUF012
    _instance: Instance | None = None

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        pool: int | None = None,
        pool_seed: int = 0,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        known_keywords(keywords, ENV_KEYWORDS)
        made = make_scenario(scenario, **keywords)
        spaces = self._set_up(made, 1, pool, pool_seed, render_mode)
        self.observation_space, self.action_space = spaces

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, dict[str, Any]]:
        """Start an episode. `options={"instance": ...}` plays that instance this once."""
        reject_unknown("reset option", options or (), ("instance",))
        instance = (options or {}).get("instance")
        if instance is not None:
            if not self._central:
                refuse_fleet(checked_instance(instance))
            check_instance_fits(instance, self.scenario)
        super().reset(seed=None if seed is None else check_int("seed", seed))
        if seed is not None:
            self._sampler.drop_picks(0)
        self._instance = instance
        if instance is None:
            self._sampler.start(_ONLY, [self.np_random])
            self._episodes = self._sampler.episodes
        else:
            self._episodes = Episodes.of([instance], self.scenario)
        return self._shown(self._episodes)

    @property
    def instance(self) -> Instance:
        """This episode's `Instance`. It holds the future, so a policy must not read it."""
        if self._instance is None:
            self._instance = self._running().instance(0)
        return self._instance

    @property
    def actions(self) -> list[Any]:
        """The actions given so far in this episode; for a fleet, a row for each epoch."""
        return self._running().actions(0)

    def render(self) -> Any:
        """Return the current epoch as an image ("rgb_array") or as text ("ansi")."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a mode: gym.make(..., render_mode='rgb_array').")
            return None
        return self._frame(self.instance, self.actions)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def _unfinished(self) -> Episodes:
        episodes = self._running()
        if episodes.state.epoch.item(0) == episodes.horizon:
            raise ResetNeeded(f"The episode ended after {episodes.horizon} steps. Call reset().")
        return episodes

    def _shown(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        """Return the observation and the info, after drawing the epoch if a person is watching."""
        episodes.refresh()
        if self.render_mode == "human":
            self.render()
        return self._observation_and_info(episodes)

    def _observation_and_info(self, episodes: Episodes) -> tuple[Float32s, dict[str, Any]]:
        raise NotImplementedError
