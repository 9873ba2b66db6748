"""The prior, the filter, and the baselines under a delay."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import truncnorm

from rabs_gym import RabsError, decode_observation, make_scenario
from rabs_gym.baselines import compare, evaluate, play, solve, suite
from rabs_gym.baselines.online.late import belief
from rabs_gym.baselines.online.late.memory import LEADS, Memory
from rabs_gym.baselines.online.late.prior import expected_at, prior_for
from rabs_gym.baselines.online.late.rhythm import Rhythm
from rabs_gym.baselines.players.rollout import roll_out
from rabs_gym.baselines.scoring.registry import default_baselines, strongest_baselines
from rabs_gym.data import Trace
from rabs_gym.envs.episodes import Episodes
from tests.problems import worked_example

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SITES = [(400 * (i % 5), 400 * (i // 5)) for i in range(20)]
TOWN = {"traffic": "commute", "sites": SITES, "horizon": 60, "battery_j": 400_000, "top_k": 6}
SHORT = {"sites": SITES, "horizon": 8, "top_k": 4, "battery_j": 55_000, "delay": 1}


def outlooks(scenario, count):
    """The instances, and the outlook of a sleeping RABS in each epoch."""
    envs, memory = gym.make_vec("RabsEnv-v0", count, scenario=scenario), Memory(prior_for(scenario))
    obs, found = envs.reset(seed=0)[0], []
    instances = [envs.unwrapped.get_instance(i) for i in range(count)]
    for _ in range(scenario.horizon):
        found.append(memory.observe(decode_observation(obs, scenario.top_k)))
        obs = envs.step(np.zeros(count, int))[0]
    return instances, found


def test_the_prior_recovers_each_traffic_model():
    commute, paper = (
        prior_for(make_scenario(**TOWN | {"traffic": t})) for t in ("commute", "paper")
    )
    assert commute["shares"] == pytest.approx([0.3, *[0.15] * 4, 0, 0.1], abs=0.02)
    assert commute["hourly"][1] == pytest.approx(1.3, abs=0.05)
    assert np.ptp(commute["hourly"][0], axis=1).max() < 0.1  # The sites are all alike.
    assert paper["shares"][-1] > 0.97
    hotspots = prior_for(make_scenario(**TOWN | {"traffic": "hotspots"}))
    assert hotspots["shares"][[0, -2]] == pytest.approx([0.5, 0.5], abs=0.05)
    assert hotspots["persistence"] == 0.8


def test_the_prior_of_a_trace_reads_only_its_training_part():
    traffic = np.random.default_rng(0).poisson(np.arange(20), (400, 20)).astype(float)
    other = np.vstack([traffic[:240], 9 * traffic[240:, ::-1]])
    ours, theirs = (prior_for(make_scenario(**SHORT, traffic=each)) for each in (traffic, other))
    np.testing.assert_equal(ours, theirs)
    assert (np.diff(ours["hourly"][0, :, :-1].mean(axis=0)[::3]) > 0).all()


@pytest.mark.parametrize(("traffic", "delay"), [("commute", 1), ("hotspots", 3), ("commute", 0)])
def test_with_every_site_in_view_the_filter_is_gaussian_process_regression(traffic, delay):
    scenario = make_scenario(**TOWN | {"traffic": traffic, "top_k": 25}, delay=delay)
    ((instance,), found), prior, epoch = outlooks(scenario, 1), prior_for(scenario), 40
    (*lasting, drift, noise), site = prior["shares"], instance.starts[0]
    lags = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    covariance = sum(share * np.cos(k * lags * np.pi / 12) for k, share in enumerate(lasting))
    covariance += drift * prior["persistence"] ** lags + noise * (lags == 0)
    mean, spread, excess = prior["hourly"][:, instance.hours.astype(int), site]
    deviation = (
        np.log(instance.traffic[:, site] / scenario.scale + prior["offset"]) - mean
    ) / spread
    past, later = slice(epoch - delay + 1), slice(epoch, epoch + LEADS + 1)
    gain = np.linalg.solve(covariance[past, past], covariance[past, later])
    variance = 1 - (gain * covariance[past, later]).sum(axis=0)
    logs = mean[later] + spread[later] * (deviation[past] @ gain) + excess[later] * variance
    seen = found[epoch].decoded()
    ours = [seen.traffic[0, 0], *seen.later_traffic[0, :, 0]]
    assert ours == pytest.approx(np.exp(logs) - prior["offset"], rel=2e-3)


@pytest.mark.parametrize("bound", [-50, -3, 0, 1, 12])
def test_a_bound_gives_the_moments_of_the_truncated_normal(bound):
    shift, shrink = belief._update_below_bound(float(bound), 4.0)
    mean, variance = truncnorm.stats(-np.inf, bound / 2, scale=2)
    assert (4 * shift, 4 - 16 * shrink) == pytest.approx((mean, variance), rel=0.01, abs=0.01)


def test_expectations_are_calibrated_though_most_sites_are_hidden():
    scenario = make_scenario(**TOWN, delay=1, sigma=0.8)
    instances, found = outlooks(scenario, 200)
    traffic, ranks = (np.array([getattr(i, n) for i in instances]) for n in ("traffic", "ranks"))
    rows, ratios = np.arange(200), []
    for epoch, outlook in enumerate(found):
        sites = ranks[rows, epoch, outlook.actions[:, 2] - 2]
        ratios.append(traffic[rows, epoch, sites] / outlook.decoded().traffic[:, 1])
    assert np.mean(ratios) / scenario.scale == pytest.approx(1, abs=0.02)

    prior = prior_for(scenario) | {"scale": scenario.scale}
    alone = np.array([expected_at(each, each.ranks, prior) for each in instances])
    forgetful = np.take_along_axis(traffic, ranks, axis=2) / alone
    assert forgetful.mean() == pytest.approx(1, abs=0.02)
    assert np.log(ratios)[30:].std() < 0.7 * np.log(forgetful[:, 30:]).std()


def test_sites_at_one_position_keep_their_reported_proportions():
    scenario = make_scenario(**TOWN | {"sites": [(0, 0)] * 3 + [(900, 0)], "top_k": 4}, delay=1)
    (instance,), found = outlooks(scenario, 1)
    sites = instance.ranks[30, found[30].actions[0, 2:] - 2]
    ratios = (found[30].decoded().traffic[0, 1:] / instance.reported[30, sites])[sites < 3]
    assert ratios == pytest.approx(ratios[0], rel=0.01) and ratios[0] > 0


@pytest.mark.slow
def test_rhythm_reads_nothing_below_the_last_rank():
    scenario = make_scenario(**TOWN, delay=1)
    instance = suite(scenario, "validation")[0]
    played = play("rhythm", instance, scenario)
    shown = np.zeros(instance.traffic.shape, bool)
    np.put_along_axis(shown, np.column_stack([instance.ranks, played.sites[:-1]]), True, axis=1)
    hidden = replace(instance, reported=instance.reported * shown, traffic=instance.traffic[::-1])
    assert play("rhythm", hidden, scenario).actions.tolist() == played.actions.tolist()


@pytest.mark.slow
def test_memory_pays():
    dp, rhythm = (evaluate(name, **TOWN, delay=1, episodes=50) for name in ("online-dp", "rhythm"))
    assert rhythm.memory and not dp.memory and compare(rhythm, dp).low > 0.1


@pytest.mark.slow
def test_rhythm_reaches_its_mark_on_commute():
    scenario = make_scenario("commute")  # The parameters are those of its fit, which is slow.
    player = Rhythm.using(Rhythm().prior(scenario) | {"base": 1.26, "exponent": 2.0}, scenario)
    instances = list(suite(scenario, "validation", 40))
    served = roll_out(player, Episodes.of(instances, scenario), range(40)).served
    assert np.mean(served / [solve(each).served for each in instances]) > 0.82


@pytest.mark.slow
def test_history_beats_price_on_a_trace_with_zeros_and_lasting_deviations():
    rng, hours = np.random.default_rng(0), np.arange(2400)[:, None]
    habits = np.cos((hours - rng.integers(24, size=20)) * np.pi / 6)
    days = rng.normal(0, 0.4, (100, 20)).repeat(24, axis=0)
    counts = rng.poisson(np.exp(1.5 * habits + days)) * (rng.random((2400, 20)) > 0.05)
    city = make_scenario(sites=SITES, traffic=counts, horizon=12, battery_j=85_000, delay=1)
    assert isinstance(city.traffic, Trace) and (counts == 0).mean() > 0.3
    price = evaluate("price", city)
    assert all(compare(evaluate(name, city), price).low > 0.05 for name in ("rhythm", "online-dp"))


@pytest.mark.parametrize(
    "case",
    [
        {"delay": 0},
        {"delay": 0, "forecast": 2},
        {"delay": 100},
        {"sites": [(0, 0)]},
        {"sites": SITES[:5] * 3},
        {"sites": np.random.default_rng(0).random((400, 2)) * 2000, "horizon": 3},
        {"horizon": 1},
        {"traffic": np.zeros((40, 20))},
        {"traffic": np.ones((40, 20))},
    ],
    ids=lambda case: "-".join(case),
)
@pytest.mark.filterwarnings("ignore::rabs_gym.RabsNotice")
def test_rhythm_runs_on_any_scenario(case):
    scenario = make_scenario(
        **SHORT | {"traffic": "hotspots", "horizon": 4, "battery_j": 28_000} | case
    )
    ours, stay = (evaluate(name, scenario, episodes=30) for name in ("rhythm", "stay"))
    assert ours.refused_rate == 0 and ours.score > stay.score - 0.02


@pytest.mark.filterwarnings("ignore:The first instance")
def test_rhythm_plays_given_instances_with_other_sites():
    assert evaluate("rhythm", instances=[worked_example()], delay=0).score > 0.5


def test_a_useless_report_is_not_worth_a_flight():
    """The paper's traffic is new every hour, so flying to last hour's best site is a waste."""
    tight = SHORT | {"battery_j": 38_000, "episodes": 50}
    dp, mpc = (evaluate(name, **tight) for name in ("online-dp", "mpc"))
    assert dp.actions == mpc.actions
    for result in (dp, evaluate("central", fleet=2, **tight)):
        assert result.energy_j["flight"].mean() < 100 and result.score > 0.4


def test_rhythm_is_listed_under_a_delay_and_refuses_a_fleet():
    for listed in (default_baselines, strongest_baselines):
        assert "rhythm" in listed(make_scenario(delay=1))
        assert "rhythm" not in listed(make_scenario()) + listed(make_scenario("fleet", delay=1))
    with pytest.raises(RabsError, match="rhythm is for one RABS"):
        evaluate("rhythm", "fleet", delay=1)
