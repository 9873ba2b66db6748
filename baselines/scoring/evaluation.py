"""Scores a policy against the optimum."""

import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from rabs_gym import __version__
from rabs_gym.baselines.players.hindsight import FixedCell, Planned
from rabs_gym.baselines.players.policy_memory import objects_behind
from rabs_gym.baselines.players.rollout import Player, roll_out
from rabs_gym.baselines.players.wrapped import Wrap
from rabs_gym.baselines.scoring import given
from rabs_gym.baselines.scoring.optimum import Optimum, notice_limits, optima_of
from rabs_gym.baselines.scoring.policies import PolicyOptions, as_player
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import checksum, suite, verify
from rabs_gym.baselines.scoring.trained_on import UNNAMED, notice_other_scenario
from rabs_gym.baselines.scoring.unseen import check_unseen
from rabs_gym.envs.base import check_instance_fits
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.trajectory import Trajectory, replay
from rabs_gym.problem.energy import energy_split_j
from rabs_gym.problem.instance import LAYOUT, Instance, checked_instance, same_layout
from rabs_gym.problem.scenarios.builder import KEYWORDS, ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.checks import check_int, reject_unknown
from rabs_gym.support.errors import RabsError

# What was measured on one instance, as JSON values.
Row = dict[str, Any]

_OPTIONS = ("episodes", "instances", "split", "seed", "wrapper", "batched", "central", "per_rabs")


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
    per_rabs: bool = False,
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
        scenario: A name, a TOML file or a `Scenario`; `keywords` override it. By default
            "paper", or the scenario of `instances` if `suite` made them.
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
    """
    reject_unknown("keyword", keywords, (*KEYWORDS, *_OPTIONS))
    seed = check_int("seed", seed)
    if instances is None:
        made = make_scenario("paper" if scenario is None else scenario, **keywords)
        played = suite(made, split, episodes)
    else:
        if episodes is not None:
            raise RabsError("Give either instances or episodes, not both.")
        played, split = given.listed(instances), "given"
        scenario = given.own_scenario(played) if scenario is None else scenario
        made = given.scenario_for(played, scenario, keywords)
    scenario_is_placeholder = instances is not None and given.is_placeholder(
        made, scenario, keywords, played[0]
    )
    options = PolicyOptions(
        vec_normalize, wrapper, batched, central, per_rabs, scenario_is_placeholder
    )
    player = as_player(policy, made, seed, options)
    chosen = [*keywords, *(() if instances is None else LAYOUT)]
    notice_other_scenario(player, scenario, chosen, made)
    check_unseen(played, made, player.policy)
    rows = [row for part in parts(made, len(played)) for row in score(player, made, played, part)]
    result = gather(rows, name, player, made, played, split, seed)
    if instances is None:
        return result
    if player.needs_scale:
        given.notice_other_unit(made, played[0])
    return replace(result, scenario=result.scenario | given.layout_played(played, made))


def play(
    policy: Any,
    instance: Instance,
    scenario: ScenarioLike = UNNAMED,
    *,
    seed: int = 0,
    vec_normalize: Any = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    per_rabs: bool = False,
    **keywords: Any,
) -> Trajectory:
    """Return what a policy does on one instance. The other arguments are those of `evaluate`."""
    made = given.scenario_for([checked_instance(instance)], scenario or UNNAMED, keywords)
    scenario_is_placeholder = given.is_placeholder(made, scenario, keywords, instance)
    options = PolicyOptions(
        vec_normalize, wrapper, batched, central, per_rabs, scenario_is_placeholder
    )
    player = as_player(policy, made, check_int("seed", seed), options)
    notice_other_scenario(player, scenario, [*keywords, *LAYOUT], made)
    return trajectory_of(player, made, instance)


def trajectory_of(player: Player, scenario: Scenario, instance: Instance) -> Trajectory:
    """Play one instance, and return what happened in each epoch."""
    check_instance_fits(instance, scenario)
    (row,) = _play(player, scenario, [instance], range(1))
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
        check_instance_fits(instance, scenario)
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
    for group in _groups(drawn, player.supports_batches):
        rows += _play(player, scenario, group, part[len(rows) : len(rows) + len(group)])
    return rows


def measured(rows: list[Row], optima: Sequence[Optimum]) -> list[Row]:
    """What a policy did, beside what could be done."""
    return [{**row, **best} for row, best in zip(rows, optima, strict=True)]


def gather(
    rows: list[Row],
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
    notice_limits(rows)
    versions = {each: metadata.version(each) for each in ("gymnasium", "numpy", "numba", "scipy")}
    energy_j = {
        part: np.array([row["energy_j"][part] for row in rows]) for part in rows[0]["energy_j"]
    }
    return Result(
        policy=name or player.name,
        hindsight=player.hindsight,
        central=player.central,
        memory=player.memory,
        per_rabs=player.per_rabs,
        scenario=describe(scenario),
        split=split,
        seed=seed,
        training_seed=_training_seed(player.policy),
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


def _training_seed(policy: Any) -> int | None:
    seeds = (getattr(each, "seed", None) for each in objects_behind(policy))
    return next((seed for seed in seeds if isinstance(seed, int)), None)
