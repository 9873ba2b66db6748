"""A learner's settings: their meanings, limits and defaults, scaled down to fit in memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from rabs_gym.agents.inference.agent import NETWORKS, WrapperRecord
from rabs_gym.agents.inference.features import MEMORY_SIZES
from rabs_gym.agents.inference.networks import input_sizes
from rabs_gym.agents.training.wrapping import check_rows
from rabs_gym.baselines.online.late.belief import VALUES_FOR_A_SITE
from rabs_gym.baselines.online.late.memory import shortlist_size
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import observation_size
from rabs_gym.problem.layout import action_count
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import check_int, check_nonnegative, check_size, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import spelled
from rabs_gym.wrappers.rows import RowMaker

ALGORITHMS = ("maskable-ppo", "ppo", "dqn", "recurrent-ppo", "mappo")
MASKED = ("maskable-ppo", "mappo")
_MLP_ONLY = ("recurrent-ppo", "mappo")
CRITIC_VALUES_FOR_A_RABS = 4  # MAPPO's critic reads each one's spare, x, y and traffic.
# Up to this many values for each step, the defaults hold as they stand.
_ORDINARY_VALUES = 2000
_SCORER_VALUES_FOR_AN_ACTION = 32
_MOST_TRAFFIC_VALUES = 50_000_000
_FEWEST_ENVS = 8

_FRACTION = partial(check_nonnegative, most=1)
_RATE = partial(check_nonnegative, positive=True, most=1)
_COUNT = partial(check_int, least=1)


def _check_flag(name: str, value: object) -> bool | None:
    if not isinstance(value, bool):
        raise RabsError(f"{name} must be True or False, not {value!r}.")
    return value or None


def _setting(meaning: str, kind: object, check: Callable[..., object], **defaults: object) -> Any:
    """Declare a hyperparameter, with its default in each case of `_cases` that has a use for it."""
    about = {"meaning": meaning, "kind": kind, "check": check, "defaults": defaults}
    return field(default=None, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """How a learner is set up. Each is also a flag of `rabs train`.

    None stands for the algorithm's default. One that the algorithm or the network has no use for
    is refused.
    """

    network: str | None = _setting(
        "The scorer, an MLP on the observation, or one small MLP shared by the rows of ActionRows",
        NETWORKS,
        partial(one_of, known=NETWORKS),
        every="scorer",
    )
    hidden_layers: int | None = _setting("mlp: hidden layers", int, partial(_COUNT, most=16), mlp=2)
    hidden_units: int | None = _setting(
        "mlp and rows: units in each layer, and in an LSTM",
        int,
        partial(_COUNT, most=4096),
        mlp=64,
        rows=32,
    )
    # The scorer with memory starts near a good rule, which large steps and random actions would
    # spoil. Its flights pay off over many epochs, and its rewards have little noise, so lambda is
    # high. In a fleet, the others' exploration is noise in each one's returns.
    learning_rate: float | None = _setting(
        "Adam's, at the start; it falls linearly",
        float,
        _RATE,
        ppo=2e-3,
        dqn=1e-3,
        rows=6e-3,
        memory=1e-3,
    )
    gamma: float | None = _setting("The discount", float, _FRACTION, every=1.0)
    batch_size: int | None = _setting(
        "Steps in a gradient batch", int, partial(check_int, least=2), ppo=1024, dqn=256, rows=512
    )
    rollout_steps: int | None = _setting(
        "PPO: steps between updates", int, _COUNT, ppo=12_288, rows=6144
    )
    passes: int | None = _setting("PPO: passes over each rollout", int, _COUNT, ppo=2)
    gae_lambda: float | None = _setting(
        "PPO: lambda of the advantage estimate",
        float,
        _FRACTION,
        ppo=0.8,
        rows=0.5,
        fleet=0.6,
        memory=0.95,
    )
    entropy: float | None = _setting(
        "PPO: initial entropy bonus", float, check_nonnegative, ppo=0.01, fleet=0.002, memory=0.001
    )
    clip_range: float | None = _setting("PPO: limit on the policy's change", float, _RATE, ppo=0.2)
    buffer_size: int | None = _setting("DQN: steps in the replay buffer", int, _COUNT, dqn=100_000)
    target_steps: int | None = _setting("DQN: steps between target updates", int, _COUNT, dqn=4000)
    exploration: float | None = _setting(
        "DQN: chance of a random action at first", float, _FRACTION, dqn=0.2
    )
    exact_endgame: bool | None = _setting(
        "scorer: read each action's exact worth once the forecast reaches the episode's end",
        bool,
        _check_flag,
    )
    restart_at: int | None = _setting(
        "Train as if for this many steps, then raise the learning rate again and go on", int, _COUNT
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None:
                object.__setattr__(self, each.name, each.metadata["check"](each.name, value))


def resolve_hyperparameters(
    given: Hyperparameters, algorithm: str, scenario: Scenario, wrapper: WrapperRecord | None = None
) -> dict[str, Any]:
    """Return every value that the algorithm uses: as given, or a default for the scenario."""
    no_scorer = algorithm in _MLP_ONLY or wrapper or (scenario.docks and scenario.fleet > 1)
    network = given.network or ("mlp" if no_scorer else "scorer")
    _check_algorithm(given, algorithm, network, scenario)
    table = None  # How many values the network reads, if they come from a wrapper.
    if wrapper:
        _check_wrapper(wrapper, algorithm, network)
        table = math.prod(wrapper["shape"])
    elif network == "rows":
        rows = RowMaker(interface := Interface.for_policy(scenario), scenario.delay)
        table = interface.action_count * len(rows.columns)
    values: dict[str, Any] = {
        each.name: each.metadata["defaults"][case]
        for case in _cases(algorithm, network, scenario)
        for each in fields(given)
        if case in each.metadata["defaults"]
    } | {"network": network}
    episode = scenario.horizon * scenario.fleet  # A step is one RABS's.
    weight = max(memory_factor(scenario), math.ceil((table or 0) / _ORDINARY_VALUES))
    if algorithm == "dqn":
        values["buffer_size"] = math.ceil(values["buffer_size"] / weight)
    else:
        envs = max(values["rollout_steps"] // episode, _FEWEST_ENVS) // weight
        values["rollout_steps"] = fitting_envs(envs, scenario) * episode
    # A gradient batch holds less for each step than a rollout does.
    values["batch_size"] = max(values["batch_size"] // math.ceil(weight / 4), 2)
    for each in fields(given):
        if (value := getattr(given, name := each.name)) is None:
            continue
        if name not in values and (defaults := each.metadata["defaults"]):
            user = f"the {network} network" if "mlp" in defaults else algorithm
            raise RabsError(f"{spelled(name)} has no effect on {user}. Drop it.")
        values[name] = value
    _check_memory(values, algorithm, scenario, table)
    if algorithm != "dqn":
        # Whole episodes of at least two envs, cut into batches of one size.
        steps = values["rollout_steps"] = max(values["rollout_steps"] // episode, 2) * episode
        sizes = range(min(values["batch_size"], steps), steps + 1)
        values["batch_size"] = next(size for size in sizes if steps % size == 0)
    return values


def _cases(algorithm: str, network: str, scenario: Scenario) -> list[str]:
    """Return the cases whose defaults apply. A later one overrides an earlier one."""
    if algorithm == "dqn":
        return ["every", "dqn", network]
    memory = scorer_remembers(scenario) and network == "scorer"
    return ["every", "ppo", network] + ["fleet"] * (scenario.fleet > 1) + ["memory"] * memory


def _check_algorithm(
    given: Hyperparameters, algorithm: str, network: str, scenario: Scenario
) -> None:
    scorer = network == "scorer"
    if network == "rows" and algorithm != "maskable-ppo":
        raise RabsError("Only maskable-ppo trains the rows network. Drop algorithm (--algorithm).")
    if scorer and algorithm in _MLP_ONLY:
        raise RabsError(f"{algorithm} trains only an mlp. Drop network (--network).")
    if scorer and scenario.docks and scenario.fleet > 1:
        raise RabsError("A fleet's scorer cannot use docks. Drop network (--network).")
    if given.exact_endgame and (
        not scorer or not scenario.forecast or scenario.fleet > 1 or scenario.docks
    ):
        raise RabsError(
            "exact_endgame (--exact-endgame) needs the scorer network, one RABS and a forecast, "
            "and no docks. Drop it."
        )
    if algorithm == "mappo" and scenario.fleet == 1:
        raise RabsError(
            "mappo is for a fleet. Give one (--scenario fleet), or train one RABS with "
            "maskable-ppo."
        )


def _check_wrapper(wrapper: WrapperRecord, algorithm: str, network: str) -> None:
    if network == "scorer" or algorithm in _MLP_ONLY:
        raise RabsError(
            "The scorer, recurrent-ppo and mappo read the env's own observations. Drop wrapper "
            "(--wrapper), or train the mlp or rows network with another algorithm."
        )
    if network == "rows":
        check_rows(wrapper)


def fitting_envs(wanted: int, scenario: Scenario) -> int:
    """Return the wanted number of envs, or fewer if their traffic would not fit in memory."""
    for_a_site = max(scenario.horizon, VALUES_FOR_A_SITE * scorer_remembers(scenario))
    return max(min(wanted, _MOST_TRAFFIC_VALUES // (for_a_site * len(scenario.sites))), 2)


def scorer_remembers(scenario: Scenario) -> bool:
    """Return whether the scorer gets a memory here. That needs late reports, one RABS, no docks."""
    return scenario.delay > 0 and scenario.fleet == 1 and not scenario.docks


def memory_factor(scenario: Scenario) -> int:
    """Return how many times as much memory a step takes as the defaults allow for.

    It is 1 for the named scenarios. Rollouts, buffers and rounds shrink by this factor.
    """
    values = observation_size(scenario.top_k, scenario.forecast) + feature_count(scenario)
    return math.ceil(values / (_ORDINARY_VALUES * min(scenario.fleet, 2)))


def feature_count(scenario: Scenario) -> int:
    """Return how many features the scorer reads in each step."""
    if scorer_remembers(scenario):
        return MEMORY_SIZES.total(action_count(shortlist_size(scenario.top_k)))
    interface = Interface.for_policy(scenario)
    return input_sizes(interface).total(interface.action_count)


def _check_memory(
    values: dict[str, Any], algorithm: str, scenario: Scenario, table: int | None
) -> None:
    if values["network"] == "rows":
        inputs, hidden = table or 0, (scenario.top_k + 2) * values["hidden_units"]
    elif values["network"] == "mlp":
        inputs = table or observation_size(scenario.top_k, scenario.forecast)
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
