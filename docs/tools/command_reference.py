"""A Sphinx extension that gives each command a page, with the text and the groups of its --help.

sphinx-click is not used, because it would mix a command's own flags with some 60 shared ones.
"""

import copy
import inspect
import re
import textwrap
from collections.abc import Iterator

import click
from generated import directive, heading, write_page
from sphinx.application import Sphinx

from rabs_gym.cli import main


def _write_pages(app: Sphinx) -> None:
    root = click.Context(main, info_name="rabs", **main.context_settings)
    rows, pages = [], []
    for name in main.list_commands(root):
        command = main.get_command(root, name)
        assert command is not None
        context = click.Context(command, root, name)
        write_page(app, f"rabs-{name}", context.command_path, _blocks(context))
        pages.append(f"rabs-{name}")
        rows += [f"* - :doc:`rabs-{name}`", f"  - {_plain(command.get_short_help_str(200))}"]
    overview = [
        heading("Commands", "-"),
        directive("list-table", lines=["", *rows]),
        directive("toctree", lines=[":hidden:", "", *pages]),
    ]
    write_page(app, "rabs", "The rabs command", [*_blocks(root), *overview])


def _blocks(context: click.Context) -> Iterator[str]:
    command = context.command
    text, _, examples = inspect.cleandoc(command.help or "").partition("Example:")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield directive("program", context.command_path)
    yield _plain(text.replace("\b", ""))
    yield directive("code-block", "text", ["", usage])
    yield heading("Examples", "-")
    yield directive("code-block", "sh", ["", *textwrap.dedent(examples).strip().splitlines()])
    groups: dict[str, list[str]] = {"Options": []}
    for param in command.get_params(context):
        if isinstance(param, click.Option):
            shown = copy.copy(param)
            shown.hidden = False  # --help leaves some out to stay short.
            flags, meaning = shown.get_help_record(context) or ("", "")
            entry = directive("option", flags.replace(" / ", ", "), ["", _plain(meaning)])
            groups.setdefault(getattr(param, "heading", "Options"), []).append(entry)
    for title, entries in groups.items():
        yield heading(title.replace("_", "-"), "-")
        yield from entries


def _plain(text: str) -> str:
    """Escape the characters of a help text that reStructuredText would take for markup."""
    return re.sub(r"([*|_\\])", r"\\\1", text)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
