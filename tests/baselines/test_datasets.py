import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, Scenario, make_scenario
from rabs_gym.baselines import play, solve, suite
from rabs_gym.baselines.datasets import write_dataset
from rabs_gym.data import Trace
from rabs_gym.problem.scenarios.scenario import describe
from tests.problems import SCENARIOS, SMALL_FLEET

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


def counting_trace():
    """Each hour's traffic at the first site is its row, and the first hour is 7 o'clock."""
    traffic = np.arange(40)[:, None] + [0.0, 0.5]
    trace = Trace(traffic=traffic, hours=(7 + np.arange(40)) % 24)
    return make_scenario(sites=[(0, 0), (30, 40)], traffic=trace, horizon=4, top_k=2)


def totals(dataset):
    return list(dataset.storage.get_episode_metadata(dataset.episode_indices))


def assert_replays(dataset, **keywords):
    env = dataset.recover_environment(**keywords)
    for episode, total in zip(dataset, totals(dataset), strict=True):
        obs, info = env.reset(seed=total["seed"])
        steps = [(obs, 0, False, False, info), *map(env.step, episode.actions)]
        obs, rewards, terminations, truncations, infos = zip(*steps, strict=True)
        np.testing.assert_allclose(episode.observations, obs, atol=1e-6)
        np.testing.assert_allclose(episode.rewards, rewards[1:])
        assert episode.terminations.tolist() == list(terminations[1:])
        assert not episode.truncations.any() and not any(truncations[:-1])
        assert episode.terminations[-1]
        for key in info:
            np.testing.assert_allclose(episode.infos[key], [each[key] for each in infos])
        assert total["served"] == pytest.approx(episode.infos["served"].sum())
        assert total["optimum"] == pytest.approx(solve(env.unwrapped.instance).upper_bound)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_oracles_episodes_replay_and_reach_their_optimum(scenario):
    write_dataset("rabs/oracle-v0", scenario=scenario, episodes=3, seed=5)
    dataset = minari.load_dataset("rabs/oracle-v0")
    assert_replays(dataset)
    assert [total["seed"] for total in totals(dataset)] == [5, 6, 7]
    for total in totals(dataset):
        assert total["proven"] and total["served"] == pytest.approx(total["optimum"])
    assert dataset.storage.metadata["hindsight"] is True
    assert dataset.storage.metadata["format_version"] == 2


def test_every_setting_reaches_the_recovered_env():
    settings = {"sites": [(0, 0), (90, 0), (0, 700)], "battery_j": 3e4, "start_site": 1, "top_k": 2}
    scenario = make_scenario("hotspots", horizon=5, forecast=2, forecast_noise=0.3, **settings)
    dataset = write_dataset("odd-v0", "greedy", scenario, episodes=2)
    assert describe(dataset.recover_environment().unwrapped.scenario) == describe(scenario)
    assert_replays(dataset)


def test_a_function_is_recorded_as_it_acted_even_when_refused():
    def restless(obs, mask):
        return 9

    dataset = write_dataset("restless-v0", restless, episodes=2)
    assert_replays(dataset)
    episode, metadata = dataset[0], dataset.storage.metadata
    assert (episode.actions == 9).all() and episode.infos["refused"].any()
    assert (episode.infos["refused"][1:] == (episode.infos["action_mask"][:-1, 9] == 0)).all()
    assert (metadata["algorithm_name"], metadata["hindsight"]) == ("restless", False)
    shares = [total["served"] / total["optimum"] for total in totals(dataset)]
    assert metadata["score"] == pytest.approx(np.mean(shares))


def test_seeds_and_random_actions_go_on_from_one_batch_to_the_next():
    reports = []
    many = write_dataset(
        "many-v0", "random", episodes=103, horizon=6, progress=lambda *each: reports.append(each)
    )
    assert reports == [(100, 103), (103, 103)]
    assert [total["seed"] for total in totals(many)] == list(range(103))
    assert many[100].actions.tolist() != many[0].actions.tolist()
    assert_replays(many.filter_episodes(lambda episode: episode.id > 98))


def test_no_episode_is_a_test_or_validation_instance():
    recorded = {total["optimum"] for total in totals(write_dataset("train-v0", episodes=10))}
    for split in ("test", "validation"):
        assert recorded.isdisjoint(solve(each).upper_bound for each in suite("paper", split, 10))


