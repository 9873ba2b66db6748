"""The notices about the unit of traffic."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, suite

AGENT = load_agent("paper")
GRID = np.array([(x, y) for x in range(0, 2000, 400) for y in range(0, 2000, 400)])


@pytest.mark.parametrize("change", [{"sigma": 2.2}, {"sigma": 1.0}, {"sites": GRID, "sigma": 1.2}])
def test_a_moved_scale_is_pointed_out_with_the_unit_of_training(change):
    with pytest.warns(UserWarning, match=f"traffic_scale={make_scenario().scale:.4g} "):
        evaluate(AGENT, episodes=1, **change)


@pytest.mark.parametrize(
    "change",
    [
        {"sigma": 1.45},
        {"sites": GRID},
        {"sigma": 2.2, "traffic_scale": 2500},
        {"scenario": "hotspots", "sigma": 2},
    ],
)
def test_a_near_scale_a_chosen_one_and_another_model_pass_in_silence(change):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate(AGENT, episodes=1, **change)
    assert not caught


def test_an_odd_unit_is_pointed_out_in_any_instance():
    first, second = suite(episodes=2)
    with pytest.warns(UserWarning, match="Instance 1's best sites"):
        evaluate(AGENT, instances=[first, replace(second, traffic=second.traffic * 1000)])


def test_the_quiet_hours_of_the_scenarios_own_trace_are_no_other_unit():
    trace = np.random.default_rng(0).uniform(1, 2, (100, len(GRID)))
    trace[10:20] /= 1000
    scenario = make_scenario(sites=GRID, traffic=trace, horizon=4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate(AGENT, scenario, instances=[scenario.window(0), scenario.window(12)])
    assert not caught
