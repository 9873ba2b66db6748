"""Scores policies against the optimum: `evaluate`, `play`, and the `Runner` behind every score."""

import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple, TypedDict, TypeGuard

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic
from rabs_gym.baselines.players.rollout import FixedCell, Planned, Player, roll_out
from rabs_gym.baselines.players.user_policy import PolicyLike, is_sb3_model, objects_behind
from rabs_gym.baselines.players.wrapped import Wrap
from rabs_gym.baselines.scoring.optimum import Optimum, notice_limits, optima_of
from rabs_gym.baselines.scoring.policies import PolicyOptions, as_player, import_policy
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import checksum, verify
from rabs_gym.baselines.scoring.task import UNNAMED, Task
from rabs_gym.baselines.scoring.unseen import check_unseen
from rabs_gym.envs.base import check_instance_fits
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.trajectory import Trajectory, replay
from rabs_gym.problem.energy import energy_split_j
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import same_layout
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import check_int, reject_unknown
from rabs_gym.support.errors import RabsError
from rabs_gym.support.workers import Workers


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike | None = None,
    *,
    instances: Iterable[Instance] | None = None,
    episodes: int | None = None,
    split: str = "test",
    seed: int = 0,
    name: str | None = None,
    vec_normalize: object = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    per_rabs: bool = False,
    workers: int = 1,
    **keywords: Any,
) -> Result:
    """Play a policy on a suite, and compare each episode with its proven optimum.

    A fleet's episodes are compared with a proven bound. Its policy is called for each RABS in
    turn, with the `observation` that `parallel_env` would give that one.

    Args:
        policy: A baseline's name, an agent, a Stable-Baselines3 model, or a callable
            `policy(obs, mask) -> action`. If it has memory, give it a `reset()`, which is called
            as each episode starts. That of the object behind a method or a `functools.partial`
            is found too, but not that of an object inside a closure.
        scenario: A name, a TOML file or a `Scenario`. By default "paper", or the scenario of
            `instances` if `suite` made them.
        instances: Play these instead of the suite. The scenario still gives the forecast, the
            traffic scale, and the traffic that baselines are fitted on.
        episodes: How many of the suite's instances to play.
        split: "test", or "validation" for tuning.
        seed: Seeds the `random` baseline. The instances never depend on it.
        name: The policy's name in the result.
        vec_normalize: The `VecNormalize` of a model that was loaded without its env.
        wrapper: A function that puts wrappers around an env. The policy plays through them, and
            the score is still the raw traffic that the env inside served. It gets a Gymnasium
            env or, for a local policy, `parallel_env(mask_in="info")`.
        batched: Call `policy(obs, mask)` with many episodes at once; it returns an action for
            each row. Row `episode * fleet + rabs` is one RABS in one episode, until the next
            `reset()`. A central policy has a row for each episode. Masks are bool.
        central: The policy is one for `RabsFleet-v0`: it sees the whole fleet and steers it.
        per_rabs: `policy()` makes the policy of one RABS, and is called for each RABS in each
            episode. Each sees its own local observation only, also in a fleet of one.
        workers: How many processes play, each with a copy of the policy; an SB3 model needs 1.
            With more, a script must call this under `if __name__ == "__main__":`.
        **keywords: Settings that override the scenario's, such as `horizon=24` or `battery_j=2e5`.
            They are those of `make_scenario`.
    """
    reject_unknown("keyword", keywords, (*KEYWORDS, *(evaluate.__kwdefaults__ or ())))
    options = PolicyOptions(vec_normalize, wrapper, batched, central, per_rabs)
    if instances is None:
        task = Task.of(scenario, **keywords).on_suite(split, episodes)
    elif episodes is None:
        task = Task.of_instances(instances, scenario, **keywords)
    else:
        raise RabsError("Give either instances or episodes, not both.")
    runner = Runner([Contender(policy, options, name)], task, check_int("seed", seed))
    return runner.run(Workers(check_int("workers", workers, least=1)))[0]


def play(
    policy: PolicyLike,
    instance: Instance,
    scenario: ScenarioLike = UNNAMED,
    *,
    seed: int = 0,
    vec_normalize: object = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    per_rabs: bool = False,
    **keywords: Any,
) -> Trajectory:
    """Return what a policy does on one instance.

    The other arguments are those of `evaluate`. `**keywords` override the scenario's settings, as
    they do in `make_scenario`.
    """
    options = PolicyOptions(vec_normalize, wrapper, batched, central, per_rabs)
    task = Task.of_instances([instance], scenario or UNNAMED, **keywords)
    player = task.player(policy, options, check_int("seed", seed))
    return trajectory_of(player, task.scenario, instance)


