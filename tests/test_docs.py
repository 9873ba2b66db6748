"""Runs the code in the README and the docs, and checks their links and commands."""

import itertools
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest

from docs.tools import observation_table
from rabs_gym import decode_local_observation, make_scenario
from rabs_gym.cli import main
from rabs_gym.envs.local_observation import local_space

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

TUTORIAL = ROOT / "docs" / "tutorial.md"  # test_tutorial.py runs it, as a notebook.


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def script(page):
    """The page's Python, without the blocks that are marked as not run."""
    pattern = r"^(<!-- not run: [^\n]*\n)?```python\n(.*?)^```"
    found = re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)
    return "\n".join(code for mark, code in found if not mark)


def help_examples(name):
    text = main.get_command(click.Context(main), name).help
    return re.findall(r"^ +(rabs .*)", text.split("Example:")[1], re.MULTILINE)


def assert_parses(line):
    name, *flags = shlex.split(line, comments=True)[1:]
    main.get_command(click.Context(main), name).make_context(name, flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != TUTORIAL], ids=lambda p: p.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    command = [sys.executable, "-c", script(page)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_commands_in_the_docs_use_real_flags():
    text = "".join(block for page in PAGES for block in blocks(page, "(?:sh|bash)"))
    lines = re.findall(r"^rabs [a-z].*", text.replace("\\\n", ""), re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        assert_parses(line)


@pytest.mark.parametrize("name", main.list_commands(click.Context(main)))
def test_every_commands_help_has_a_working_example(name):
    examples = help_examples(name)
    assert examples[0].startswith(f"rabs {name}")
    for line in examples:
        assert_parses(line)


def test_the_observations_table_is_made_from_the_code():
    text = observation_table.PAGE.read_text()
    assert observation_table.refreshed(text) == text, "Run: python docs/tools/observation_table.py"


def test_the_observations_table_gives_the_index_of_every_value():
    table = r"^\| `(\w+)\[?([a-z,]*)\]?` \| (`\d.*?`)(?: in `(\w+)`)? \| \["
    rows = re.findall(table, observation_table.PAGE.read_text(), re.MULTILINE)
    decoded = set()
    for field, axes, formulas, name in rows:
        scenario = make_scenario(name or "paper")
        sizes, docks = (scenario.top_k, scenario.forecast), bool(scenario.docks)
        indices = np.arange(local_space(*sizes, docks).low.size)
        local = decode_local_observation(indices, *sizes, docks=docks)
        fields = local._asdict() | local.own._asdict() | getattr(local.own, "__dict__", {})
        letters, decoded = axes.replace(",", ""), decoded | set(fields)
        for at in itertools.product(*map(range, fields[field].shape[: len(letters)])):
            values = dict(zip(letters, at, strict=True))
            sums = re.sub(r"(\d)([a-z])", r"\1*\2", formulas.replace("`", ""))
            assert eval(f"[{sums}]", values) == np.ravel(fields[field][at]).tolist()
    assert {field for field, *_ in rows} == decoded - {"own"}


def test_links_lead_to_files_and_headings():
    links = [
        (p, link) for p in PAGES for link in re.findall(r"\]\((?!http)([^)]+)\)", p.read_text())
    ]
    assert len(links) > 20
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name}: {link}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{page.name}: {link}"


@pytest.mark.parametrize("name", main.list_commands(click.Context(main)))
def test_every_flag_with_a_number_says_what_it_is_and_shows_its_default(name):
    command = main.get_command(click.Context(main), name)
    context = click.Context(command, **command.context_settings)
    for param in command.params:
        read_from_file = getattr(param, "heading", "").startswith("Reading")
        if param.type.name.startswith(("integer", "float")) and not read_from_file:
            text = param.get_help_record(context)[1]
            assert "default" in text.lower() or param.name == "grid_m", param.name
            assert len(re.sub(r"[(\[]default.*", "", text).split()) >= 2, param.name
