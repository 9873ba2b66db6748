import csv
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import Instance, RabsError, RabsNotice, make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import compare, evaluate, load_results, save_results, solve, suite
from rabs_gym.baselines.scoring import suites
from tests.problems import SCENARIOS, drawn, worked_example, write_city


def second_best(obs, mask):
    return 3


def test_a_callable_meets_exactly_what_the_env_shows():
    def policy(obs, mask):
        return int(np.flatnonzero(mask)[int(obs.sum() * 1000) % mask.sum()])

    keywords = {"forecast": 2, "forecast_noise": 0.2}
    result, env = evaluate(policy, episodes=3, **keywords), gym.make("RabsEnv-v0", **keywords)
    for i, instance in enumerate(suite(episodes=3)):
        (obs, info), served = env.reset(options={"instance": instance}), 0
        for _ in range(48):
            obs, *_, info = env.step(policy(obs, env.unwrapped.action_masks()))
            served += info["served"]
        assert result.shares[i] == served / solve(instance).served
        assert sum(part[i] for part in result.energy_j.values()) == pytest.approx(info["energy_j"])


def test_traffic_energy_and_refusals_of_a_known_episode():
    script = iter([1, 2, 3, 0])
    result = evaluate(lambda obs, mask: next(script), instances=[worked_example()])
    assert (result.served[0], result.score, result.refused_rate) == (165, 0.55, 0.25)
    energy = {part: values[0] for part, values in result.energy_j.items()}
    expected = {"flight": 35_600, "communication": 4 * 2340 + 2 * 2002.8, "grasping": 2400}
    assert energy == pytest.approx(expected)


def test_instances_of_different_shapes_keep_their_order_and_zero_optima_score_one():
    empty = Instance([(0, 0)], [[0]], top_k=2)
    result = evaluate("stay", instances=[worked_example(), empty, worked_example()])
    assert result.shares.tolist() == [0.55, 1, 0.55]


def test_a_policy_with_memory_hears_each_episode_start():
    class Counting:
        def __init__(self):
            self.lengths = []

        def reset(self):
            self.lengths.append(0)

        def __call__(self, obs, mask):
            self.lengths[-1] += 1
            return 0

    policy = Counting()
    assert evaluate(policy, episodes=3, horizon=5).policy == "Counting"
    assert policy.lengths == [5, 5, 5]


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: 10, lambda: None, lambda: 1.5])
def test_a_failing_policy_is_located(fault):
    calls = iter(range(99))
    with pytest.raises(RabsError, match="instance 2, epoch 3"):
        evaluate(lambda obs, mask: fault() if next(calls) == 13 else 0, episodes=4, horizon=5)


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        ("onlinedp", {}, "Did you mean 'online-dp'"),
        ("paper", {}, "load_agent"),
        (3, {}, "not a policy"),
        ("stay", {"instances": []}, "empty"),
        ("stay", {"instances": worked_example()}, "must be a list"),
        ("stay", {"instances": [worked_example()], "top_k": 8}, "same top_k"),
        ("stay", {"split": "train"}, "Choose from: test, validation"),
        ("stay", {"workers": 0}, "^workers must be at least 1"),
        ("stay", {"episode": 3}, "Did you mean 'episodes'"),
    ],
)
def test_bad_arguments_are_named(policy, keywords, message):
    with pytest.raises(RabsError, match=message):
        evaluate(policy, **keywords)


def test_hindsight_baselines_are_marked():
    names = ("exact", "paper-ilp", "fixed-cell", "stay")
    results = [evaluate(name, instances=[worked_example()]) for name in names]
    assert [result.served[0] for result in results] == [300, 290, 380, 165]
    assert [result.hindsight for result in results] == [True, True, True, False]


