"""A trained policy as plain arrays, which runs with NumPy alone."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.agents.inference.features import MEMORY_SIZES, FeatureConstants, featurize_outlook
from rabs_gym.agents.inference.fleet_features import changed_settings, convention_for
from rabs_gym.agents.inference.networks import (
    ENDGAME,
    Arrays,
    empty_lstm_state,
    input_sizes,
    linear,
    normalized,
    run_mlp,
    score_actions,
    score_rows,
    scorer_inputs,
    step_lstm,
)
from rabs_gym.baselines.online.late.memory import LEADS, Memory
from rabs_gym.baselines.online.late.prior import check_prior, prior_for
from rabs_gym.baselines.scoring.policies import BatchPolicy, check_fit
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.local_observation import LOCAL_SIZE, decode_local_observation
from rabs_gym.envs.observation import decode_observation, settings_of
from rabs_gym.envs.order import EpochOrder
from rabs_gym.problem.rules import FLY, STAY
from rabs_gym.problem.scenarios.builder import NAMED, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.settings import version_for
from rabs_gym.support import files
from rabs_gym.support.checks import Bools, Float32s, Ints, check_int, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted
from rabs_gym.wrappers.rows import RowMaker

AGENT_FILE, CHECKPOINT_FILE = "agent.npz", "checkpoint.npz"
NETWORKS = ("scorer", "mlp", "rows")
PRIOR = "prior."  # Begins the names of the arrays that hold the prior of an agent with memory.
_FORMAT_VERSION = 4
_CITY = {"sites", "traffic"}
_ROUNDING = 1e-5
_SHIPPED = Path(__file__).parents[1] / "weights"


class WrapperRecord(TypedDict):
    """What a file says of the wrapper that an agent was trained through. None of it is imported."""

    name: str
    source: str  # A checksum of its text.
    layers: list[str]  # From `layer_names`.
    shape: list[int]  # Of an observation.
    actions: int


def layer_names(layers: Sequence[object]) -> list[str]:
    """Return the classes of a user's wrappers, but for our own, which show in the shape."""
    kinds = map(type, layers[:-1])
    return [kind.__name__ for kind in kinds if not kind.__module__.startswith("rabs_gym.")]


