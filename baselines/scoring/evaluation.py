"""Scores a policy against the optimum."""

import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.players.hindsight import FixedCell, Planned
from rabs_gym.baselines.players.rollout import Player, roll_out
from rabs_gym.baselines.players.wrapped import Wrap
from rabs_gym.baselines.scoring import given
from rabs_gym.baselines.scoring.optimum import Optimum, optima_of
from rabs_gym.baselines.scoring.policies import as_player
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import checksum, suite, verify
from rabs_gym.baselines.scoring.unseen import check_unseen
from rabs_gym.envs.base import check_actions_fit
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.trajectory import Trajectory, replay
from rabs_gym.problem.energy import energy_split_j
from rabs_gym.problem.instance import Instance, checked_instance, same_layout
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.checks import all_of, whole
from rabs_gym.support.errors import RabsError, notice

# What was measured on one instance, as JSON values.
Row = dict[str, Any]

_OPTIONS = ("episodes", "instances", "split", "seed", "wrapper", "batched", "central")


def evaluate(
    policy: Any,
    scenario: ScenarioLike | None = None,
    *,
    instances: Iterable[Instance] | None = None,
    episodes: int | None = None,
    split: str = "test",
    seed: int = 0,
    name: str | None = None,
    vec_normalize: Any = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    **keywords: Any,
) -> Result:
    """Play a policy on a suite, and compare each episode with its proven optimum.

    A fleet's episodes are compared with a proven bound. Its policy is called for each RABS in
    turn, with the `observation` that `parallel_env` would give that one.

    Args:
        policy: A baseline's name, an agent, a Stable-Baselines3 model, or a callable
            `policy(obs, mask) -> action`. A callable's `reset()`, if it has one, is called
            as each episode starts.
        scenario: A name, a TOML file or a `Scenario`; `keywords` override it. By default
            "paper", or the scenario of `instances` if `suite` made them.
        instances: Play these instead of the suite. The scenario still gives the forecast, the
            traffic scale, and the traffic that baselines are fitted on.
        episodes: How many of the suite's instances to play.
        split: "test", or "validation" for tuning.
        seed: Seeds the `random` baseline. The instances never depend on it.
        name: The policy's name in the result.
        vec_normalize: The `VecNormalize` of a model that was loaded without its env.
        wrapper: A function that puts Gymnasium wrappers around an env. The policy plays through
            them, and the score is still the raw traffic that the env inside served.
        batched: Call `policy(obs, mask)` with a row for each of many episodes; it returns an
            action for each.
        central: The policy is one for `RabsFleet-v0`: it sees the whole fleet and steers it.
    """
    all_of("keyword", keywords, (*KEYWORDS, *_OPTIONS))
    seed = whole("seed", seed)
    if instances is None:
        made = make_scenario("paper" if scenario is None else scenario, **keywords)
        played = suite(made, split, episodes)
    else:
        if episodes is not None:
            raise RabsError("Give either instances or episodes, not both.")
        played, split = given.listed(instances), "given"
        made = given.scenario_for(played, scenario, keywords)
    player = as_player(policy, made, seed, vec_normalize, wrapper, batched, central)
    check_unseen(played, made, policy)
    rows = [row for part in parts(made, len(played)) for row in score(player, made, played, part)]
    result = gather(rows, policy, name, player, made, played, split, seed)
    if instances is None:
        return result
    if player.needs_scale:
        given.notice_other_unit(made, played[0])
    return replace(result, scenario=result.scenario | given.layout_played(played))


def play(
    policy: Any,
    instance: Instance,
    scenario: ScenarioLike = "paper",
    *,
    seed: int = 0,
    vec_normalize: Any = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    **keywords: Any,
) -> Trajectory:
    """What a policy does on one instance. The other arguments mean what they do in `evaluate`."""
    made = given.scenario_for([checked_instance(instance)], scenario, keywords)
    player = as_player(policy, made, whole("seed", seed), vec_normalize, wrapper, batched, central)
    check_actions_fit(instance, made)
    (row,) = _play(player, made, [instance], range(1))
    if not row["actions"]:
        raise RabsError("A fixed cell takes no actions. Choose a policy that flies the RABS.")
    return replay(instance, row["actions"])


