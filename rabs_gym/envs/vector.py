"""The native vector envs, which step many episodes at once for `gym.make_vec`."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rabs_gym.envs.actions import not_an_action
from rabs_gym.envs.base import ENV_KEYWORDS, EnvBase, MixLike, UnbatchedEnv, make_mix
from rabs_gym.envs.feedback import INFO_KEYS, batch_info, observe
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import make_scenario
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

    `scenario` may be a list of scenarios with the same spaces. Each gets an equal run of the envs,
    in order, and a `pool` of its own. Keywords apply to all, and `get_attr("scenario")` tells
    which env plays which.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": UnbatchedEnv.metadata["render_fps"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: MixLike = "paper",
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
        mix = make_mix(scenario, **keywords)
        spaces = self._set_up(mix, self.num_envs, pool, pool_seed, render_mode)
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
        self._check_in_step(chosen)
        self._seed(chosen, seeds)
        self._start(chosen)
        return self._observation_and_info(chosen)

    def step(self, actions: Any) -> tuple[Float32s, Floats, Bools, Bools, dict[str, Any]]:
        """Play one epoch in every env, and return Gymnasium's five values with a row for each."""
        batches, mode = self._all_running(), self.autoreset_mode
        actions = np.asarray(actions)
        if actions.shape != self._shape or actions.dtype.kind not in "iu":
            raise RabsError(
                f"actions must be {' x '.join(map(str, self._shape))} whole numbers, one for each "
                f"RABS, not {actions.dtype} of shape {actions.shape}."
            )
        epoch, (_, last, _) = self._epochs(), self._limits
        over = epoch == last
        restarts = np.count_nonzero(over)
        if restarts and mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"Env {over.argmax()} has ended. Reset it with the reset_mask option."
            )
        if batches != [sampler.episodes for sampler in self._samplers]:
            self._check_in_step(epoch == last - 1 if mode is AutoresetMode.SAME_STEP else over)
        if len(batches) > 1:  # No batch may move if a later one would refuse its actions.
            for action in (actions.min(), actions.max()):
                if not 0 <= action < batches[0].candidates.allowed.shape[1]:
                    raise not_an_action(int(action), batches[0].layout)
        for episodes, rows in zip(batches, self._rows, strict=True):
            episodes.act(actions[rows].ravel())
        if restarts:
            self._start(over)
        epoch, (horizon, _, scale) = self._epochs(), self._limits
        rewards = _joined([episodes.fleet_served for episodes in self._batches]) / scale
        terminated, truncated = epoch == horizon, epoch == self._most_steps
        final = {}
        if mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = self._restart(ended)
        obs, info = self._observation_and_info(self._everyone)
        return obs, rewards, terminated, truncated, info | final if final else info

    def action_masks(self) -> Bools:
        """For each env (and each RABS of a fleet) and action, whether it is allowed now."""
        allowed = [episodes.candidates.allowed for episodes in self._all_running()]
        return np.concatenate(allowed).reshape(*self._shape, -1)

    def get_instance(self, index: int) -> Instance:
        """Return one env's `Instance`. It holds the future, so a policy must not read it."""
        index = check_int("index", index, most=self.num_envs - 1)
        group = sum(rows.stop <= index for rows in self._rows)
        return self._all_running()[group].instance(index - self._rows[group].start)

    def render(self) -> tuple[Any, ...]:
        """Return a frame for each env."""
        if self.render_mode is None:
            return (None,) * self.num_envs
        return tuple(map(self._frame, self.call("instance"), self.call("actions")))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return an attribute of each env or, if it is a method, the result of calling it."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name in ("np_random", "np_random_seed"):
            return getattr(self, name)
        if name in ("instance", "actions"):
            return tuple(getattr(e, name)(i) for e in self._all_running() for i in range(e.count))
        if name == "scenario":
            batches = [sampler.episodes for sampler in self._samplers]
            return tuple(each.scenario for each in batches for _ in range(each.count))
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in ("render_mode", "metadata", "spec"):
            return (getattr(self, name),) * self.num_envs
        raise AttributeError(
            f"The native vector env has no {name!r} for each env. For single envs inside, use "
            'make_vec(..., vectorization_mode="sync").'
        )

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`, as in `SyncVectorEnv`."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `scenario`: one for all, or one for each env. Envs that shared one still must."""
        listed = list(values) if isinstance(values, list | tuple) else [values]
        groups = [listed[rows] if len(listed) == self.num_envs else listed for rows in self._rows]
        if name != "scenario" or any(len(set(map(id, group))) != 1 for group in groups):
            raise RabsError(
                "Only the scenario can be set, and envs that share one scenario must get the same. "
                'For anything else, use make_vec(..., vectorization_mode="sync").'
            )
        self._change_scenarios([make_scenario(group[0]) for group in groups])

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """Each env's generator."""
        self._seed(self._everyone, [None] * self.num_envs)
        return tuple(self._rngs)

    @property
    def np_random_seed(self) -> Any:
        """The seed of each env's generator."""
        _ = self.np_random
        return tuple(self._rng_seeds)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """That of the actions."""
        fleet = self._samplers[0].episodes.fleet
        return (self.num_envs, fleet) if self._central else (self.num_envs,)

    @cached_property
    def _everyone(self) -> Bools:
        return np.ones(self.num_envs, bool)

    @cached_property
    def _rows(self) -> list[slice]:
        """The envs of each scenario."""
        ends = accumulate((sampler.episodes.count for sampler in self._samplers), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def _limits(self) -> tuple[Ints, Ints, Floats]:
        """The horizon, the last step and the scale of each env's episode."""
        counts = [each.count for each in self._batches]
        horizon = np.repeat([each.horizon for each in self._batches], counts)
        scale = np.repeat([each.scenario.scale for each in self._batches], counts)
        return horizon, np.minimum(horizon, self._most_steps), scale

    def _epochs(self) -> Ints:
        return _joined([each.state.epoch for each in self._batches])[:: self._batches[0].fleet]

    def _seed(self, chosen: Bools, seeds: list[int | None]) -> None:
        for sampler, rows in zip(self._samplers, self._rows, strict=True):
            for i in (np.flatnonzero(chosen[rows]) + rows.start).tolist():
                if seeds[i] is not None or self._rngs[i] is None:
                    self._rngs[i], self._rng_seeds[i] = seeding.np_random(seeds[i])
                    sampler.drop_picks(i - rows.start)

    def _start(self, chosen: Bools) -> None:
        batches = []
        for group, (sampler, rows) in enumerate(zip(self._samplers, self._rows, strict=True)):
            if len(which := chosen[rows].nonzero()[0]):
                sampler.start(which, self._rngs[rows])
            batches.append(sampler.episodes if len(which) else self._batches[group])
        if batches != self._batches:
            self._batches = batches
            vars(self).pop("_limits", None)

    def _check_in_step(self, restarting: Bools) -> None:
        for episodes, sampler, rows in zip(self._batches, self._samplers, self._rows, strict=False):
            if episodes is not sampler.episodes and 0 < restarting[rows].sum() < episodes.count:
                raise ResetNeeded(
                    "A new scenario starts in all envs at once. Call reset() for all."
                )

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
        if not self._batches and not chosen.all():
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
        last = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended).tolist():
            last[i] = obs[i]
        self._start(ended)
        flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": info} | flags

    def _observation_and_info(self, present: Bools) -> tuple[Float32s, dict[str, Any]]:
        for episodes in self._batches:
            episodes.refresh()
        obs, info = observe(*self._batches), batch_info(*self._batches)
        if self._central:
            obs = obs.reshape(self.num_envs, -1)
            info = {key: each.reshape(self._shape + each.shape[1:]) for key, each in info.items()}
        if present is not self._everyone:
            for values in info.values():
                values[~present] = 0
        info.update(zip(_FLAGS, present[None].repeat(len(_FLAGS), axis=0), strict=True))
        return obs, info


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Return the rows of several batches as one array. That of a lone batch is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class RabsFleetVectorEnv(RabsVectorEnv):
    """Many `RabsFleet-v0` episodes. Actions, masks and infos have an axis for the RABS."""

    _central = True

    def __init__(self, num_envs: int = 1, scenario: MixLike = "fleet", **keywords: Any) -> None:
        super().__init__(num_envs, scenario, **keywords)
