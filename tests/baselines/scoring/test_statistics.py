from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rabs_gym import RabsError
from rabs_gym.baselines import aggregate, compare, evaluate

TEMPLATE = evaluate("stay", episodes=1)


def result_with(shares):
    return replace(TEMPLATE, served=np.asarray(shares, float), optimum=np.ones(len(shares)))


def test_mean_and_iqm_agree_with_scipy():
    shares = np.random.default_rng(0).beta(8, 2, 1000)
    result = result_with(shares)
    assert result.iqm == pytest.approx(stats.trim_mean(shares, 0.25))
    assert result.ci == pytest.approx(stats.ttest_1samp(shares, 0).confidence_interval(), abs=6e-4)
    theirs = stats.bootstrap(
        [shares], lambda x, axis: stats.trim_mean(x, 0.25, axis), rng=0, method="percentile"
    )
    assert result.iqm_ci == pytest.approx(theirs.confidence_interval, abs=6e-4)


def test_intervals_on_a_few_instances_still_cover():
    samples = np.random.default_rng(1).normal(0.5, 0.05, (300, 7))
    covered = [low <= 0.5 <= high for low, high in (result_with(each).ci for each in samples)]
    assert 0.91 < np.mean(covered) < 0.99


def test_one_instance_gives_a_point():
    assert result_with([0.4]).ci == (0.4, 0.4)


def test_pairing_removes_the_luck_of_the_instances():
    shares = np.random.default_rng(2).uniform(0.2, 0.8, 200)
    assert compare(result_with(shares + 0.01), result_with(shares)) == pytest.approx([0.01] * 3)


def test_the_interval_over_seeds_covers_their_spread_and_not_more_instances():
    shares = np.random.default_rng(3).uniform(0.4, 0.6, 1000)
    one = aggregate(result_with(shares))
    alike = aggregate([result_with(shares)] * 5)
    apart = aggregate([result_with(shares + shift) for shift in (-0.1, -0.05, 0, 0.05, 0.1)])
    assert alike == pytest.approx(one, abs=5e-4)
    assert apart.value == pytest.approx(one.value) and apart.high - apart.low > 0.1


def test_results_on_different_instances_do_not_compare():
    with pytest.raises(RabsError, match="different instances"):
        compare(TEMPLATE, evaluate("stay", episodes=1, split="validation"))
