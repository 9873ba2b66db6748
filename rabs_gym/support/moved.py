"""Keeps users' pickles loading. A pickle names the private module that defined its class."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Where a released class was defined, and where it is found now.
_MOVED = {
    "rabs_gym.agents.agent": "rabs_gym.agents.inference.agent",
    "rabs_gym.baselines.online.late.order": "rabs_gym.envs.order",
    "rabs_gym.baselines.result": "rabs_gym.baselines.scoring.result",
    "rabs_gym.baselines.statistics": "rabs_gym.baselines.scoring.statistics",
    "rabs_gym.baselines.suites": "rabs_gym.baselines.scoring.suites",
    "rabs_gym.data.model": "rabs_gym.data",
    "rabs_gym.data.sites.projection": "rabs_gym.problem.coordinates",
    "rabs_gym.data.values": "rabs_gym.data",
    "rabs_gym.dealer": "rabs_gym.envs.sampler",
    "rabs_gym.energy": "rabs_gym.problem.energy",
    "rabs_gym.env": "rabs_gym.envs.single",
    "rabs_gym.envs.dealer": "rabs_gym.envs.sampler",
    "rabs_gym.envs.local_view": "rabs_gym.envs.local_observation",
    "rabs_gym.episodes": "rabs_gym.envs.episodes",
    "rabs_gym.errors": "rabs_gym.support.errors",
    "rabs_gym.instance": "rabs_gym.problem.instance",
    "rabs_gym.observation": "rabs_gym.envs.observation",
    "rabs_gym.scenario": "rabs_gym.problem.scenarios.scenario",
    "rabs_gym.traffic": "rabs_gym.problem.traffic.synthetic",
    "rabs_gym.trajectory": "rabs_gym.envs.trajectory",
    "rabs_gym.vector_env": "rabs_gym.envs.vector",
    "rabs_gym.windows": "rabs_gym.problem.traffic.windows",
}
# The classes that did not move with the rest of their module, or that have another name now.
_CLASSES = {
    "Dealer": "rabs_gym.envs.sampler:EpisodeSampler",
    "Gaps": "rabs_gym.problem.trace:Gaps",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        def forwarded(name: str) -> Any:
            home, now = _CLASSES.get(name, f"{_MOVED[module.__name__]}:{name}").split(":")
            return getattr(importlib.import_module(home), now)

        vars(module)["__getattr__"] = forwarded


def install() -> None:
    sys.meta_path.append(_Forwarder())
