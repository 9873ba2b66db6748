"""Runs the shell commands of the README, the docs and `--help`, as `make test-commands`.

docs/contributing.md says how a block is scaled down, skipped or given its files.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest

from rabs_gym.cli import main
from tests.commands.samples import SAMPLES
from tests.commands.small_rabs import scaled_down
from tests.test_docs import PAGES, ROOT, help_examples

BLOCK = re.compile(r"(^<!-- not run: .+ -->\n+)?^```(\w*)\n((?:.*\n)*?)```", re.MULTILINE)
SHELLS = ("sh", "bash", "shell")
TOOLS = ("cat", "cp", "head", "ls", "mkdir", "mv", "rm")


def script_of(text):
    """The page's shell blocks in order, after the blocks that are named files."""
    blocks = BLOCK.findall(text)
    commands = [code for skipped, kind, code in blocks if kind in SHELLS and not skipped]
    saves = [
        f"printf %s {shlex.quote(code)} > {named[1]}\n"
        for _, kind, code in blocks
        if kind not in SHELLS and (named := re.match(r"# (\w[\w-]*\.\w+)\n", code))
    ]
    return "".join(saves + commands) if commands else ""


SCRIPTS = {page.name: script for page in PAGES if (script := script_of(page.read_text()))}
SCRIPTS["--help"] = "\n".join(
    line for name in main.list_commands(click.Context(main)) for line in help_examples(name)
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Its `bin` is the whole PATH, so that no page starts a server or installs anything."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "bin").mkdir()
    python, make, root, tools = (
        shlex.quote(str(each))
        for each in (sys.executable, shutil.which("make"), ROOT, folder / "bin")
    )
    programs = {
        "python": f'exec {python} "$@"',
        "rabs": f'exec {python} -P {root}/tests/commands/small_rabs.py "$@"',
        "pip": "",
        "make": f'[ "$1" = demo ] || exec {make} --dry-run -C {root} "$@"\n'
        f"exec {make} -f {root}/Makefile --old-file=here/.demo VENV=here BIN={tools} demo",
    }
    for name, text in programs.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    for name in TOOLS:
        (folder / "bin" / name).symlink_to(shutil.which(name))
    return folder


def run(script, folder, home):
    for name, write in SAMPLES.items():
        write(folder / name)
    shutil.copytree(ROOT / "examples", folder / "examples")
    own = {"HOME": home, "PATH": home / "bin", "MINARI_DATASETS_PATH": folder / "minari"}
    command = [shutil.which("bash"), "-eux", "-o", "pipefail", "-c", script]
    env = os.environ | own | {"SDL_VIDEODRIVER": "dummy"}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.parametrize("page", SCRIPTS)
def test_the_commands_run(page, tmp_path, home):
    done = run(SCRIPTS[page], tmp_path, home)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr[-4000:]


def test_a_page_stops_at_a_failing_command_and_skips_a_marked_block(tmp_path, home):
    page = """
```toml
# short.toml
format_version = 1
horizon = 3
```
<!-- not run: it is the example of that -->
```sh
mkdir skipped
```
```sh
rabs solve --scenario short.toml \\
  --out plan.json
rabs solve --scenario missing.toml
mkdir after
```
"""
    assert run(script_of(page), tmp_path, home).returncode == 1
    assert (tmp_path / "plan.json").exists()
    assert not (tmp_path / "skipped").exists() and not (tmp_path / "after").exists()


def test_flags_are_only_ever_lowered():
    assert scaled_down(["train", "--steps", "9000000"])[-2:] == ["--steps=2000", "--seeds=1"]
    assert len(SCRIPTS) > 6