def parts(scenario: Scenario, count: int) -> list[range]:
    """Cut a suite into batches. Networks round by batch, so this depends on the scenario alone."""
    size = int(np.clip(4_000_000 // (scenario.horizon * len(scenario.sites)), 1, 100))
    size = min(size, -(-100 // scenario.fleet))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def score(
    player: Player, scenario: Scenario, instances: Sequence[Instance], part: range
) -> list[Row]:
    """Solve and play one part of a suite."""
    drawn = [instances[index] for index in part]
    for instance in drawn:
        check_actions_fit(instance, scenario)
    optima = optima_of(drawn)
    return measured(play_part(player, scenario, drawn, part, optima), optima)


def play_part(
    player: Player,
    scenario: Scenario,
    drawn: list[Instance],
    part: range,
    optima: Sequence[Optimum] = (),
) -> list[Row]:
    """Play the instances of a part. Given their optima, `exact` need not solve them again."""
    if isinstance(player, Planned) and player.method == "exact":
        player.solved = {index: best["plan"] for index, best in zip(part, optima, strict=False)}
    rows: list[Row] = []
    for group in _groups(drawn, player.together):
        rows += _play(player, scenario, group, part[len(rows) : len(rows) + len(group)])
    return rows


def measured(rows: list[Row], optima: Sequence[Optimum]) -> list[Row]:
    """What a policy did, beside what could be done."""
    return [{**row, **best} for row, best in zip(rows, optima, strict=True)]


def gather(
    rows: list[Row],
    policy: Any,
    name: str | None,
    player: Player,
    scenario: Scenario,
    instances: Sequence[Instance],
    split: str,
    seed: int,
) -> Result:
    """Put the rows of a whole suite together."""
    found = checksum(row["fingerprint"] for row in rows)
    verify(instances, found)
    if unproven := sum(not row["proven"] for row in rows):
        notice(f"{unproven} optima are beyond the oracle's memory limit; using their upper bounds.")
    versions = {each: metadata.version(each) for each in ("gymnasium", "numpy", "numba", "scipy")}
    energy_j = {
        part: np.array([row["energy_j"][part] for row in rows]) for part in rows[0]["energy_j"]
    }
    return Result(
        policy=name or _name_of(policy),
        hindsight=player.hindsight,
        central=player.central,
        scenario=describe(scenario),
        split=split,
        seed=seed,
        training_seed=_training_seed(policy),
        checksum=found,
        versions={"rabs-gym": __version__, "python": platform.python_version()} | versions,
        served=np.array([row["served"] for row in rows]),
        optimum=np.array([row["optimum"] for row in rows]),
        refused=np.array([row["refused"] for row in rows]),
        energy_j=energy_j,
        actions=[row["actions"] for row in rows if row["actions"]],
        lost=np.array([row["lost"] for row in rows]) if scenario.fleet > 1 else None,
    )


def _play(player: Player, scenario: Scenario, group: list[Instance], indices: range) -> list[Row]:
    if isinstance(player, FixedCell):
        blank: Row = {"refused": 0.0, "lost": 0.0, "energy_j": {}, "actions": []}
        return [blank | {"served": player.served(instance)} for instance in group]
    episodes = Episodes.of(group, scenario)
    served, served_epochs, refused, lost = roll_out(player, episodes, indices)
    spent_mj = (episodes.initial_spare_mj - episodes.spare_mj).reshape(len(group), -1).sum(axis=1)
    epochs = episodes.horizon * episodes.fleet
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


def _groups(instances: list[Instance], together: bool) -> Iterator[list[Instance]]:
    """Neighbours that can be played as one batch."""
    group = instances[:1]
    for instance in instances[1:]:
        if not (together and same_layout(group[0], instance)):
            yield group
            group = []
        group.append(instance)
    yield group


def _name_of(policy: Any) -> str:
    names = (policy, getattr(policy, "name", None), getattr(policy, "__name__", None))
    return next((name for name in names if isinstance(name, str)), type(policy).__name__)


def _training_seed(policy: Any) -> int | None:
    seed = getattr(policy, "seed", None)
    return seed if isinstance(seed, int) else None
