from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario, replay
from rabs_gym.baselines import evaluate, play, suite
from rabs_gym.baselines.scoring.registry import default_baselines, strongest_baselines
from tests.docks import small_docked

DAY = make_scenario("recharge", horizon=12, battery_j=120_000, top_k=3, grasp_w=0.5)
ONLINE = ["random", "stay", "greedy", "price", "online-dp", "mpc"]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ONLINE)
def test_no_baseline_is_refused_or_sees_past_its_forecast(policy):
    scenario, instances = make_scenario(DAY, forecast=2), list(suite(DAY, "validation", 10))
    later = np.arange(12)[:, None] >= 8
    richer = [
        replace(i, traffic=np.where(later, 9 * i.traffic[:, ::-1], i.traffic)) for i in instances
    ]
    before, after = (evaluate(policy, scenario, instances=each) for each in (instances, richer))
    assert before.refused_rate == after.refused_rate == 0
    assert (np.array(before.actions)[:, :6] == np.array(after.actions)[:, :6]).all()
    assert 5 in np.ravel(before.actions)


@pytest.mark.filterwarnings("ignore:.*best sites have traffic")
def test_mpc_is_optimal_with_a_full_forecast():
    instances = [each for each in map(small_docked, range(150)) if each.top_k == 2]
    told = [each for each in instances if each.reported is None]
    assert len(told) > 20 and (evaluate("mpc", instances=told, forecast=7).shares == 1).all()


@pytest.mark.parametrize("fleet", [1, 2])
def test_the_uses_of_energy_are_those_of_the_hours_away_from_the_dock(fleet):
    instance = make_scenario(DAY, fleet=fleet).draw(3)
    result = evaluate("random", DAY, instances=[instance])
    played = replay(instance, result.actions[0])
    flown_m = np.linalg.norm(np.diff(instance.sites[played.sites], axis=0), axis=-1).sum()
    assert result.energy_j["flight"] == pytest.approx(flown_m * 356 / 30)
    assert result.energy_j["grasping"] == pytest.approx((~played.charging).sum() * 1800)
    assert sum(result.energy_j.values()) == pytest.approx(played.energy_j)


def test_greedy_docks_only_when_it_can_serve_nothing():
    played = play("greedy", DAY.draw(0))
    assert played.charging.any() and (played.charging == (played.traffic == 0)).all()


@pytest.mark.parametrize("policy", ["rhythm", "local", "dead-reckoning", "lagrangian", "paper-ilp"])
def test_rules_for_one_charge_refuse_docks_and_are_not_listed(policy):
    with pytest.raises(RabsError, match=f"{policy} cannot use docks. Choose from random"):
        evaluate(policy, DAY)
    for keywords in ({}, {"delay": 1}, {"fleet": 2}):
        scenario = make_scenario(DAY, **keywords)
        assert policy not in default_baselines(scenario) + strongest_baselines(scenario)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ({"delay": 1}, ["greedy", "online-dp"]),
        ({"docks": (0, 60), "reserve_j": 9000, "start_battery_j": 60_000}, ["greedy", "online-dp"]),
        ({"fleet": 3, "top_k": 6}, ["price", "territory", "central"]),
    ],
)
def test_the_better_rules_stay_better(keywords, order):
    results = [evaluate(each, DAY, split="validation", episodes=20, **keywords) for each in order]
    assert (np.diff([each.score for each in results]) > 0.03).all()
    assert not any(each.refused_rate for each in results)
