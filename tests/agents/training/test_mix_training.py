"""Training on several scenarios at once."""

import shutil
from statistics import fmean

import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.training.algorithms import build
from rabs_gym.agents.training.launch import prepare_runs
from rabs_gym.agents.training.price import shaping_price
from rabs_gym.baselines import evaluate
from rabs_gym.support import files
from rabs_gym.wrappers import ActionRows
from tests.test_compatibility import FIXTURES

pytestmark = pytest.mark.usefixtures("short_validation")
MIX = [
    make_scenario(horizon=3, battery_j=30_000, sigma=0.8),
    make_scenario("hotspots", horizon=4, battery_j=300_000),
]
TINY = {"rollout_steps": 32, "network": "mlp", "hidden_units": 4}


def trained(out, mix=MIX, given=TINY, **keywords):
    return train(mix, out=out, hyperparameters=Hyperparameters(**given), **{"steps": 64} | keywords)


def test_validation_is_the_mean_over_the_scenarios_and_a_run_resumes_exactly(tmp_path):
    whole = trained(tmp_path / "whole")
    scores = [evaluate(whole, each, split="validation", episodes=20).score for each in MIX]
    assert whole.training["validation_score"] == pytest.approx(fmean(scores))
    assert [each["horizon"] for each in whole.training["mix"]] == [3, 4]
    with pytest.warns(RabsNotice, match="paused"):
        trained(tmp_path / "parts", time_limit_s=0)
    trained(tmp_path / "parts")
    for kind in ("agent", "checkpoint"):
        (header, arrays), (_, resumed) = (
            files.load_arrays(tmp_path / run / "seed-0" / f"{kind}.npz", kind, 4)
            for run in ("whole", "parts")
        )
        assert header["format_version"] == 4
        np.testing.assert_equal(arrays, resumed)
    with pytest.raises(RabsError, match="scenarios=2, not 1"):
        trained(tmp_path / "whole", MIX[1])
    with pytest.raises(RabsError, match=r"scenario 1\.sigma=0\.8, not 1"):
        trained(tmp_path / "whole", [make_scenario(MIX[0], sigma=1), MIX[1]])


def test_a_saved_run_on_a_mix_goes_on(tmp_path):
    (tmp_path / "seed-0").mkdir()
    for kind in ("agent", "checkpoint"):
        shutil.copy(FIXTURES / f"{kind}-v4-mix.npz", tmp_path / "seed-0" / f"{kind}.npz")
    curve = trained(tmp_path, steps=96).training["validation_curve"]
    assert curve[:2] == load_agent(FIXTURES / "agent-v4-mix.npz").training["validation_curve"]
    assert curve[2][0] == 96


def test_each_env_is_shaped_with_the_price_of_its_scenario(tmp_path):
    given = Hyperparameters(rollout_steps=16)
    (run,) = prepare_runs(MIX, tmp_path, [0], algorithm="ppo", steps=16, given=given)
    prices = list(map(shaping_price, MIX))
    assert prices[0] != prices[1]
    np.testing.assert_allclose(build(run).env._shaping.price, np.repeat(prices, 2), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "given"),
    [
        ("maskable-ppo", {"rollout_steps": 32}),
        ("maskable-ppo", {"rollout_steps": 32, "network": "rows"}),
        ("recurrent-ppo", {"rollout_steps": 32}),
        ("dqn", {"target_steps": 32}),
    ],
)
def test_every_learner_for_one_rabs_trains_on_a_mix(algorithm, given, tmp_path):
    agent = trained(tmp_path, given=given, algorithm=algorithm)
    assert agent.name == f"{algorithm}:paper-custom+hotspots-custom"
    assert agent.training["run"]["steps"] >= 64


@pytest.mark.filterwarnings("ignore:.*trained on another trace")
def test_the_hours_of_every_trace_are_recorded(tmp_path):
    sites, traces = MIX[0].sites[:4], np.random.default_rng(0).uniform(1, 99, (2, 400, 4))
    mix = [make_scenario(sites=sites, traffic=each, horizon=4) for each in traces]
    agent = trained(tmp_path, [*mix, MIX[0]])
    for scenario, trace in zip(mix, traces, strict=True):
        assert evaluate(agent, scenario, episodes=2).split == "test"
        with pytest.raises(RabsError, match="share hours"):
            evaluate(agent, sites=sites, traffic=trace[:200], horizon=4)


@pytest.mark.filterwarnings("error")
def test_the_unit_is_held_to_the_nearest_scenario_of_the_mix(tmp_path):
    mix = [make_scenario(MIX[0], sigma=sigma) for sigma in (0.8, 1.6)]
    agent = trained(tmp_path, mix)
    evaluate(agent, mix[0], sigma=1.7, episodes=1)
    with pytest.warns(RabsNotice, match=f"traffic_scale={mix[1].scale:.4g} "):
        evaluate(agent, mix[0], sigma=2.2, episodes=1)


@pytest.mark.parametrize(
    ("mix", "keywords", "message"),
    [
        (MIX, {"fleet": 2}, "one scenario"),
        (MIX, {"wrapper": ActionRows}, "one scenario"),
        ([make_scenario(MIX[0], delay=1), MIX[1]], {"given": {}}, "memory"),
        ([make_scenario(MIX[0], delay=1), MIX[1]], {"given": {"network": "rows"}}, "memory"),
        (MIX * 5, {}, "8 envs for 10 scenarios"),
    ],
)
def test_mixes_that_cannot_be_trained_are_refused_at_once(mix, keywords, message, tmp_path):
    with pytest.raises(RabsError, match=message):
        trained(tmp_path / "run", mix, **keywords)
    assert not (tmp_path / "run").exists()
