"""Makes docs/tutorial.ipynb from docs/tutorial.md. Run it after you change that page.

A `python` block becomes a code cell, and a `text` block after it becomes that cell's output.
"""

import posixpath
import re
from pathlib import Path

import nbformat
from nbformat import v4

PAGE = Path(__file__).parents[1] / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")
_CELL = re.compile(r"^```python\n(.*?)\n```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL | re.MULTILINE)
_PICTURE = re.compile(r"^!\[.*\n", re.MULTILINE)
_LINK = re.compile(r"\[([^]]+)\]\((?!https?:)([^)#]+)[^)]*\)")
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _name_the_file(link: re.Match[str]) -> str:
    return f"{link[1]} (`{posixpath.normpath(f'docs/{link[2]}')}`)"


def to_notebook(page: str) -> nbformat.NotebookNode:
    """Return the page as a notebook.

    Pictures are left out, because the cells draw them. A link gives way to its file's name, because
    a downloaded notebook has no pages beside it.
    """
    cells = []
    parts = [*_CELL.split(_PICTURE.sub("", page)), "", ""]
    for prose, code, printed in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if prose.strip():
            cells.append(v4.new_markdown_cell(_LINK.sub(_name_the_file, prose.strip())))
        if code:
            outputs = [v4.new_output("stream", text=printed)] if printed else []
            cells.append(v4.new_code_cell(code, outputs=outputs))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # The default is random, and would change the file each time.
    return v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


if __name__ == "__main__":
    nbformat.write(to_notebook(PAGE.read_text(encoding="utf-8")), NOTEBOOK)
