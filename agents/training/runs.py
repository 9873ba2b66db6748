"""A training run: its settings, its folder and its checkpoints, all readable without PyTorch."""

import errno
import json
import shlex
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from rabs_gym.agents.inference.agent import (
    AGENT_FILE,
    CHECKPOINT_FILE,
    Agent,
    WrapperRecord,
    load_agent,
)
from rabs_gym.agents.inference.fleet_features import convention_for
from rabs_gym.agents.inference.networks import ENDGAME, Arrays
from rabs_gym.agents.training.hyperparameters import (
    ALGORITHMS,
    Hyperparameters,
    fitting_envs,
    resolve_hyperparameters,
    scorer_remembers,
)
from rabs_gym.agents.training.wrapping import record_of
from rabs_gym.baselines.online.late.prior import Prior, prior_for
from rabs_gym.baselines.players.wrapped import Wrap, wrapped_env
from rabs_gym.envs.interface import Interface
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.problem.settings import stated, version_for
from rabs_gym.support import files
from rabs_gym.support.checks import check_int, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import imported, is_import

# Version 1 had no hyperparameters. A run is saved in the first later one that can hold it.
CHECKPOINT_VERSION = 4
_DQN_ENVS = 32
_OMITTED = {"fleet": 1, "delay": 0, "memory": False, "scenarios": 1}  # Left out when saved.
# The process that starts a run holds the first lock until the run ends. The one that trains holds
# the second, since a worker can outlive a caller that was killed.
CALLER_LOCK, TRAINER_LOCK = ".caller.lock", ".trainer.lock"


class Progress(TypedDict):
    """How far a run has come, under the keys that saved checkpoints use."""

    steps: int
    legs: int  # The number of rounds.
    best: float | None  # The best validation score.


def name_of(scenarios: Iterable[Scenario]) -> str:
    return "+".join(dict.fromkeys(each.name for each in scenarios))


