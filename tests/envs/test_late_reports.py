"""Policies see `reported`, and are paid by `traffic`."""

import copy
import json
import pickle
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import rabs_gym
from rabs_gym import Instance, RabsError, RabsNotice, Scenario, make_scenario, replay
from rabs_gym.baselines import (
    RecordShare,
    action_values,
    aggregate,
    compare,
    evaluate,
    play,
    regrets,
    save_results,
    solve,
    suite,
    write_dataset,
)
from rabs_gym.baselines.scoring.registry import ONLINE
from rabs_gym.drawing.moment import moment_of
from rabs_gym.problem.scenarios.scenario import describe
from rabs_gym.problem.traffic.synthetic import daily_volume
from rabs_gym.support import files
from tests.problems import brute_force, commuters, play_in_env, small_instance, worked_example

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

SITES = [(300 * (i % 4), 300 * (i // 4)) for i in range(12)]
SMALL = {"sites": SITES, "horizon": 8, "top_k": 4, "battery_j": 55_000}
LATE = replace(worked_example(), reported=worked_example().traffic[[0, 0, 1, 2]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Reversed(Scenario):
    def draw(self, rng):
        drawn = super().draw(rng)
        return replace(drawn, traffic=drawn.traffic[::-1])


class Doubled(Reversed):
    def draw(self, rng):
        drawn = super().draw(rng)
        return replace(drawn, traffic=2 * drawn.traffic)


SOURCES = {
    "paper": {},
    "hotspots": {"traffic": "hotspots"},
    "commute": {"traffic": "commute"},
    "own model": {"traffic": commuters},
    "trace": {"traffic": np.random.default_rng(0).random((60, 12))},
    "subclass": {"scenario": Reversed()},
    "subclass of a subclass": {"scenario": Doubled()},
}


def misreported(seed):
    instance, rng = small_instance(seed), np.random.default_rng(seed + 1)
    return replace(instance, reported=rng.integers(0, 3, instance.traffic.shape))


def assert_late(instance, prompt, delay):
    np.testing.assert_array_equal(instance.traffic, prompt.traffic)
    assert prompt.reported is None
    for epoch, row in enumerate(instance.reported):
        np.testing.assert_array_equal(row, prompt.traffic[max(epoch - delay, 0)])


def test_a_policy_is_shown_the_report_and_paid_the_traffic():
    env = gym.make("RabsEnv-v0", top_k=2, traffic_scale=100, delay=1)
    env.reset(options={"instance": LATE})
    obs = env.step(1)[0]  # Site 2 is the busiest now, but the report is that of the first epoch.
    assert rabs_gym.decode_observation(obs, 2).traffic == pytest.approx([0.9, 0.9, 0.2])
    _, reward, *_, info = env.step(2)
    assert (reward, info["served"], info["site"]) == (0.4, 40, 0)
    assert LATE.ranks.tolist() == [[0, 2], [0, 2], [2, 1], [2, 1]]
    assert replace(LATE, reported=LATE.reported[::-1], fleet=3).starts == (2, 1, 0)


@pytest.mark.parametrize("delay", [1, 3, 20])
@pytest.mark.parametrize("source", SOURCES)
def test_one_seed_draws_the_same_traffic_at_any_delay(source, delay):
    prompt, late = (make_scenario(**SMALL | SOURCES[source], delay=each) for each in (0, delay))
    assert_late(late.draw(3), prompt.draw(3), delay)
    assert_late(suite(late)[0], suite(prompt)[0], delay)
    for pool in (None, 3):
        envs = [gym.make("RabsEnv-v0", scenario=each, pool=pool) for each in (late, prompt)]
        for env in envs:
            env.reset(seed=3)
        assert_late(*(env.unwrapped.instance for env in envs), delay)


@pytest.mark.parametrize("fleet", [1, 3])
def test_all_envs_play_the_same_late_episodes(fleet):
    scenario, rng = make_scenario(**SMALL, fleet=fleet, delay=2), np.random.default_rng(0)
    name = "RabsEnv-v0" if fleet == 1 else "RabsFleet-v0"
    native, singles = (
        gym.make_vec(name, 3, mode, scenario=scenario) for mode in ("vector_entry_point", "sync")
    )
    parallel = rabs_gym.parallel_env(scenario)
    assert data_equivalence(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    parallel.reset(seed=0)
    for step in range(20):
        actions = rng.integers(6, size=native.action_space.shape)
        ours, theirs = native.step(actions), singles.step(actions)
        assert data_equivalence(ours[:4], theirs[:4])
        np.testing.assert_array_equal(ours[4]["served"], theirs[4]["served"])
        if step < scenario.horizon:
            by_name = dict(zip(parallel.agents, np.atleast_1d(actions[0]), strict=True))
            *_, infos = parallel.step(by_name)
            sites = list({info["site"] for info in infos.values() if info["served"]})
            served = parallel.instance.traffic[step, sites].sum()
            assert ours[1][0] * scenario.scale == pytest.approx(served)


def with_other_news(instance, epoch, delay, rng):
    """The same up to the reports of `epoch`, and different in all that is not yet reported."""
    traffic = instance.traffic.copy()
    unknown = traffic[max(epoch - delay, 0) + 1 :]
    unknown[:] = rng.lognormal(6, 2, unknown.shape)
    rows = np.maximum(np.arange(instance.horizon) - delay, 0)
    return replace(instance, traffic=traffic, reported=traffic[rows])


@pytest.mark.parametrize("seed", range(30))
def test_nothing_shown_depends_on_traffic_that_is_not_yet_reported(seed):
    rng = np.random.default_rng(seed)
    fleet, delay, epoch = (int(rng.integers(1, most)) for most in (4, 4, 8))
    scenario = make_scenario(**SMALL, fleet=fleet, delay=delay)
    first, actions = scenario.draw(seed), rng.integers(6, size=(epoch, fleet))

    def shown(instance):
        local, seen = rabs_gym.parallel_env(scenario), []
        seen.append(local.reset(options={"instance": instance}))
        for row in actions:
            views, *_, infos = local.step(dict(zip(local.agents, row, strict=True)))
            seen.append((views, [info | {"served": 0} for info in infos.values()], local.state()))
        if fleet == 1:
            alone = gym.make("RabsEnv-v0", scenario=scenario)
            seen.append(alone.reset(options={"instance": instance}))
            for obs, *_, info in map(alone.step, actions[:, 0]):
                seen.append((obs, info | {"served": 0}))
        return seen

    np.testing.assert_equal(shown(first), shown(with_other_news(first, epoch, delay, rng)))


@pytest.mark.parametrize("name", ONLINE)
def test_no_baseline_acts_on_traffic_that_is_not_yet_reported(name):
    fleet = 1 if name in ("online-dp", "mpc", "rhythm") else 2
    scenario, rng = make_scenario(**SMALL, fleet=fleet, delay=1), np.random.default_rng(0)
    differ = False
    for epoch in range(1, 7):
        first = scenario.draw(epoch)
        pair = first, with_other_news(first, epoch, 1, rng)
        ours, theirs = (play(name, each, scenario).actions for each in pair)
        np.testing.assert_array_equal(ours[: epoch + 1], theirs[: epoch + 1])
        differ |= not np.array_equal(ours, theirs)
    assert differ or name in ("stay", "random")


@pytest.mark.parametrize("seed", range(100))
def test_the_optimum_is_over_the_reported_ranks_and_of_the_true_traffic(seed):
    instance = misreported(seed)
    best = brute_force(instance)
    methods = ("exact", "ilp", "paper-ilp", "lagrangian") if seed < 25 else ("exact",)
    for method in methods:
        plan = solve(instance, method)
        served, _, refused = play_in_env(instance, plan.actions)
        assert (served, refused) == (pytest.approx(plan.served), 0)
        limit = best if method in ("exact", "ilp") else brute_force(instance, best_site_only=True)
        assert plan.served <= limit + 1e-9 <= plan.upper_bound + 1e-6
        assert method == "lagrangian" or plan.served == pytest.approx(limit)


@pytest.mark.parametrize("seed", range(20))
def test_regrets_and_action_values_are_of_the_true_traffic(seed):
    instance = misreported(seed)
    actions = np.random.default_rng(seed).integers(instance.top_k + 2, size=instance.horizon)
    lost, best = regrets(instance, actions), brute_force(instance)
    assert lost.sum() == pytest.approx(best - replay(instance, actions).served)
    env = RecordShare(gym.make("RabsEnv-v0", top_k=instance.top_k))
    env.reset(options={"instance": instance})
    for action, regret in zip(actions, lost, strict=True):
        values = action_values(env)
        assert values.max() - values[action] == pytest.approx(regret, abs=1e-9)
        info = env.step(action)[4]
    assert info["optimum"] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(12))
def test_a_fleets_plan_and_bound_hold_under_late_reports(seed):
    instance = make_scenario(**SMALL | {"horizon": 4, "battery_j": 25_000}, fleet=2, delay=1)
    plan, best = (solve(instance.draw(seed), method) for method in ("exact", "ilp"))
    assert replay(instance.draw(seed), plan.actions).served == pytest.approx(plan.served)
    assert plan.served - 1e-6 <= best.served <= plan.upper_bound + 1e-6


def test_results_at_two_delays_are_paired_but_not_pooled(tmp_path):
    prompt, late = (evaluate("greedy", episodes=20, delay=delay, **SMALL) for delay in (0, 1))
    assert compare(prompt, late).low > 0
    assert ("delay" in prompt.scenario, late.scenario["delay"]) == (False, 1)
    with pytest.raises(RabsError, match=r"differ in delay \(0 and 1\)"):
        aggregate([prompt, late])
    for result, version in ((prompt, 1), (late, 3)):
        save_results(result, tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["format_version"] == version


def test_given_instances_keep_their_own_reports():
    scenario = make_scenario(**SMALL, delay=1)
    late, prompt = scenario.draw(0), replace(scenario.draw(0), reported=None)
    assert evaluate("greedy", scenario, instances=[late]).scenario["delay"] == 1
    with pytest.warns(RabsNotice, match="the policy sees the present"):
        mixed = evaluate("greedy", scenario, instances=[late, prompt])
    assert mixed.scenario["delay"] is None
    alone = [evaluate("greedy", instances=[each], **SMALL) for each in (late, prompt)]
    assert mixed.served.tolist() == [each.served[0] for each in alone]


def test_datasets_and_specs_keep_the_delay(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for delay, version in ((0, 2), (2, 3)):
        write_dataset(f"late-v{delay}", episodes=2, delay=delay, **SMALL)
        dataset = minari.load_dataset(f"late-v{delay}")
        assert dataset.storage.metadata["format_version"] == version
        assert ("delay" in dataset.env_spec.kwargs) == bool(delay)
        env = dataset.recover_environment()
        env.reset(seed=1)
        obs = [env.step(action)[0] for action in dataset[1].actions]
        np.testing.assert_array_equal(obs, dataset[1].observations[1:])
    spec = gym.make("RabsEnv-v0", scenario=make_scenario(**SMALL, delay=2)).spec
    remade = gym.make(type(spec).from_json(spec.to_json())).unwrapped.scenario
    assert describe(remade)["delay"] == 2


@pytest.mark.parametrize("fleet", [1, 2])
def test_an_instance_keeps_its_reports_in_files_and_copies(tmp_path, fleet):
    late = replace(LATE, fleet=fleet)
    late.save(tmp_path / "a.npz")
    assert files.load_arrays(tmp_path / "a.npz", "instance", 3)[0]["format_version"] == 3
    for twin in (Instance.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(late))):
        assert twin == late != replace(late, reported=None) and not twin.reported.flags.writeable
    env = gym.make("RabsFleet-v0", **SMALL, fleet=fleet, delay=1)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for _ in range(3):
        assert data_equivalence(env.step([2] * fleet), twin.step([2] * fleet))
    assert data_equivalence(env.reset(), twin.reset())


def test_pictures_show_the_true_traffic_and_the_reported_ranks():
    moment = moment_of(LATE, replay(LATE, [1, 2]), 1, 2)
    assert (moment.traffic.tolist(), moment.ranks.tolist()) == ([40, 70, 75], [0, 2])
    assert moment.best.tolist() == [90, 75] and moment.served.ravel().tolist() == [90, 40]


class Predicting(Scenario):
    def draw(self, rng):
        drawn = super().draw(rng)
        return replace(drawn, reported=drawn.traffic)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_scenario("forecast", delay=1), "Set delay or forecast to 0"),
        (lambda: make_scenario(delay=-1), "delay must be"),
        (lambda: make_scenario(delay=0.5), "delay must be"),
        (lambda: replace(LATE, reported=LATE.traffic[1:]), r"reported must have shape \(4, 3\)"),
        (lambda: replace(LATE, reported=-LATE.traffic), r"reported\[0, 0\] is negative"),
        (lambda: play("mpc", LATE, forecast=1), "would give the present away"),
        (lambda: gym.make("RabsEnv-v0", scenario=Predicting()).reset(), "draw sets reported"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(RabsError, match=message):
        call()


def test_commute_has_the_stated_variances():
    scenario = make_scenario(traffic="commute", horizon=96, battery_j=1e6)
    logs = np.log([scenario.draw(seed).traffic for seed in range(60)])
    normals = (logs - np.log(daily_volume(np.arange(1, 97)))[:, None] + 0.65) / 1.3
    assert (normals.mean(), normals.var()) == pytest.approx((0, 1), abs=0.03)
    for lag in (1, 3, 6, 12, 24):
        rhythm = np.cos(np.arange(1, 5) * lag * np.pi / 12).mean()
        found = (normals[:, lag:] * normals[:, :-lag]).mean()
        assert found == pytest.approx(0.3 + 0.6 * rhythm, abs=0.03)
    assert abs((normals[1:] * normals[:-1]).mean()) < 0.02  # Each episode is another city.
