from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rabs_gym import RabsError
from rabs_gym.baselines import aggregate, aggregate_scenarios, compare, evaluate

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


def on(checksum, shares, **fields):
    return replace(result_with(shares), checksum=checksum, **fields)


def width(estimate):
    return estimate.high - estimate.low


def test_scenarios_count_equally_whatever_their_instances_and_seeds():
    results = [on("a", [0.2] * 50, training_seed=seed) for seed in range(3)] + [on("b", [0.6] * 4)]
    assert aggregate_scenarios(results) == pytest.approx([0.4] * 3)
    with pytest.raises(RabsError, match="aggregate_scenarios"):
        aggregate(results)
    with pytest.raises(RabsError, match="hindsight"):
        aggregate_scenarios([*results, on("c", [1.0], hindsight=True)])


def test_scenarios_narrow_the_interval_only_if_their_luck_is_their_own():
    tables = np.random.default_rng(4).uniform(0.4, 0.6, (4, 300))
    one = aggregate(on("a", tables[0]))
    assert aggregate_scenarios([on(name, tables[0]) for name in "abcd"]) == pytest.approx(one)
    apart = aggregate_scenarios(list(map(on, "abcd", tables)))
    assert width(apart) == pytest.approx(width(one) / 2, rel=0.15)


@pytest.mark.parametrize("kind", ["given", "trace"])
def test_luck_that_may_be_shared_in_another_order_does_not_narrow_the_interval(kind):
    shares = np.sort(np.random.default_rng(5).uniform(0.4, 0.6, 100))
    trace = TEMPLATE.scenario | {"traffic": {"hours": 9000, "sha256": "x"}}
    fields = [{"scenario": trace | {"horizon": horizon}} for horizon in (24, 48)]
    first, second = [{"split": "given"}] * 2 if kind == "given" else fields
    found = aggregate_scenarios([on("a", shares, **first), on("b", shares[::-1], **second)])
    assert found == pytest.approx(aggregate(on("a", shares)), abs=1e-3)


def test_a_seed_is_as_lucky_on_every_scenario_in_whatever_order_it_is_listed():
    def seeds(name):
        return [on(name, [0.3 + 0.1 * seed] * 20, training_seed=seed) for seed in range(5)]

    found = aggregate_scenarios(seeds("a") + seeds("b")[::-1])
    assert found == pytest.approx(aggregate(seeds("a"))) and width(found) > 0.1


def test_views_of_one_suite_are_scenarios_of_their_own():
    seen_ahead = on("a", [0.8] * 5, scenario=TEMPLATE.scenario | {"forecast": 6})
    assert aggregate_scenarios([on("a", [0.4] * 5), seen_ahead]) == pytest.approx([0.6] * 3)