class Agent(BatchPolicy):
    """A trained policy: `agent(obs, mask)` returns an action, or one for each row of a batch.

    Get one from `load_agent` or `export_agent`.

    Attributes:
        name: Its name in results.
        top_k: The env's `top_k` that it needs.
        forecast: The env's `forecast` that it needs.
        local: Whether it is for each RABS of a fleet, and takes that one's local observation.
        docks: Whether it is for an env with docks.
        wrapper: The name of the wrapper that it was trained through and must play through, if any.
        seed: The seed it was trained with, if known.
        training: How it was trained, as JSON values.
    """

    name: str
    top_k: int
    forecast: int
    local: bool
    docks: bool
    wrapper: str | None = None
    seed: int | None
    training: dict[str, Any]
    _adapted: FeatureConstants | None = None  # For the scenario to play, if not its own.

    def __init__(self, header: Mapping[str, Any], weights: Arrays) -> None:
        self._header, self._weights = dict(header), dict(weights)
        self.name = str(header["name"])
        self.top_k = check_int("top_k", header["top_k"], least=1)
        self.forecast = check_int("forecast", header["forecast"])
        self.training = dict(header["training"])
        self.seed = self.training.get("seed")
        self.local, self.docks = bool(header.get("local")), bool(header.get("docks"))
        self._size = self._interface.size
        self._network = one_of("network", header["network"], NETWORKS)
        self._masked = bool(header["masked"])
        trial = self._trial_scores()
        if trial.shape != (1, self._action_count) or not np.isfinite(trial).all():
            raise RabsError("The agent's weights do not give a finite score for each action.")

    def __call__(self, obs: ArrayLike, mask: ArrayLike) -> Any:
        obs, mask = np.atleast_1d(np.asarray(obs, np.float32)), np.asarray(mask, bool)
        if not mask.ndim or obs.shape[:-1] != mask.shape[:-1]:
            raise RabsError("An agent takes an observation and its mask: env.action_masks().")
        if (obs.shape[-1], mask.shape[-1]) != (self._size, self._interface.action_count):
            self._refuse(obs.shape[-1], mask.shape[-1])
        actions = self._act(obs.reshape(-1, self._size), mask.reshape(-1, mask.shape[-1]))
        return int(actions[0]) if obs.ndim == 1 else actions.reshape(obs.shape[:-1])

    def save(self, path: files.PathLike) -> None:
        """Write the agent as plain arrays in a versioned .npz file.

        An agent for a fleet is saved with the homes of its training, whatever scenario it was
        loaded for.
        """
        header = self._header | {"name": self.name, "training": self.training}
        files.save_arrays(path, "agent", self._oldest_version, header, self._weights)

    def __repr__(self) -> str:
        return f"<Agent {self.name!r}: top_k={self.top_k}, forecast={self.forecast}>"

    @property
    def _oldest_version(self) -> int:
        """The first format that can hold it; docs/contributing.md says what each one adds."""
        if self._network == "rows" or self.wrapper or "mix" in self.training:
            return 4
        scenario = self.training.get("scenario")
        own = 3 if self._header.get("memory") or ENDGAME in self._weights else 1 + self.local
        settings = [*(scenario if isinstance(scenario, Mapping) else ()), *["docks"] * self.docks]
        return max(own, version_for(settings))

    @property
    def _action_count(self) -> int:
        return self._interface.action_count

    @cached_property
    def _row_maker(self) -> RowMaker:
        return RowMaker(self._interface, delay=0)

    @property
    def _has_homes(self) -> bool:
        return self.local and self._network == "scorer"

    @property
    def _constants(self) -> FeatureConstants:
        return self._adapted or self._weights

    def _trial_scores(self) -> Float32s:
        """Return the scores of a made-up input, which show whether the weights fit together."""
        return self._scores(np.ones((1, self._size), np.float32))

    def _for_scenario(self, scenario: Scenario, scenario_is_placeholder: bool = False) -> "Agent":
        """Return a copy whose homes and price of energy are those of the scenario."""
        fits = (self.top_k, self.forecast) == (scenario.top_k, scenario.forecast)
        if not (self._has_homes and fits):  # One that does not fit is about to be refused.
            return self
        changed = changed_settings(self.training.get("scenario"), scenario)
        if scenario_is_placeholder and changed & _CITY:  # Its own homes are the better guess.
            return self
        agent = copy.copy(self)
        agent._adapted = convention_for(scenario) if changed else None
        return agent

    def _refuse(self, size: int, action_count: int) -> None:
        if action_count == self._interface.action_count and abs(size - self._size) == LOCAL_SIZE:
            ours, theirs = ("parallel_env", "RabsEnv-v0")[:: 1 if self.local else -1]
            raise RabsError(f"The agent takes an observation of {ours}, not one of {theirs}.")
        env: object = f"observed values={size}, actions={action_count}"
        for docks in (not self.docks, self.docks):
            if found := settings_of(size - LOCAL_SIZE * self.local, action_count, docks):
                env = Interface(**found, docks=docks)
        check_fit(self._interface, env)

    def _act(self, obs: Float32s, masks: Bools) -> Ints:
        if self._has_homes:
            self._notice_missing_homes(obs)
        scores = self._scores(obs)
        return _staying_on_ties(obs, self._interface, scores, self._best_actions(scores, masks))

    def _best_actions(self, scores: Float32s, masks: Bools) -> Ints:
        # An agent trained without masks has learnt that a refused action sleeps, and relies on it.
        return (np.where(masks, scores, -np.inf) if self._masked else scores).argmax(axis=1)

    def _notice_missing_homes(self, obs: Float32s) -> None:
        homes = len(self._constants["homes"])
        if (decode_local_observation(obs, self.top_k, self.forecast).rabs >= homes).any():
            notice(
                f"The agent {self.name} has {counted(homes, 'home')}, but this fleet has more "
                "RABS, so some share a home and serve the same sites. Load it for the scenario "
                "that it plays: load_agent(..., scenario=env.unwrapped.scenario)."
            )

    def _scores(self, obs: Float32s) -> Float32s:
        weights = self._weights
        if self._network == "scorer":
            inputs = scorer_inputs(obs, self._interface, self._constants)
            return score_actions(inputs, input_sizes(self._interface), weights)
        if self._network == "rows":
            return score_rows(self._row_maker.observe(obs), partial(linear, weights))
        return run_mlp(normalized(obs, weights), self._header["layers"], weights)


