import csv
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import rabs_gym
from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import export_agent, load_agent
from rabs_gym.agents.sb3.vec_env import SharedPolicyVecEnv
from rabs_gym.baselines import evaluate, load_results, play, save_results, solve, suite
from rabs_gym.baselines.scoring import optimum, suites
from tests.problems import SMALL_FLEET, worked_example

PAIR = replace(worked_example(), fleet=2)
SCENARIO = make_scenario(**SMALL_FLEET)
SOME = list(suite(SCENARIO, "validation", 3))


def erratic(obs, mask):
    return int(np.flatnonzero(mask)[int(obs.sum() * 1000) % mask.sum()])


def steering(obs, masks):
    return [erratic(obs * (1 + rabs), mask) for rabs, mask in enumerate(masks)]


def test_a_local_policy_meets_exactly_what_the_parallel_env_shows():
    result, env = evaluate(erratic, SCENARIO, instances=SOME), rabs_gym.parallel_env(SCENARIO)
    for i, instance in enumerate(SOME):
        (views, infos), served = env.reset(options={"instance": instance}), 0
        while env.agents:
            actions = {k: erratic(v["observation"], v["action_mask"]) for k, v in views.items()}
            views, rewards, *_, infos = env.step(actions)
            served += rewards["rabs_0"] * SCENARIO.scale
        assert result.actions[i] == env.actions
        assert result.shares[i] == pytest.approx(served / solve(instance).upper_bound)
        used_j = sum(info["energy_j"] for info in infos.values())
        assert sum(part[i] for part in result.energy_j.values()) == pytest.approx(used_j)
    assert not result.central and "of the bound" in repr(result)


@pytest.mark.parametrize("options", [{}, {"wrapper": gym.wrappers.RecordEpisodeStatistics}])
def test_a_central_policy_meets_exactly_what_the_central_env_shows(options):
    result = evaluate(steering, SCENARIO, instances=SOME, central=True, **options)
    env = gym.make("RabsFleet-v0", scenario=SCENARIO).unwrapped
    for i, instance in enumerate(SOME):
        obs, _ = env.reset(options={"instance": instance})
        for _ in range(SCENARIO.horizon):
            obs, *_ = env.step(steering(obs, env.action_masks()))
        assert result.actions[i] == env.actions
    assert result.central and "(central)" in repr(result)


@pytest.mark.parametrize(("policy", "central"), [(erratic, False), (steering, True)])
def test_batches_give_the_same_episodes(policy, central):
    def in_batches(obs, masks):
        return np.array(list(map(policy, obs, masks)))

    ours = evaluate(in_batches, SCENARIO, instances=SOME, batched=True, central=central)
    assert ours.actions == evaluate(policy, SCENARIO, instances=SOME, central=central).actions


def test_lost_traffic_and_refusals_of_the_worked_example():
    script = iter([(2, 2), (1, 1), (2, 2), (0, 0)])
    result = evaluate(lambda obs, mask: next(script), instances=[PAIR], central=True)
    assert (result.served[0], result.lost[0], result.refused_rate) == (130, 130, 0.25)
    assert result.optimum[0] == solve(PAIR).upper_bound >= 680


def test_there_are_as_many_fixed_cells_as_rabs():
    busiest = np.sort(PAIR.traffic.sum(axis=0))[-2:].sum()
    assert evaluate("fixed-cell", instances=[PAIR]).served[0] == busiest


def test_bounds_are_computed_once_and_a_damaged_cache_is_not_believed(monkeypatch, tmp_path):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    calls, real = [], optimum.FleetOracle
    monkeypatch.setattr(optimum, "FleetOracle", lambda each: calls.append(each) or real(each))
    first, again = (evaluate(name, SCENARIO, instances=SOME) for name in ("stay", "greedy"))
    assert len(calls) == 3 and (first.optimum == again.optimum).all()
    (path,) = tmp_path.glob("bounds/*.json")
    path.write_text(path.read_text().replace(str(int(first.optimum[0])), "1"))
    assert (evaluate("stay", SCENARIO, instances=SOME).optimum == first.optimum).all()
    moved = [replace(each, start_site=0) for each in SOME]
    assert (evaluate("stay", SCENARIO, instances=moved).optimum != first.optimum).all()


@pytest.mark.parametrize("name", ["fleet", "swarm"])
@pytest.mark.parametrize("split", ["test", "validation"])
def test_the_suites_have_200_pinned_instances(name, split):
    instances = suite(name, split)
    assert len(instances) == 200
    assert suites.checksum(map(suites.fingerprint, instances)) == suites.PINNED[name, split]
    with pytest.raises(RabsError, match="would not compare"):
        suites.verify(instances, "another")


def test_results_are_saved_in_version_2_only_for_fleets(tmp_path):
    pair, single = evaluate("central", instances=[PAIR]), evaluate("stay", episodes=1)
    for results, version in (([single], 1), ([single, pair], 2)):
        for name in ("r.json", "r.csv"):
            save_results(results, tmp_path / name)
        assert json.loads((tmp_path / "r.json").read_text())["format_version"] == version
    loaded = load_results(tmp_path / "r.json")
    assert [(each.central, each.lost) for each in loaded] == [(False, None), (True, [0])]
    assert loaded[1].actions == pair.actions
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [(row["central"], row["lost"]) for row in rows] == [("False", ""), ("True", "0.0")]


def test_an_agent_for_one_rabs_plays_each_as_if_alone():
    agent, instance = load_agent("paper"), make_scenario(fleet=2).draw(0)
    together = play(agent, instance).actions
    for rabs, start in enumerate(instance.starts):
        alone = play(agent, replace(instance, fleet=1, start_site=start)).actions
        assert (together[:, rabs] == alone).all()


@pytest.mark.slow
def test_sb3_models_are_scored_as_they_act_in_their_own_envs(tmp_path):
    env = gym.make("RabsFleet-v0", scenario=SCENARIO)
    central = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=16, seed=0).learn(16)

    def asked(obs, masks):
        return central.predict(obs, action_masks=masks, deterministic=True)[0]

    ours, theirs = (evaluate(p, SCENARIO, instances=SOME, central=True) for p in (central, asked))
    assert ours.actions == theirs.actions
    with pytest.raises(RabsError, match="Pass central=True"):
        evaluate(central, SCENARIO, instances=SOME)
    with pytest.raises(RabsError, match="steers one RABS"):
        export_agent(central, tmp_path / "a.npz")

    shared = PPO(
        "MlpPolicy", SharedPolicyVecEnv(2, SCENARIO), n_steps=8, batch_size=16, seed=0
    ).learn(48)
    export_agent(shared, tmp_path / "a.npz")
    policies = shared, load_agent(tmp_path / "a.npz")
    ours, theirs = (evaluate(each, SCENARIO, instances=SOME) for each in policies)
    assert ours.actions == theirs.actions and policies[1].local


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("online-dp", {}, "for one RABS. A fleet has random"),
        ("local", {"central": True}, "Drop central"),
        (erratic, {"central": "yes"}, "True or False"),
        (lambda obs, mask: 1, {"central": True}, "not an action for a fleet of 3"),
        (lambda obs, mask: [1, 1, 1], {}, "instance 0, epoch 0: .* pass central=True"),
        (erratic, {"wrapper": gym.wrappers.ClipAction}, "env is the PettingZoo env"),
        (erratic, {"instances": [SOME[0], replace(SOME[0], fleet=2)]}, "fleet=2"),
    ],
)
def test_mistakes_are_named(policy, options, message):
    with pytest.raises(RabsError, match=message):
        evaluate(policy, SCENARIO, **{"instances": SOME} | options)