@dataclass(frozen=True, kw_only=True)
class Run:
    """One seed of training.

    Attributes:
        folder: Holds the best agent so far, the checkpoint and the TensorBoard events.
        scenario: The one to train on or, of several, the first with the longest horizon.
        mix: All the scenarios, if there are several.
        steps: Env steps to train for, counting each RABS's; rounded up to whole rollouts.
        pool: Train on this many fixed instances instead of fresh ones.
        wrapper: A user's function of the env, or its "module:name".
        command: What retrains it, for the agent's record.
    """

    folder: Path
    scenario: Scenario
    algorithm: str
    steps: int
    seed: int
    pool: int | None = None
    given: Hyperparameters = field(default_factory=Hyperparameters)
    wrapper: Wrap | str | None = None
    command: str = ""
    mix: tuple[Scenario, ...] = ()

    def __post_init__(self) -> None:
        one_of("algorithm", self.algorithm, ALGORITHMS)
        object.__setattr__(self, "steps", check_int("steps", self.steps, least=1))
        object.__setattr__(self, "seed", check_int("seed", self.seed, most=2**32 - 1))
        if self.pool is not None:
            object.__setattr__(self, "pool", check_int("pool", self.pool, least=1))
        if not isinstance(self.given, Hyperparameters):
            raise RabsError("hyperparameters must be a rabs_gym.agents.Hyperparameters(...).")
        if (restart_at := self.hyperparameters.get("restart_at", 0)) >= self.steps:
            raise RabsError(
                f"restart_at (--restart-at) is {restart_at:,}, but the run ends at step "
                f"{self.steps:,}. Lower it or drop it. To restart later, repeat the finished run "
                "with more steps, which does the same."
            )
        if self.mix:
            self._check_mix()

    def _check_mix(self) -> None:
        network, delays = self.hyperparameters["network"], {each.delay for each in self.mix}
        if self.scenario.fleet > 1 or self.wrapper is not None:
            raise RabsError("A fleet, or a run with a wrapper, trains on one scenario. Give one.")
        remembers = network == "scorer" and any(map(scorer_remembers, self.mix))
        if remembers or (network == "rows" and len(delays) > 1):
            raise RabsError(
                f"The {network} network's memory of late reports does not fit all these scenarios. "
                "Train --network mlp or, if they have the same delay, --network rows."
            )
        if self.env_count < len(self.mix):
            raise RabsError(
                f"The run has {self.env_count} envs for {len(self.mix)} scenarios. Give fewer "
                "scenarios or, for PPO, more --rollout-steps."
            )

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return self.mix or (self.scenario,)

    @property
    def agent_path(self) -> Path:
        return self.folder / AGENT_FILE

    @property
    def checkpoint_path(self) -> Path:
        return self.folder / CHECKPOINT_FILE

    @property
    def interface(self) -> Interface:
        return Interface.for_policy(self.scenario)

    @cached_property
    def hyperparameters(self) -> dict[str, Any]:
        return resolve_hyperparameters(
            self.given, self.algorithm, self.scenario, self.wrapper_record
        )

    @property
    def wrap(self) -> Wrap:
        """The wrapper as a function. Each process imports a named one for itself."""
        named = is_import(self.wrapper)
        return imported(str(self.wrapper), "wrapper", make=False) if named else self.wrapper  # type: ignore[return-value]

    @cached_property
    def wrapper_record(self) -> WrapperRecord | None:
        if self.wrapper is None:
            return None
        return record_of(
            self.wrapper, self.wrap, wrapped_env(self.wrap, self.scenario, self.interface)
        )

    @cached_property
    def feature_constants(self) -> Arrays:
        """What the features need besides the observation, such as the homes of a fleet."""
        if self.given.exact_endgame:
            return {ENDGAME: np.array(True)}
        return (
            convention_for(self.scenario)
            if self.interface.local and self.hyperparameters["network"] == "scorer"
            else {}
        )

    @property
    def has_memory(self) -> bool:
        return scorer_remembers(self.scenario) and self.hyperparameters["network"] == "scorer"

    @cached_property
    def prior(self) -> Prior:
        """What the memory starts each episode from. An agent without memory has none."""
        return prior_for(self.scenario) if self.has_memory else {}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What must be the same for a run to go on from a checkpoint, besides more `steps`."""
        own = {"algorithm": self.algorithm, "seed": self.seed, "pool": self.pool}
        if self.mix:
            own["scenarios"] = len(self.mix)
            own |= {f"scenario {i}": describe(each) for i, each in enumerate(self.mix, 1)}
        own |= describe(self.scenario) | self.hyperparameters
        own |= {"wrapper": self.wrapper_record} if self.wrapper_record else {}
        return json.loads(json.dumps(own | ({"memory": True} if self.has_memory else {})))

    @property
    def env_count(self) -> int:
        """How many episodes are played side by side. A PPO rollout is one episode in each env."""
        scenario = self.scenario
        if self.algorithm == "dqn":
            return fitting_envs(_DQN_ENVS // scenario.fleet, scenario)
        return self.hyperparameters["rollout_steps"] // (scenario.horizon * scenario.fleet)

    @property
    def shortest_round(self) -> int:
        """The steps of one episode in each env."""
        return self.env_count * self.scenario.horizon * self.scenario.fleet

    def planned_steps(self, done: int) -> int:
        """Return the steps at which the falling schedules end, for a run that has `done` so far."""
        restart_at = self.given.restart_at or 0
        return restart_at if done < restart_at else self.steps

    @contextmanager
    def locked(self, name: str) -> Iterator[None]:
        """Hold one of the folder's locks. The system frees it if this process is killed."""
        import filelock  # It is slow to load, and playing an agent does not need it.

        files.writable(self.agent_path)
        with ExitStack() as stack:
            try:
                stack.enter_context(filelock.FileLock(self.folder / name, timeout=0))
            except filelock.Timeout:
                raise RabsError(
                    f"Another run is training in {self.folder}; it may be suspended. Let it "
                    "finish, end it, or choose another --out."
                ) from None
            except (OSError, NotImplementedError) as error:
                too_many = getattr(error, "errno", None) == errno.EMFILE
                fix = "Train fewer seeds at a time" if too_many else "Choose another --out"
                raise RabsError(f"Cannot lock {self.folder}: {error}. {fix}.") from error
            yield

    def finished(self) -> bool:
        return self.progress()["steps"] >= self.steps and self.agent_path.exists()

    def progress(self) -> Progress:
        return self.load_checkpoint()[0]

    def kept_agent(self) -> Agent | None:
        """Return the best agent that the run has saved, if there is one."""
        return load_agent(self.agent_path) if self.agent_path.exists() else None

    def save_checkpoint(self, progress: Progress, arrays: Arrays) -> None:
        header = {"settings": self.settings, "progress": progress, "command": self.command}
        newer = self.given.restart_at or self.given.exact_endgame
        newer = newer or self.algorithm in ("recurrent-ppo", "mappo")
        version = max(3 if newer else 2, version_for(stated(self.scenario, Scenario)))
        if self.mix or self.wrapper_record or self.hyperparameters["network"] == "rows":
            version = 4
        files.save_arrays(self.checkpoint_path, "checkpoint", version, header, arrays)

    def load_checkpoint(self) -> tuple[Progress, Arrays]:
        """Return the run's progress and the learner's arrays. Refuse those of another run."""
        path = self.checkpoint_path
        if not path.exists():
            if self.agent_path.exists():
                raise RabsError(
                    f"{self.folder} already holds an agent, but no checkpoint to go on from. "
                    f"Choose another --out, or move {self.agent_path} away to train anew."
                )
            return {"steps": 0, "legs": 0, "best": None}, {}
        header, arrays = files.load_arrays(
            path, "checkpoint", CHECKPOINT_VERSION, self.fix_for_damage
        )
        with files.reading(path, "checkpoint", self.fix_for_damage):
            stored = header["settings"]
            if header["format_version"] == 1:
                stored = stored | resolve_hyperparameters(
                    Hyperparameters(), stored["algorithm"], self.scenario
                )
            if stored.get("restart_at", 0) >= self.steps and not self.given.restart_at:
                del stored["restart_at"]  # Release 0.1.0 accepted one that is never reached.
            self._check_same(stored, header.get("command"))
            steps, rounds, best = (header["progress"][key] for key in ("steps", "legs", "best"))
            best = float(best) if steps else None
            return {"steps": int(steps), "legs": int(rounds), "best": best}, arrays

    @property
    def fix_for_damage(self) -> str:
        """The advice for a damaged checkpoint. Deleting that file alone would not help."""
        return f"Restore it from a copy, or move the folder {self.folder} away to train anew."

    def _check_same(self, stored: dict[str, Any], command: str | None) -> None:
        # Hyperparameters and the name are compared last. Their defaults follow other settings, so
        # a difference in them is often not the one that the user made.
        last = [*vars(self.given), "memory", "name"]
        keys = ["scenarios", *(key for key in stored | self.settings if key not in last), *last]
        for key in keys:
            was, now = (each.get(key, _OMITTED.get(key)) for each in (stored, self.settings))
            if was == now:
                continue
            if isinstance(was, dict) and isinstance(now, dict):
                part = next(part for part in was | now if was.get(part) != now.get(part))
                key, was, now = f"{key}.{part}", was.get(part), now.get(part)
            repeat = "Repeat its settings"
            if key.startswith(("sites", "traffic.")):
                repeat += ", with the data or the traffic model as they were"
            if key.startswith("wrapper."):
                repeat += ", with the wrapper as it was"
            repeat += ", or choose another --out."
            if command:
                repeat += f" Its command: {command} --out {shlex.quote(str(self.folder.parent))}"
            raise RabsError(f"{self.folder} holds a run with {key}={was}, not {now}. {repeat}")
