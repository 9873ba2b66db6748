import numpy as np
import pandas as pd
import pytest

from rabs_gym import make_scenario
from rabs_gym.baselines import plan_schedule, suite
from rabs_gym.baselines.planning import backtest
from tests.baselines.planning.cities import city, commuting, noisy


def test_a_known_rhythm_gives_its_known_gain(tmp_path):
    scenario = city(commuting(28), tmp_path)
    tested = plan_schedule(scenario).backtest
    assert (tested.gain, *tested.gain_ci) == pytest.approx([1.8] * 3)
    assert tested.served == (216,) * len(suite(scenario)) and tested.fixed_cells_serve[0] == 120
    assert tested.pays and "80% more" in tested.verdict


def test_a_fleet_is_set_against_as_many_cells_wherever_it_starts(tmp_path):
    tested = plan_schedule(city(commuting(28), tmp_path), fleet=2, start_site=2).backtest
    assert (tested.served[0], tested.fixed_cells_serve[0]) == (216 + 24, 216)


def test_it_counts_the_real_traffic_and_not_the_forecast(tmp_path):
    table = commuting(8)
    table.iloc[-24:, 1] = 0
    assert plan_schedule(city(table, tmp_path)).backtest.served == (216, 120)


def test_a_sensor_that_fails_under_the_fixed_cell_does_not_make_flying_look_good(tmp_path):
    table = commuting(28)
    table["a"] += 8 * (table["a"] == 0)
    table["b"] *= 1.01
    table.loc[(table.index >= "2024-01-22") & (table.index.hour >= 12), "a"] = np.nan
    tested = plan_schedule(city(table, tmp_path)).backtest
    assert (tested.gain, tested.skipped_hours) == (1, 7 * 12) and "not pay" in tested.verdict


@pytest.mark.parametrize("fleet", [1, 2])
def test_pure_noise_gains_nothing(fleet):
    schedule = plan_schedule(noisy(8000 // fleet, fleet=fleet))
    tested = schedule.backtest
    assert tested.gain == pytest.approx(1, abs=0.05) and tested.gain_ci[0] < 1 < tested.gain_ci[1]
    assert not tested.pays and "does not pay" in tested.verdict
    # The forecast itself promises a gain, so a backtest that trusted it would fail here.
    assert (
        schedule.plan.served > 1.1 * np.sort(schedule.instance.traffic.sum(axis=0))[-fleet:].sum()
    )


@pytest.mark.parametrize(
    ("days", "gain", "has_interval", "words"),
    [(1, None, False, "too short"), (2, 1.8, False, "may pay"), (8, 1.8, True, "may pay")],
)
def test_a_short_trace_claims_no_more_than_it_shows(tmp_path, days, gain, has_interval, words):
    tested = plan_schedule(city(commuting(days), tmp_path)).backtest
    assert (tested.gain, tested.gain_ci is not None) == (gain, has_interval)
    assert words in tested.verdict and not tested.pays


def test_no_traffic_gives_no_gain(tmp_path):
    assert plan_schedule(city(commuting(4) * 0, tmp_path)).backtest.gain is None


@pytest.mark.parametrize("gaps", ["zero", "previous"])
@pytest.mark.parametrize("placing", [{}, {"spacing_m": 150}, {"grid_m": 200}], ids=str)
def test_no_window_is_planned_from_its_own_or_later_hours(tmp_path, monkeypatch, gaps, placing):
    """The later hours get other values and other gaps, and a site that was empty comes alive."""
    rng, ids = np.random.default_rng(0), list("abcdef")
    sites = pd.DataFrame({"x_m": [0, 100, 400, 500, 900, 1300], "y_m": 0}, ids)
    sites.to_csv(tmp_path / "sites.csv", index_label="id")
    source = {"traffic_sites" if "grid_m" in placing else "sites": tmp_path / "sites.csv"}
    monkeypatch.setattr("rabs_gym.baselines.planning.routing.MOST_TOP_K", 2)
    solved, solver = [], backtest.solve_forecast
    monkeypatch.setattr(backtest, "solve_forecast", lambda *a: solved.append(a[0]) or solver(*a))

    def random_traffic(hours):
        return np.where(rng.random((hours, 6)) < 0.3, np.nan, rng.gamma(2, 5, (hours, 6)))

    def problems(traffic):
        table = pd.DataFrame(traffic, commuting(20).index, ids)
        table.to_csv(tmp_path / "load.csv", index_label="time")
        load = {"path": tmp_path / "load.csv", "gaps": gaps}
        solved.clear()
        plan_schedule(make_scenario(**source, **placing, traffic=load, horizon=24))
        return list(solved)

    traffic = random_traffic(480) * [0, 1, 1, 1, 1, 0]
    before = problems(traffic)
    assert len(before) == 5
    for window in (0, 3):
        first = 360 + 24 * window
        after = problems(np.vstack([traffic[:first], 100 * random_traffic(480 - first)]))
        assert (
            after[: window + 1] == before[: window + 1] and after[window + 1] != before[window + 1]
        )
