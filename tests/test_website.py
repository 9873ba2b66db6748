"""Checks the site that `make docs` has built. `make test-docs` does both."""

import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

from tests.game.conftest import browser  # noqa: F401
from tests.phone import FAULTS, SMALLEST_LABEL_PX, on_a_phone
from tests.test_docs import PAGES, ROOT

SITE = ROOT / "build" / "docs"
REFERENCE = SITE / "docs" / "reference"
SURFACE = (ROOT / "tests" / "fixtures" / "public-surface.txt").read_text().splitlines()


@pytest.fixture(scope="module")
def pages():
    found = {path: BeautifulSoup(path.read_text(), "html.parser") for path in SITE.rglob("*.html")}
    assert found, "Run `make docs` first."
    return found


@pytest.fixture(scope="module")
def anchors(pages):
    return {path: {tag["id"] for tag in page(id=True)} for path, page in pages.items()}


def test_every_public_name_and_member_has_an_entry(anchors):
    names = {line.partition("(")[0] for line in SURFACE if line.startswith("rabs_gym.")}
    entries = set().union(*(ids for path, ids in anchors.items() if path.parent == REFERENCE))
    assert len(names) > 200 and not names - entries


def test_every_command_has_a_page_with_all_its_flags(pages):
    lines = [line.split() for line in SURFACE if line.startswith("rabs ")]
    assert len(lines) > 500
    for command in {words[1] for words in lines}:
        page = pages[REFERENCE / f"rabs-{command}.html"]
        shown = {tag.text for tag in page.select("dl.option .sig-name")}
        shown |= set(page.pre.text.lower().split())  # The usage line has the arguments.
        assert not {words[2] for words in lines if words[1] == command} - shown


def test_every_link_within_the_site_leads_to_a_file_and_an_anchor(pages, anchors):
    links = {
        (path if link.startswith("#") else path.parent, link)
        for path, page in pages.items()
        for link in (tag.get("href") or tag.get("src") for tag in page(True))
        if link and not urlsplit(link).scheme
    }
    assert len(links) > 500
    for start, link in links:
        parts = urlsplit(link)
        target = (start / unquote(parts.path)).resolve()
        assert target.is_file() and target.is_relative_to(SITE.resolve()), f"{start}: {link}"
        assert not parts.fragment or parts.fragment in anchors[target], f"{start}: {link}"


def test_no_page_loads_anything_from_the_network(pages):
    for path, page in pages.items():
        loaded = [tag["src"] for tag in page(src=True)] + [tag["href"] for tag in page("link")]
        assert not [each for each in loaded if urlsplit(each).netloc], path
    for path in SITE.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", path.read_text()), path


def test_the_site_has_every_page_in_its_search_and_frames_the_game(pages):
    index = (SITE / "searchindex.js").read_text()
    assert all(f'"{page.relative_to(ROOT).as_posix()}"' in index for page in PAGES)
    game = (REFERENCE / pages[REFERENCE / "game.html"].iframe["src"]).resolve()
    assert "--seed 0" in game.read_text()


def test_every_property_reads_as_its_docstring_does(pages):
    shown = {}
    for page in pages.values():
        for entry in page.select("dl.property"):
            owner, _, name = entry.dt["id"].rpartition(".")
            docstring = inspect.getattr_static(pkgutil.resolve_name(owner), name).__doc__
            if docstring:
                shown[entry.dt["id"]] = docstring
                assert entry.dd.text.split() == docstring.replace("`", "").split()
    assert ":" in shown["rabs_gym.Scenario.scale"] and ":" in shown["rabs_gym.Instance.ranks"]


@pytest.mark.parametrize(
    ("page", "code", "target"),
    [
        ("docs/tutorial", "evaluate", "rabs_gym.baselines.evaluate"),
        ("docs/tutorial", "train()", "rabs_gym.agents.train"),
        ("docs/tutorial", 'rabs_gym.parallel_env("fleet")', "rabs_gym.parallel_env"),
        ("docs/env", "EnergyModel", "rabs_gym.EnergyModel"),
        ("README", "rabs plan", "rabs-plan"),
        ("README", "train", None),  # There it is the extra.
        ("docs/env", "fleet", None),
    ],
)
def test_the_manuals_public_names_link_to_the_reference(pages, page, code, target):
    found = [tag for tag in pages[SITE / f"{page}.html"].article("code") if tag.text == code]
    links = [tag.parent.get("href", "").partition("reference/")[2] for tag in found]
    assert {link.partition(".html")[0] for link in links} == {target or ""}


def test_no_page_is_cut_off_on_a_phone(browser, pages):  # noqa: F811
    with on_a_phone(browser) as phone:
        for path in [path for path, page in pages.items() if page.select("article[role=main]")]:
            phone.goto(path.as_uri())
            assert not phone.evaluate(FAULTS), path
            scales = phone.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")
            # The pictures' smallest labels are 9 points at 150 dpi.
            assert min(scales, default=1) * 9 * 150 / 72 >= SMALLEST_LABEL_PX, path


@pytest.mark.parametrize("page", ["README", "docs/results", "docs/benchmark"])
def test_a_leaderboard_is_stacked_under_its_titles_only_where_it_must_be(browser, page):  # noqa: F811
    with on_a_phone(browser) as phone:
        phone.goto((SITE / f"{page}.html").as_uri())
        table = phone.locator("#leaderboard table, #scores table").first
        labels = "cells => cells.map(td => getComputedStyle(td, '::before').content)"
        titles = [f'"{each.strip()}"' for each in table.locator("th").all_text_contents()]
        assert table.locator("tbody tr:first-child td").evaluate_all(labels) == titles
        phone.set_viewport_size({"width": 1500, "height": 800})
        table.locator("thead").wait_for(state="visible")


def test_each_kind_of_fault_fails_the_build(tmp_path):
    links = ["gone.md", "listed.md#no-heading", "#not-here", "../examples/gone.py"]
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("# A\n\n## Documentation\n\n[B](docs/listed.md)\n")
    (tmp_path / "docs" / "unlisted.md").write_text("# C\n")
    (tmp_path / "docs" / "listed.md").write_text(
        "# B\n\n![A picture](gone.png)\n\n" + "\n\n".join(f"[A link]({each})" for each in links)
    )
    tools = shutil.copytree(ROOT / "docs" / "tools", tmp_path / "docs" / "tools")
    with (tools / "conf.py").open("a") as conf:
        conf.write("rabs_gym.replay.__doc__ = None\n")
    # The Makefile's own line is run, with a builder that checks everything and writes nothing.
    line = re.search(r"/sphinx-build (.*)", (ROOT / "Makefile").read_text())[1]
    command = [sys.executable, "-m", "sphinx", *line.split(), "--builder", "dummy"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    faults = ["gone.md", "no-heading", "not-here", "gone.py", "gone.png", "unlisted", "replay is"]
    assert not [fault for fault in faults if fault not in done.stderr], done.stderr
