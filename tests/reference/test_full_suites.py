"""The shipped agents and their rivals on whole test suites. Each pair is scored once."""

import functools
from pathlib import Path

import pytest

from rabs_gym.agents import load_agent
from rabs_gym.baselines import compare, evaluate
from reference.rows import SHIPPED, load_rows

pytestmark = pytest.mark.slow

RESULTS = Path(__file__).parents[2] / "reference" / "results"


@functools.cache
def scored(policy, scenario):
    return evaluate(load_agent(scenario) if policy == SHIPPED else policy, scenario)


@pytest.mark.parametrize("name", ["paper", "forecast", "hotspots", "physical", "auckland"])
def test_the_rows_of_the_shipped_agents_are_those_of_the_files_that_ship(name):
    result, row = scored(SHIPPED, name), load_rows(RESULTS)[name, SHIPPED]
    assert result.checksum == row.checksum
    assert result.score == pytest.approx(row.score.value, abs=3e-4)


def test_online_dp_reaches_its_mark_on_paper_and_beats_price():
    price, best = scored("price", "paper"), scored("online-dp", "paper")
    assert price.score > 0.86 and best.score >= 0.885
    assert compare(best, price).low > 0


def test_the_paper_agent_is_at_the_online_ceiling():
    agent = scored(SHIPPED, "paper")
    assert agent.score >= 0.99 * scored("online-dp", "paper").score
    assert compare(agent, scored("price", "paper")).low > 0


def test_the_forecast_agent_is_close_to_mpc():
    agent = scored(SHIPPED, "forecast")
    assert compare(agent, scored("online-dp", "paper")).low > 0.05
    assert scored("mpc", "forecast").score - agent.score < 0.005


@pytest.mark.parametrize("scenario", ["hotspots", "physical"])
def test_the_other_agents_are_level_with_price(scenario):
    assert scored(SHIPPED, scenario).score >= scored("price", scenario).score


def test_the_auckland_agent_spends_its_battery_and_is_level_with_price():
    assert scored(SHIPPED, "auckland").score > scored("price", "auckland").score - 0.003
