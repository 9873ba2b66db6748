"""The `rabs` command. Results go to stdout; progress, notices and errors go to stderr."""

import importlib
import io
import sys
import warnings
from typing import Any

import click

from rabs_gym import __version__
from rabs_gym.support.errors import RabsError, RabsNotice

__all__ = ["main"]

_SUBCOMMANDS = (
    "solve",
    "train",
    "benchmark",
    "inspect",
    "plan",
    "render",
    "play",
    "reproduce",
    "dataset",
)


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


class _Rabs(PlainErrors):
    """Loads a subcommand's module only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUBCOMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command


def _show_notice(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Notice: {message}", err=True)


@click.group(cls=_Rabs, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rabs-gym")
def main() -> None:
    """Train and score policies for a drone base station against the proven optimum.

    \b
    Example:
      rabs benchmark --policy price --policy paper
    """
