import json
import re
from dataclasses import replace
from pathlib import Path

import click
import pytest
from PIL import Image

from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import compare, evaluate, load_results, suite
from rabs_gym.baselines.oracles import methods
from rabs_gym.baselines.scoring.leaderboard import Leaderboard
from rabs_gym.baselines.scoring.report import page
from rabs_gym.cli import main
from rabs_gym.support import files
from tests.problems import write_city

SHORT = "--horizon 12 --battery-j 84000"


def test_the_default_table_has_the_agent_the_baselines_and_marked_oracles(rabs):
    out = rabs("benchmark --episodes 10").stdout
    names = re.findall(r"^(\S.*?) +\d\.\d{3} \[", out, re.MULTILINE)
    assert set(names[:6]) == {"agent paper", "online-dp", "price", "greedy", "random", "stay"}
    assert names[6:] == [
        f"{name} (hindsight)" for name in ("paper-ilp", "lagrangian", "fixed-cell")
    ]


def test_json_and_saved_results_equal_evaluate(rabs):
    done = rabs(
        "benchmark --policy greedy --policy stay --against stay --episodes 120 "
        "--json --out a.json --out a.csv"
    )
    greedy, stay = (evaluate(name, episodes=120) for name in ("greedy", "stay"))
    first = json.loads(done.stdout)["policies"][0]
    assert (first["policy"], first["score"], tuple(first["ci"])) == (
        "greedy",
        greedy.score,
        greedy.ci,
    )
    assert (first["difference"], *first["difference_ci"]) == compare(greedy, stay)
    assert load_results("a.json")[0].actions == greedy.actions
    assert len(Path("a.csv").read_text().splitlines()) == 241


@pytest.mark.parametrize("name", ["stay", "Stay"])
def test_a_function_or_class_in_the_working_folder_is_a_policy(rabs, name):
    Path("mine.py").write_text(
        "stay = lambda obs, mask: 1\nclass Stay:\n    __call__ = lambda *_: 1"
    )
    done = rabs(f"benchmark --policy mine:{name} --episodes 5 --json")
    assert json.loads(done.stdout)["policies"][0]["score"] == evaluate("stay", episodes=5).score


def test_a_folder_of_seeds_is_one_row(rabs):
    for seed, name in enumerate(["paper", "hotspots"]):
        load_agent(name).save(f"run/seed-{seed}/agent.npz")
    (row,) = json.loads(rabs("benchmark --policy run --episodes 20 --json").stdout)["policies"]
    scores = [
        evaluate(load_agent(name), "paper", episodes=20).score for name in ("paper", "hotspots")
    ]
    assert (row["runs"], row["score"]) == (2, pytest.approx(sum(scores) / 2))


def test_a_trace_is_scored_on_its_test_windows(rabs, tmp_path):
    city = write_city(tmp_path)
    done = rabs(
        "benchmark --sites sites.csv --traffic trace.csv --horizon 6 --policy greedy --json"
    )
    assert json.loads(done.stdout)["checksum"] == evaluate("greedy", **city).checksum


def test_the_report_stands_alone_and_keeps_names_as_text(rabs):
    load_agent("paper").save("<b>$x^&.npz")
    rabs(
        f"benchmark --policy <b>$x^&.npz --policy fixed-cell {SHORT} --episodes 8 "
        "--figure a.png --report"
    )
    html = Path("report.html").read_text()
    assert "&lt;b&gt;$x^&amp;.npz" in html and "<b>$x" not in html
    assert re.findall(r'(?:src|href)="(.{5})', html) == ["data:"] * 10 and "<script" not in html
    for heading in ("Leaderboard", "distributions", "the gap", "Regret by hour", "worst episode"):
        assert heading in html
    shares = evaluate(load_agent("paper"), horizon=12, battery_j=84_000, episodes=8).shares
    assert f"On instance {shares.argmin()}," in html and f"served {shares.min():.3f}" in html
    assert Image.open("a.png").width > 1000


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policy gredy", "Did you mean 'greedy'"),
        ("--policy nowhere:policy", "No module named 'nowhere'"),
        ("--policy model.zip", "holds pickles"),
        ("--policy forecast", "forecast=6, but the env has top_k=8, forecast=0"),
        ("--policy stay --against price", "Choose from: stay"),
        ("--policy sub/mine.py:f", "module:name"),
        ("--policy paper --batched", "need a --policy module:name"),
        ("--out a.json --report a.json", "same file name"),
        ("--out a.txt", ".json or .csv"),
        ("--figure a.gif", ".png, .svg"),
        ("--episodes 0", "episodes must be from 1"),
        ("--workers 0", "--workers must be at least 1"),
        ("--epoch-s 3600", "physical"),
        ("--id-column name", "Give --sites too"),
        ("--policy stay --ray-address nonsense", "host:port"),
    ],
)
def test_mistakes_end_in_one_line_before_any_work(rabs, flags, message):
    done = rabs(f"benchmark {flags}")
    assert (done.exit_code, done.stdout) == (1, "")
    assert message in done.stderr and len(done.stderr.splitlines()) == 1


