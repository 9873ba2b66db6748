import pytest

from rabs_gym import make_scenario
from rabs_gym.agents import train
from rabs_gym.agents.training.price import cheap_price
from rabs_gym.baselines import evaluate


@pytest.mark.parametrize("name", ["paper", "hotspots", "physical", "commute"])
def test_energy_is_not_cheap_in_the_synthetic_scenarios(name):
    assert cheap_price(make_scenario(name)) is None


def test_energy_is_free_with_a_battery_that_never_runs_out():
    assert cheap_price(make_scenario(horizon=6, battery_j=1e7)) == 0


def test_a_battery_with_no_spare_has_no_price():
    assert cheap_price(make_scenario(horizon=1, battery_j=49 * 60)) is None


@pytest.mark.slow
def test_where_energy_is_free_an_agent_learns_not_to_sleep(tmp_path, short_validation):
    ample = make_scenario(horizon=12, battery_j=1e6, top_k=3)
    agent = train(ample, steps=150_000, out=tmp_path)
    assert evaluate(agent, ample, split="validation", episodes=100).score > 0.97