@dataclass(frozen=True)
class Contender:
    """A policy to score, or one training seed of it.

    Attributes:
        key: Text that changes whenever the policy does. Only with one is its work kept on disk.
        needs_import: Whether the policy and its wrapper are "module:name". Each worker then
            imports them for itself, since a user's object may not survive pickling.
    """

    policy: PolicyLike
    options: PolicyOptions = field(default_factory=PolicyOptions)
    name: str | None = None
    key: str | None = None
    needs_import: bool = False


class Played(TypedDict):
    """What a policy did on one instance, as JSON values. `Result` describes the fields."""

    served: float
    refused: float
    lost: float
    energy_j: dict[str, float]
    actions: list[Any]


class Job(NamedTuple):
    """The play of the contender with this index on one part or, without one, the part's optima."""

    contender: int | None
    part: range


Rows = list[Any]  # What a job returns: a `Played` or an `Optimum` for each instance.


class Runner:
    """Scores contenders on a task. It makes their players at once, so that mistakes show early."""

    def __init__(self, contenders: Sequence[Contender], task: Task, seed: int = 0) -> None:
        self.contenders, self.task, self.seed = contenders, task, seed
        self._imported: dict[int, tuple[PolicyLike, PolicyOptions]] = {}
        self._last_drawn: dict[range, list[Instance]] = {}
        self._players = [
            task.player(*self._policy(index), seed, each.name)
            for index, each in enumerate(contenders)
        ]
        for player in self._players:
            check_unseen(task.instances, task.scenario, player.policy)
        self._parts = parts(task.scenario, len(task.instances))
        # One RABS's `exact` needs no jobs, since it follows the plans that come with the optima.
        fleet = task.scenario.fleet
        self._playing = [
            i for i, each in enumerate(self._players) if fleet > 1 or not _is_exact(each)
        ]
        self.jobs = [Job(index, part) for part in self._parts for index in (*self._playing, None)]

    def run(
        self,
        workers: Workers,
        done: Mapping[Job, Rows] | None = None,
        finished: Callable[[Job, Rows], None] = lambda _job, _rows: None,
    ) -> list[Result]:
        """Do the jobs that are not `done`, and return a result for each contender."""
        for contender, player in zip(self.contenders, self._players, strict=True):
            if workers.count != 1 and not contender.needs_import and is_sb3_model(player.policy):
                raise RabsError(
                    "A Stable-Baselines3 model loses its env when it is copied to workers. Drop "
                    "workers, or score the agent from export_agent."
                )
        rows = dict(done or {})

        def keep(job: Job, found: Rows) -> None:
            rows[job] = found
            finished(job, found)
            if job.contender is None:  # Its instances are still drawn.
                rows.update(self._follow_plans(job.part, found))

        for job in [job for job in rows if job.contender is None]:
            rows.update(self._follow_plans(job.part, rows[job]))
        workers.run(Runner._do, self, {job: job for job in self.jobs if job not in rows}, keep)

        def whole(index: int | None) -> Rows:
            return [row for part in self._parts for row in rows[Job(index, part)]]

        results = [
            result_of(player, self.task, self.seed, whole(index), whole(None))
            for index, player in enumerate(self._players)
        ]
        if any(player.needs_scale for player in self._players):
            self.task.notice_other_unit()
        return results

    def instances_of(self, part: range) -> list[Instance]:
        """Return the instances of a part. Its jobs follow each other, so the last part is kept."""
        if part not in self._last_drawn:
            self._last_drawn = {part: [self.task.instances[index] for index in part]}
        return self._last_drawn[part]

    def _do(self, job: Job) -> Rows:
        index, task, drawn = job.contender, self.task, self.instances_of(job.part)
        if index is None:
            return optima_of(drawn)
        # A new player has new wrappers, whose state cannot depend on the parts that a worker got.
        if not self._players or self.contenders[index].needs_import:
            policy, options = self._policy(index)
            is_placeholder = task.scenario_is_placeholder
            player = as_player(policy, task.scenario, self.seed, options, is_placeholder)
        else:
            player = self._players[index]
        return play_part(player, task.scenario, drawn, job.part)

    def _follow_plans(self, part: range, optima: list[Optimum]) -> Iterator[tuple[Job, Rows]]:
        """Yield the play of each `exact` that has no jobs of its own."""
        for index, player in enumerate(self._players):
            if index not in self._playing:
                drawn = self.instances_of(part)
                yield Job(index, part), play_part(player, self.task.scenario, drawn, part, optima)

    def _policy(self, index: int) -> tuple[PolicyLike, PolicyOptions]:
        contender = self.contenders[index]
        if contender.needs_import and index not in self._imported:
            self._imported[index] = import_policy(contender.policy, contender.options)
        return self._imported.get(index, (contender.policy, contender.options))

    def __getstate__(self) -> dict[str, object]:
        """Leave out what a worker makes for itself."""
        return vars(self) | {"_players": [], "_imported": {}, "_last_drawn": {}}


