"""The adapter for the PettingZoo env. It stands apart because PettingZoo is optional."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from rabs_gym.envs.parallel import ByAgent
from rabs_gym.support.checks import Float32s
from rabs_gym.wrappers.adapters import MakeTransform, transform_for

_KEY = "observation"


class ParallelAdapter(BaseParallelWrapper):
    """Treats the agents as a batch. A mask stays where it is, in the observation or the info."""

    def __init__(self, env: ParallelEnv, make: MakeTransform) -> None:
        super().__init__(env)
        first = env.possible_agents[0]
        given = env.observation_space(first)
        self._nested = isinstance(given, spaces.Dict) and _KEY in given.spaces
        own = given[_KEY] if self._nested else given
        self._transform = transform_for(make, env, own, env.action_space(first))
        self.columns, new = self._transform.columns, self._transform.space or own
        new = spaces.Dict({**given, _KEY: new}) if self._nested else new
        self.observation_spaces = {name: deepcopy(new) for name in env.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        obs, infos = self.env.reset(seed=seed, options=options)
        return self._by_agent(obs, self._transform.observe(self._batch(obs))), infos

    def step(self, actions: ByAgent) -> Any:
        obs, rewards, ended, *rest = self.env.step(actions)
        listed = (np.array([each[name] for name in obs]) for each in (rewards, ended))
        new, earned = self._transform.step(self._batch(obs), *listed)
        return self._by_agent(obs, new), dict(zip(obs, earned.tolist(), strict=True)), ended, *rest

    def _batch(self, obs: ByAgent) -> Float32s:
        return np.stack([each[_KEY] if self._nested else each for each in obs.values()])

    def _by_agent(self, obs: ByAgent, batch: Float32s) -> ByAgent:
        pairs = zip(obs, batch, strict=True)
        return {name: obs[name] | {_KEY: new} if self._nested else new for name, new in pairs}
