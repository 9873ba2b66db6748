import json
import shutil
from pathlib import Path

import pytest

from rabs_gym import Instance
from rabs_gym.baselines import Plan, solve
from tests.problems import drawn, worked_example


@pytest.fixture
def rabs_solve(rabs):
    worked_example().save("example.npz")
    return lambda flags: rabs(f"solve {flags}")


@pytest.mark.parametrize(
    ("method", "served", "problem"),
    [
        ("exact", 300, "env"),
        ("ilp", 300, "env"),
        ("paper-ilp", 290, "P1"),
        ("lagrangian --repair improved", 290, "P1"),
    ],
)
def test_json_is_one_object_with_the_plans_fields(rabs_solve, method, served, problem):
    plan = json.loads(rabs_solve(f"--instance example.npz --json --method {method}").stdout)
    assert plan.keys() == {*Plan.__dataclass_fields__, "sites"}
    assert (plan["served"], plan["problem"]) == (served, problem)


def test_the_table_says_which_problem_the_bound_is_for(rabs_solve):
    table = " ".join(rabs_solve("--instance example.npz --method paper-ilp").stdout.split())
    assert "upper bound (P1) 290 proven optimal (P1) yes" in table


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("--beta 3 --r 0.4 --iterations 7", "lagrangian", {"beta": 3, "r": 0.4, "iterations": 7}),
        ("--relax", "paper-ilp", {"relax": True}),
        ("--time-limit-s 0", "ilp", {"time_limit_s": 0}),
    ],
)
def test_flags_reach_the_solver_and_the_files_hold_its_work(rabs_solve, flags, method, options):
    rabs_solve(f"--seed 3 --method {method} {flags} --out plan.json --save-instance drawn.npz")
    assert Instance.load("drawn.npz") == drawn(seed=3)
    assert Plan.load("plan.json") == solve(drawn(seed=3), method, **options)


@pytest.mark.parametrize(("method", "column"), [("exact", "act_0_0_1"), ("lagrangian", "y_0_5")])
def test_mps_holds_the_problem_that_the_method_solves(rabs_solve, tmp_path, method, column):
    rabs_solve(f"--instance example.npz --method {method} --mps model.mps")
    assert column in (tmp_path / "model.mps").read_text().split()


def test_a_size_limit_is_a_notice_on_stderr(rabs_solve):
    result = rabs_solve("--method ilp --top-k 121 --json")
    assert json.loads(result.stdout)["optimal"] is False
    assert "Notice: The ILP would have more than" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--beta 2", "beta is an option of the method 'lagrangian'"),
        ("--method lagrangian --r 2", "r must lie strictly between 0 and 1"),
        ("--instance missing.npz", "Cannot read missing.npz"),
        ("--instance example.npz --horizon 3", "holds its own settings"),
        ("--out example.npz/plan.json", "Cannot write"),
    ],
)
def test_bad_flags_get_one_clear_error(rabs_solve, flags, message):
    result = rabs_solve(flags)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_the_route_names_the_users_sites(rabs):
    town = Path(__file__).parents[1] / "fixtures" / "scenario-v1" / "town.toml"
    shutil.copytree(town.parent, "town")
    assert "route: a -> b (epoch 1)" in rabs("solve --scenario town/town.toml").stdout
    assert json.loads(rabs("solve --scenario town/town.toml --json").stdout)["sites"] == list(
        "abbb"
    )


@pytest.mark.slow
def test_branch_and_price_shows_its_progress_on_stderr_and_proves_a_fleets_optimum(rabs_solve):
    flags = "--scenario fleet --seed 1 --json"
    result = rabs_solve(f"{flags} --method branch-and-price --mps model.mps")
    plan, quick = json.loads(result.stdout), json.loads(rabs_solve(flags).stdout)
    assert plan["optimal"] and quick["served"] <= plan["served"] < quick["upper_bound"]
    assert "Closing the gap" in result.stderr and "node 1" in result.stderr
