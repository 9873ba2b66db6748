"""The PettingZoo env: an agent in each RABS, which sees only the others that are near."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.local_view import local_space
from rabs_gym.envs.observation import Float32s
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import ScenarioLike
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError

ByAgent = dict[str, Any]


class RabsParallelEnv(ParallelEnv):
    """The game of `RabsFleet-v0`, played by the agents `rabs_0`, `rabs_1` and so on.

    **Actions**: each agent has those of `RabsEnv`.

    **Observation**: a dict of `action_mask` (int8) and `observation`, whose fields
    `rabs_gym.LocalObservation` describes. `state()` is the observation of `RabsFleet-v0`.

    **Reward**: every agent gets the fleet's.

    **End**: all terminate together after `horizon` steps. A drained RABS stays, and sleeps.

    **Info**: for each agent, `served` (its own raw part), `refused`, `site`, `spare_j` and
    `energy_j`.
    """

    metadata = {"name": "rabs_fleet_v0", "is_parallelizable": True, **RabsFleetEnv.metadata}  # noqa: RUF012

    def __init__(self, scenario: ScenarioLike = "fleet", **keywords: Any) -> None:
        self._env = env = RabsFleetEnv(scenario, **keywords)
        top_k, forecast = env.scenario.top_k, env.scenario.forecast
        self.render_mode, self.state_space = env.render_mode, env.observation_space
        self.possible_agents = [f"rabs_{index}" for index in range(env.scenario.fleet)]
        self.agents: list[str] = []
        self.action_spaces = {name: spaces.Discrete(top_k + 2) for name in self.possible_agents}
        self.observation_spaces = {
            name: spaces.Dict(
                observation=local_space(top_k, forecast),
                action_mask=spaces.Box(0, 1, (top_k + 2,), np.int8),
            )
            for name in self.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """`options={"instance": ...}` plays that instance this once; other options are ignored."""
        obs, info = self._env.reset(
            seed=seed, options={"instance": (options or {}).get("instance")}
        )
        self.agents = list(self.possible_agents)
        return self._by_agent(obs, info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        self._env._unfinished()
        names = self.possible_agents
        if not isinstance(actions, Mapping) or set(actions) != set(names):
            raise RabsError(
                f"actions must be a dict with an action for each of {names[0]} to {names[-1]}, not "
                f"{actions!r}. A RABS with nothing to do sleeps: 0."
            )
        obs, reward, ended, _, info = self._env.step([actions[name] for name in names])
        views, infos = self._by_agent(obs, info)
        self.agents = [] if ended else self.agents
        rewards, terminated, truncated = (
            dict.fromkeys(names, each) for each in (reward, ended, False)
        )
        return views, rewards, terminated, truncated, infos

    def state(self) -> Float32s:
        """What a central critic may see."""
        return self._env._running().observe().ravel()

    @property
    def scenario(self) -> Scenario:
        """Set it to play another, with the same spaces, from the next reset on."""
        return self._env.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self._env.scenario = scenario

    @property
    def instance(self) -> Instance:
        """This episode's problem, future included: for oracles, not for policies."""
        return self._env.instance

    @property
    def actions(self) -> list[Any]:
        """The actions given so far in this episode: a row for each epoch."""
        return self._env.actions

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _by_agent(self, obs: Float32s, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        names, masks = self.possible_agents, info.pop("action_mask")
        local = self._env._running().observe_locally(obs.reshape(len(names), -1))
        columns = {key: values.tolist() for key, values in info.items()}
        return (
            {
                name: {"observation": local[i], "action_mask": masks[i]}
                for i, name in enumerate(names)
            },
            {name: {key: columns[key][i] for key in columns} for i, name in enumerate(names)},
        )