def test_a_policys_prints_stay_out_of_the_results_and_its_error_has_a_line(rabs):
    Path("mine.py").write_text("print(1)\ndef loud(*_): return print(2) or 0\ndef bad(*_): {}[3]")
    assert (
        json.loads(rabs("benchmark --policy mine:loud --episodes 2 --json").stdout)["instances"]
        == 2
    )
    assert "mine.py, line 3" in rabs("benchmark --policy mine:bad").stderr


@pytest.mark.parametrize("name", ["benchmark", "render", "dataset"])
def test_the_help_shows_the_default_of_each_flag_that_takes_a_value(name):
    context = click.Context(main)
    for flag in main.get_command(context, name).params:
        shared = hasattr(flag, "heading") or flag.name in ("ray_address", "instance_file")
        if isinstance(flag, click.Option) and not (flag.is_flag or shared):
            assert "default: " in flag.get_help_record(context)[1], flag.name


def test_one_instance_gets_no_interval(rabs):
    out = rabs("benchmark --policy stay --episodes 1").stdout
    assert "no intervals" in out and "[" not in out


def test_each_instance_is_solved_once_for_all_policies(rabs, monkeypatch):
    solved, solver = [], methods._SOLVERS["exact"]
    monkeypatch.setitem(methods._SOLVERS, "exact", lambda *a: solved.append(a) or solver(*a))
    rabs("benchmark --policy stay --policy exact --policy paper --episodes 120 --out a.json")
    assert len(solved) == 120
    expected = evaluate("exact", episodes=120)
    assert len(solved) == 240
    assert load_results("a.json")[1].actions == expected.actions and expected.score == 1


def test_an_imported_policy_may_be_wrapped_and_batched(rabs):
    Path("mine.py").write_text(
        "import gymnasium\n"
        "class Less(gymnasium.ActionWrapper):\n    action = lambda self, action: action - 1\n"
        "policy = lambda obs, mask: [2] * len(obs)"
    )
    flags = "--policy mine:policy --policy stay --wrapper mine:Less --batched --episodes 5 --json"
    mine, stay = json.loads(rabs(f"benchmark {flags}").stdout)["policies"]
    assert mine["score"] == stay["score"]


@pytest.mark.parametrize("released", [False, True])
def test_seeds_with_other_budgets_get_their_own_rows(rabs, released):
    for seed, steps in enumerate([500, 2000, 2000]):
        agent, folder = load_agent("paper"), Path(f"run/seed-{seed}")
        agent.training["steps"] = 100 * seed  # The best round, which says nothing of the budget.
        if released:
            header = {"progress": {"steps": steps}}
            files.save_arrays(folder / "checkpoint.npz", "checkpoint", 1, header, {})
        else:
            agent.training["run"] = {"steps": steps, "steps_asked": 2000, "hyperparameters": {}}
        agent.save(folder / "agent.npz")
    done = rabs("benchmark --policy run --against run --episodes 2 --json")
    board = json.loads(done.stdout)
    rows = {row["policy"]: row["runs"] for row in board["policies"]}
    assert rows == {"run (steps=2000)": 2, "run (steps=500)": 1}
    assert board["against"] == "run (steps=2000)" and "differ in steps" in done.stderr


@pytest.mark.slow
def test_the_report_measures_against_the_best_online_row_and_claims_no_false_ceiling():
    scenario = make_scenario(horizon=12, battery_j=84_000)
    stay, greedy, exact = (evaluate(n, scenario, episodes=8) for n in ("stay", "greedy", "exact"))

    def text(*results):
        return page.render(Leaderboard.of(results), suite(scenario, episodes=8), "stay")

    assert "expected to get much further" in text(stay, replace(greedy, policy="online-dp"))
    beaten = [
        stay,
        replace(greedy, policy="online-dp"),
        replace(exact, policy="a", hindsight=False),
    ]
    html = text(*beaten)
    assert "without hindsight: a<" in " ".join(html.split())
    assert "behind a" in html and "much further" not in html
    for change in ({"traffic": "hotspots"}, {"delay": 1}, {"delay": None}):
        other = replace(greedy, policy="online-dp", scenario=greedy.scenario | change)
        assert not page._has_ceiling(Leaderboard.of([other]).entries)


def test_results_never_replace_the_trace(rabs, tmp_path):
    trace = Path(write_city(tmp_path)["traffic"])
    before = trace.read_text()
    done = rabs("benchmark --sites sites.csv --traffic trace.csv --horizon 6 --out ./trace.csv")
    assert "would destroy" in done.stderr and trace.read_text() == before
