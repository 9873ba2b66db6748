"""Records a policy's episodes as a Minari dataset."""

import glob
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from rabs_gym import __version__
from rabs_gym.baselines.players.rollout import FixedCell
from rabs_gym.baselines.players.user_policy import PolicyLike
from rabs_gym.baselines.players.wrapped import Wrap
from rabs_gym.baselines.scoring.evaluation import Played, parts, play_part, result_of
from rabs_gym.baselines.scoring.optimum import Optimum, optima_of
from rabs_gym.baselines.scoring.policies import PolicyOptions, as_player
from rabs_gym.baselines.scoring.task import UNNAMED, Task
from rabs_gym.envs.base import UnbatchedEnv
from rabs_gym.envs.central import RabsFleetEnv
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.spec import import_name, keywords_but_traffic
from rabs_gym.problem.layout import demand_points, sha256
from rabs_gym.problem.scenarios.builder import ScenarioLike
from rabs_gym.problem.scenarios.scenario import Scenario, describe, is_own_model
from rabs_gym.problem.settings import version_for
from rabs_gym.problem.trace import Trace
from rabs_gym.support import files
from rabs_gym.support.checks import check_int
from rabs_gym.support.errors import RabsError, notice, require
from rabs_gym.support.imports import already_imported

_TRACE_KIND, _TRACE_VERSION = "dataset-trace", 1
_MOST_EPISODES = 10**6
_MOST_SEED = 2**63 - _MOST_EPISODES  # HDF5 keeps each episode's seed in 64 bits.


