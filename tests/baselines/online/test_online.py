from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.baselines import evaluate, play, suite
from rabs_gym.baselines.online import dp, fitting
from tests.problems import small_instance, worked_example, write_city

ONLINE = ["random", "stay", "greedy", "price", "online-dp", "mpc"]
SHORT = {"horizon": 12, "battery_j": 84_000}


def test_simple_baselines_on_the_worked_example():
    assert play("stay", worked_example()).actions.tolist() == [1, 1, 1, 1]
    assert play("greedy", worked_example()).traffic.tolist() == [90, 75, 0, 0]


def test_random_is_uniform_over_the_allowed_actions_and_seeded():
    first, again, other = (evaluate("random", episodes=300, seed=seed) for seed in (0, 0, 1))
    assert first.actions == again.actions != other.actions
    assert first.refused_rate == 0
    assert np.bincount([actions[0] for actions in first.actions]).min() > 15


@pytest.mark.filterwarnings("ignore:.*best sites have traffic")
@pytest.mark.parametrize("policy", ONLINE)
@pytest.mark.parametrize(("forecast", "noise"), [(0, 0), (3, 0), (3, 0.4)])
def test_no_baseline_sees_past_its_forecast(policy, forecast, noise):
    scenario, cut = make_scenario(forecast=forecast, forecast_noise=noise, **SHORT), 7
    instances = list(suite(scenario, "validation", 20))
    later = np.arange(12)[:, None] >= cut
    richer = [
        replace(i, traffic=np.where(later, 50 * i.traffic[:, ::-1], i.traffic)) for i in instances
    ]
    before, after = (
        np.array(evaluate(policy, scenario, instances=each).actions) for each in (instances, richer)
    )
    assert (before[:, : cut - forecast] == after[:, : cut - forecast]).all()
    if policy == "mpc":
        assert (before[:, cut - forecast] != after[:, cut - forecast]).any()


@pytest.mark.filterwarnings("ignore:The first instance")
def test_mpc_is_optimal_with_a_full_forecast():
    assert (evaluate("mpc", forecast=47, episodes=10).shares == 1).all()
    instances = [instance for seed in range(150) if (instance := small_instance(seed)).top_k == 2]
    assert (evaluate("mpc", instances=instances, forecast=6).shares == 1).all()


def test_mpc_starts_at_online_dp_and_gains_with_the_forecast():
    scores = [evaluate("mpc", episodes=100, forecast=h, **SHORT).score for h in (0, 2, 6)]
    assert scores[0] == pytest.approx(evaluate("online-dp", episodes=100, **SHORT).score)
    assert scores[0] + 0.02 < scores[1] < scores[2] - 0.02


@pytest.mark.parametrize("policy", ["price", "online-dp", "mpc"])
@pytest.mark.parametrize("case", ["trace", "many sites", "one site", "no spare", "no limit"])
def test_fitted_baselines_run_on_any_scenario(policy, case, tmp_path):
    keywords = {
        "trace": write_city(tmp_path) | {"battery_j": 40_000},
        "many sites": SHORT | {"sites": np.random.default_rng(0).random((300, 2)) * 2000},
        "one site": SHORT | {"sites": [(0, 0)]},
        "no spare": {"horizon": 2, "battery_j": 2 * 2940},
        "no limit": {"horizon": 4, "battery_j": 1e12},
    }[case]
    result = evaluate(policy, episodes=3 if case == "trace" else 30, **keywords)
    assert result.refused_rate == 0
    assert (0.999 if case.startswith(("one", "no")) else 0.75) < result.score <= 1


def test_a_fit_is_cached_and_a_damaged_cache_is_fitted_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    fits, original = [], dp.OnlineDP.make_fit
    monkeypatch.setattr(dp.OnlineDP, "make_fit", lambda *a: fits.append(1) or original(*a))
    scores = {evaluate("online-dp", horizon=3, episodes=5).score for _ in range(2)}
    assert len(fits) == 1
    next(tmp_path.glob("fits/*")).write_text("damaged")
    assert scores == {evaluate("online-dp", horizon=3, episodes=5).score} and len(fits) == 2


def test_fits_on_a_trace_see_only_its_training_part(tmp_path):
    scenario = make_scenario(**write_city(tmp_path))
    seen = fitting.training_instances(scenario, 200, stream=0)
    assert max(instance.traffic[-1, 0] for instance in seen) == 48


def test_a_trace_cannot_fit_a_baseline_for_other_sites(tmp_path):
    with pytest.raises(RabsError, match="covers other sites"):
        evaluate("price", instances=[worked_example()], **write_city(tmp_path))
