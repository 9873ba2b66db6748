"""A Sphinx extension that links the manual's public names and commands to the reference.

The pages only put a name in backticks, so they read the same in the repository.
"""

import re

from api_reference import MODULES
from docutils import nodes  # type: ignore[import-untyped]
from generated import FOLDER
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_AMBIGUOUS = {"train"}  # It is also an extra, so it links only if written as `train()`.


def _target(app: Sphinx, code: str) -> tuple[str, str] | None:
    """Return the page and the anchor of the entry that this code names or calls, if any."""
    if command := re.fullmatch(r"rabs (\w+)( --\S+)?", code):
        page = f"{FOLDER}/rabs-{command[1]}"
        return (page, "") if page in app.env.found_docs else None
    if (name := re.fullmatch(r"([\w.]+)(\(.*\))?", code)) and code not in _AMBIGUOUS:
        entries = app.env.domains.python_domain.objects
        for full_name in (name[1], *(f"{module}.{name[1]}" for module in MODULES)):
            if (entry := entries.get(full_name)) and entry.objtype != "module":
                return entry.docname, entry.node_id
    return None


def _add_links(app: Sphinx, tree: nodes.document, page: str) -> None:
    if page.startswith(f"{FOLDER}/"):
        return
    for code in list(tree.findall(nodes.literal)):
        in_prose = isinstance(code.parent, nodes.paragraph | nodes.strong)  # Not a link or heading.
        if in_prose and (target := _target(app, code.astext())):
            code.parent.replace(code, make_refnode(app.builder, page, *target, code.deepcopy()))


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _add_links)
