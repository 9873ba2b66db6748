"""The native vector envs, which step many episodes at once for `gym.make_vec`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rabs_gym.envs.base import ENV_KEYWORDS, EnvBase, UnbatchedEnv
from rabs_gym.envs.feedback import INFO_KEYS, batch_info, observe
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.support.checks import (
    Bools,
    Float32s,
    Floats,
    Ints,
    check_int,
    known_keywords,
    one_of,
    reject_unknown,
)
from rabs_gym.support.errors import RabsError

_FLAGS = tuple(f"_{key}" for key in INFO_KEYS)


class RabsVectorEnv(EnvBase, VectorEnv):
    """Many `RabsEnv` episodes in one set of arrays; equal to `SyncVectorEnv` step for step.

    It takes the arguments of `RabsEnv`, `autoreset_mode` (an `AutoresetMode` or its value), and
    `max_episode_steps`, which truncates as Gymnasium's `TimeLimit` does.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": UnbatchedEnv.metadata["render_fps"],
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
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        known_keywords(keywords, (*ENV_KEYWORDS, "autoreset_mode", "max_episode_steps"))
        self.num_envs = check_int("num_envs", num_envs, least=1)
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._most_steps = 2**62
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say "no limit".
            self._most_steps = check_int("max_episode_steps", max_episode_steps, least=1)
        made = make_scenario(scenario, **keywords)
        spaces = self._set_up(made, self.num_envs, pool, pool_seed, render_mode)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(s, self.num_envs) for s in spaces)
        self._rngs: list[Any] = [None] * self.num_envs
        self._rng_seeds = [-1] * self.num_envs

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
        which = np.flatnonzero(chosen)
        self._check_in_step(which)
        self._seed(which, seeds)
        self._start(which)
        return self._observation_and_info(chosen)

    def step(self, actions: Any) -> tuple[Float32s, Floats, Bools, Bools, dict[str, Any]]:
        """Play one epoch in every env, and return Gymnasium's five values with a row for each."""
        episodes, mode = self._running(), self.autoreset_mode
        actions = np.asarray(actions)
        if actions.shape != self._shape or actions.dtype.kind not in "iu":
            raise RabsError(
                f"actions must be {' x '.join(map(str, self._shape))} whole numbers, one for each "
                f"RABS, not {actions.dtype} of shape {actions.shape}."
            )
        last, epoch = (
            min(episodes.horizon, self._most_steps),
            episodes.state.epoch[:: episodes.fleet],
        )
        (over,) = (epoch == last).nonzero()
        if len(over) and mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"Env {over[0]} has ended. Reset it with the reset_mask option.")
        if episodes is not self._sampler.episodes:
            same_step = mode is AutoresetMode.SAME_STEP
            self._check_in_step(np.flatnonzero(epoch == last - 1) if same_step else over)
        episodes.act(actions.ravel())
        if len(over):
            self._start(over)
            episodes = self._running()
            epoch = episodes.state.epoch[:: episodes.fleet]
        rewards = episodes.fleet_served / episodes.scenario.scale
        terminated, truncated = epoch == episodes.horizon, epoch == self._most_steps
        final = {}
        if mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = self._restart(ended)
        obs, info = self._observation_and_info(self._everyone)
        return obs, rewards, terminated, truncated, info | final if final else info

    def action_masks(self) -> Bools:
        """For each env (and each RABS of a fleet) and action, whether it is allowed now."""
        return self._running().candidates.allowed.reshape(*self._shape, -1).copy()

    def get_instance(self, index: int) -> Instance:
        """Return one env's `Instance`. It holds the future, so a policy must not read it."""
        return self._running().instance(check_int("index", index, most=self.num_envs - 1))

    def render(self) -> tuple[Any, ...]:
        """Return a frame for each env."""
        if self.render_mode is None:
            return (None,) * self.num_envs
        return tuple(map(self._frame, self.call("instance"), self.call("actions")))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return an attribute of each env or, if it is a method, the result of calling it."""
        everyone = range(self.num_envs)
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name in ("np_random", "np_random_seed"):
            return getattr(self, name)
        if name in ("instance", "actions"):
            return tuple(map(getattr(self._running(), name), everyone))
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in ("scenario", "render_mode", "metadata", "spec"):
            return (getattr(self, name),) * self.num_envs
        raise AttributeError(
            f"The native vector env has no {name!r} for each env. For single envs inside, use "
            'make_vec(..., vectorization_mode="sync").'
        )

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`, as in `SyncVectorEnv`."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `scenario`, which all envs share."""
        listed = values if isinstance(values, list | tuple) else [values]
        if name != "scenario" or not listed or any(each is not listed[0] for each in listed):
            raise RabsError(
                "The envs share one scenario, and only that can be set. For anything else, use "
                'make_vec(..., vectorization_mode="sync").'
            )
        self.scenario = listed[0]

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """Each env's generator."""
        self._seed(np.arange(self.num_envs), [None] * self.num_envs)
        return tuple(self._rngs)

    @property
    def np_random_seed(self) -> Any:
        """The seed of each env's generator."""
        _ = self.np_random
        return tuple(self._rng_seeds)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """That of the actions."""
        return (self.num_envs, self.scenario.fleet) if self._central else (self.num_envs,)

    @cached_property
    def _everyone(self) -> Bools:
        return np.ones(self.num_envs, bool)

    def _seed(self, which: Ints, seeds: list[int | None]) -> None:
        for i in which.tolist():
            if seeds[i] is not None or self._rngs[i] is None:
                self._rngs[i], self._rng_seeds[i] = seeding.np_random(seeds[i])
                self._sampler.drop_picks(i)

    def _start(self, which: Ints) -> None:
        self._sampler.start(which, self._rngs)
        self._episodes = self._sampler.episodes

    def _check_in_step(self, restarting: Ints) -> None:
        if self._episodes is not self._sampler.episodes and 0 < len(restarting) < self.num_envs:
            raise ResetNeeded("A new scenario starts in all envs at once. Call reset() for all.")

    def _chosen(self, options: dict[str, Any]) -> Bools:
        if "instance" in options:
            raise RabsError(
                "The native vector env draws its own instances. To play a given one, use the "
                'single env, or make_vec(..., vectorization_mode="sync").'
            )
        reject_unknown("reset option", options, ("reset_mask",))
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool or not chosen.any():
            raise RabsError(f"reset_mask must be {self.num_envs} bools, at least one of them True.")
        if self._episodes is None and not chosen.all():
            raise ResetNeeded("There are no episodes yet. Call reset() without a mask first.")
        return chosen

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not np.iterable(seed):
            return list(range(check_int("seed", seed), int(seed) + self.num_envs))
        seeds = [None if each is None else check_int("seed", each) for each in seed]
        if len(seeds) != self.num_envs:
            raise RabsError(f"Got {len(seeds)} seeds for {self.num_envs} envs. Give one for each.")
        return seeds

    def _restart(self, ended: Bools) -> dict[str, Any]:
        """Start new episodes within the step, and return the info on those that ended."""
        obs, info = self._observation_and_info(ended)
        which = np.flatnonzero(ended)
        last = np.full(self.num_envs, None, object)
        for i in which.tolist():
            last[i] = obs[i]
        self._start(which)
        flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": info} | flags

    def _observation_and_info(self, present: Bools) -> tuple[Float32s, dict[str, Any]]:
        episodes = self._running()
        episodes.refresh()
        obs, info = observe(episodes), batch_info(episodes)
        if self._central:
            obs = obs.reshape(self.num_envs, -1)
            info = {key: each.reshape(self._shape + each.shape[1:]) for key, each in info.items()}
        if present is not self._everyone:
            for values in info.values():
                values[~present] = 0
        info.update(zip(_FLAGS, present[None].repeat(len(_FLAGS), axis=0), strict=True))
        return obs, info


class RabsFleetVectorEnv(RabsVectorEnv):
    """Many `RabsFleet-v0` episodes. Actions, masks and infos have an axis for the RABS."""

    _central = True

    def __init__(
        self, num_envs: int = 1, scenario: ScenarioLike = "fleet", **keywords: Any
    ) -> None:
        super().__init__(num_envs, scenario, **keywords)