@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(each, marks=[] if each == "paper" else pytest.mark.slow)
        for each in (*SCENARIOS, "commute")
    ],
)
def test_suites_match_their_checksums_and_share_nothing(scenario):
    prints = {
        split: [*map(suites.fingerprint, suite(scenario, split))]
        for split in ("test", "validation")
    }
    for split, each in prints.items():
        assert suites.checksum(each) == suites.PINNED[scenario.replace("forecast", "paper"), split]
    training = [suites.fingerprint(drawn(scenario, seed)) for seed in range(20)]
    assert len({*prints["test"], *prints["validation"], *training}) == 2020


def test_a_suite_that_came_out_differently_is_not_scored(monkeypatch):
    monkeypatch.setattr(suites, "SIZE", 5)
    monkeypatch.setitem(suites.PINNED, ("physical", "test"), "0")
    with pytest.raises(RabsError, match="would not compare"):
        evaluate("stay", "physical")
    assert evaluate("stay", make_scenario("physical", sigma=1)).score > 0


def test_results_survive_saving(tmp_path):
    results = [evaluate(policy, episodes=4) for policy in (second_best, "fixed-cell")]
    save_results(results, tmp_path / "a.json")
    for saved, loaded in zip(results, load_results(tmp_path / "a.json"), strict=True):
        np.testing.assert_equal(vars(replace(loaded)), vars(replace(saved)))
    assert {"rabs-gym", "numpy", "gymnasium"} <= loaded.versions.keys()


def test_results_of_another_release_load_and_compare(tmp_path):
    result = evaluate(second_best, episodes=4)
    save_results(replace(result, versions={"rabs-gym": "0.0.1"}), tmp_path / "a.json")
    assert compare(load_results(tmp_path / "a.json"), result) == (0, 0, 0)


def test_csv_has_a_row_for_each_instance_and_keeps_names_as_text(tmp_path):
    result = evaluate(second_best, episodes=3, name="=1+1")
    save_results(result, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["share"]) for row in rows] == result.shares.tolist()
    assert (rows[0]["policy"], rows[0]["scenario"], rows[0]["seed"]) == ("'=1+1", "paper", "0")
    with pytest.raises(RabsError, match=r"\.json or \.csv"):
        save_results(result, tmp_path / "a.txt")


def test_given_instances_bring_their_scenario_or_at_least_their_layout():
    hot = suite("hotspots", episodes=3)
    assert evaluate("stay", instances=hot).scenario["traffic"] == "hotspots"
    played = evaluate("stay", instances=list(suite("physical", episodes=2))).scenario
    assert (played["horizon"], played["energy"]["epoch_s"]) == (24, 3600)
    mixed = evaluate("stay", instances=[drawn(), drawn("physical")])
    assert mixed.scenario["horizon"] is None and "2 given instances" in repr(mixed)


def test_instances_in_another_unit_get_a_notice_and_a_way_out():
    instance, agent = drawn(), load_agent("paper")
    tiny = [replace(instance, traffic=instance.traffic / 1024)]
    with pytest.warns(RabsNotice, match="set traffic_scale"):
        evaluate(agent, instances=tiny)
    rescaled = evaluate(agent, instances=tiny, traffic_scale=make_scenario().scale / 1024)
    assert rescaled.actions == evaluate(agent, instances=[instance]).actions


def test_test_windows_that_an_agent_trained_on_are_refused(tmp_path):
    city, agent = write_city(tmp_path), load_agent("paper")
    agent.training["scenario"] = evaluate("stay", **city).scenario
    assert len(evaluate(agent, **city | {"horizon": 20}).shares) == 1
    with pytest.raises(RabsError, match=r"first 60 hours.*begin at hour 59"):
        evaluate(agent, **city | {"horizon": 21})


def test_numpy_arguments_do_not_stop_a_result_from_saving(tmp_path):
    result = evaluate("random", episodes=np.int64(2), seed=np.int64(1), sigma=np.float32(1))
    save_results(result, tmp_path / "a.json")
    assert load_results(tmp_path / "a.json")[0].seed == 1
