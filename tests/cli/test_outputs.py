import os
from pathlib import Path

import pytest

from rabs_gym import RabsError
from rabs_gym.agents import load_agent
from rabs_gym.cli.outputs import check_outputs
from tests.problems import worked_example, write_city

CITY = "--sites sites.csv --traffic trace.csv --horizon 6"


def contents():
    """Every file but the caches that Python and matplotlib make."""
    found = (path for path in Path().rglob("*") if "cache" not in str(path).lower())
    return {path: path.read_bytes() for path in found if path.is_file()}


@pytest.fixture
def inputs(rabs, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_city(tmp_path)
    worked_example().save("i.npz")
    load_agent("paper").save("run/seed-0/agent.npz")
    Path("run/seed-0/checkpoint.npz").write_text("hours of training")
    Path("mine.py").write_text("def policy(obs, mask):\n    return 1\n")
    Path("lumps.py").write_text("SIZE = 3\n")
    Path("lumpy.py").write_text(
        "from lumps import SIZE\ndef model(rng, sites_m, horizon):\n"
        "    return rng.pareto(SIZE, (horizon, len(sites_m)))\n"
    )
    Path("table.csv").write_text("3\n")
    Path("reading.py").write_text(
        "import pathlib\n"
        "def number():\n    return int(pathlib.Path('table.csv').read_text())\n"
        "class Policy:\n    def __init__(self):\n        self.action = number()\n"
        "def model(rng, xy, n):\n    return rng.pareto(number(), (n, len(xy)))\n"
    )
    Path("sub").mkdir()
    Path("sub/town.toml").write_text(
        'format_version = 1\nsites = "../sites.csv"\n[traffic]\npath = "../trace.csv"\n'
    )
    Path("soft.csv").symlink_to("trace.csv")
    Path("here").symlink_to("sub/..")
    os.link("trace.csv", "hard.csv")
    for path in ("i.npz", "mine.py", "run/seed-0/agent.npz", "run/seed-0/checkpoint.npz"):
        os.link(path, f"{Path(path).stem}.gif")
    return contents()


@pytest.mark.parametrize(
    "line",
    [
        "solve --instance i.npz --out i.npz",
        "solve --instance ~/i.npz --mps i.npz",
        f"solve {CITY} --out sites.csv",
        f"solve {CITY} --out ~/trace.csv",
        f"solve {CITY} --out new/../trace.csv",
        f"solve {CITY} --out here/trace.csv",
        f"solve {CITY} --out soft.csv",
        f"solve {CITY} --save-instance hard.csv",
        "solve --sites sites.csv --traffic soft.csv --out trace.csv",
        "solve --scenario sub/town.toml --out sub/town.toml",
        "solve --scenario sub/town.toml --out sites.csv",
        "solve --scenario sub/town.toml --out trace.csv",
        "solve --traffic lumpy:model --out lumpy.py",
        "solve --traffic lumpy:model --out lumps.py",
        "benchmark --policy reading:Policy --out table.csv",
        "benchmark --traffic reading:model --out table.csv",
        "benchmark --policy mine:policy --wrapper lumpy:model --report lumps.py",
        "benchmark --policy=~/run --report run/seed-0/checkpoint.npz",
        "benchmark --scenario=~/sub/town.toml --out trace.csv",
        "render --instance i.npz --out i.gif",
        "render --policy mine:policy --out mine.gif",
        "render --policy run --out agent.gif",
        "render --policy run --out checkpoint.gif",
        "render --policy ~/run/seed-0/agent.npz --out agent.gif",
    ],
)
def test_an_input_is_never_written_over(line, rabs, inputs):
    done = rabs(line)
    assert done.exit_code == 1 and "would destroy" in done.stderr
    assert contents() == inputs and not Path("new").exists()


@pytest.mark.parametrize("other", ["a", "./sub/../a", "~/a", "here/a", "to-a"])
def test_two_outputs_need_two_names(other, rabs, inputs):
    Path("to-a").symlink_to("a")
    assert "same file name" in rabs(f"solve --out a --mps {other}").stderr
    assert contents() == inputs


def test_an_output_cannot_be_the_folder_of_another(rabs):
    assert "it is a folder" in rabs("solve --out a --mps a/b.mps").stderr
    assert not contents()


def test_names_that_differ_in_case_are_one_only_where_the_disk_says_so(tmp_path, monkeypatch):
    (tmp_path / "probe").touch()
    outputs = [tmp_path / "plan.json", tmp_path / "PLAN.json"]
    if not (tmp_path / "PROBE").exists():
        check_outputs(outputs)
        exists = Path.exists
        monkeypatch.setattr(Path, "exists", lambda path: exists(path.with_name(path.name.lower())))
    with pytest.raises(RabsError, match="same file name"):
        check_outputs(outputs[::-1])


def test_an_earlier_output_is_replaced(rabs, inputs):
    Path("plan.json").write_text("old")
    assert rabs(f"solve {CITY} --out plan.json").exit_code == 0
    assert "rabs-gym/plan" in Path("plan.json").read_text()


def test_a_pipe_is_not_replaced_by_a_file(rabs):
    os.mkfifo("pipe")
    assert "a device or a pipe" in rabs("solve --out pipe").stderr
    assert Path("pipe").is_fifo()


@pytest.fixture
def parts(inputs):
    """The trace again, in a folder for patterns and in a table saved in parts."""
    for name in ("d/trace.csv", "table/part-0.csv", "spark/a.csv"):
        Path(name).parent.mkdir()
        Path(name).write_bytes(Path("trace.csv").read_bytes())
    Path("spark/_SUCCESS").touch()
    Path("to-d").symlink_to("d")
    Path("sub/days.toml").write_text(
        'format_version = 2\nsites = "../sites.csv"\n[traffic]\npath = ["../d/*.csv"]\n'
    )
    return contents()


@pytest.mark.parametrize(
    "line",
    [
        "plan --sites sites.csv --traffic d/*.csv --out fine.csv --out d/schedule.csv",
        "plan --sites sites.csv --traffic ~/d/*.csv --out to-d/schedule.csv",
        "plan --sites sites.csv --traffic d/**/*.csv --out d/new/schedule.csv",
        "plan --sites site?.csv --traffic trace.csv --out site2.csv",
        "plan --scenario sub/days.toml --out d/schedule.csv",
        "solve --sites sites.csv --traffic table --out table/plan.json",
        "solve --sites sites.csv --traffic spark --schedule spark/day=2/schedule.csv",
        "benchmark --sites sites.csv --traffic [d]/*.csv --out d/scores.csv",
        "inspect --traffic d/* --figure d/city.png",
    ],
)
def test_an_output_cannot_become_an_input_of_the_next_run(line, rabs, parts):
    done = rabs(line)
    assert done.exit_code == 1 and "spoil the next run" in done.stderr
    assert contents() == parts


@pytest.mark.parametrize(
    ("traffic", "output"),
    [("d/*.csv", "d/plan.json"), ("d/*.csv", "d/new/plan.csv"), ("table", "table/city.png")],
)
def test_an_output_that_no_reader_would_take_may_lie_beside_the_inputs(traffic, output, parts):
    check_outputs([Path(output)], {"traffic": traffic})
    assert contents() == parts
