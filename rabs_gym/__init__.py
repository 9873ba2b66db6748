"""A benchmark for a battery-limited drone base station that perches on lampposts.

Importing this package registers `RabsEnv-v0`. Everything else loads on first use.
"""

import importlib
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from rabs_gym.support import moved

if TYPE_CHECKING:
    from rabs_gym.envs.observation import Observation, decode_observation
    from rabs_gym.envs.single import RabsEnv
    from rabs_gym.envs.trajectory import Trajectory, replay
    from rabs_gym.envs.vector import RabsVectorEnv
    from rabs_gym.problem.energy import EnergyModel, rotary_wing_power_w
    from rabs_gym.problem.instance import Instance
    from rabs_gym.problem.scenarios.builder import make_scenario
    from rabs_gym.problem.scenarios.scenario import Scenario
    from rabs_gym.support.errors import RabsError, RabsNotice

# A checkout without symbolic links has `agents` and `baselines` beside this folder only.
# Searching the installed copy too lets them import when Python starts in that checkout's root.
if not Path(__path__[0], "agents").is_dir():
    __path__ = pkgutil.extend_path(__path__, __name__)
moved.install()
__version__ = "0.1.0"
__all__ = [
    "EnergyModel",
    "Instance",
    "Observation",
    "RabsEnv",
    "RabsError",
    "RabsNotice",
    "RabsVectorEnv",
    "Scenario",
    "Trajectory",
    "decode_observation",
    "make_scenario",
    "replay",
    "rotary_wing_power_w",
]

_HOMES = {
    "EnergyModel": "problem.energy",
    "Instance": "problem.instance",
    "Observation": "envs.observation",
    "RabsEnv": "envs.single",
    "RabsError": "support.errors",
    "RabsNotice": "support.errors",
    "RabsVectorEnv": "envs.vector",
    "Scenario": "problem.scenarios.scenario",
    "Trajectory": "envs.trajectory",
    "decode_observation": "envs.observation",
    "make_scenario": "problem.scenarios.builder",
    "replay": "envs.trajectory",
    "rotary_wing_power_w": "problem.energy",
}

if not TYPE_CHECKING:  # Type checkers would otherwise accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


gymnasium.register(
    "RabsEnv-v0", entry_point="rabs_gym:RabsEnv", vector_entry_point="rabs_gym:RabsVectorEnv"
)
