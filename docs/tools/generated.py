"""Writes the pages that are made from the code. They go to docs/reference/, which git ignores."""

from collections.abc import Iterable
from pathlib import Path

from sphinx.application import Sphinx

FOLDER = "docs/reference"


def heading(title: str, underline: str = "=") -> str:
    return f"{title}\n{underline * len(title)}"


def directive(name: str, argument: str = "", lines: Iterable[str] = ()) -> str:
    """Return a reStructuredText directive. `lines` are its options, an empty line and its body."""
    return "\n".join([f".. {name}:: {argument}", *(f"   {line}" for line in lines)])


def write_page(app: Sphinx, name: str, title: str, blocks: Iterable[str]) -> None:
    path = Path(app.srcdir, FOLDER, f"{name}.rst")
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n\n".join([heading(title), *blocks]) + "\n", encoding="utf-8")
