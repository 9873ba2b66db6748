"""Runs the tutorial's notebook in a Jupyter kernel. `make test-docs` runs this file."""

import re

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from docs.tools.notebook import NOTEBOOK, PAGE, to_notebook

NUMBER = re.compile(r"\d+(?:\.\d+)?")


def printed(cell):
    return "".join(each.text for each in cell.get("outputs", []) if each.get("name") == "stdout")


def numbers(text):
    return [float(each) for each in NUMBER.findall(text)]


def test_the_notebook_is_made_from_the_page():
    made = to_notebook(PAGE.read_text())
    assert nbformat.read(NOTEBOOK, 4) == made, "Run `python docs/tools/notebook.py`."
    code = [cell for cell in made.cells if cell.cell_type == "code"]
    assert len(code) == PAGE.read_text().count("```python") > 5


def test_the_notebook_names_files_where_the_page_links_to_them():
    prose = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type != "code"]
    assert not re.findall(r"\]\((?!https?:)", "".join(prose))
    named = re.findall(r"\(`(docs/[^`]+)`\)", "".join(prose))
    assert len(named) > 5 and all((PAGE.parents[1] / name).is_file() for name in named)


def test_the_notebook_prints_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    shown, ran = nbformat.read(NOTEBOOK, 4), nbformat.read(NOTEBOOK, 4)
    kernel = AsyncKernelManager(transport="ipc", ip=str(tmp_path / "kernel"))  # It opens no port.
    NotebookClient(ran, kernel, timeout=600).execute(cwd=str(tmp_path), cleanup_kc=True)
    for expected, found in zip(map(printed, shown.cells), map(printed, ran.cells), strict=True):
        assert NUMBER.sub("#", found) == NUMBER.sub("#", expected)
        # Training rounds differently on other processors.
        assert numbers(found) == pytest.approx(numbers(expected), abs=0.025)
    outputs = [each for cell in ran.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 1
