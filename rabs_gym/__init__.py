"""A benchmark for a battery-limited drone base station that perches on lampposts.

Importing this package registers `RabsEnv-v0` and `RabsFleet-v0`. All else loads on first use.
"""

import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from rabs_gym.support import errors, imports, moved

if TYPE_CHECKING:
    from rabs_gym.envs.central import RabsFleetEnv
    from rabs_gym.envs.jax_env import Params, RabsGymnaxEnv
    from rabs_gym.envs.local_observation import LocalObservation, decode_local_observation
    from rabs_gym.envs.observation import DockObservation, Observation, decode_observation
    from rabs_gym.envs.parallel import RabsParallelEnv
    from rabs_gym.envs.single import RabsEnv
    from rabs_gym.envs.trajectory import Trajectory, replay
    from rabs_gym.envs.vector import RabsFleetVectorEnv, RabsVectorEnv
    from rabs_gym.problem.energy import EnergyModel, rotary_wing_power_w
    from rabs_gym.problem.instance import Instance
    from rabs_gym.problem.path_loss import umi_range_m
    from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
    from rabs_gym.problem.scenarios.scenario import Scenario
    from rabs_gym.support.errors import RabsError, RabsNotice

# A checkout without symbolic links has `agents` and `baselines` beside this folder only.
# Searching the installed copy too lets them import when Python starts in that checkout's root.
if not Path(__path__[0], "agents").is_dir():
    __path__ = pkgutil.extend_path(__path__, __name__)
moved.install()
__version__ = "0.2.0"
__all__ = [
    "DockObservation",
    "EnergyModel",
    "Instance",
    "LocalObservation",
    "Observation",
    "RabsEnv",
    "RabsError",
    "RabsFleetEnv",
    "RabsFleetVectorEnv",
    "RabsNotice",
    "RabsVectorEnv",
    "Scenario",
    "Trajectory",
    "decode_local_observation",
    "decode_observation",
    "gymnax_env",
    "make_scenario",
    "parallel_env",
    "replay",
    "rotary_wing_power_w",
    "umi_range_m",
]

_HOMES = {
    "DockObservation": "envs.observation",
    "EnergyModel": "problem.energy",
    "Instance": "problem.instance",
    "LocalObservation": "envs.local_observation",
    "Observation": "envs.observation",
    "RabsEnv": "envs.single",
    "RabsError": "support.errors",
    "RabsFleetEnv": "envs.central",
    "RabsFleetVectorEnv": "envs.vector",
    "RabsNotice": "support.errors",
    "RabsVectorEnv": "envs.vector",
    "Scenario": "problem.scenarios.scenario",
    "Trajectory": "envs.trajectory",
    "decode_local_observation": "envs.local_observation",
    "decode_observation": "envs.observation",
    "make_scenario": "problem.scenarios.builder",
    "replay": "envs.trajectory",
    "rotary_wing_power_w": "problem.energy",
    "umi_range_m": "problem.path_loss",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = imports.on_first_use(__name__, _HOMES)


def parallel_env(
    scenario: "ScenarioLike" = "fleet",
    *,
    mask_in: str = "observation",
    reward: str = "team",
    **keywords: Any,
) -> "RabsParallelEnv":
    """Return the fleet as a PettingZoo `ParallelEnv`, with an agent in each RABS.

    Args:
        scenario: A name such as "fleet" or "swarm", a TOML file or a `Scenario`.
        mask_in: With "observation", an observation is a dict of `observation` and `action_mask`.
            With "info", it is a plain array, and the mask is `info["action_mask"]`.
        reward: What each RABS is rewarded for. "team" is the whole fleet's traffic. "own" is its
            part: those at one site split it equally. "difference" is what the fleet would have
            missed without it: its site's traffic, or nothing if another served there too. With
            `range_m`, a RABS's part is the demand to which it is nearest.
        **keywords: The other arguments of `RabsEnv`.
    """
    module = errors.require("rabs_gym.envs.parallel", "fleet", "parallel_env")
    return module.RabsParallelEnv(scenario, mask_in=mask_in, reward=reward, **keywords)


def gymnax_env(
    scenario: "ScenarioLike" = "paper", *, pool: int = 1024, pool_seed: int = 0, **keywords: Any
) -> "tuple[RabsGymnaxEnv, Params]":
    """Return a pure JAX env of one RABS and its parameters, as `gymnax.make` does.

    It plays the pool of the `RabsEnv` with the same arguments, and needs the `jax` extra.
    `state.action_mask` says which actions are allowed. An action outside the action space
    gets a reward of NaN. The info has `refused`, `site` and `spare_j`.
    """
    module = errors.require("rabs_gym.envs.jax_env", "jax", "gymnax_env")
    params = module.tabulate(scenario, pool, pool_seed, keywords)
    return module.RabsGymnaxEnv(params), params


gymnasium.register(
    "RabsFleet-v0",
    entry_point="rabs_gym:RabsFleetEnv",
    vector_entry_point="rabs_gym:RabsFleetVectorEnv",
)
gymnasium.register(
    "RabsEnv-v0", entry_point="rabs_gym:RabsEnv", vector_entry_point="rabs_gym:RabsVectorEnv"
)