class RowsAgentWithMemory(Agent):
    """An agent whose rows hold each site's past reports. `--network rows --delay` gives one.

    Show it every epoch of an episode, in order, and keep each RABS of each episode in its row of
    a batch. It refuses an observation that does not follow from the one before.
    """

    def __init__(self, header: Mapping[str, Any], weights: Arrays) -> None:
        self._delay = check_int("delay", header["delay"], least=1)
        super().__init__(header, weights)
        self.reset()

    def reset(self) -> None:
        """Forget all episodes. A row also starts afresh by itself at an episode's first epoch."""
        self._row_maker = RowMaker(self._interface, self._delay)

    def _trial_scores(self) -> Float32s:
        self.reset()
        return super()._trial_scores()

    def _for_scenario(self, scenario: Scenario, scenario_is_placeholder: bool = False) -> "Agent":
        """Return a copy with an empty memory, and the delay of the scenario."""
        agent = copy.copy(self)
        agent._delay = scenario.delay or self._delay
        agent.reset()
        return agent


class WrappedAgent(Agent):
    """An agent that was trained through a user's wrapper, and takes that one's observations."""

    def __init__(self, header: Mapping[str, Any], weights: Arrays) -> None:
        self._record: WrapperRecord = header["wrapper"]
        self.wrapper, self._shape = str(self._record["name"]), tuple(self._record["shape"])
        self._layers = list(map(str, self._record["layers"]))
        super().__init__(header, weights)

    def __call__(self, obs: ArrayLike, mask: ArrayLike) -> Any:
        obs, mask = np.asarray(obs, np.float32), np.asarray(mask, bool)
        batch = obs.shape[: obs.ndim - len(self._shape)]
        if obs.shape != batch + self._shape:
            self._ask_for_wrapper(f"takes observations of shape {self._shape}, not {obs.shape}")
        if self._masked and mask.shape != (*batch, self._action_count):
            self._ask_for_wrapper(f"takes a mask of {self._action_count} actions with each")
        scores = self._scores(obs.reshape(-1, *self._shape))
        actions = self._best_actions(scores, mask.reshape(len(scores), -1))
        return actions.reshape(batch) if batch else int(actions[0])

    @property
    def _action_count(self) -> int:
        return self._record["actions"]

    def _check_wrappers(self, layers: Sequence[object]) -> None:
        if not layers:
            self._ask_for_wrapper("cannot play without it")
        if (found := layer_names(layers)) != self._layers:
            self._ask_for_wrapper(f"needs the layers {self._layers}, not {found}")

    def _ask_for_wrapper(self, cause: str) -> None:
        raise RabsError(
            f"The agent was trained through the wrapper {self.wrapper}, and {cause}. Give the same "
            "one, with wrapper= or --wrapper."
        )

    def _trial_scores(self) -> Float32s:
        return self._scores(np.ones((1, *self._shape), np.float32))

    def _scores(self, obs: Float32s) -> Float32s:
        if self._network == "rows":
            return score_rows(obs, partial(linear, self._weights))
        return run_mlp(obs.reshape(len(obs), -1), self._header["layers"], self._weights)


