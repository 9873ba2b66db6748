"""Installs the package as users do, outside the checkout. `make test-package` runs this file."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAIN_JOB = """
import agents, baselines, gymnasium as gym, rabs_gym
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, solve
assert agents.MINE and baselines.MINE and "site-packages" in rabs_gym.__file__
env = gym.make("RabsEnv-v0")
env.reset(seed=0)
assert solve(env.unwrapped.instance).optimal
names = ("paper", "forecast", "hotspots", "physical")
print(min(evaluate(load_agent(name), name, episodes=50).score for name in names))
"""


def run(*command, cwd=None, status=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stdout[-6000:] + done.stderr[-6000:]
    return done


def new_venv(folder, *requirements):
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", *requirements)
    return folder / "bin"


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """The last commit as a git URL, as an sdist, and as a wheel built from that sdist."""
    clone = tmp_path_factory.mktemp("clone")
    run("git", "clone", ROOT, clone)
    run(sys.executable, "-m", "build", clone)
    built = {kind: next(clone.glob(f"dist/*.{kind}")) for kind in ("whl", "tar.gz")}
    return built | {"git": f"git+{clone.as_uri()}"}


@pytest.fixture(scope="module")
def plain(tmp_path_factory, sources):
    return new_venv(
        tmp_path_factory.mktemp("plain"), "-c", ROOT / "constraints.txt", sources["whl"]
    )


def test_the_wheel_holds_one_typed_package_with_every_module(sources):
    names = zipfile.ZipFile(sources["whl"]).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"rabs_gym"}
    tracked = run("git", "ls-files", "rabs_gym", "agents", "baselines", cwd=ROOT).stdout.split()
    files = [name for name in tracked if not (ROOT / name).is_symlink()]
    assert {f"rabs_gym/{name.removeprefix('rabs_gym/')}" for name in files} <= set(names)
    assert "rabs_gym/py.typed" in names


@pytest.mark.parametrize("kind", ["whl", "tar.gz", "git"])
def test_the_main_job_runs_in_a_project_with_the_same_folder_names(kind, sources, plain, tmp_path):
    run(plain / "pip", "install", "--force-reinstall", "--no-deps", sources[kind])
    for name in ("agents", "baselines"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    assert float(run(plain / "python", "-c", MAIN_JOB, cwd=tmp_path).stdout) > 0.8
    flags = "--policy physical --scenario physical --episodes 5 --report --json"
    board = json.loads(run(plain / "rabs", "benchmark", *flags.split(), cwd=tmp_path).stdout)
    assert len(board["policies"]) == 2 and "Leaderboard" in (tmp_path / "report.html").read_text()


def test_a_plain_install_also_imports_from_the_checkouts_root(plain):
    code = "from rabs_gym.agents import load_agent; print(load_agent('forecast').forecast)"
    assert run(plain / "python", "-c", code, cwd=ROOT).stdout.strip() == "6"


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("train", "train"),
        ("dataset a-v0", "dataset"),
        ("solve --scenario auckland", "data"),
        ("benchmark --policy stay --ray-address 127.0.0.1:1", "ray"),
    ],
)
def test_a_command_without_its_extra_says_what_to_install(plain, tmp_path, line, extra):
    message = run(plain / "rabs", *line.split(), cwd=tmp_path, status=1).stderr
    assert f'pip install ".[{extra}]"' in message and "Traceback" not in message


def test_the_tests_pass_on_the_oldest_declared_versions(sources, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    tried = ("train", "render", "data", "fleet")
    ranges = [*project["dependencies"], *(each for name in tried for each in extras[name])]
    oldest = [re.sub(r">=([\d.]+).*", r"==\1", each) for each in ranges]
    # PyTorch stays at its pin, because its old releases on PyPI bring gigabytes of CUDA.
    oldest = [each for each in oldest if not each.startswith("torch==")]
    pinned = (ROOT / "constraints.txt").read_text().split()
    torch = next(line for line in pinned if line.startswith("torch=="))
    tools = new_venv(tmp_path / "venv", sources["whl"], *oldest, torch, "pytest", "pytest-xdist")
    run("cp", "-R", ROOT / "tests", ROOT / "examples", ROOT / "pyproject.toml", tmp_path)
    quick = ["-q", "-n", "auto", "--dist", "loadfile", "-m", "not slow"]
    # Minari and Ray are tested at their pinned versions only.
    others = [
        "--ignore-glob",
        "*dataset*",
        "--ignore",
        "tests/test_docs.py",
        "--ignore",
        "tests/reference",
        "-k",
        "not ray-address",
    ]
    done = run(tools / "python", "-m", "pytest", *quick, *others, cwd=tmp_path)
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 500
    run(tools / "rabs", "train", "--steps", "100000", "--out", "run", cwd=tmp_path)
    board = run(tools / "rabs", "benchmark", "--policy", "run", "--json", cwd=tmp_path).stdout
    assert json.loads(board)["policies"][0]["score"] > 0.8


USERS_SCRIPT = """
from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, solve
reveal_type(solve(make_scenario().draw(0)).served)
reveal_type(evaluate(load_agent("paper")).ci)
reveal_type(load_agent("paper").top_k)
"""


def test_a_checkout_without_links_builds_and_installs_whole(sources, plain, tmp_path):
    clone = tmp_path / "clone"
    run("git", "clone", "-c", "core.symlinks=false", ROOT, clone)
    assert (clone / "rabs_gym" / "agents").is_file()
    run(sys.executable, "-m", "build", "--wheel", clone)
    wheels = sources["whl"], next(clone.glob("dist/*.whl"))
    linked, unlinked = (sorted(zipfile.ZipFile(wheel).namelist()) for wheel in wheels)
    assert linked == unlinked
    run(plain / "pip", "uninstall", "--yes", "rabs-gym")
    for left in plain.parent.glob("lib/*/site-packages/rabs_gym"):  # See docs/architecture.md.
        assert {path.suffix for path in left.rglob("*") if path.is_file()} <= {".nbc"}
        shutil.rmtree(left)
    run(plain / "pip", "install", "--no-deps", "-e", clone)
    for folder in (tmp_path, clone):
        run(plain / "python", "-c", "import rabs_gym.agents, rabs_gym.baselines", cwd=folder)
    run(plain / "pip", "install", "--force-reinstall", "--no-deps", sources["whl"])


@pytest.mark.parametrize("kind", ["editable", "whl"])
def test_type_checkers_understand_a_users_script(kind, sources, plain, tmp_path):
    source = ["-e", sources["whl"].parents[1]] if kind == "editable" else [sources["whl"]]
    run(plain / "pip", "install", "--force-reinstall", "--no-deps", *source)
    (tmp_path / "mine.py").write_text(USERS_SCRIPT)
    (tmp_path / "pyrightconfig.json").write_text('{"typeCheckingMode": "standard"}')
    for checker, flag in {"basedpyright": "--pythonpath", "mypy": "--python-executable"}.items():
        command = sys.executable, "-m", checker, flag, plain / "python", "mine.py"
        found = re.findall(r'is "(.*)"', run(*command, cwd=tmp_path).stdout)
        assert [each.replace("builtins.", "") for each in found] == [
            "float",
            "tuple[float, float]",
            "int",
        ]
    run(plain / "python", "-c", "import baselines", cwd=tmp_path, status=1)
