"""A Sphinx extension that makes the sidebar from the README's table of pages.

So the pages are listed once, and Sphinx warns of one that the README leaves out. It also adds the
page that frames the game, which `make docs` writes to play.html.
"""

import re

from api_reference import MODULES
from generated import FOLDER, directive, write_page
from sphinx.application import Sphinx

_GAME = "../../play.html"


def _write_game_page(app: Sphinx) -> None:
    frame = f'<iframe class="game" src="{_GAME}" title="The game"></iframe>'
    text = (
        f"Fly a RABS yourself, here or `in the whole window <{_GAME}>`_. "
        ":doc:`rabs-play` writes this page for other scenarios, and for your own city."
    )
    write_page(app, "game", "Play it", [text, directive("raw", "html", ["", frame])])


def _toctree(caption: str, entries: list[str]) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```\n"])


def _add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        table = source[0].partition("\n## Documentation\n")[2]
        links = re.findall(r"\[([^]]+)\]\((docs/[\w-]+)\.md\)", table)
        pages = [f"{title} <{page}>" for title, page in links]
        source[0] += _toctree("Manual", [f"{FOLDER}/game", *pages])
        source[0] += _toctree("Reference", [f"{FOLDER}/{page}" for page in [*MODULES, "rabs"]])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_game_page)
    app.connect("source-read", _add_sidebar)