class AgentWithMemory(Agent):
    """An agent that learns each site's habits while it flies. `rabs train --delay` gives one.

    Show it every epoch of an episode, in order, and keep each episode in its row of a batch. It
    refuses an observation that does not follow from the one before.
    """

    def __init__(self, header: Mapping[str, Any], weights: Arrays) -> None:
        self._prior: dict[str, Any] = {
            name.removeprefix(PRIOR): each for name, each in weights.items() if PRIOR in name
        }
        check_prior(self._prior)
        super().__init__(header, weights)
        if self.local or self.forecast:
            raise RabsError("An agent with memory is a scorer for one RABS, without a forecast.")
        self.reset()

    def reset(self) -> None:
        """Forget all episodes. A row also starts afresh by itself at an episode's first epoch."""
        self._memory = Memory(self._prior)

    def _trial_scores(self) -> Float32s:
        return self._scores(np.ones((1, MEMORY_SIZES.total(self.top_k + FLY)), np.float32))

    def _for_scenario(self, scenario: Scenario, scenario_is_placeholder: bool = False) -> "Agent":
        """Return a copy with an empty memory, and the prior and the delay of the scenario."""
        agent, changed = copy.copy(self), changed_settings(self.training.get("scenario"), scenario)
        if scenario_is_placeholder and changed & _CITY:  # Its own prior is the better guess.
            agent._prior = self._prior | {"delay": scenario.delay or self._prior["delay"]}
        elif (self.top_k, self.forecast) == (scenario.top_k, scenario.forecast):
            own = {name: self._weights[PRIOR + name] for name in self._prior}
            agent._prior = prior_for(scenario) if changed else own
        agent.reset()
        return agent

    def _act(self, obs: Float32s, masks: Bools) -> Ints:
        outlook = self._memory.observe(decode_observation(obs, self.top_k))
        scores = self._scores(featurize_outlook(outlook))
        actions = self._best_actions(scores, outlook.masks(masks))
        interface = Interface(outlook.top_k, LEADS)
        return outlook.env_actions(_staying_on_ties(outlook.obs, interface, scores, actions))

    def _scores(self, obs: Float32s) -> Float32s:
        """Take the features of an outlook in place of observations."""
        return score_actions(obs, MEMORY_SIZES, self._weights)


class RecurrentAgent(Agent):
    """An MLP behind an LSTM. `rabs train --algorithm recurrent-ppo` gives one.

    Show it every epoch of an episode, in order, and keep each RABS of each episode in its row of
    a batch. It refuses an observation that does not follow from the one before.
    """

    def __init__(self, header: Mapping[str, Any], weights: Arrays) -> None:
        super().__init__(header, weights)
        self.reset()

    def reset(self) -> None:
        """Forget all episodes. A row also starts afresh by itself at an episode's first epoch."""
        self._order, self._state = EpochOrder(), empty_lstm_state(0, self._weights)

    def _for_scenario(self, scenario: Scenario, scenario_is_placeholder: bool = False) -> "Agent":
        """Return a copy with an empty memory."""
        agent = copy.copy(self)
        agent.reset()
        return agent

    def _trial_scores(self) -> Float32s:
        obs, state = np.ones((1, self._size), np.float32), empty_lstm_state(1, self._weights)
        return self._from_output(self._next_state(obs, state)[0])

    def _scores(self, obs: Float32s) -> Float32s:
        _, _, fresh, moved = self._order.follow(self._interface.decode(obs))
        if len(obs) != self._state.shape[1]:
            self._state = empty_lstm_state(len(obs), self._weights)
        state = self._state * ~fresh[:, None]
        self._state = np.where((fresh | moved)[:, None], self._next_state(obs, state), state)
        return self._from_output(self._state[0])

    def _next_state(self, obs: Float32s, state: Float32s) -> Float32s:
        return step_lstm(normalized(obs, self._weights), state, self._weights)

    def _from_output(self, output: Float32s) -> Float32s:
        return run_mlp(output, self._header["layers"], self._weights)


