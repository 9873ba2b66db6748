"""The base classes of the Gymnasium envs, and the checks that an instance fits an env."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from rabs_gym.envs import pickling
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.sampler import samplers_for
from rabs_gym.envs.spec import serialisable
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.layout import Layout
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s, check_int, known_keywords, one_of, reject_unknown
from rabs_gym.support.errors import RabsError, notice

if TYPE_CHECKING:
    from rabs_gym.drawing.viewer import Viewer

ENV_KEYWORDS = ("scenario", "pool", "pool_seed", "render_mode", *KEYWORDS)
MixLike = ScenarioLike | list[Any] | tuple[ScenarioLike, ...]
_ONLY = np.zeros(1, np.int64)


class EnvBase:
    """What all envs share, whether they run one episode or many, of one RABS or of a fleet."""

    _central: ClassVar[bool] = False  # Whether one policy steers a whole fleet.
    _spec: EnvSpec | None = None
    _viewer: "Viewer | None" = None
    # Those in play: a batch for each of `_samplers`, which after a new scenario is not its own.
    _batches: Sequence[Episodes] = ()
    metadata: dict[str, Any]
    render_mode: str | None

    def _set_up(
        self, mix: Sequence[Scenario], count: int, pool: int | None, seed: int, mode: str | None
    ) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Set up `count` episodes, and return the observation space and action space of one."""
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it.
        if mode is not None:
            self.render_mode = one_of("render_mode", mode, self.metadata["render_modes"])
        if not self._central:
            refuse_fleet(mix[0])
        self._samplers = samplers_for(mix, count, pool, seed)
        return Interface.for_policy(mix[0], central=self._central).spaces()

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` in play. Set another with the same spaces, and the next reset uses it."""
        if len(self._samplers) > 1:
            raise RabsError('The envs play several scenarios. Ask get_attr("scenario") for each.')
        return self._samplers[0].episodes.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._change_scenarios([make_scenario(scenario)] * len(self._samplers))

    def _change_scenarios(self, mix: Sequence[Scenario]) -> None:
        _check_same_spaces(self._samplers[0].episodes.scenario, mix)
        self._samplers = [old.playing(new) for old, new in zip(self._samplers, mix, strict=True)]

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = serialisable(spec, "fleet" if self._central else "paper")

    def _running(self) -> Episodes:
        """Return the one batch of an env that has one scenario."""
        (episodes,) = self._batches or self._all_running()
        return episodes

    def _all_running(self) -> Sequence[Episodes]:
        if not self._batches:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._batches

    def _frame(self, instance: Instance, actions: list[Any]) -> Any:
        if self._viewer is None:
            from rabs_gym.drawing.viewer import Viewer

            self._viewer = Viewer(str(self.render_mode), self.metadata["render_fps"])
        return self._viewer.render(instance, actions)

    def __getstate__(self) -> dict[str, Any]:
        return pickling.logical_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(pickling.attributes(state))


def make_mix(scenario: MixLike, **keywords: Any) -> list[Scenario]:
    """Build a scenario, or each of a list, with the keywords. All must have the same spaces."""
    listed = scenario if isinstance(scenario, list | tuple) else [scenario]
    if not listed:
        raise RabsError("The list of scenarios is empty. Give at least one.")
    mix = [make_scenario(each, **keywords) for each in listed]
    _check_same_spaces(mix[0], mix)
    return mix


def _check_same_spaces(first: Scenario, others: Sequence[Scenario]) -> None:
    for other in others:
        for name in ("top_k", "forecast", "fleet"):
            if (theirs := getattr(other, name)) != (ours := getattr(first, name)):
                raise RabsError(
                    f"The scenario {other.name} has {name}={theirs}, which would change the env's "
                    f"spaces. Keep {name}={ours}, or make a new env."
                )
        if bool(other.docks) != bool(first.docks):
            raise RabsError("Docks change the env's spaces. Give both scenarios docks, or neither.")


def refuse_fleet(problem: Layout) -> None:
    if problem.fleet > 1:
        raise RabsError(
            f"RabsEnv-v0 has one RABS, and this is a fleet of {problem.fleet}. Use "
            'rabs_gym.parallel_env for an agent in each RABS, or "RabsFleet-v0" for one controller.'
        )


def check_instance_fits(instance: Instance, scenario: Scenario) -> None:
    """Refuse an instance that would change the env's spaces, and reports beside a forecast."""
    for name in ("top_k", "fleet"):
        theirs, ours = getattr(checked_instance(instance), name), getattr(scenario, name)
        if theirs != ours:
            raise RabsError(
                f"The instance has {name}={theirs}, but the env has {name}={ours}. Give both the "
                f"same {name}."
            )
    if bool(instance.docks) != bool(scenario.docks):
        has, lacks = ("instance", "env") if instance.docks else ("env", "instance")
        raise RabsError(
            f"The {has} has docks and the {lacks} has none, so their actions differ. Give both "
            "docks, or neither."
        )
    if instance.reported is not None and scenario.forecast:
        raise RabsError(
            "The instance has reported traffic, and a forecast of later reports would give the "
            "present away. Set forecast to 0."
        )
    if instance.reported is None and scenario.delay:
        notice(
            f"The scenario has delay={scenario.delay}, but the instance has no reported traffic, "
            "so the policy sees the present. Draw instances from the scenario, or set reported."
        )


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
        spaces = self._set_up([made], 1, pool, pool_seed, render_mode)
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
        (sampler,) = self._samplers
        if seed is not None:
            sampler.drop_picks(0)
        self._instance = instance
        if instance is None:
            sampler.start(_ONLY, [self.np_random])
            self._batches = [sampler.episodes]
        else:
            self._batches = [Episodes.of([instance], self.scenario)]
        return self._shown(self._batches[0])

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