def write_dataset(
    dataset_id: str,
    policy: PolicyLike = "exact",
    scenario: ScenarioLike = UNNAMED,
    *,
    episodes: int = 1000,
    seed: int = 0,
    name: str | None = None,
    vec_normalize: object = None,
    wrapper: Wrap | None = None,
    batched: bool = False,
    central: bool = False,
    per_rabs: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Any:
    """Play a policy on training instances, and return the new `minari.MinariDataset`.

    It is saved among Minari's local datasets, whole or not at all, and never over another. A
    fleet is recorded through `RabsFleet-v0`, whether its policy is central or local.

    Args:
        dataset_id: Minari's `name-v0` or `namespace/name-v0`.
        policy: Whatever `evaluate` takes. The default, the oracle, acts with hindsight.
        scenario: A name, a TOML file or a `Scenario`.
        episodes: How many to record.
        seed: Episode `i` is the one that `env.reset(seed=seed + i)` starts.
        name: The policy's name in the metadata.
        vec_normalize: The `VecNormalize` of a model that was loaded without its env.
        wrapper: As in `evaluate`. The dataset holds what the env inside the wrappers saw.
        batched: As in `evaluate`.
        central: As in `evaluate`.
        per_rabs: As in `evaluate`.
        progress: Called now and then with the episodes done and their total.
        **keywords: Settings that override the scenario's, such as `horizon=24` or `battery_j=2e5`.
            They are those of `make_scenario`.
    """
    minari = _minari()
    episodes = check_int("episodes", episodes, least=1, most=_MOST_EPISODES)
    seed = check_int("seed", seed, most=_MOST_SEED)
    options = PolicyOptions(vec_normalize, wrapper, batched, central, per_rabs)
    task = Task.of(scenario, **keywords)
    made, player = task.scenario, task.player(policy, options, seed, name)
    if isinstance(player, FixedCell):
        raise RabsError("A fixed cell has no actions to record. Choose a policy that flies.")
    env = _env_class(made.fleet)(made)
    with _new_dataset(dataset_id) as folder:
        spec = _env_spec(made, folder)
        storage = minari.dataset.minari_storage.MinariStorage.new(
            folder, env.observation_space, env.action_space, spec
        )
        all_played: list[Played] = []
        all_optima: list[Optimum] = []
        chance, by_chance = as_player("random", made, seed), 0.0
        for part in parts(made, episodes):
            # The seeds number the instances, so `random` and a failing policy's error go by them.
            seeds = range(seed + part.start, seed + part.stop)
            drawn = [made.draw(np.random.default_rng(each)) for each in seeds]
            optima = optima_of(drawn)
            played = play_part(player, made, drawn, seeds, optima)
            by_chance += sum(row["served"] for row in play_part(chance, made, drawn, seeds))
            storage.update_episodes(
                minari.data_collector.EpisodeBuffer(**_record(env, each, row["actions"]))
                for each, row in zip(seeds, played, strict=True)
            )
            totals = (
                {"served": row["served"], "optimum": best["optimum"], "proven": best["proven"]}
                for row, best in zip(played, optima, strict=True)
            )
            storage.update_episode_metadata(totals, part)
            all_played += played
            all_optima += optima
            if progress:
                progress(part.stop, episodes)
        result = result_of(player, task, seed, all_played, all_optima)
        sight = "with hindsight" if result.hindsight else "online"
        storage.update_metadata(
            files.stamp("dataset", _format_version(made))
            | {
                "dataset_id": dataset_id,
                "minari_version": minari.__version__,
                "algorithm_name": result.policy,
                "description": f"{result.policy}, acting {sight}, on {spec.id} ({made.name}).",
                "rabs_gym_version": __version__,
                "hindsight": result.hindsight,
                "score": result.score,
                "ref_min_score": by_chance / episodes / made.scale,
                "ref_max_score": float(result.optimum.mean()) / made.scale,
                "num_episodes_average_score": episodes,
            }
        )
    return minari.load_dataset(dataset_id)


def _format_version(scenario: Scenario) -> int:
    """Return the first version of the format that holds a dataset of this scenario."""
    least = 4 if isinstance(scenario.traffic, Trace) else 3 if scenario.fleet > 1 else 2
    return max(least, version_for(keywords_but_traffic(scenario)))


def _env_class(fleet: int) -> Callable[..., UnbatchedEnv]:
    return RabsEnv if fleet == 1 else RabsFleetEnv


def _minari() -> ModuleType:
    minari, _ = (require(module, "dataset", "A Minari dataset") for module in ("minari", "h5py"))
    return minari


def _record(env: UnbatchedEnv, seed: int, actions: list[Any]) -> dict[str, Any]:
    """Return one episode in Minari's fields. Observations and infos begin with the reset's."""
    first_obs, first_info = env.reset(seed=seed)
    obs, rewards, terminations, truncations, infos = zip(*map(env.step, actions), strict=True)
    return {
        "seed": seed,
        "observations": np.array([first_obs, *obs]),
        "actions": np.array(actions, np.int64),
        "rewards": np.array(rewards),
        "terminations": np.array(terminations),
        "truncations": np.array(truncations),
        "infos": {
            key: np.array([each[key] for each in (first_info, *infos)]) for key in first_info
        },
    }


@contextmanager
def _new_dataset(dataset_id: str) -> Iterator[Path]:
    """Yield a data folder that Minari cannot see until the block finishes."""
    minari = _minari()
    namespace = _namespace_of(dataset_id)
    try:
        root = minari.storage.get_dataset_path()
        target = _vacant(root / dataset_id)
        with tempfile.TemporaryDirectory(prefix=".", dir=root) as hidden:
            draft = Path(hidden, "draft")
            draft.mkdir()
            yield draft / "data"
            if namespace and namespace not in minari.namespace.list_local_namespaces():
                minari.namespace.create_namespace(namespace)
            draft.rename(_vacant(target))
    except OSError as error:
        raise RabsError(
            f"Cannot write the dataset {dataset_id}: {error}. "
            "Set MINARI_DATASETS_PATH to another folder."
        ) from error


def _namespace_of(dataset_id: str) -> str | None:
    minari = _minari()
    try:
        namespace = minari.dataset.minari_dataset.parse_dataset_id(dataset_id)[0]
        if namespace:
            minari.namespace.validate_namespace(namespace)
    except (TypeError, ValueError) as error:  # Minari raises TypeError if the version is missing.
        raise RabsError(
            f"{dataset_id!r} is not a Minari dataset id. Use letters, digits, - and _, and end "
            "with a version, as in paper-exact-v0 or rabs/paper-exact-v0."
        ) from error
    return namespace


def _vacant(target: Path) -> Path:
    if target.exists():
        raise RabsError(
            f"{target} already exists. Choose another id or version, or remove that dataset "
            "with `minari delete`."
        )
    return target


def _env_spec(scenario: Scenario, folder: Path) -> EnvSpec:
    """Return a spec that needs no file outside the dataset. A trace is saved into `folder`."""
    kwargs, traffic = keywords_but_traffic(scenario), scenario.traffic
    if scenario.fleet == 1:
        del kwargs["fleet"], kwargs["link_m"]
    env_id = "RabsEnv-v0" if scenario.fleet == 1 else "RabsFleet-v0"
    spec = replace(gymnasium.spec(env_id), max_episode_steps=scenario.horizon)
    if isinstance(traffic, Trace):
        # Minari reads the spec many times over, and a city's trace is too large for that.
        arrays = {"traffic": traffic.traffic, "hours": traffic.hours}
        if kwargs.pop("points", None):
            arrays["points"] = demand_points(scenario)
        # It goes by its checksum, since Minari combines only datasets whose specs are equal.
        name = f"trace-{sha256(*arrays.values())[:32]}.npz"
        files.save_arrays(folder / name, _TRACE_KIND, _TRACE_VERSION, {}, arrays)
        return _made_by(_trace_env, spec, kwargs | {"trace_file": name})
    if np.array_equal(scenario.sites, Scenario().sites):
        del kwargs["sites"]
    if not is_own_model(traffic):
        kwargs["traffic"] = traffic
    if isinstance(own := describe(scenario)["traffic"], str):
        return replace(spec, kwargs=kwargs)
    own["subclass"] = type(scenario).draw is not Scenario.draw
    own["import"] = import_name(traffic) if is_own_model(traffic) else None
    return _made_by(_own_traffic_env, spec, kwargs | {"recorded_with": own})


def _made_by(maker: Callable[..., UnbatchedEnv], spec: EnvSpec, kwargs: dict[str, Any]) -> EnvSpec:
    """Return a spec with `maker` as its entry point. Datasets save its name, so never move it."""
    entry_point = f"{__name__}:{maker.__name__}"
    return replace(spec, entry_point=entry_point, vector_entry_point=None, kwargs=kwargs)


def _own_traffic_env(recorded_with: dict[str, Any], **keywords: Any) -> UnbatchedEnv:
    """Make the env with the caller's model. A dataset may be anyone's, so nothing is imported."""
    name, scenario = recorded_with["model"], keywords.get("scenario")
    if recorded_with["subclass"] and not isinstance(scenario, Scenario):
        raise RabsError(
            f"The dataset was recorded with {name}, which it does not hold. Give an object of "
            "that class: recover_environment(scenario=...)."
        )
    if "traffic" not in keywords and not recorded_with["subclass"]:
        source = recorded_with["import"]
        if (model := already_imported(source or "")) is None:
            other = f", or import {source.partition(':')[0]} first" if source else ""
            raise RabsError(
                f"The dataset was recorded with the traffic model {name}, which it does not hold. "
                f"Give it as recover_environment(traffic=...){other}."
            )
        keywords["traffic"] = model() if isinstance(model, type) else model
    env = _env_class(keywords.get("fleet", 1))(**keywords)
    now = describe(env.scenario)["traffic"]
    if not isinstance(now, dict) or now["sha256"] != recorded_with["sha256"]:
        notice(
            f"The traffic differs, in its code or its draws, from the {name} that the dataset was "
            "recorded with. The episodes may not replay."
        )
    return env


def _trace_env(dataset_id: str = "", trace_file: str = "", **keywords: Any) -> UnbatchedEnv:
    """Make the env with the trace of any local dataset that holds `trace_file`.

    A combined dataset has no copy of its own. Before format 4, a spec named its `dataset_id`.
    """
    if "traffic" not in keywords:
        root = _minari().storage.get_dataset_path()
        # Unlike `Path.glob`, this follows links and leaves out unfinished datasets.
        held = glob.iglob("**/data/trace-*.npz", root_dir=root, recursive=True)  # noqa: PTH207
        found = (root / each for each in held if Path(each).name == trace_file)
        path = root / dataset_id / "data" / "trace.npz" if dataset_id else next(found, None)
        if path is None:
            raise RabsError(
                f"No dataset in {root} holds this one's trace. Copy {trace_file} into its data "
                "folder, from a dataset that was recorded on that trace."
            )
        _, arrays = files.load_arrays(path, _TRACE_KIND, _TRACE_VERSION)
        with files.reading(path, _TRACE_KIND):
            keywords["traffic"] = Trace(traffic=arrays["traffic"], hours=arrays["hours"])
        if "points" in arrays:
            keywords["points"] = arrays["points"]
    return _env_class(keywords.get("fleet", 1))(**keywords)
