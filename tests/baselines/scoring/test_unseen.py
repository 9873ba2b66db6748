import json
from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, suite
from rabs_gym.baselines.scoring.unseen import training_record
from rabs_gym.data import Sites, Trace
from rabs_gym.problem.scenarios.scenario import describe

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

RNG = np.random.default_rng(0)
XY_M, YEAR = RNG.uniform(0, 2000, (80, 2)), RNG.lognormal(3, 1, (900, 80))


def city(first=0, last=400, *, sites=slice(None), dated=True, change=lambda x: x, **keywords):
    """Of the first 400 hours, 240 train and 60 validate."""
    ids = tuple(map(str, np.arange(80)[sites]))
    start = str(np.datetime64("2024-01-01T00:00") + np.timedelta64(first, "h")) if dated else None
    trace = Trace(change(YEAR[first:last, sites]), ids, start=start)
    xy_m = (XY_M[sites] - XY_M[sites].mean(axis=0)) * keywords.pop("stretch", 1)
    return make_scenario(sites=Sites(ids, xy_m), traffic=trace, **{"horizon": 24} | keywords)


@pytest.fixture
def agent():
    agent = load_agent("paper")
    agent.training |= json.loads(json.dumps(training_record(city())))
    return agent


def noisy(traffic):
    return traffic * np.random.default_rng(1).uniform(0.5, 2, traffic.shape)


def test_the_record_is_small_and_synthetic_traffic_has_none():
    assert training_record(make_scenario()) == {}
    assert len(json.dumps(training_record(city(0, 900)))) < 40_000


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    ("changes", "hour"),
    [
        ({"last": 100}, 75),
        ({"last": 399, "horizon": 100}, 299),
        ({"last": 380, "sites": slice(1, None)}, 285),
        ({"last": 200, "sites": slice(70, 60, -1)}, 150),
        ({"first": 107, "last": 307}, 257),
        ({"last": 200, "change": lambda traffic: traffic * np.arange(1, 81) / 7}, 150),
        ({"horizon": 110}, 290),
    ],
)
def test_training_hours_are_recognised_in_another_trace(agent, changes, hour, dated):
    with pytest.raises(RabsError, match=f"first 300 hours.*begin at hour {hour} "):
        evaluate(agent, city(**changes, dated=dated))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sites": slice(40)},
        {"last": 900, "dated": False},
        {"first": 400, "last": 600},
        {"first": 200, "last": 334, "horizon": 33},
    ],
)
def test_hours_that_were_held_out_are_scored_in_silence(agent, changes):
    assert evaluate(agent, city(**changes)).split == "test"


def test_other_traffic_on_the_same_dates_is_refused_only_at_the_same_places(agent):
    with pytest.raises(RabsError, match="begin at hour 150 "):
        evaluate(agent, city(last=200, sites=slice(30), change=noisy))
    with pytest.warns(RabsNotice, match="fall on dates"):
        evaluate(agent, city(last=200, change=noisy, stretch=3))
    with pytest.warns(RabsNotice, match="not enough to compare"):
        evaluate(agent, city(last=200, change=noisy, dated=False))


def test_small_counts_are_not_matched_by_chance():
    counts = np.random.default_rng(0).poisson(1.0, (900, 80)).astype(float)
    agent = load_agent("paper")
    agent.training |= training_record(city(change=lambda _: counts[:400]))
    assert evaluate(agent, city(400, 800, change=lambda _: counts[400:800])).split == "test"


def test_validation_windows_get_a_notice_only_on_training_hours(agent):
    evaluate(agent, city(), split="validation")
    evaluate(agent, city(), instances=list(suite(city(), "validation")))
    with pytest.warns(RabsNotice, match="1 of 1 validation window "):
        evaluate(agent, city(last=200), split="validation")


def test_given_instances_are_compared_too(agent):
    windows = [city().window(start) for start in (0, 299, 300)]
    cropped = [
        replace(each, sites=each.sites[:40], traffic=each.traffic[:, :40] * 2) for each in windows
    ]
    scale = {"traffic_scale": city().scale}
    evaluate(agent, city(), instances=windows[2:])
    evaluate(agent, instances=windows[2:], **scale)
    with pytest.warns(RabsNotice, match="1 of these 3 instances hold hours"):
        evaluate(agent, instances=cropped, **scale)
    with pytest.warns(RabsNotice, match="2 of these 3 instances hold hours"):
        evaluate(agent, city(), instances=windows)
    with pytest.warns(RabsNotice, match="cannot be compared"):
        evaluate(agent, instances=[city(horizon=6).window(0)], **scale)
    with pytest.raises(RabsError, match="first 300 hours"):
        evaluate(agent, instances=suite(city(last=200)))


def test_a_released_agent_gets_a_notice_on_any_other_trace():
    agent = load_agent("paper")
    evaluate(agent, city())
    agent.training["scenario"] = describe(city())
    evaluate(agent, city())
    with pytest.warns(RabsNotice, match="not enough to compare"):
        evaluate(agent, city(last=100))


@pytest.mark.slow
def test_a_model_is_checked_by_its_env_and_gets_a_notice_without(tmp_path):
    from stable_baselines3 import A2C

    from rabs_gym.agents import RabsVecEnv, export_agent

    model = A2C("MlpPolicy", RabsVecEnv(2, city()), seed=0).learn(10)
    export_agent(model, tmp_path / "a.npz")
    for policy in (model, load_agent(tmp_path / "a.npz")):
        evaluate(policy, city())
        with pytest.raises(RabsError, match="first 300 hours"):
            evaluate(policy, city(last=100))
    model.save(tmp_path / "a.zip")
    for env in (None, RabsVecEnv(2, city(last=100))):
        with pytest.warns(RabsNotice, match="without a record"):
            evaluate(A2C.load(tmp_path / "a.zip", env), city(last=100))
