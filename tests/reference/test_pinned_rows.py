"""Every baseline and shipped agent of a leaderboard still serves what it did when published.

The fixture holds the first validation instances of each scenario, as its first release played them.
"""

import json
from pathlib import Path

import pytest

from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate
from reference.rows import SHIPPED

ROOT = Path(__file__).parents[2]
PINNED = json.loads((ROOT / "tests" / "fixtures" / "leaderboard-rows.json").read_text())
ROWS = [(scenario, policy) for scenario in PINNED for policy in PINNED[scenario]["served"]]
# The others take seconds to fit or to solve.
QUICK = ("random", "stay", "greedy", "fixed-cell", "lagrangian", "oracle", SHIPPED)
# These meet ties, which the last bits of `hotspots` traffic break differently on other processors.
BY_PROCESSOR = {("swarm", "oracle"): 1e-3, ("swarm", "central"): 5e-3}


def test_every_published_row_is_pinned():
    files = (ROOT / "reference" / "results").glob("*-baselines.json")
    rows = [row for path in files for row in json.loads(path.read_text())["rows"]]
    assert {(row["scenario"], row["policy"]) for row in rows} == set(ROWS)


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [pytest.param(*row, marks=[] if row[1] in QUICK else pytest.mark.slow) for row in ROWS],
)
def test_a_row_serves_what_it_did_under_the_same_bounds(scenario, policy):
    served, optimum = PINNED[scenario]["served"][policy], PINNED[scenario]["optimum"]
    player = load_agent(scenario) if policy == SHIPPED else policy
    result = evaluate(player, scenario, split="validation", episodes=len(served))
    assert result.optimum == pytest.approx(optimum[: len(served)], rel=1e-9)
    assert result.served == pytest.approx(served, rel=BY_PROCESSOR.get((scenario, policy), 1e-9))
