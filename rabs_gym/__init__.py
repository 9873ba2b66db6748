"""A benchmark for a battery-limited drone base station that perches on lampposts.

Importing this package registers `RabsEnv-v0`. Everything else loads on first use.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from rabs_gym.energy import EnergyModel, rotary_wing_power_w
    from rabs_gym.env import RabsEnv
    from rabs_gym.errors import RabsError, RabsNotice
    from rabs_gym.instance import Instance
    from rabs_gym.observation import Observation, decode_observation
    from rabs_gym.scenario import Scenario
    from rabs_gym.scenarios import make_scenario
    from rabs_gym.trajectory import Trajectory, replay
    from rabs_gym.vector_env import RabsVectorEnv

# In a checkout, `agents` and `baselines` lie beside this folder. Searching the installed copy
# too lets them import when Python starts in the checkout's root.
__path__ = pkgutil.extend_path(__path__, __name__)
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
    "EnergyModel": "energy",
    "Instance": "instance",
    "Observation": "observation",
    "RabsEnv": "env",
    "RabsError": "errors",
    "RabsNotice": "errors",
    "RabsVectorEnv": "vector_env",
    "Scenario": "scenario",
    "Trajectory": "trajectory",
    "decode_observation": "observation",
    "make_scenario": "scenarios",
    "replay": "trajectory",
    "rotary_wing_power_w": "energy",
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