def parts(scenario: Scenario, count: int) -> list[range]:
    """Cut a suite into batches. Networks round by batch, so this depends on the scenario alone."""
    size = int(np.clip(4_000_000 // (scenario.horizon * len(scenario.sites)), 1, 100))
    size = min(size, -(-100 // scenario.fleet))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def play_part(
    player: Player,
    scenario: Scenario,
    drawn: list[Instance],
    part: range,
    optima: Sequence[Optimum] = (),
) -> list[Played]:
    """Play the instances of a part. Given their optima, `exact` need not solve them again."""
    for instance in drawn:
        check_instance_fits(instance, scenario)
    if isinstance(player, FixedCell):
        served = (fixed_cell_traffic(each, each.fleet) for each in drawn)
        return [
            Played(served=each, refused=0.0, lost=0.0, energy_j={}, actions=[]) for each in served
        ]
    if _is_exact(player):
        player.solved = {index: best["plan"] for index, best in zip(part, optima, strict=False)}
    played: list[Played] = []
    for group in _batches(drawn, player.supports_batches):
        played += _play(player, scenario, group, part[len(played) : len(played) + len(group)])
    return played


def trajectory_of(player: Player, scenario: Scenario, instance: Instance) -> Trajectory:
    """Play one instance, and return what happened in each epoch."""
    (played,) = play_part(player, scenario, [instance], range(1))
    if not played["actions"]:
        raise RabsError("A fixed cell takes no actions. Choose a policy that flies the RABS.")
    return replay(instance, played["actions"])


def result_of(
    player: Player, task: Task, seed: int, played: Sequence[Played], optima: Sequence[Optimum]
) -> Result:
    """Put together what a player did on each instance, and what could be done there."""
    found = checksum(best["fingerprint"] for best in optima)
    verify(task.instances, found)
    notice_limits(optima)
    versions = {each: metadata.version(each) for each in ("gymnasium", "numpy", "numba", "scipy")}
    seeds = (getattr(each, "seed", None) for each in objects_behind(player.policy))
    uses = played[0]["energy_j"]
    return Result(
        policy=player.name,
        hindsight=player.hindsight,
        central=player.central,
        memory=player.memory,
        per_rabs=player.per_rabs,
        scenario=task.settings(),
        split=task.split,
        seed=seed,
        training_seed=next((each for each in seeds if isinstance(each, int)), None),
        checksum=found,
        versions={"rabs-gym": __version__, "python": platform.python_version()} | versions,
        served=np.array([row["served"] for row in played]),
        optimum=np.array([best["optimum"] for best in optima]),
        refused=np.array([row["refused"] for row in played]),
        energy_j={use: np.array([row["energy_j"][use] for row in played]) for use in uses},
        actions=[row["actions"] for row in played if row["actions"]],
        lost=np.array([row["lost"] for row in played]) if task.scenario.fleet > 1 else None,
    )


def _is_exact(player: Player) -> TypeGuard[Planned]:
    return isinstance(player, Planned) and player.method == "exact"


def _play(
    player: Player, scenario: Scenario, group: list[Instance], indices: range
) -> list[Played]:
    episodes = Episodes.of(group, scenario)
    served, served_epochs, charging_epochs, refused, lost = roll_out(player, episodes, indices)
    state, rules = episodes.state, episodes.rules
    spent_by_rabs_mj = rules.initial_spare_mj + state.charged_mj - state.spare_mj
    # At a dock, the battery pays for nothing. The split wants what is spent on top of sleep.
    epochs = episodes.horizon * episodes.fleet - charging_epochs
    spent_mj = spent_by_rabs_mj.reshape(len(group), -1).sum(axis=1) - epochs * rules.sleep_mj
    energy_j = energy_split_j(group[0].energy, epochs, served_epochs, spent_mj)
    return [
        {
            "served": float(served[i]),
            "refused": float(refused[i]),
            "lost": float(lost[i]),
            "energy_j": {part: float(values[i]) for part, values in energy_j.items()},
            "actions": episodes.actions(i),
        }
        for i in range(len(group))
    ]


def _batches(instances: list[Instance], supported: bool) -> Iterator[list[Instance]]:
    """Yield the runs of instances that can be played as one batch."""
    group = instances[:1]
    for instance in instances[1:]:
        if not (supported and same_layout(group[0], instance)):
            yield group
            group = []
        group.append(instance)
    yield group
