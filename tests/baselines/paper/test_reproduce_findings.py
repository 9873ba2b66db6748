import math

import numpy as np
import pytest

from rabs_gym.baselines import solve
from rabs_gym.baselines.paper.experiments import findings, ratio, run, window_end
from tests.problems import drawn


@pytest.fixture(scope="module")
def results():
    return run(instances=40, seed=5, sigma=1.3, epoch_s=60)


def test_a_row_is_p1_on_the_envs_instance_for_that_seed(results):
    plan, main = solve(drawn(seed=7, horizon=24), "paper-ilp"), results.main
    assert main.at(main.rabs, 24)[2] == pytest.approx(plan.served)
    assert main.at(main.total_j, 24)[2] == pytest.approx(plan.energy_j)
    assert main.at(main.energy_j["grasping"], 24)[2] == 24 * 10 * 60


def test_the_published_shares_and_gains_come_out(results):
    published = [row for row in findings(results) if row.paper and row.decimals]
    assert len(published) == 6
    for row in published:
        assert row.low < row.ours < row.high
        assert row.ours == pytest.approx(row.paper, rel=0.1), row.figure


def test_a_ratio_is_one_of_means_and_keeps_pairs_together():
    assert ratio(np.array([1.0, 9.0]), np.array([1.0, 3.0]))[0] == 2.5
    below = np.random.default_rng(0).lognormal(size=50)
    assert ratio(2 * below, below) == (2, 2, 2)


def test_a_window_has_two_ends_or_none(results):
    lead = np.full((3, 72), -1.0)
    assert all(map(math.isnan, window_end(results.main, lead, 0)))
    lead[:, 9:20] = 1
    assert [window_end(results.main, lead, end) for end in (0, -1)] == [(10,) * 3, (20,) * 3]
