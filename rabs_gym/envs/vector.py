"""The native vector env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from rabs_gym.envs.dealer import Dealer
from rabs_gym.envs.observation import Float32s, observation_space
from rabs_gym.envs.single import ENV_KEYWORDS, RabsEnv
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, all_of, one_of, whole
from rabs_gym.support.errors import RabsError

Bools = NDArray[np.bool_]


class RabsVectorEnv(VectorEnv):
    """Many `RabsEnv` episodes in one set of arrays; equal to `SyncVectorEnv` step for step.

    It takes the arguments of `RabsEnv`, and `autoreset_mode`: an `AutoresetMode` or its value.
    """

    scenario: Scenario
    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RabsEnv.metadata["render_fps"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        *,
        pool: int | None = None,
        pool_seed: int = 0,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        all_of("keyword", keywords, (*ENV_KEYWORDS, "autoreset_mode"))
        self.num_envs = whole("num_envs", num_envs, least=1)
        if render_mode is not None:
            self.render_mode = one_of("render_mode", render_mode, self.metadata["render_modes"])
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.scenario = make_scenario(scenario, **keywords)
        self._dealer = Dealer(self.scenario, self.num_envs, pool, pool_seed)
        self._episodes = self._dealer.episodes
        top_k = self.scenario.top_k
        self.single_action_space = Discrete(top_k + 2)
        self.single_observation_space = observation_space(top_k, self.scenario.forecast)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, bool)
        self._rngs: list[np.random.Generator] = []
        self._viewer: Any = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32s, dict[str, Any]]:
        """Start new episodes: all, or those in `options["reset_mask"]`.

        An int seed gives env `i` the seed `seed + i`; a list gives each its own.
        """
        chosen, seeds = self._chosen(options or {}), self._seeds(seed)
        if not self._rngs:
            self._rngs = [seeding.np_random(each)[0] for each in seeds]
        elif seed is not None:
            for i in np.flatnonzero(chosen).tolist():
                if seeds[i] is not None:
                    self._rngs[i] = seeding.np_random(seeds[i])[0]
                    self._dealer.forget(i)
        self._dealer.deal(np.flatnonzero(chosen), self._rngs)
        return self._look(chosen)

    def step(self, actions: Any) -> tuple[Float32s, Floats, Bools, Bools, dict[str, Any]]:
        self._check_started()
        episodes, mode = self._episodes, self.autoreset_mode
        actions = np.asarray(actions)
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise RabsError(
                f"actions must be {self.num_envs} whole numbers, one for each env, not "
                f"{actions.dtype} of shape {actions.shape}."
            )
        over = np.flatnonzero(episodes.epoch == episodes.horizon)
        if len(over) and mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"Env {over[0]} has ended. Reset it with the reset_mask option.")
        episodes.act(np.ascontiguousarray(actions, np.int64))
        if len(over):
            self._dealer.deal(over, self._rngs)
        rewards = episodes.served / self.scenario.scale
        ended = episodes.epoch == episodes.horizon
        final = self._restart(ended) if mode is AutoresetMode.SAME_STEP and ended.any() else {}
        obs, info = self._look(self._everyone)
        return obs, rewards, ended, np.zeros(self.num_envs, bool), info | final

    def action_masks(self) -> Bools:
        """For each env and action, whether it is allowed now."""
        self._check_started()
        return self._episodes.allowed.copy()

    def get_instance(self, index: int) -> Instance:
        """The problem that one env is playing, future included: for oracles, not for policies."""
        self._check_started()
        return self._episodes.instance(whole("index", index, most=self.num_envs - 1))

    def render(self) -> tuple[Any, ...]:
        if self.render_mode is None:
            return (None,) * self.num_envs
        if self._viewer is None:
            from rabs_gym.drawing.viewer import Viewer

            self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        return tuple(
            self._viewer.render(self.get_instance(i), self._episodes.actions(i))
            for i in range(self.num_envs)
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}

    def _check_started(self) -> None:
        if not self._rngs:
            raise ResetNeeded("There are no episodes yet. Call reset() without a mask first.")

    def _chosen(self, options: dict[str, Any]) -> Bools:
        if "instance" in options:
            raise RabsError(
                "The native vector env draws its own instances. To play a given one, use the "
                'single env, or make_vec(..., vectorization_mode="sync").'
            )
        all_of("reset option", options, ("reset_mask",))
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool or not chosen.any():
            raise RabsError(f"reset_mask must be {self.num_envs} bools, at least one of them True.")
        if not chosen.all():
            self._check_started()
        return chosen

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not np.iterable(seed):
            return list(range(whole("seed", seed), int(seed) + self.num_envs))
        seeds = [None if each is None else whole("seed", each) for each in seed]
        if len(seeds) != self.num_envs:
            raise RabsError(f"Got {len(seeds)} seeds for {self.num_envs} envs. Give one for each.")
        return seeds

    def _restart(self, ended: Bools) -> dict[str, Any]:
        """Start new episodes within the step, and return the info on those that ended."""
        obs, info = self._look(ended)
        which = np.flatnonzero(ended)
        last = np.full(self.num_envs, None, object)
        for i in which.tolist():
            last[i] = obs[i]
        self._dealer.deal(which, self._rngs)
        flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": info} | flags

    def _look(self, present: Bools) -> tuple[Float32s, dict[str, Any]]:
        episodes = self._episodes
        episodes.refresh()
        info = {
            "served": episodes.served.copy(),
            "refused": episodes.refused.copy(),
            "site": episodes.site.copy(),
            "spare_j": episodes.spare_mj / 1000,
            "energy_j": episodes.used_j(episodes.epoch, episodes.spare_mj),
            "action_mask": episodes.allowed.astype(np.int8),
        }
        if present is not self._everyone:
            for values in info.values():
                values[~present] = 0
        return episodes.observe(), info | {f"_{key}": present.copy() for key in info}
