"""How a command shows errors and notices: in one line each, on stderr."""

import io
import sys
import warnings
from typing import Any

import click

from rabs_gym.support.errors import RabsError, RabsNotice


class PlainErrors(click.Group):
    """A group of commands that give no traceback for bad input."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # As on stderr, text that the console cannot encode is escaped. Our JSON is ASCII already.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RabsNotice)
            warnings.showwarning = _show_notice
            try:
                return super().invoke(ctx)
            except RabsError as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Ask for a smaller problem.") from error


def _show_notice(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Notice: {message}", err=True)
