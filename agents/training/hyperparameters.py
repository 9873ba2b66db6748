"""A learner's settings: their meanings, limits and defaults, scaled down to fit in memory."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from typing import Any

from rabs_gym.agents.inference import memory_features
from rabs_gym.agents.inference.agent import NETWORKS
from rabs_gym.agents.inference.inputs import input_sizes
from rabs_gym.baselines.online.late.belief import VALUES_FOR_A_SITE
from rabs_gym.baselines.online.late.memory import shortlist_size
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import observation_size
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import check_int, check_nonnegative, check_size, one_of
from rabs_gym.support.errors import RabsError

_SHARED: dict[str, Any] = {"network": "scorer", "gamma": 1.0}
_PPO = _SHARED | {
    "learning_rate": 2e-3,
    "batch_size": 1024,
    "rollout_steps": 12_288,
    "passes": 2,
    "gae_lambda": 0.8,
    "entropy": 0.01,
    "clip_range": 0.2,
}
_DQN = _SHARED | {
    "learning_rate": 1e-3,
    "batch_size": 256,
    "buffer_size": 100_000,
    "target_steps": 4000,
    "exploration": 0.2,
}
DEFAULTS: dict[str, dict[str, Any]] = {
    "maskable-ppo": _PPO,
    "ppo": _PPO,
    "dqn": _DQN,
    "recurrent-ppo": _PPO | {"network": "mlp"},
    "mappo": _PPO | {"network": "mlp"},
}
MASKED = ("maskable-ppo", "mappo")
# In a fleet, the others' exploration is noise in each one's returns.
FLEET_DEFAULTS: dict[str, Any] = {"gae_lambda": 0.6, "entropy": 0.002}
# The scorer with memory starts near a good rule, which large steps and random actions would spoil.
# Its flights pay off over many epochs, and its rewards have little noise, so lambda is high.
MEMORY_DEFAULTS: dict[str, Any] = {"learning_rate": 1e-3, "entropy": 0.001, "gae_lambda": 0.95}
MLP_DEFAULTS: dict[str, Any] = {"hidden_layers": 2, "hidden_units": 64}
ALGORITHMS = tuple(DEFAULTS)
_OPTIONAL = ("exact_endgame", "restart_at")  # A run has these settings only if they are given.
CRITIC_VALUES_FOR_A_RABS = 4  # MAPPO's critic reads each one's spare, x, y and traffic.
# Up to this many values for each step, the defaults hold as they stand.
_ORDINARY_VALUES = 2000
_SCORER_VALUES_FOR_AN_ACTION = 32
_MOST_TRAFFIC_VALUES = 50_000_000
_FEWEST_ENVS = 8

_FRACTION = partial(check_nonnegative, most=1)
_RATE = partial(check_nonnegative, positive=True, most=1)
_COUNT = partial(check_int, least=1)


def _flag(name: str, value: Any) -> bool | None:
    if not isinstance(value, bool):
        raise RabsError(f"{name} must be True or False, not {value!r}.")
    return value or None


def _setting(meaning: str, kind: Any, check: Callable[[str, Any], Any]) -> Any:
    return field(default=None, metadata={"meaning": meaning, "kind": kind, "check": check})


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """How a learner is set up. Each is also a flag of `rabs train`.

    None stands for the algorithm's default. One that the algorithm or the network has no use for
    is refused.
    """

    network: str | None = _setting(
        "The shared scorer, or a plain MLP on the observation",
        NETWORKS,
        partial(one_of, known=NETWORKS),
    )
    hidden_layers: int | None = _setting("mlp: hidden layers", int, partial(_COUNT, most=16))
    hidden_units: int | None = _setting(
        "mlp: units in each, and in an LSTM", int, partial(_COUNT, most=4096)
    )
    learning_rate: float | None = _setting("Adam's, at the start; it falls linearly", float, _RATE)
    gamma: float | None = _setting("The discount", float, _FRACTION)
    batch_size: int | None = _setting("Steps in a gradient batch", int, partial(check_int, least=2))
    rollout_steps: int | None = _setting("PPO: steps between updates", int, _COUNT)
    passes: int | None = _setting("PPO: passes over each rollout", int, _COUNT)
    gae_lambda: float | None = _setting("PPO: lambda of the advantage estimate", float, _FRACTION)
    entropy: float | None = _setting("PPO: entropy bonus at the start", float, check_nonnegative)
    clip_range: float | None = _setting("PPO: limit on the policy's change", float, _RATE)
    buffer_size: int | None = _setting("DQN: steps in the replay buffer", int, _COUNT)
    target_steps: int | None = _setting("DQN: steps between target updates", int, _COUNT)
    exploration: float | None = _setting(
        "DQN: chance of a random action at first", float, _FRACTION
    )
    exact_endgame: bool | None = _setting(
        "scorer: read each action's exact worth once the forecast reaches the episode's end",
        bool,
        _flag,
    )
    restart_at: int | None = _setting(
        "Train as if for this many steps, and then extend the run to --steps, which raises the "
        "learning rate again",
        int,
        _COUNT,
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None:
                object.__setattr__(self, each.name, each.metadata["check"](each.name, value))


def resolve_hyperparameters(
    given: Hyperparameters, algorithm: str, scenario: Scenario
) -> dict[str, Any]:
    """Return every value that the algorithm uses: as given, or a default for the scenario."""
    mlp = (given.network or DEFAULTS[algorithm]["network"]) == "mlp"
    _check_algorithm(given, algorithm, mlp, scenario)
    values = DEFAULTS[algorithm] | (MLP_DEFAULTS if mlp else {})
    if Interface.for_policy(scenario).local and algorithm != "dqn":
        values |= FLEET_DEFAULTS
    if scorer_remembers(scenario) and not mlp and algorithm != "dqn":
        values |= MEMORY_DEFAULTS
    episode = scenario.horizon * scenario.fleet  # A step is one RABS's.
    weight = memory_factor(scenario)
    if algorithm == "dqn":
        values["buffer_size"] = math.ceil(values["buffer_size"] / weight)
    else:
        envs = max(values["rollout_steps"] // episode, _FEWEST_ENVS) // weight
        values["rollout_steps"] = fitting_envs(envs, scenario) * episode
    # A gradient batch holds less for each step than a rollout does.
    values["batch_size"] = max(values["batch_size"] // math.ceil(weight / 4), 2)
    for name, value in asdict(given).items():
        if value is not None and name not in (*values, *_OPTIONAL):
            user = "the scorer network" if name in MLP_DEFAULTS else algorithm
            raise RabsError(
                f"{name} (--{name.replace('_', '-')}) has no effect on {user}. Drop it."
            )
        if value is not None:
            values[name] = value
    _check_memory(values, algorithm, scenario)
    if algorithm != "dqn":
        # Whole episodes of at least two envs, cut into batches of one size.
        steps = values["rollout_steps"] = max(values["rollout_steps"] // episode, 2) * episode
        sizes = range(min(values["batch_size"], steps), steps + 1)
        values["batch_size"] = next(size for size in sizes if steps % size == 0)
    return values


def _check_algorithm(given: Hyperparameters, algorithm: str, mlp: bool, scenario: Scenario) -> None:
    if not mlp and DEFAULTS[algorithm]["network"] == "mlp":
        raise RabsError(f"{algorithm} trains only an mlp. Drop network (--network).")
    if given.exact_endgame and (mlp or not scenario.forecast or scenario.fleet > 1):
        raise RabsError(
            "exact_endgame (--exact-endgame) needs the scorer network, one RABS and a forecast. "
            "Drop it."
        )
    if algorithm == "mappo" and scenario.fleet == 1:
        raise RabsError(
            "mappo is for a fleet. Give one (--scenario fleet), or train one RABS with "
            "maskable-ppo."
        )


def fitting_envs(wanted: int, scenario: Scenario) -> int:
    """Return the wanted number of envs, or fewer if their traffic would not fit in memory."""
    for_a_site = max(scenario.horizon, VALUES_FOR_A_SITE * scorer_remembers(scenario))
    return max(min(wanted, _MOST_TRAFFIC_VALUES // (for_a_site * len(scenario.sites))), 2)


def scorer_remembers(scenario: Scenario) -> bool:
    """Return whether the scorer gets a memory here. It does for one RABS with late reports."""
    return scenario.delay > 0 and scenario.fleet == 1


def memory_factor(scenario: Scenario) -> int:
    """Return how many times as much memory a step takes as the defaults allow for.

    It is 1 for the named scenarios. Rollouts, buffers and rounds shrink by this factor.
    """
    values = observation_size(scenario.top_k, scenario.forecast)
    values += feature_count(scenario)
    return math.ceil(values / (_ORDINARY_VALUES * min(scenario.fleet, 2)))


def feature_count(scenario: Scenario) -> int:
    """Return how many features the scorer reads in each step."""
    if scorer_remembers(scenario):
        return memory_features.SIZES.total(shortlist_size(scenario.top_k))
    return input_sizes(Interface.for_policy(scenario)).total(scenario.top_k)


def _check_memory(values: dict[str, Any], algorithm: str, scenario: Scenario) -> None:
    if values["network"] == "mlp":
        inputs = observation_size(scenario.top_k, scenario.forecast)
        hidden = values["hidden_layers"] * values["hidden_units"]
        if algorithm == "mappo":
            inputs += CRITIC_VALUES_FOR_A_RABS * scenario.fleet
        if algorithm == "recurrent-ppo":  # Each step keeps two LSTMs' outputs and cells.
            inputs += 4 * values["hidden_units"]
        check_size({"observed values": inputs, "hidden_units": values["hidden_units"]})
    else:
        inputs = feature_count(scenario)
        hidden = (scenario.top_k + 2) * _SCORER_VALUES_FOR_AN_ACTION
    check_size({"steps (batch_size)": values["batch_size"], "values": inputs + hidden})
    if "buffer_size" in values:
        check_size({"steps (buffer_size)": values["buffer_size"], "values": inputs})
    else:
        steps = max(values["rollout_steps"], 2 * scenario.horizon * scenario.fleet)
        check_size({"steps (rollout_steps, or two episodes)": steps, "values": inputs})
