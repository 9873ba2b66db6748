import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from rabs_gym import RabsError
from rabs_gym.baselines import Plan, solve
from rabs_gym.baselines.oracles.methods import METHODS
from tests.problems import drawn, play_in_env, worked_example

FIXTURE = Path(__file__).parents[2] / "fixtures" / "plan-v1.json"


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_plan_loads_unchanged(tmp_path, method):
    plan = solve(drawn(horizon=6, top_k=2, battery_j=40_000), method)
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json") == plan


def test_a_version_1_file_still_loads_and_replays():
    plan = Plan.load(FIXTURE)
    assert (plan.method, plan.problem, len(plan.multipliers)) == ("lagrangian", "P1", 3)
    assert play_in_env(worked_example(), plan.actions) == (plan.served, plan.energy_j, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "Upgrade rabs-gym"),
        ({"format": "rabs-gym/instance"}, "not a rabs-gym plan"),
        ({"actions": "2020"}, "actions must be a list"),
        ({"actions": []}, "no actions"),
        ({"actions": [1, -1]}, "an action must be"),
        ({"actions": [[1, 1], [1]]}, "an action must be a whole number"),
        ({"actions": [1.5]}, "an action must be a whole number"),
        ({"served": math.nan}, "served must be a finite number"),
        ({"served": 10**400}, "damaged"),
        ({"served": 1e9}, "more than its upper_bound"),
        ({"optimal": "no"}, "optimal must be a bool"),
        ({"optimal": True}, "falls short"),
        ({"problem": "P3"}, "Unknown problem"),
        ({"bounds": [1]}, "differ in length"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_a_damaged_plan_is_refused_with_the_cause(tmp_path, change, message):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(RabsError, match=message):
        Plan.load(path)


def test_a_fleets_plan_is_version_2(tmp_path):
    pair, fixture = replace(worked_example(), fleet=2), FIXTURE.with_name("plan-v2.json")
    assert Plan.load(fixture).actions == ((1, 1), (3, 1), (1, 1), (1, 1))
    solve(pair).save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json") == solve(pair)
    assert json.loads((tmp_path / "plan.json").read_text())["format_version"] == 2


def test_a_file_cut_short_is_refused(tmp_path):
    (tmp_path / "plan.json").write_text(FIXTURE.read_text()[:50])
    with pytest.raises(RabsError, match="damaged"):
        Plan.load(tmp_path / "plan.json")
