"""The PettingZoo env: an agent in each RABS, which sees only the others that are near."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from rabs_gym.envs.base import ENV_KEYWORDS
from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.feedback import REWARDS, observe, observe_locally, own_rewards
from rabs_gym.envs.interface import Interface
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.builder import ScenarioLike
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s, known_keywords, one_of
from rabs_gym.support.errors import RabsError

ByAgent = dict[str, Any]


class RabsParallelEnv(ParallelEnv):
    """The game of `RabsFleet-v0`, played by the agents `rabs_0`, `rabs_1` and so on.

    **Actions**: each agent has those of `RabsEnv`.

    **Observation**: a dict of `action_mask` (int8) and `observation`, whose fields
    `rabs_gym.LocalObservation` describes. With `mask_in="info"` it is the plain `observation`,
    and the mask is in the agent's info. `state()` is the observation of `RabsFleet-v0`.

    **Reward**: traffic over `scenario.scale`; `rabs_gym.parallel_env` lists the three kinds.

    **End**: all terminate together after `horizon` steps. A drained RABS stays, and sleeps.

    **Info**: for each agent, `served` (its own raw part), `refused`, `site`, `spare_j` and
    `energy_j`.
    """

    metadata = {"name": "rabs_fleet_v0", "is_parallelizable": True, **RabsFleetEnv.metadata}  # noqa: RUF012

    _central_env: ClassVar[type[RabsFleetEnv]] = RabsFleetEnv
    _mask_in, _reward = "observation", "team"  # Users' older pickles have neither.

    def __init__(
        self,
        scenario: ScenarioLike = "fleet",
        *,
        mask_in: str = "observation",
        reward: str = "team",
        **keywords: Any,
    ) -> None:
        known_keywords(keywords, (*ENV_KEYWORDS, "mask_in", "reward"))
        self._mask_in = one_of("mask_in", mask_in, ("observation", "info"))
        self._reward = one_of("reward", reward, REWARDS)
        self._env = env = self._central_env(scenario, **keywords)
        self.render_mode, self.state_space = env.render_mode, env.observation_space
        self.possible_agents = [f"rabs_{index}" for index in range(env.scenario.fleet)]
        self.agents: list[str] = []
        self.observation_spaces: ByAgent = {}
        self.action_spaces: ByAgent = {}
        for name in self.possible_agents:  # Each has spaces of its own, to be seeded apart.
            seen, actions = Interface.for_policy(env.scenario, local=True).spaces()
            if mask_in == "observation":
                mask = spaces.Box(0, 1, (spaces.flatdim(actions),), np.int8)
                seen = spaces.Dict(observation=seen, action_mask=mask)
            self.observation_spaces[name], self.action_spaces[name] = seen, actions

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
        obs, team, ended, _, info = self._env.step([actions[name] for name in names])
        views, infos = self._by_agent(obs, info)
        self.agents = [] if ended else self.agents
        rewards = dict.fromkeys(names, team)
        if self._reward != "team":
            parts = own_rewards(self._env._running(), self._reward)
            rewards.update(zip(names, parts.tolist(), strict=True))
        return views, rewards, dict.fromkeys(names, ended), dict.fromkeys(names, False), infos

    def state(self) -> Float32s:
        """What a central critic may see."""
        return observe(self._env._running()).ravel()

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

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that `reset` seeds. Some of SuperSuit's wrappers draw from it."""
        return self._env.np_random

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _by_agent(self, obs: Float32s, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        names, masks = self.possible_agents, info.pop("action_mask")
        local = observe_locally(self._env._running(), obs.reshape(len(names), -1))
        columns = {key: values.tolist() for key, values in info.items()}
        views, infos = {}, {}
        for i, name in enumerate(names):
            infos[name] = {key: columns[key][i] for key in columns}
            if self._mask_in == "info":
                views[name], infos[name]["action_mask"] = local[i], masks[i]
            else:
                views[name] = {"observation": local[i], "action_mask": masks[i]}
        return views, infos
