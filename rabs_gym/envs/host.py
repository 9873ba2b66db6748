"""What every env does, whether it holds one episode or many, of one RABS or of a fleet."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from rabs_gym.envs.dealer import Dealer
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.sight import Sight
from rabs_gym.envs.spec import serialisable
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import one_of
from rabs_gym.support.errors import RabsError

ENV_KEYWORDS = ("scenario", "pool", "pool_seed", "render_mode", *KEYWORDS)
INFO_KEYS = ("served", "refused", "site", "spare_j", "energy_j", "action_mask")


class Host:
    """Holds the scenario and its dealer, the spaces that follow from it, and the viewer."""

    _takes_fleets: ClassVar[bool] = False
    _spec: EnvSpec | None = None
    _viewer: Any = None
    metadata: dict[str, Any]
    render_mode: str | None

    def _host(
        self, scenario: Scenario, count: int, pool: int | None, pool_seed: int, mode: str | None
    ) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Set up `count` episodes, and return the observation space and action space of one."""
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it.
        if mode is not None:
            self.render_mode = one_of("render_mode", mode, self.metadata["render_modes"])
        if not self._takes_fleets:
            refuse_fleet(scenario)
        self._dealing = count, pool, pool_seed
        self._dealer = Dealer(scenario, *self._dealing)
        controlled = scenario.fleet * self._takes_fleets
        return Sight(scenario.top_k, scenario.forecast, controlled=controlled).spaces()

    @property
    def scenario(self) -> Scenario:
        """Set it to play another, with the same spaces, from the next reset on."""
        return self._dealer.episodes.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        new = make_scenario(scenario)
        for name in ("top_k", "forecast", "fleet"):
            if getattr(new, name) != getattr(self.scenario, name):
                raise RabsError(
                    f"The new scenario has {name}={getattr(new, name)}, which would change the "
                    f"env's spaces. Keep {name}={getattr(self.scenario, name)}, or make a new env."
                )
        if new is not self.scenario:
            self._dealer = Dealer(new, *self._dealing)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = serialisable(spec, "fleet" if self._takes_fleets else "paper")

    def _frame(self, instance: Instance, actions: list[Any]) -> Any:
        if self._viewer is None:
            from rabs_gym.drawing.viewer import Viewer

            self._viewer = Viewer(str(self.render_mode), self.metadata["render_fps"])
        return self._viewer.render(instance, actions)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}  # A window cannot be copied.


def row_infos(episodes: Episodes) -> dict[str, Any]:
    """The info of a batch, with an entry for each RABS."""
    return {
        "served": episodes.served.copy(),
        "refused": episodes.refused.copy(),
        "site": episodes.site.copy(),
        "spare_j": episodes.spare_mj / 1000,
        "energy_j": episodes.used_j(episodes.epoch, episodes.spare_mj),
        "action_mask": episodes.allowed.view(np.int8).copy(),
    }


def refuse_fleet(problem: Instance | Scenario) -> None:
    if problem.fleet > 1:
        raise RabsError(
            f"RabsEnv-v0 has one RABS, and this is a fleet of {problem.fleet}. Use "
            'rabs_gym.parallel_env for an agent in each RABS, or "RabsFleet-v0" for one controller.'
        )


def check_actions_fit(instance: Instance, scenario: Scenario) -> None:
    """Refuse an instance whose actions are not the scenario's."""
    for name in ("top_k", "fleet"):
        theirs, ours = getattr(checked_instance(instance), name), getattr(scenario, name)
        if theirs != ours:
            raise RabsError(
                f"The instance has {name}={theirs}, but the env has {name}={ours}. Give both the "
                f"same {name}."
            )
