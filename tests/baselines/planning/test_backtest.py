from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from rabs_gym import RabsNotice, make_scenario
from rabs_gym.baselines import plan_schedule, suite
from rabs_gym.baselines.oracles.comparators import fixed_sites
from rabs_gym.baselines.planning import backtest
from rabs_gym.baselines.scoring.statistics import ratio_of_means
from rabs_gym.envs.trajectory import Timetable
from tests.baselines.planning.cities import city, commuting, noisy

FILLS = ["zero", "previous"]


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
    assert (tested.gain, tested.skipped_hours, tested.pays) == (None, 7 * 12, False)
    assert "no verdict" in tested.verdict


@pytest.mark.parametrize("gaps", FILLS)
@pytest.mark.parametrize(("days", "gain"), [(2, 1.005), (7, None)])
def test_an_hour_that_was_measured_in_part_does_not_count_as_whole(tmp_path, gaps, days, gain):
    times = pd.date_range("2024-01-01", periods=28 * 48, freq="30min")
    table = pd.DataFrame({"a": 100.0, "b": np.where(times.hour < 12, 50, 101), "c": 1}, times)
    table.iloc[-48 * days :: 2, 0] = np.nan
    assert plan_schedule(city(table, tmp_path, gaps=gaps)).backtest.gain == pytest.approx(gain)


@pytest.mark.parametrize("gaps", FILLS)
@pytest.mark.parametrize(
    ("fleet", "site", "hours", "days", "gain"),
    [
        (1, "a", range(12), 7, 1.8),  # Only hours that tie.
        (1, "a", range(12, 24), 3, 1.8),  # Only hours that differ, under the fixed cell.
        (1, "b", range(12, 24), 3, 1.8),  # The same, under the RABS.
        (2, "a", range(12), 7, 240 / 216),
        (2, "c", range(6, 18), 3, 240 / 216),
    ],
)
def test_an_outage_does_not_move_a_known_gain(tmp_path, gaps, fleet, site, hours, days, gain):
    table = commuting(28)
    table.loc[(table.index.day > 28 - days) & table.index.hour.isin(hours), site] = np.nan
    tested = plan_schedule(city(table, tmp_path, gaps=gaps), fleet=fleet).backtest
    assert tested.gain == pytest.approx(gain) and tested.skipped_hours == days * 12


@pytest.mark.parametrize("gaps", FILLS)
@pytest.mark.parametrize("afternoon", [0, 4, 8])
def test_hours_that_a_cell_never_measures_are_taken_to_be_like_the_others(
    tmp_path, gaps, afternoon
):
    table = commuting(28).replace({"a": {0: afternoon}}) * [1, 1.01, 1]
    table.loc[table.index.hour >= 21, "a"] = np.nan
    tested = plan_schedule(city(table, tmp_path, gaps=gaps)).backtest
    assert tested.gain == pytest.approx((10 + 8.08) / (10 + afternoon))


def test_a_rush_that_only_one_side_measured_counts_for_neither(tmp_path):
    table = commuting(28)
    table.loc["2024-01-28"] *= 50
    table.loc["2024-01-28", "a"] = np.nan
    assert plan_schedule(city(table, tmp_path)).backtest.gain == pytest.approx(1.8)


def test_windows_without_data_do_not_count_towards_a_verdict(tmp_path):
    table = commuting(28)
    table.loc["2024-01-23":"2024-01-25"] = np.nan
    tested = plan_schedule(city(table, tmp_path)).backtest
    assert tested.gain == pytest.approx(1.8) and "to be sure" in tested.verdict


@pytest.mark.parametrize("order", list(permutations("abc")), ids="".join)
def test_a_fleet_that_never_moves_gains_nothing_from_a_sensor_that_is_down(tmp_path, order):
    table = commuting(21) * 0 + [100, 60, 20]
    table.loc["2024-01-16":, "a"] = np.nan
    assert plan_schedule(city(table, tmp_path, 48), fleet=3, start_id=order).backtest.gain == 1


def scored(traffic, gaps, forecasts, sites, serving, layout=None):
    """The backtest of any schedules, given by window and hour. The gaps hold nonsense."""
    real, gaps = np.broadcast_arrays(np.where(gaps, 1e6, traffic), gaps)
    tables = (
        Timetable(np.r_[at[:1], at], 0, on, 0, 0, 0) for at, on in zip(sites, serving, strict=True)
    )
    by_window = (each.reshape(forecasts.shape) for each in (real, gaps, np.zeros_like(gaps)))
    layout = layout or make_scenario(sites=np.zeros((forecasts.shape[2], 2)))
    cells = (fixed_sites(layout, forecast, sites.shape[2]) for forecast in forecasts)
    pairs = map(partial(backtest._paired, layout), cells, tables, forecasts, *by_window)
    return backtest._scored(np.array(list(pairs)), 0, layout.capacity)


def random_case(seed, layout=None):
    """Six windows of five hours at eight sites, with rounded forecasts so that some are equal."""
    rng = np.random.default_rng(seed)
    shape = (6, 5, 1 + seed % 4)
    traffic, forecasts = rng.gamma(2, 5, (30, 8)), rng.integers(1, 5, (6, 5, 8)).astype(float)
    layout = layout or make_scenario(sites=np.zeros((8, 2)))
    cells = np.array([fixed_sites(layout, forecast, shape[2]) for forecast in forecasts])
    return rng, traffic, forecasts, np.broadcast_to(cells[:, None], shape)