def _staying_on_ties(obs: Float32s, interface: Interface, scores: Float32s, actions: Ints) -> Ints:
    """Stay, where a flight to the current site has the same score but for rounding.

    The two actions do the same. Rounding differs with the batch and the processor, and must
    not show in the actions.
    """
    rows = np.arange(len(actions))
    lead = scores[rows, actions] - scores[:, STAY]
    flies = (actions >= FLY) & (actions < FLY + interface.top_k)
    rows = rows[flies & (lead <= _ROUNDING * np.abs(scores).max(axis=1))]
    if len(rows):
        seen = interface.decode(obs[rows])
        chosen = np.arange(len(rows)), actions[rows] - 1
        here = seen.cost[chosen] == seen.cost[:, 0]
        here &= seen.traffic[chosen] == seen.traffic[:, 0]
        actions[rows[here]] = STAY
    return actions


def header_of(interface: Interface) -> dict[str, Any]:
    """Return the entries of an agent's header that say which envs it fits."""
    flags = {name: True for name in ("local", "docks") if getattr(interface, name)}
    return {"top_k": interface.top_k, "forecast": interface.forecast} | flags


def agent_from(header: Mapping[str, Any], weights: Arrays) -> Agent:
    """Return the agent that a file's header and arrays describe."""
    if "wrapper" in header:
        return WrappedAgent(header, weights)
    if not header.get("memory"):
        return Agent(header, weights)
    kinds = {"mlp": RecurrentAgent, "rows": RowsAgentWithMemory}
    return kinds.get(header["network"], AgentWithMemory)(header, weights)


def load_agent(source: files.PathLike, *, scenario: ScenarioLike | None = None) -> Agent:
    """Load a shipped agent by its scenario's name, an agent file, or a folder of `rabs train`.

    Args:
        source: The name, the file or the folder.
        scenario: The name, TOML file or `Scenario` that the agent will play in your own loop. An
            agent for a fleet then gets a home for each of that scenario's RABS, and one with memory
            its delay and prior, from its training traffic. `evaluate`, `play` and the commands do
            this by themselves.
    """
    paths = agent_files(source)
    if len(paths) > 1:
        raise RabsError(f"{source} holds {len(paths)} agents. Name one, such as {paths[0]}.")
    path, fix = paths[0], "Give another file, or save the agent again."
    if path.name == AGENT_FILE and path.with_name(CHECKPOINT_FILE).exists():
        fix = "Restore it from a copy, or delete it and repeat its training, which rebuilds it."
    header, weights = files.load_arrays(path, "agent", _FORMAT_VERSION, fix)
    with files.reading(path, "agent", fix):
        try:
            agent = agent_from(header, weights)
        except RabsError as error:
            raise RabsError(f"{path} is damaged. {error} {fix}") from error
    if scenario is None:
        return agent
    made = make_scenario(scenario)
    check_fit(agent._interface, Interface.for_policy(made))
    return agent._for_scenario(made)


def agent_files(source: files.PathLike) -> list[Path]:
    """Return the agent files that a name, a file or a training folder stands for."""
    if not isinstance(source, str | os.PathLike):
        raise RabsError(f"Expected a shipped agent's name or a path, not {source!r}.")
    if source in NAMED:
        if any(Path(source).glob(f"seed-*/{AGENT_FILE}")):
            raise RabsError(
                f"{source} names both a shipped agent and a training folder here. Write "
                f"./{source} for the folder, or rename it to use the shipped agent."
            )
        return [_SHIPPED / f"{source}.npz"]
    path = files.expanded(source)
    if path.suffix == ".zip" or (not path.exists() and Path(f"{path}.zip").exists()):
        raise RabsError(
            f"{path} looks like a Stable-Baselines3 zip, which holds pickles and is never opened "
            "here. Load it in Python, then pass it to evaluate or rabs_gym.agents.export_agent."
        )
    found = (
        [path] if path.is_file() else [*path.glob(AGENT_FILE), *path.glob(f"seed-*/{AGENT_FILE}")]
    )
    if not found:
        raise RabsError(f"There is no agent at {path}. The shipped ones are: {', '.join(NAMED)}.")
    return sorted(found)