def test_a_trace_is_recorded_from_its_training_hours_only():
    dataset = write_dataset("trace-v0", "stay", counting_trace(), episodes=60)
    last_hours = [int(episode.infos["served"][-1]) for episode in dataset]
    assert max(last_hours) == 23  # 60% of 40 hours


@pytest.mark.slow
def test_a_new_process_recovers_the_env_after_the_datasets_have_moved(root, tmp_path, monkeypatch):
    expected = [
        write_dataset(dataset_id, scenario=scenario, episodes=1)[0].observations[0].tolist()
        for dataset_id, scenario in (("paper-v0", "paper"), ("city/trace-v0", counting_trace()))
    ]
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(root.rename(tmp_path / "moved")))
    script = (
        "import minari\n"
        "for name in ('paper-v0', 'city/trace-v0'):\n"
        "    print(minari.load_dataset(name).recover_environment().reset(seed=0)[0].tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.splitlines() == list(map(str, expected))


@pytest.mark.parametrize(("version", "fleet"), [(1, 1), (2, 1), (3, 2), (4, 1)])
def test_a_dataset_of_each_format_still_replays(root, version, fleet):
    shutil.copytree(FIXTURES / f"dataset-v{version}", root / f"dataset-v{version}")
    old = minari.load_dataset(f"dataset-v{version}")
    made = make_scenario(counting_trace(), fleet=fleet)
    new = write_dataset("new-v0", scenario=made, episodes=1)
    assert_replays(old)
    recovered = old.recover_environment().unwrapped.scenario
    assert describe(recovered, instances_only=True) == describe(made, instances_only=True)
    for metadata, stamped in ((old.storage.metadata, version), (new.storage.metadata, 4)):
        assert (metadata["format"], metadata["format_version"]) == ("rabs-gym/dataset", stamped)
        assert {"author", "author_email", "code_permalink"}.isdisjoint(metadata)
    assert totals(new) == totals(old)


@pytest.mark.parametrize(
    "scenario",
    [counting_trace(), make_scenario(counting_trace(), fleet=2), make_scenario(horizon=4)],
    ids=["trace", "fleet on a trace", "synthetic"],
)
def test_datasets_of_one_scenario_combine_and_the_whole_replays(scenario):
    first = write_dataset("lab/first-v0", "exact", scenario, episodes=2)
    second = write_dataset("second-v0", "random", scenario, episodes=1, seed=2)
    minari.combine_datasets([first, second], "both-v0")
    both = minari.load_dataset("both-v0")
    env = both.recover_environment()
    assert describe(env.unwrapped.scenario) == describe(scenario) and len(both) == 3
    for seed, episode in enumerate(both):
        env.reset(seed=seed)
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


def test_datasets_of_different_traces_keep_their_own_and_do_not_combine():
    one = counting_trace()
    other = make_scenario(one, traffic=replace(one.traffic, traffic=one.traffic.traffic + 1))
    datasets = [
        write_dataset(f"d-v{i}", "stay", each, episodes=1) for i, each in enumerate([one, other])
    ]
    for dataset in datasets:
        assert_replays(dataset)
    with pytest.raises(ValueError, match="different values for `env_spec`"):
        minari.combine_datasets(datasets, "both-v0")


def test_a_combined_dataset_outlives_its_parts_with_a_copy_of_the_trace(root, tmp_path):
    made = counting_trace()
    parts = [write_dataset(f"part-v{seed}", "stay", made, episodes=1, seed=seed) for seed in (0, 1)]
    both = minari.combine_datasets(parts, "both-v0")
    copy = Path(shutil.copy(next(root.glob("part-v0/data/trace-*")), tmp_path))
    minari.delete_dataset("part-v0")
    assert describe(both.recover_environment().unwrapped.scenario) == describe(made)
    minari.delete_dataset("part-v1")
    with pytest.raises(RabsError, match=f"Copy {copy.name} into its data folder"):
        both.recover_environment()
    shutil.copy(copy, root / "both-v0" / "data")
    assert describe(both.recover_environment().unwrapped.scenario) == describe(made)


def test_the_spec_holds_the_horizon():
    dataset = write_dataset("short-v0", episodes=1, horizon=5)
    env = gym.wrappers.TimeAwareObservation(dataset.recover_environment(), normalize_time=True)
    env.reset(seed=0)
    *_, (obs, _, terminated, _, _) = map(env.step, dataset[0].actions)
    assert obs[-1] == 1 and terminated
    envs = gym.make_vec(dataset.env_spec, 2)
    np.testing.assert_array_equal(envs.reset(seed=0)[0][0], dataset[0].observations[0])


def test_normalised_scores_run_from_random_to_the_optimum():
    for policy, expected in (("random", 0), ("exact", 1)):
        dataset = write_dataset(f"{policy}-v0", policy, episodes=4, seed=3)
        returns = np.array([episode.rewards.sum() for episode in dataset])
        assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(expected)


@pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")
def test_own_traffic_is_recorded_and_never_imported(tmp_path, monkeypatch):
    (tmp_path / "own_model.py").write_text(
        "def busy(rng, sites_m, horizon):\n    return rng.random((horizon, len(sites_m)))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert_replays(write_dataset("own-v0", traffic="own_model:busy", episodes=2, horizon=4))
    model = sys.modules.pop("own_model").busy
    dataset = minari.load_dataset("own-v0")
    with pytest.raises(RabsError, match=r"traffic=\.\.\.\), or import own_model first"):
        dataset.recover_environment()
    assert "own_model" not in sys.modules
    assert_replays(dataset, traffic=model)
    with pytest.warns(RabsNotice, match="may not replay"):
        dataset.recover_environment(traffic=lambda *given: 2 * model(*given))
    nameless = write_dataset("lambda-v0", traffic=lambda *given: model(*given), episodes=1)
    with pytest.raises(RabsError, match=r"traffic=\.\.\.\)\."):
        nameless.recover_environment()


@pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")
def test_a_subclasss_draw_is_recorded():
    class Scaled(Scenario):
        def draw(self, rng):
            drawn = super().draw(rng)
            return replace(drawn, traffic=drawn.traffic * rng.uniform(1, 2))

    dataset = write_dataset("scaled-v0", scenario=Scaled(horizon=4), episodes=2)
    with pytest.raises(RabsError, match=r"Scaled\.draw.*scenario="):
        dataset.recover_environment()
    assert_replays(dataset, scenario=Scaled())


class Counter:
    """Takes each allowed action in turn, so it goes wrong unless it starts anew."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.calls = 0

    def __call__(self, obs, mask):
        self.calls += 1
        return int(np.flatnonzero(mask)[self.calls % mask.sum()])


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("exact", {}),
        ("price", {"link_m": np.inf, "start_site": (0, 0, 5)}),
        (Counter().__call__, {}),
        (Counter, {"per_rabs": True}),
        (lambda obs, masks: [2, 3, 3], {"central": True}),
    ],
)
def test_a_fleet_is_recorded_through_its_central_env(policy, options):
    dataset = write_dataset("fleet-v0", policy, episodes=3, **SMALL_FLEET | options)
    assert_replays(dataset)
    assert (dataset.env_spec.id, dataset.storage.metadata["format_version"]) == ("RabsFleet-v0", 3)
    scenario = dataset.recover_environment().unwrapped.scenario
    assert scenario.link_m == options.get("link_m", 500)
    calling = {key: options[key] for key in ("central", "per_rabs") if key in options}
    for seed, episode in enumerate(dataset):
        played = play(policy, scenario.draw(seed), scenario, **calling)
        np.testing.assert_array_equal(episode.actions, played.actions)


def test_a_fleet_with_the_users_traffic_replays():
    def flat(rng, sites_m, horizon):
        return rng.random((horizon, len(sites_m)))

    dataset = write_dataset("own-v0", "stay", episodes=2, traffic=flat, **SMALL_FLEET)
    assert_replays(dataset, traffic=flat)


def test_a_damaged_trace_is_named(root):
    dataset = write_dataset("trace-v0", scenario=counting_trace(), episodes=1)
    next(root.glob("trace-v0/data/trace-*.npz")).write_bytes(b"PK")
    with pytest.raises(RabsError, match=r"trace-\w+\.npz .* cut short"):
        dataset.recover_environment()


def test_minari_lists_the_dataset_and_its_namespace():
    write_dataset("lab/rabs/first-v2", episodes=1)
    write_dataset("lab/rabs/second-v0", episodes=1)
    assert list(minari.list_local_datasets()) == ["lab/rabs/first-v2", "lab/rabs/second-v0"]
    assert minari.namespace.list_local_namespaces() == ["lab", "lab/rabs"]


def test_an_existing_dataset_is_kept():
    write_dataset("kept-v0", episodes=1)
    with pytest.raises(RabsError, match="already exists"):
        write_dataset("kept-v0", episodes=2)
    assert minari.load_dataset("kept-v0").total_episodes == 1


def test_a_dataset_that_appears_meanwhile_is_kept(root):
    with pytest.raises(RabsError, match="already exists"):
        write_dataset("x-v0", episodes=2, progress=lambda *_: write_dataset("x-v0", episodes=1))
    assert minari.load_dataset("x-v0").total_episodes == 1
    assert [path.name for path in root.iterdir()] == ["x-v0"]


def test_an_interrupted_recording_is_never_visible_and_leaves_nothing(root):
    def interrupt(done, total):
        assert minari.list_local_datasets() == {}
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_dataset("rabs/cut-v0", episodes=2, progress=interrupt)
    assert list(root.iterdir()) == []


@pytest.mark.parametrize("dataset_id", ["", "unversioned", "../up-v0", "/top-v0", "a b-v0", None])
def test_a_malformed_id_is_refused(dataset_id, root):
    with pytest.raises(RabsError, match="not a Minari dataset id"):
        write_dataset(dataset_id, episodes=1)
    assert not root.exists()


def test_an_unusable_folder_is_reported(root):
    root.write_text("a file")
    with pytest.raises(RabsError, match="Set MINARI_DATASETS_PATH"):
        write_dataset("x-v0", episodes=1)


@pytest.mark.parametrize("module", ["minari", "h5py"])
def test_a_missing_package_names_the_extra(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(RabsError, match=rf"needs {module}.*\[dataset\]"):
        write_dataset("x-v0")


@pytest.mark.parametrize(
    ("policy", "settings"),
    [("exact", {}), ("random", {"delay": 1}), ("exact", {"fleet": 2, "docks": (0, (55, 70))})],
)
def test_episodes_with_docks_replay(policy, settings):
    scenario = make_scenario("recharge", horizon=12, reserve_j=9, start_battery_j=5e4, **settings)
    dataset = write_dataset("docks-v0", policy, scenario, episodes=2)
    assert describe(dataset.recover_environment().unwrapped.scenario) == describe(scenario)
    assert_replays(dataset)
    assert (dataset[0].actions == scenario.top_k + 2).any()
    assert dataset.storage.metadata["format_version"] == 4


def test_the_fixture_with_docks_still_replays(root):
    shutil.copytree(FIXTURES / "dataset-docks-v4", root / "dataset-docks-v4")
    old = minari.load_dataset("dataset-docks-v4")
    made = make_scenario(counting_trace(), docks=(1,), charge_w=150, start_battery_j=4000)
    assert describe(old.recover_environment().unwrapped.scenario) == describe(made)
    assert_replays(old)
    assert made.top_k + 2 in old[0].actions


def trace_at_points(east_m=10):
    trace, points = counting_trace().traffic, [(east_m, 0), (90, 40)]
    sites = [(0, 0), (30, 40), (120, 40)]
    return make_scenario(
        sites=sites, points=points, traffic=trace, horizon=4, top_k=2, range_m=60, capacity=30
    )


@pytest.mark.parametrize("fleet", [1, 2])
def test_a_traces_points_are_saved_beside_it_and_not_in_the_spec(fleet):
    made = [make_scenario(trace_at_points(east_m), fleet=fleet) for east_m in (10, -50)]
    written = [write_dataset(f"at-v{n}", "exact", each, episodes=2) for n, each in enumerate(made)]
    for scenario, dataset in zip(made, written, strict=True):
        assert "points" not in dataset.spec.env_spec.kwargs
        assert describe(dataset.recover_environment().unwrapped.scenario) == describe(scenario)
        assert_replays(dataset)


@pytest.mark.parametrize("points", [None, [(0, 0), (500, 500), (900, 0)]])
def test_synthetic_episodes_with_a_range_replay(points):
    dataset = write_dataset("range-v0", "random", episodes=2, horizon=4, range_m=300, points=points)
    assert dataset.storage.metadata["format_version"] == 4
    assert_replays(dataset)


def test_the_fixture_with_a_range_still_replays(root):
    shutil.copytree(FIXTURES / "dataset-range-v4", root / "dataset-range-v4")
    old = minari.load_dataset("dataset-range-v4")
    assert describe(old.recover_environment().unwrapped.scenario) == describe(trace_at_points())
    assert_replays(old)