@pytest.mark.parametrize("seed", range(12))
def test_sitting_on_the_fixed_cells_gains_exactly_1_under_any_gaps_and_in_any_order(seed):
    rng, traffic, forecasts, cells = random_case(seed)
    gaps = rng.random(traffic.shape) < seed / 11
    tested = scored(
        traffic, gaps, forecasts, rng.permuted(cells, axis=2), np.ones(cells.shape, bool)
    )
    assert (tested.gain, tested.gain_ci, tested.pays) == (1, (1, 1), False)


@pytest.mark.parametrize("seed", range(12))
def test_any_schedule_has_one_gain_in_any_order_and_without_gaps_it_is_the_plain_ratio(seed):
    rng, traffic, forecasts, cells = random_case(seed)
    sites, serving = rng.integers(8, size=cells.shape), rng.random(cells.shape) < 0.8
    gaps, order = rng.random((30, 8)) < 0.1, rng.permutation(cells.shape[2])
    tested = scored(traffic, gaps, forecasts, sites, serving)
    assert tested.gain < 2 and tested.skipped_hours
    assert tested == scored(traffic, gaps, forecasts, sites[..., order], serving[..., order])

    hours = zip(traffic, *(each.reshape(30, -1) for each in (sites, serving, cells)), strict=True)
    sums = [(real[list(set(at[awake]))].sum(), real[fix].sum()) for real, at, awake, fix in hours]
    plain = ratio_of_means(*np.reshape(sums, (6, 5, 2)).sum(axis=1).T)
    whole = scored(traffic, False, forecasts, sites, serving)
    assert (whole.gain, *whole.gain_ci) == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize("truth", [0, 1], ids=["noise", "rhythm"])
def test_random_gaps_favour_neither_side_and_widen_the_interval(truth):
    """The forecast promises far more than comes, so filling with it would favour flying."""
    rng = np.random.default_rng(0)
    forecasts = rng.gamma(2, 5, (100, 24, 3))
    traffic = rng.gamma(8, (10 + truth * forecasts.reshape(-1, 3)) / 8)
    schedules = forecasts, forecasts.argmax(axis=2)[..., None], np.ones((100, 24, 1), bool)
    whole = scored(traffic, False, *schedules)
    filled = np.repeat(rng.random((100, 3)) < 0.25, 24, axis=0)
    tested = scored(traffic, filled, *schedules)
    assert tested.gain == pytest.approx(whole.gain, abs=0.015)
    assert np.ptp(tested.gain_ci) > np.ptp(whole.gain_ci)


def test_the_order_of_the_starts_does_not_sway_a_fleets_solver():
    scenario = noisy(50, 12, seed=5, horizon=12, fleet=3, battery_j=60_000)
    first, second = (plan_schedule(scenario, start_site=s).backtest for s in ([0, 5, 9], [9, 0, 5]))
    assert first == second


@pytest.mark.parametrize("fleet", [1, 2])
def test_it_says_how_many_windows_the_time_limit_cut_short(fleet):
    scenario = noisy(200, 30, horizon=24, fleet=fleet, battery_j=130_000)
    with pytest.warns(RabsNotice) as notices:
        hurried = plan_schedule(scenario, time_limit_s=0).backtest
    assert any("cut 2 of 2 windows short" in str(each.message) for each in notices)
    assert hurried.windows_cut_short == 2 and "cut 2 of 2 windows short" in hurried.verdict
    patient = plan_schedule(scenario, time_limit_s=1e6).backtest
    assert patient.windows_cut_short == 0 and "short" not in patient.verdict


@pytest.mark.parametrize("fleet", [1, 2])
def test_pure_noise_gains_nothing(fleet):
    schedule = plan_schedule(noisy(8000 // fleet, fleet=fleet))
    tested = schedule.backtest
    assert tested.gain == pytest.approx(1, abs=0.05) and tested.gain_ci[0] < 1 < tested.gain_ci[1]
    assert not tested.pays and tested.verdict.endswith("Costs are not counted.")
    # The forecast itself promises a gain, so a backtest that trusted it would fail here.
    assert (
        schedule.plan.served > 1.1 * np.sort(schedule.instance.traffic.sum(axis=0))[-fleet:].sum()
    )


@pytest.mark.parametrize(
    ("days", "gain", "has_interval", "words"),
    [(1, None, False, "too short"), (2, 1.8, False, "be sure"), (8, 1.8, True, "be sure")],
)
def test_a_short_trace_claims_no_more_than_it_shows(tmp_path, days, gain, has_interval, words):
    tested = plan_schedule(city(commuting(days), tmp_path)).backtest
    assert (tested.gain, tested.gain_ci is not None) == (gain, has_interval)
    assert words in tested.verdict and not tested.pays


@pytest.mark.parametrize(
    ("gain", "interval", "pays", "words"),
    [
        (1.1, (1.05, 1.15), True, "10% more traffic than fixed cells. Costs are not counted."),
        (1.1, (0.95, 1.25), False, "10% more traffic than fixed cells, which chance"),
        (1.005, (1.004, 1.006), False, "about as much"),
        (0.8, (0.7, 0.9), False, "20% less traffic than fixed cells."),
    ],
)
def test_the_verdict_says_how_much_more_was_served(gain, interval, pays, words):
    judged = backtest._judged(gain, interval, 5)
    assert judged[0] == pays and words in judged[1]


def test_no_traffic_gives_no_gain(tmp_path):
    assert plan_schedule(city(commuting(4) * 0, tmp_path)).backtest.gain is None


@pytest.mark.parametrize("gaps", FILLS)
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
