import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from rabs_gym import EnergyModel, Instance, RabsError
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.integer import ilp
from tests.problems import brute_force, drawn, play_in_env, small_instance, worked_example


@pytest.fixture(autouse=True)
def no_help_from_the_fallback(monkeypatch):
    monkeypatch.setattr(ilp, "actions_of", lambda route: np.zeros(len(route) - 1, int))


@pytest.mark.parametrize("seed", range(80))
def test_ilp_exact_and_brute_force_agree_and_the_plan_replays(seed):
    instance = small_instance(seed)
    plan = solve(instance, "ilp")
    assert plan.served == pytest.approx(brute_force(instance), rel=1e-12)
    assert plan.served == pytest.approx(solve(instance).served, rel=1e-12)
    assert (plan.optimal, plan.upper_bound, plan.problem) == (True, plan.served, "env")
    assert play_in_env(instance, plan.actions) == (pytest.approx(plan.served), plan.energy_j, 0)


@pytest.mark.parametrize("scenario", ["paper", "hotspots", "physical"])
def test_ilp_matches_the_exact_oracle_on_drawn_traffic(scenario):
    battery_j = 150_000 if scenario == "physical" else 70_000
    instance = drawn(scenario, horizon=10, top_k=4, battery_j=battery_j, start_site=60)
    assert solve(instance, "ilp").served == pytest.approx(solve(instance).served, rel=1e-12)


@pytest.mark.parametrize("method", ["ilp", "paper-ilp"])
@pytest.mark.parametrize("seed", range(4))
def test_the_last_millijoule_decides(method, seed):
    instance = drawn(seed=seed, horizon=8, top_k=2, battery_j=80_000)
    plan = solve(instance, method)
    fits, short = (
        replace(instance, energy=EnergyModel(battery_j=plan.energy_j - less)) for less in (0, 0.001)
    )
    assert solve(fits, method).served == plan.served
    poorer = solve(short, method)
    assert poorer.optimal
    assert poorer.served < plan.served
    assert poorer.served == pytest.approx(brute_force(short, method == "paper-ilp"), rel=1e-12)


def test_a_plan_that_only_fits_within_tolerance_is_cut_off(monkeypatch):
    energy_j = solve(worked_example()).energy_j
    instance = replace(worked_example(), energy=EnergyModel(battery_j=energy_j - 0.001))
    milp, runs = scipy.optimize.milp, []

    def lenient(objective, constraints, **keywords):
        constraints[1].ub = constraints[1].ub + 0.01
        runs.append(len(constraints))
        return milp(objective, constraints=constraints, **keywords)

    # Without the cheapest-way filter's help, the arc that overdraws stays in the program.
    program = ilp.env_program(worked_example(), 1000)
    tight = replace(program, spare_mj=ilp.rules_of(instance).initial_spare_mj)
    monkeypatch.setattr(ilp, "env_program", lambda *_: tight)
    monkeypatch.setattr(scipy.optimize, "milp", lenient)
    plan = solve(instance, "ilp")
    assert runs[:2] == [2, 3]
    assert (plan.served, plan.optimal) == (brute_force(instance), True)


@pytest.mark.parametrize("method", ["ilp", "paper-ilp"])
def test_huge_traffic_out_of_reach_does_not_drown_the_rest(method):
    near = drawn(seed=1, horizon=8, top_k=3, battery_j=60_000)
    traffic = np.column_stack([near.traffic * 1e-6, np.eye(8)[4] * 1e12])
    instance = Instance([*near.sites, (1e6, 0)], traffic, near.energy, top_k=3)
    expected = brute_force(instance, method == "paper-ilp")
    assert solve(instance, method).served == pytest.approx(expected, rel=1e-12)


def test_what_highs_prints_from_c_stays_off_stdout():
    script = """
import ctypes, sys
from rabs_gym.baselines.oracles.integer.program import _stdout_on_stderr
with _stdout_on_stderr(), _stdout_on_stderr():
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).puts(b"chatter")
print("result")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "result\n"
    assert "chatter" in done.stderr


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ipl", {}, "Unknown method 'ipl'"),
        ("ilp", {"beta": 2}, "beta is an option of the method 'lagrangian', not of 'ilp'"),
        ("exact", {"relax": True}, "relax is an option of the method 'paper-ilp'"),
        ("ilp", {"time_limit": 1}, "Did you mean 'time_limit_s'"),
        ("ilp", {"time_limit_s": -1}, "time_limit_s must be"),
        ("paper-ilp", {"relax": "yes"}, "relax must be True or False"),
    ],
)
def test_bad_arguments_are_named(method, options, message):
    with pytest.raises(RabsError, match=message):
        solve(worked_example(), method, **options)
